"""The first iterate: inside the bounds, where every function is defined, with multipliers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from optplug import Point, Problem, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.bounds import push_inside
from optplug_neural.nonlinear.hessians import HessianMatrix
from optplug_neural.nonlinear.newton_step import PrimalDualSystem
from optplug_neural.nonlinear.singleton_rows import implied_bounds
from optplug_neural.nonlinear.standard_form import Iterate, PrimalPoint, StandardNLP, all_finite

#: How far inside its bounds a cold start and a warm one are moved, as shares of their size.
BOUND_PUSH, WARM_BOUND_PUSH = 1e-2, 1e-4
#: Where that push leads to an undefined point, this share of it is tried.
SMALLER_PUSH = 1e-2
#: A bound's first multiplier is one, unless the bound is further away than this.
FAR_BOUND = 100.0
#: The barrier parameter that a warm start begins with.
WARM_MU = 1e-5
#: How far an undefined start is moved, as shares of its size.
MOVES = (1e-2, 1e-1, 1.0, 10.0, 100.0)
#: How far the start of the first fallback is moved, as a share of its size.
PERTURBATION = 0.1
#: Larger problems are not centred first: on power grids that costs half as many steps again.
MAX_CENTRED = 100
#: Least-squares multipliers above this come from nearly dependent rows, and mislead.
MAX_MULTIPLIER = 1e3


def defined_start(problem: Problem, given: Point) -> tuple[Point, str]:
    """Return `given`, or a point nearby if it is undefined; if all are, also what is wrong."""
    if not (fault := _undefined(problem, given)):
        return given, ""
    if point := inside(problem, given.x, np.ones(problem.n), BOUND_PUSH):
        return point, ""
    return given, f"{fault} is undefined at the start, and at every point tried around it."


def inside(problem: Problem, x: Vector, units: Vector, push: float) -> Point | None:
    """Return a point near `x` and inside the bounds, where all is defined, if one can be found."""
    v, (lower, upper) = x / units, implied_bounds(problem) / units
    for k, moved in enumerate(itertools.chain([v], _alternatives(v))):
        point = problem.point(
            units * push_inside(moved, lower, upper, SMALLER_PUSH * push if k else push)
        )
        if not _undefined(problem, point):
            return point
    return None


def needs_centring(problem: Problem) -> bool:
    """Whether this is a small model with nonlinear equalities that starts on a bound.

    A flow that starts at zero leaves its concentrations arbitrary, and such a degenerate branch
    often holds a local minimum. A barrier problem that is solved first lifts the run off it.
    """
    rows = problem.nonlinear
    if (
        rows is None
        or problem.n + problem.m > MAX_CENTRED
        or not np.equal(rows.lower, rows.upper).any()
    ):
        return False
    return bool(((problem.x0 == problem.lower) != (problem.x0 == problem.upper)).any())


def perturbed(problem: Problem, point: Point, units: Vector) -> Point:
    """Return a point nearby, with nothing evaluated, that shares no symmetry with `point`."""
    move = (
        PERTURBATION * np.maximum(np.abs(point.x), units) * np.cos(1.0 + np.arange(problem.n) ** 2)
    )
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


def interior_primal(nlp: StandardNLP, point: Point, push: float) -> PrimalPoint:
    """Return `point` in the standard form, with the slacks inside their bounds."""
    v, bounds, slacks = np.zeros(nlp.size), nlp.bounds, nlp.slacks
    v[: nlp.n] = point.x[nlp.free] / nlp.units
    rows = nlp.rows(point)[nlp.ranged_rows]
    v[slacks] = push_inside(rows, bounds.lower[slacks], bounds.upper[slacks], push)
    return PrimalPoint(nlp, v, point)


def with_least_squares_multipliers(
    primal: PrimalPoint, z: Vector, newton: PrimalDualSystem, zero_pattern: HessianMatrix
) -> Iterate:
    """Give the rows their least-squares multipliers."""
    nlp, y = primal.nlp, np.zeros(primal.nlp.m)
    if not nlp.m:
        return Iterate(primal, y, z)
    newton.load(primal, zero_pattern)
    if newton.try_factor(np.ones(nlp.size), 0.0):
        fitted = newton.solve(nlp.bounds.scatter(z) - primal.g, y)[1]
        y = fitted if largest(fitted) <= MAX_MULTIPLIER else y
    return Iterate(primal, y, z)


def after_restoration(
    primal: PrimalPoint, z: Vector, mu: float, newton: PrimalDualSystem
) -> Iterate:
    """Keep the bounds' multipliers if they are modest and near the central path; fit the rest."""
    central = mu / primal.gap
    z = np.clip(np.minimum(z, MAX_MULTIPLIER), central / MAX_MULTIPLIER, central * MAX_MULTIPLIER)
    return with_least_squares_multipliers(primal, z, newton, HessianMatrix())


def with_given_multipliers(primal: PrimalPoint, y: Vector) -> Iterate:
    """Give the bounds the multipliers that `y` implies, and none less than on the central path."""
    z_estimate = primal.nlp.bounds.gather(primal.g + primal.jacobian_transpose_times(y))
    return Iterate(
        primal,
        y,
        np.maximum(np.where(z_estimate > primal.gap, z_estimate, 0.0), WARM_MU / primal.gap),
    )
