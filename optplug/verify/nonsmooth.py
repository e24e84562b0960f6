"""The check of a point on a kink, with or without constraints.

It passes if the cutting planes of the gradients sampled nearby allow no decrease worth `tol`. While
they do allow one, it is tried, and either refutes the point or adds a plane. A poll then looks for
what convex planes cannot show, such as the ridge of ``−|x|``.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optplug.arrays import Vector, generic_direction, largest
from optplug.evaluation import Point
from optplug.numerics.bundle import REACH, Bundle
from optplug.numerics.restoration import restore
from optplug.options import Options
from optplug.problem import Problem
from optplug.verify.verdict import NOT_SMOOTH, Verdict

#: Beyond this many variables, the planes' dense algebra costs too much.
LARGEST = 500
#: Gradients that the check may sample: this many for each variable, and for ten more.
SAMPLES = 5
#: The poll's step, as a share of the variables' lengths.
POLL = 0.1 * REACH
#: While f stays level, as on a summit far wider than x is large, the step grows so much, so often.
STRIDE, STRIDES = 10.0, 8
#: Up to this many variables, the poll can afford the Jacobians that restore feasibility.
RESTORED = 30
#: The first weight, in units of the least. Long steps give planes that say little about the point.
FIRST_WEIGHT = 100.0

_PASSED = "The point is a local minimum on a kink: the gradients sampled around it enclose zero."
_TOO_STEEP = (
    "The objective has a kink so steep that rounding hides the slope along it; if that is a "
    "penalty, write it as a constraint or lower its weight."
)


def check(problem: Problem, point: Point, options: Options) -> Verdict:
    """Check a feasible `point`; at `acceptable_tol` if the planes are too inexact for `tol`."""
    verdict = _check(problem, point, options.tol)
    if verdict.reason == NOT_SMOOTH and options.tol < options.acceptable_tol:
        return _check(problem, point, options.acceptable_tol)
    return verdict


def _check(problem: Problem, point: Point, tol: float) -> Verdict:
    bundle, weight = Bundle(problem, point, tol), FIRST_WEIGHT
    for _ in range(SAMPLES * (problem.n + 10)):
        if (step := bundle.step(point, weight * bundle.least_weight)) is None:
            break
        y = step.y if problem.m else None
        if step.decrease > bundle.negligible:
            trial = problem.point(problem.project(point.x + step.d))
            if _refutes(problem, point, trial, bundle):
                return _refuted(point, trial, y)
            if not bundle.add(point, trial):  # it is undefined there
                weight *= 10
        elif weight > 1:
            weight /= 10
        elif lower := next(_lower_neighbours(problem, point, bundle), None):
            return _refuted(point, lower, y)
        elif bundle.is_too_steep:
            return Verdict(False, _TOO_STEEP)
        else:
            return Verdict(True, _PASSED, y=y, subgradient=step.subgradient)
    return Verdict(False, NOT_SMOOTH)


def _lower_neighbours(problem: Problem, point: Point, bundle: Bundle) -> Iterator[Point]:
    moves: Vector = np.vstack([np.eye(problem.n), generic_direction(problem.n)]) * bundle.lengths
    for move in POLL * np.vstack([moves, -moves]):
        for t in STRIDE ** np.arange(STRIDES):
            if (trial := _neighbour(problem, point.x + t * move, bundle.lengths)) is None:
                break
            if _refutes(problem, point, trial, bundle):
                yield trial
            is_blocked = largest((trial.x - point.x) / bundle.lengths) < POLL * t / STRIDE
            if is_blocked or not abs(trial.f - point.f) <= 2 * bundle.negligible:
                break


def _neighbour(problem: Problem, x: Vector, lengths: Vector) -> Point | None:
    """Return a point near `x` within the bounds, and on the constraints if that is cheap."""
    x = problem.project(x)
    restored = restore(problem, x, lengths) if problem.m and problem.n <= RESTORED else x
    return None if restored is None else problem.point(restored)


def _refutes(problem: Problem, point: Point, trial: Point, bundle: Bundle) -> bool:
    return bundle.is_feasible(trial) and point.f - trial.f > 2 * bundle.negligible


def _refuted(point: Point, lower: Point, y: Vector | None) -> Verdict:
    reason = (
        f"The functions have a kink here, and a point nearby is lower by {point.f - lower.f:.2g}"
    )
    return Verdict(False, f"{reason}; 'sqp' and 'auto' follow kinks.", lower, y)
