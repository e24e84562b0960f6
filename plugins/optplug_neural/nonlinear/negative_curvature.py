"""Leaving a stationary point that is not a minimum, along a direction of negative curvature."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optplug import Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.bounds import fraction_to_boundary
from optplug_neural.nonlinear.newton_step import PrimalDualSystem
from optplug_neural.nonlinear.standard_form import PrimalPoint

#: δ_w is within a small factor of the lowest eigenvalue's size, so a few of these suffice.
INVERSE_ITERATIONS = 30
#: Curvature above minus this is taken for rounding or for the error of differences.
FLAT = 1e-6
#: They end at a curvature below minus this share of δ_w, which is near enough to the lowest.
ENOUGH = 0.1
#: A step must gain this share of its prediction, and this many rounding errors besides.
ARMIJO, ROUNDINGS = 0.25, 1e3
#: It stays well inside the bounds, because no multiplier is updated to match.
TAU = 0.9
#: Lengths to try, as shares of the variables' size.
LENGTHS = (1.0, 0.25, 0.06, 0.015, 0.004, 0.001)


def negative_curvature(newton: PrimalDualSystem) -> tuple[Vector, float] | None:
    """Return a unit direction in the null space of ∇r and its curvature, if that is negative."""
    if newton.delta_w <= FLAT:
        return None
    nlp = newton.nlp
    d, zeros = np.cos(1.0 + np.arange(nlp.size) ** 2), np.zeros(nlp.m)
    for _ in range(INVERSE_ITERATIONS):
        solved = newton.solve(newton.metric * d, zeros)[0]
        length = float(newton.metric @ solved**2) ** 0.5
        if not 0 < length < np.inf:
            return None
        curvature, d = (
            float(newton.metric * d @ solved) / length**2 - newton.delta_w,
            solved / length,
        )
        if curvature < -ENOUGH * newton.delta_w:
            break
    return (d, curvature) if curvature < -FLAT else None


def negative_curvature_step(
    primal: PrimalPoint, newton: PrimalDualSystem, merit: Callable[[PrimalPoint], float]
) -> PrimalPoint | None:
    """Return a point where `merit` is lower by a quarter of what the curvature predicts."""
    found = negative_curvature(newton)
    if found is None:
        return None
    nlp, (d, curvature) = primal.nlp, found
    bounds, reach = nlp.bounds, 1 / largest(d / np.maximum(np.abs(primal.v), 1.0))
    for share in LENGTHS:
        for direction in (share * reach * d, -share * reach * d):
            alpha = fraction_to_boundary(primal.gap, bounds.gather(direction), TAU)
            trial = nlp.evaluate(bounds.moved(primal.v, direction, alpha))
            promise = 0.5 * curvature * (alpha * share * reach) ** 2
            noise = ROUNDINGS * nlp.problem.precision * abs(merit(primal))
            if trial.defined and nlp.m and not newton.delta_c:  # return to the rows
                trial = newton.second_order_correction(trial, primal.r)
            if (
                trial.defined
                and merit(trial) < merit(primal) + ARMIJO * promise - noise
                and trial.is_finite
            ):
                return trial
    return None
