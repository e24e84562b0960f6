"""How far points are from meeting the rows, and the way back to them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from optplug import Point, Problem, Vector

#: A row may be missed by this share of its size, which is rounding.
ROUNDING = 1e-13
#: A restored point may miss a row by this share of its terms, well within the final check's.
RESTORED = 1e-11
#: Newton's method meets smooth rows in far fewer steps than this, if it does at all.
NEWTON_STEPS = 20


class Rows:
    """Sums the rows' violations, each against its spread over the first points that it sees."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.has_equalities = bool((problem.row_lower == problem.row_upper).any())
        self.scale = np.empty(0)

    def violations(self, points: Vector) -> Vector:
        problem = self._problem
        if not problem.m:
            return np.zeros(len(points))
        if problem.nonlinear is None and problem.linear is not None:
            rows = (problem.linear.A @ points.T).T
        else:
            rows = np.array([problem.point(x).rows for x in points])
        if not self.scale.size:
            self.scale = np.array([_spread(column) for column in rows.T])
        with np.errstate(invalid="ignore", over="ignore"):
            excess = np.maximum(problem.row_lower - rows, rows - problem.row_upper)
            excess[excess <= ROUNDING * np.minimum(self.scale, 1 + np.abs(rows))] = 0.0
            return np.where(np.isfinite(rows), excess / self.scale, np.inf).sum(axis=1)


def _spread(values: Vector) -> float:
    values = values[np.isfinite(values)]
    if not values.size:
        return 1.0
    return float(np.abs(values - np.median(values)).mean() or abs(values[0]) or 1.0)


def restore(problem: Problem, x: Vector, scale: Vector) -> Vector | None:
    """Return a point near `x` that meets the rows, or None. The objective is not evaluated.

    Each step is the shortest, in units of `scale`, that meets the linearised rows which have been
    violated so far. A variable that reaches a bound stays there.
    """
    held, point = np.zeros(problem.m, bool), problem.point(x)
    scale = np.where(problem.lower < problem.upper, scale, 0.0)
    for _ in range(NEWTON_STEPS):
        if point.violation == 0:
            return point.x
        J = _finite_jacobian(point)
        if J is None:
            return None
        miss = np.clip(point.rows, problem.row_lower, problem.row_upper) - point.rows
        size = np.maximum(np.abs(point.x), 1e-4 * np.minimum(scale, 1.0))
        if (np.abs(miss) <= RESTORED * (np.abs(J) @ size)).all():
            return point.x
        held |= (miss != 0) | (problem.row_lower == problem.row_upper)
        A = J[held] * scale
        norms = np.linalg.norm(A, axis=1) + np.finfo(float).tiny
        step = np.linalg.lstsq(
            A / norms[:, None], miss[held] / np.maximum(norms, 1e-150), rcond=None
        )[0]
        moved = point.x + scale * step
        point = problem.point(problem.project(moved))
        scale = np.where(point.x == moved, scale, 0.0)
    return None


def _finite_jacobian(point: Point) -> Vector | None:
    if point.violation == np.inf:
        return None
    J = point.jacobian.toarray() if sparse.issparse(point.jacobian) else point.jacobian
    return J if np.isfinite(J).all() else None
