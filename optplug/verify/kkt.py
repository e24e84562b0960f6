"""The check of a problem with rows: the KKT conditions, each relative to its own terms."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from optplug.arrays import Vector
from optplug.evaluation import Point
from optplug.options import Options
from optplug.parts import Quadratic
from optplug.problem import Problem
from optplug.verify.verdict import Verdict, projected

#: What a run that can do no better must still meet.
ACCEPTABLE = 1e-7


def sizes(problem: Problem, x: Vector) -> Vector:
    """Return each variable's size, with a floor for those near zero."""
    reach = max(np.abs(x).max(initial=0.0), np.abs(problem.x0).max(initial=0.0))
    return np.maximum(np.abs(x), 1e-2 * min(reach or 1.0, 1.0))


def is_feasible(problem: Problem, point: Point, tol: float) -> bool:
    """Whether each row and bound holds, relative to the size of its terms."""
    if point.violation == 0 or not np.isfinite(point.violation):
        return point.violation == 0
    size = sizes(problem, point.x)
    excess = np.maximum(problem.row_lower - point.rows, point.rows - problem.row_upper)
    inside = np.abs(point.x - problem.project(point.x)) <= tol * size
    return bool(inside.all() and (excess <= tol * (abs(point.jacobian) @ size)).all())


def check(
    problem: Problem, point: Point, y: Vector | None, options: Options, final: bool
) -> Verdict:
    """Check `point` with the multipliers `y`, which are estimated if there are none."""
    tol = max(options.tol, ACCEPTABLE) if final else options.tol
    if not np.isfinite(point.f) or not is_feasible(problem, point, tol):
        return Verdict(False, "The point is not feasible.")
    x, g, J, size = point.x, point.g, point.jacobian, sizes(problem, point.x)
    below, above = point.rows - problem.row_lower, problem.row_upper - point.rows
    reach = np.sqrt(tol) * (abs(J) @ size)
    if y is None:
        y = _estimate(problem, point, np.minimum(below, above) <= reach, size)
    y = np.where(np.where(y > 0, below, above) <= reach, y, 0.0)
    reduced = g - y @ J
    if options.gtol is not None:
        solved = bool(np.abs(projected(problem, x, reduced)).max(initial=0.0) <= options.gtol)
        return Verdict(solved, "The gradient of the Lagrangian was compared with gtol.", y=y)
    terms = np.abs(g) + np.abs(y) @ abs(J) + _curvature_terms(problem, point, size)
    room = np.where(reduced > 0, x - problem.lower, problem.upper - x)
    gain = np.abs(reduced) @ np.minimum(room, size)
    gain += np.abs(y) @ np.abs(np.where(y > 0, below, np.where(y < 0, above, 0.0)))
    if gain <= tol * (terms @ size):
        return Verdict(True, "The point meets the conditions for a local minimum.", y=y)
    return Verdict(False, "The point is feasible but not optimal.", y=y)


def _curvature_terms(problem: Problem, point: Point, size: Vector) -> Vector:
    """Return how much each entry of the gradient changes as x changes by its own size."""
    if isinstance(problem.objective, Quadratic):
        return abs(problem.objective.P) @ size
    h = 1e-4
    near = problem.point(problem.project(point.x + h * size * np.cos(np.arange(size.size))))
    return np.abs(near.g - point.g) / h


def _estimate(problem: Problem, point: Point, active: Vector, size: Vector) -> Vector:
    """Return least-squares multipliers for the active rows."""
    free = np.minimum(point.x - problem.lower, problem.upper - point.x) > 1e-6 * size
    J = point.jacobian.toarray() if sparse.issparse(point.jacobian) else point.jacobian
    y = np.zeros(problem.m)
    y[active] = np.linalg.lstsq(J[active][:, free].T, point.g[free], rcond=None)[0]
    return y
