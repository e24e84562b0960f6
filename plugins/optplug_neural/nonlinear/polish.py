"""The active-set polish: fix the active variables on their bounds, and solve the rest by Newton."""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.hessians import Hessian
from optplug_neural.nonlinear.newton_step import PrimalDualSystem, Target
from optplug_neural.nonlinear.standard_form import Iterate, PrimalPoint

MAX_ITERATIONS = 5
#: The diagonal term that holds an active variable on its bound.
ACTIVE_SIGMA = 1e30
#: An error that another iteration could only round differently.
EXACT = 1e-13
#: An inertia correction that hides rounding in a singular Hessian, but not real negative curvature.
FIRST_DELTA_W = 1e-7
#: It grows by this factor each iteration, so that the moves along flat directions die out.
DELTA_W_GROWTH = 30.0


def guess_active(iterate: Iterate, newton: PrimalDualSystem) -> Any:
    """Return the bounds whose gap falls faster than their multiplier as μ goes to zero.

    Unlike a comparison of the gap with the multiplier, this does not depend on units.
    """
    primal = iterate.primal
    affine = newton.step(iterate, Target(0.0), primal.r, rough=True)
    return affine.dgap < -0.5 * primal.gap


def polish(
    iterate: Iterate, active: Any, hessian: Hessian, newton: PrimalDualSystem
) -> Iterate | None:
    """Return a point on the `active` bounds with a smaller error, if a few steps find one."""
    primal, y = iterate.primal, iterate.y
    nlp, bounds = primal.nlp, primal.nlp.bounds
    best, least, last = None, iterate.error(), np.inf
    for k in range(MAX_ITERATIONS):
        held = bounds.index[active]
        sigma, onto = np.zeros(nlp.size), np.zeros(nlp.size)
        sigma[held], onto[held] = ACTIVE_SIGMA, bounds.bound[active] - primal.v[held]
        newton.load(primal, hessian.at(primal, y))
        if not (
            newton.try_factor(sigma, 0.0)
            or newton.try_factor(sigma, FIRST_DELTA_W * DELTA_W_GROWTH**k)
        ):
            break
        dv, dy = _step(primal, y, onto, sigma > 0, newton)
        if not largest(dv) + largest(dy) < np.inf:
            break
        v = primal.v + dv
        v[held] = bounds.bound[active]
        crossed = bounds.sign * (v[bounds.index] - bounds.bound) < 0
        primal, y = nlp.evaluate(np.minimum(np.maximum(v, bounds.lower), bounds.upper)), y + dy
        if not primal.is_finite:
            break
        inactive = sigma[nlp.n :] == 0
        y[nlp.slack[inactive]] = primal.g[nlp.n :][inactive]
        if not primal.g.any():  # any feasible point is stationary, and rounding is all that y holds
            y[:] = 0.0
        z_estimate = bounds.gather(primal.g + primal.jacobian_transpose_times(y))
        polished = Iterate(primal, y, np.where(active | crossed, np.maximum(z_estimate, 0.0), 0.0))
        # Multipliers that have grown must not excuse a larger residual.
        growth = max(1.0, polished.error_scale / iterate.error_scale)
        error = max(polished.infeasibility, growth * polished.dual_infeasibility)
        if error < least:
            best, least = polished, error
        if error <= EXACT or error > 0.5 * last:
            break
        active, last = (active & (z_estimate >= 0)) | crossed, error
    return best


def _step(
    primal: PrimalPoint, y: Vector, onto: Vector, held: Any, newton: PrimalDualSystem
) -> tuple[Vector, Vector]:
    """Return Newton's step for the free variables, given that the held ones move by `onto`."""
    nlp, n, H = primal.nlp, primal.nlp.n, newton.curvature.matrix
    top, bottom = (
        -primal.g - primal.jacobian_transpose_times(y),
        -primal.r - primal.jacobian_times(onto),
    )
    if H is not None:
        top[:n] -= H @ onto[:n]
    top[held] = 0.0
    inactive = ~held[n:]
    # An inactive slack's cost fixes its row's multiplier. Setting that here spares the solve a huge
    # term.
    rows, dropped = nlp.slack[inactive], np.zeros(nlp.m)
    dropped[rows] = y[rows] - primal.g[n:][inactive]
    top += primal.jacobian_transpose_times(dropped)
    top[n:] = 0.0
    dv, dy = newton.solve(top, bottom)
    # The regularisation leaves a residual in proportion to the step. For a variable with a tiny
    # unit, that is large in the problem's own units, so a second solve removes it.
    top[:n] = newton.regularisation.primal * (newton.metric * dv)[:n]
    more_v, more_y = newton.solve(top, np.zeros(nlp.m), rough=True)
    return dv + more_v, dy + more_y - dropped
