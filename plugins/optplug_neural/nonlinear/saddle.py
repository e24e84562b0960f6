"""Leaving a stationary point that is not a minimum, along a direction of negative curvature."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optplug import Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.box import longest
from optplug_neural.nonlinear.model import Site
from optplug_neural.nonlinear.newton import Newton

#: Rounds of inverse iteration. The shift is within a factor of the lowest eigenvalue, so few do.
ROUNDS = 30
#: Curvature above minus this is taken for rounding or for the error of differences.
FLAT = 1e-6
#: Lengths to try, as shares of the variables' size.
LENGTHS = (1.0, 0.25, 0.06, 0.015, 0.004, 0.001)


def negative_curvature(newton: Newton) -> tuple[Vector, float] | None:
    """Return a unit direction along the rows and its curvature, if that is clearly negative."""
    if newton.shift <= FLAT:
        return None
    model = newton.model
    d, zeros = np.cos(1.0 + np.arange(model.size) ** 2), np.zeros(model.m)
    for _ in range(ROUNDS):
        solved = newton.solve(newton.metric * d, zeros)[0]
        length = float(newton.metric @ solved**2) ** 0.5
        if not 0 < length < np.inf:
            return None
        curvature, d = float(newton.metric * d @ solved) / length**2 - newton.shift, solved / length
        if curvature < -0.1 * newton.shift:
            break
    return (d, curvature) if curvature < -FLAT else None


def escape(site: Site, newton: Newton, merit: Callable[[Site], float]) -> Site | None:
    """Return a site where `merit` is lower by a good part of what the curvature promises."""
    found = negative_curvature(newton)
    if found is None:
        return None
    model, (d, curvature) = site.model, found
    box, reach = model.box, 1 / largest(d / np.maximum(np.abs(site.v), 1.0))
    for share in LENGTHS:
        for direction in (share * reach * d, -share * reach * d):
            alpha = longest(site.gap, box.rates(direction), 0.9)
            trial = model.site(box.moved(site.v, direction, alpha))
            promise = 0.5 * curvature * (alpha * share * reach) ** 2
            noise = 1e3 * model.problem.precision * abs(merit(site))
            if trial.defined and model.m and not newton.dual:  # return to the rows
                trial = newton.bend(trial, site.r)
            if (
                trial.defined
                and merit(trial) < merit(site) + 0.25 * promise - noise
                and trial.smooth
            ):
                return trial
    return None
