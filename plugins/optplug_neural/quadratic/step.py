"""One implicit step of the smoothed flow, with Mehrotra's choice of the smoothing μ."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optplug import Vector
from optplug_neural.quadratic import vectors
from optplug_neural.quadratic.newton import RIDGES, Newton, Place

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
#: A step shorter than this gets one centring correction; a second costs more than it saves.
LONG = 0.8
#: A step goes this share of the way to the boundary, rising to the second as the error falls.
SHARE, LAST_SHARE = 0.995, 0.9999


class Direction(NamedTuple):
    """A step, how much of it keeps s and z positive, ``sᵀz`` there, and its solve's error."""

    du: Vector
    ds: Vector
    dz: Vector
    primal: float
    dual: float
    product: float
    error: float

    @property
    def reach(self) -> float:
        return min(self.primal, 1.0) + min(self.dual, 1.0)


def advance(newton: Newton, here: Place, together: bool) -> Place:
    """Return the next point. If `together`, the primal and dual parts take one step length."""
    step = _direction(newton, here)
    if step.error > POOR:
        step = _with_best_ridge(newton, here, step)
    share = min(max(SHARE, 1 - math.sqrt(here.error)), LAST_SHARE)
    primal, dual = min(1.0, share * step.primal), min(1.0, share * step.dual)
    if together:
        primal = dual = min(primal, dual)
    vectors.arrive((here.u, here.s, here.z), step[:3], newton.n, primal, dual)
    return Place(newton.program, *step[:3])


def _direction(newton: Newton, here: Place) -> Direction:
    """Predict with μ = 0, choose μ by how far that gets, and correct."""
    s, z, rest, miss = here.s, here.z, here.rest, here.s - here.slack
    allowed = _allowed(here, newton.n)

    def toward(change: Vector, allowed: Vector | float) -> Direction:
        """Remove the residuals, and add `change` to the products of s and z."""
        du, dz = newton.solve(rest, miss + change / z, allowed)
        ds = np.empty(s.size)
        primal, dual, product = vectors.slack_steps(s, z, change, dz, ds)
        return Direction(du, ds, dz, primal, dual, product, newton.system.error)

    newton.factor(here, z / s)
    change = -s * z
    step = toward(change, math.inf if s.size and newton.clean else allowed)
    if not here.mu > 0:
        return step
    mu = here.mu * min(step.product / (here.mu * s.size), 1.0) ** 3
    mu = max(mu, min(0.5 * here.mu, HOLD * here.worth / s.size))
    miss, rest = miss - DAMPING * mu, rest - (DAMPING * mu) * newton.program.outward
    change += mu - step.ds * step.dz
    step = toward(change, allowed)
    newton.clean = step.error < CLEAN
    if min(step.primal, step.dual) > LONG or step.error > POOR:
        return step
    trial = toward(change + _centring(here, step, mu), math.inf if newton.clean else allowed)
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
    allowed[:n] *= max(here.dual, least) / max(here.primal, least)
    return allowed


def _centring(here: Place, step: Direction, mu: float) -> Vector:
    """Gondzio's corrector: pull the products after a longer step to within tenfold of `mu`."""
    s = here.s + min(1.0, 1.3 * step.primal + 0.2) * step.ds
    products = s * (here.z + min(1.0, 1.3 * step.dual + 0.2) * step.dz)
    return np.maximum(np.minimum(np.maximum(products, 0.1 * mu), 10 * mu) - products, -10 * mu)
