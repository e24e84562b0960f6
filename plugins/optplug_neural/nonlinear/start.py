"""The first iterate: inside the bounds, where every function is defined, with multipliers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from optplug import Point, Problem, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.box import pushed
from optplug_neural.nonlinear.hessians import Curvature
from optplug_neural.nonlinear.model import Iterate, Model, Site, all_finite
from optplug_neural.nonlinear.newton import Newton

#: How far inside its bounds a cold start and a warm one are moved, as shares of their size.
PUSH, WARM_PUSH = 1e-2, 1e-4
#: A bound's first multiplier is one, unless the bound is further away than this.
REMOTE = 100.0
#: The smoothing that a warm start begins with.
WARM_MU = 1e-5
#: How far an undefined start is moved, as shares of its size.
MOVES = (1e-2, 1e-1, 1.0, 10.0, 100.0)
#: How far the start of the second attempt is moved, as a share of its size.
SHAKE = 0.1
#: Least-squares multipliers above this come from nearly dependent rows, and mislead.
TRUSTED = 1e3


def defined_start(problem: Problem, given: Point) -> tuple[Point, str]:
    """Return `given`, or a point nearby if it is undefined; if all are, also what is wrong."""
    if not (fault := _undefined(problem, given)):
        return given, ""
    if point := inside(problem, given.x, np.ones(problem.n), PUSH):
        return point, ""
    return given, f"{fault} is undefined at the start, and at every point tried around it."


def inside(problem: Problem, x: Vector, units: Vector, push: float) -> Point | None:
    """Return a point near `x` and inside the bounds, where all is defined, if one can be found."""
    v, lower, upper = x / units, problem.lower / units, problem.upper / units
    for k, moved in enumerate(itertools.chain([v], _alternatives(v))):
        point = problem.point(units * pushed(moved, lower, upper, 1e-2 * push if k else push))
        if not _undefined(problem, point):
            return point
    return None


def shaken(problem: Problem, point: Point, units: Vector) -> Point:
    """Return a point nearby, with nothing evaluated, that shares no symmetry with `point`."""
    move = SHAKE * np.maximum(np.abs(point.x), units) * np.cos(1.0 + np.arange(problem.n) ** 2)
    return problem.point(problem.project(point.x + move))


def _alternatives(x: Vector) -> Iterator[Vector]:
    """Yield `x`, then moves up (for logarithms and roots), down and in mixed directions."""
    yield x
    size, random = np.maximum(np.abs(x), 1.0), np.random.default_rng(0)
    for share in MOVES:
        uneven = random.uniform(0.5, 1.5, x.size)  # so that differences of variables are not zero
        yield x + share * size * uneven
        yield x - share * size * uneven
        for _ in range(3):
            yield x + share * size * random.uniform(-1.5, 1.5, x.size)
    yield np.abs(x) + MOVES[0]
    yield random.uniform(0.0, 1.0, x.size)


def _undefined(problem: Problem, point: Point) -> str:
    """Name a function or a derivative that is not finite at `point`, or return nothing."""
    if not math.isfinite(point.f):
        return "The objective"
    if (bad := ~np.isfinite(point.rows)).any():
        return f"Constraint {problem.row_name(int(bad.argmax()))}"
    free = problem.lower < problem.upper
    if (bad := ~np.isfinite(point.g) & free).any():
        return f"The objective's derivative by {problem.variable_name(int(bad.argmax()))}"
    J = point.jacobian
    if all_finite(J):
        return ""
    J = sparse.coo_array(J)
    if (bad := ~np.isfinite(J.data) & free[J.col]).any():
        row, column = int(J.row[bad.argmax()]), int(J.col[bad.argmax()])
        names = problem.row_name(row), problem.variable_name(column)
        return "The derivative of constraint {} by {}".format(*names)
    return ""


def interior_site(model: Model, point: Point, push: float) -> Site:
    """Return the site of `point`, with the slacks inside their bounds."""
    v, box, slacks = np.zeros(model.size), model.box, model.slacks
    v[: model.n] = point.x[model.free] / model.units
    rows = model.rows(point)[model.ranged_rows]
    v[slacks] = pushed(rows, box.lower[slacks], box.upper[slacks], push)
    return Site(model, v, point)


def with_fitted_multipliers(site: Site, z: Vector, newton: Newton, blank: Curvature) -> Iterate:
    """Give the rows the multipliers that come nearest to stationarity."""
    model, y = site.model, np.zeros(site.model.m)
    if not model.m:
        return Iterate(site, y, z)
    newton.load(site, blank)
    if newton.attempt(np.ones(model.size), 0.0):
        fitted = newton.solve(model.box.spread(z) - site.g, y)[1]
        y = fitted if largest(fitted) <= TRUSTED else y
    return Iterate(site, y, z)


def after_restoration(site: Site, z: Vector, mu: float, newton: Newton) -> Iterate:
    """Keep the bounds' multipliers if they are modest and near the central path; fit the rest."""
    central = mu / site.gap
    z = np.clip(np.minimum(z, TRUSTED), central / TRUSTED, central * TRUSTED)
    return with_fitted_multipliers(site, z, newton, Curvature())


def with_given_multipliers(site: Site, y: Vector) -> Iterate:
    """Give the bounds the multipliers that `y` implies, and none less than on the central path."""
    pressure = site.model.box.rates(site.g + site.pull(y))
    return Iterate(
        site, y, np.maximum(np.where(pressure > site.gap, pressure, 0.0), WARM_MU / site.gap)
    )
