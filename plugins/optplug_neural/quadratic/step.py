"""One implicit step of the smoothed flow, with Mehrotra's choice of the smoothing μ."""

from __future__ import annotations

import math

from optplug import Vector
from optplug_neural.quadratic import vectors
from optplug_neural.quadratic.newton import RIDGES, Direction, Newton, Place

#: A linear solve may leave this share of the present residual, taken as at least `LAG` times the
#: whole error and at least `LEAST`. One that leaves `POOR` times as much needs another ridge.
FORCING, LAG, LEAST, POOR = 0.1, 1e-3, 1e-12, 5.0
#: After a solve that leaves less than this share of that, the next few need not be checked.
CLEAN = 0.03
#: sᵀz is held above this share of the residuals' worth, lest the flow stick to the wrong limits.
HOLD = 1e-4
#: Limits are relaxed, and one-sided variables drawn in, by this times μ. That keeps z and x below
#: about its reciprocal where the feasible set has no interior or the optimal set has no end.
DAMPING = 1e-5
#: A step shorter than this gets one centring correction; a second costs more than it saves. The
#: correction aims at `STRETCH` times the step plus `EXTRA`.
LONG, STRETCH, EXTRA = 0.8, 1.3, 0.2
#: 1/h for x is this times μ, so that errors cannot throw x far along a flat direction.
DRAG = 1e-5
#: The predictor's second-order term is scaled down if less than this share of it can be taken.
TRUSTED = 0.1
#: A step goes this share of the way to the boundary, rising to the second as the error falls.
SHARE, LAST_SHARE = 0.995, 0.9999


def advance(newton: Newton, here: Place, together: bool) -> Place:
    """Return the next point. If `together`, the primal and dual parts take one step length."""
    step = _direction(newton, here)
    if step.error > POOR:
        step = _with_best_ridge(newton, here, step)
    share = min(max(SHARE, 1 - math.sqrt(here.error)), LAST_SHARE)
    primal, dual = min(1.0, share * step.primal), min(1.0, share * step.dual)
    if together:
        primal = dual = min(primal, dual)
    vectors.arrive(here.point, step.parts, newton.n, primal, dual)
    return Place(newton.program, *step.parts)


def _direction(newton: Newton, here: Place) -> Direction:
    """Predict with μ = 0, choose μ by how far that gets, and correct."""
    s, z, allowed = here.s, here.z, _allowed(here, newton.n)
    newton.factor(here, here.theta, drag=DRAG * min(here.mu, 1.0))
    aim = -s
    step = newton.solve(here, aim, math.inf if s.size and newton.clean else allowed)
    if not here.mu > 0:
        return step
    mu = here.mu * min(step.product / (here.mu * s.size), 1.0) ** 3
    mu = max(mu, min(0.5 * here.mu, HOLD * here.worth / s.size))
    trust = min(TRUSTED, step.primal, step.dual) / TRUSTED
    vectors.correct(s, z, step.parts, mu, trust, aim)
    step = newton.solve(here, aim, allowed, DAMPING * mu)
    newton.clean = step.error < CLEAN
    if min(step.primal, step.dual) > LONG or step.error > POOR:
        return step
    longer = min(1.0, STRETCH * step.primal + EXTRA), min(1.0, STRETCH * step.dual + EXTRA)
    vectors.centre(s, z, step.parts, longer, mu, aim)
    trial = newton.solve(here, aim, math.inf if newton.clean else allowed, DAMPING * mu)
    return trial if trial.reach > 1.01 * step.reach and trial.error <= POOR else step


def _with_best_ridge(newton: Newton, here: Place, step: Direction) -> Direction:
    """Try the other ridges until one gives an accurate step; keep the best for the next steps."""
    best = newton.ridge
    for ridge in [ridge for ridge in RIDGES if ridge is not best]:
        newton.ridge = ridge
        trial = _direction(newton, here)
        if trial.error < step.error:
            best, step = ridge, trial
        if step.error <= 1:
            break
    newton.ridge = best
    return step


def _allowed(here: Place, n: int) -> Vector:
    """Return the error that a linear solve may leave in each equation."""
    least = max(LAG * min(here.error, 1.0), LEAST)
    allowed = here.terms * (FORCING * max(here.primal, least))
    if here.primal > least or here.dual > least:
        allowed[:n] *= max(here.dual, least) / max(here.primal, least)
    return allowed
