"""Feasibility, with each row measured against its own terms and each variable against its size."""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug.arrays import EPS, Index, Matrix, Vector
from optplug.evaluation import Point
from optplug.numerics.kkt import Compressed
from optplug.problem import Problem
from optplug.verify.curvature import scramble

#: A variable at zero has no size, yet rounding elsewhere leaks into it. It counts as this share
#: of its unit, which at the default tolerance excuses about 50 roundings.
LEAK = 1e-6
#: A start this small is a zero that an earlier solve has rounded, and says nothing of units.
DUST = 1e-15
#: Probes take a variable at zero to vary over this share of its unit.
NEAR_ZERO = 1e-2
#: A large quantity can be a large offset, which must not hide an error. Its size counts for as
#: little as this share, unless something else shows that its scale is large.
OFFSET = 1e-3
#: Likewise for a variable that has hardly moved: a date in seconds must be right to about 0.1 ms.
UNMOVED = 3e-6
#: Rounding errors in a function's value, in units of its precision.
ROUNDINGS = 4
#: Secants, in shares of the variables' lengths; and by what share one may differ from a slope.
SECANTS, AGREED = (1e-4, 1e-6, 1e-2, 1e-9), 1e-2


class Terms:
    """A dense or CSR matrix, for products that keep their terms apart."""

    def __init__(self, matrix: Matrix) -> None:
        self.dense = isinstance(matrix, np.ndarray)
        if not (self.dense or matrix.has_canonical_format):
            matrix = matrix.copy()
            matrix.sum_duplicates()
        self.matrix, self.shape = matrix, matrix.shape
        self.sizes = np.abs(matrix if self.dense else matrix.data)
        if not self.dense:  # sums by index, since SciPy's transpose and abs cost more than they do
            starts = matrix.indptr
            self.rows = np.arange(self.shape[0]).repeat(starts[1:] - starts[:-1])
            self.columns = matrix.indices.astype(np.intp)

    def times(self, v: Vector) -> Vector:
        """Return ``M v``."""
        return self.matrix @ v

    def toarray(self) -> Vector:
        """Return the matrix as a dense array."""
        return self.matrix if self.dense else self.matrix.toarray()

    def normalised(self, chosen: Index, scale: Vector) -> tuple[Matrix, Vector]:
        """Return the rows `chosen` of ``M diag(scale)`` over their sizes, and those sizes."""
        norms = self.row_sizes(scale)
        norms[norms == 0] = 1.0
        return self._scaled(chosen, 1 / norms, scale), norms[chosen]

    def congruent(self, scale: Vector) -> Matrix:
        """Return ``diag(scale) M diag(scale)``."""
        return self._scaled(np.ones(scale.size, dtype=bool), scale, scale)

    def _scaled(self, chosen: Index, left: Vector, right: Vector) -> Matrix:
        M = self.matrix
        if self.dense:
            return left[chosen, None] * M[chosen] * right
        kept, starts = chosen[self.rows], np.zeros(chosen.sum() + 1, M.indptr.dtype)
        np.cumsum((M.indptr[1:] - M.indptr[:-1])[chosen], out=starts[1:])
        data = (left[self.rows] * M.data * right[self.columns])[kept]
        return Compressed(starts, M.indices[kept], data, (starts.size - 1, M.shape[1]))

    def row_sizes(self, v: Vector) -> Vector:
        """Return ``|M| v``."""
        if self.dense:
            return self.sizes @ v
        return _sums(self.rows, self.sizes * v[self.columns], self.shape[0])

    def column_sizes(self, w: Vector) -> Vector:
        """Return ``|M|ᵀ w``."""
        if self.dense:
            return w @ self.sizes
        return _sums(self.columns, self.sizes * w[self.rows], self.shape[1])

    def combine(self, w: Vector) -> Vector:
        """Return ``Mᵀ w``."""
        if self.dense:
            return w @ self.matrix
        return _sums(self.columns, self.matrix.data * w[self.rows], self.shape[1])


def _sums(index: Any, values: Vector, size: int) -> Vector:
    return np.bincount(index, values, size).astype(float, copy=False)


def tempered(size: Any, shown: Any, share: float = OFFSET) -> Any:
    """Return `size`, less what may be an offset; `shown` is a scale for which there is evidence."""
    return np.minimum(size, np.maximum(np.maximum(shown, 1.0), share * size))


def origin(problem: Problem) -> Vector:
    """Return where the whole solve began, with rounded zeros made exact."""
    return problem.project(np.where(np.abs(problem._origin) <= DUST, 0.0, problem._origin))


def units(problem: Problem, x: Vector) -> Vector:
    """Return a guess at each variable's unit, at most 1: its start, or else the largest entry."""
    start = np.abs(origin(problem))
    largest = min(max(np.abs(x).max(initial=0.0), start.max(initial=0.0)), 1.0) or 1.0
    return np.where(start > LEAK**2 * largest, np.minimum(start, 1.0), largest)


class Place:
    """How a point stands to the rows and bounds, at the tolerance `tol`.

    Attributes
    ----------
    size : array
        What each variable's error is measured against.
    length : array
        How far each variable may be moved to probe the functions.
    terms : array
        The size of each row's terms.
    rounding, allowed : array
        Each row's rounding error, and the violation that it is allowed.
    below, above : array
        Each row's distance from its lower and its upper limit; negative if it is violated.
    """

    def __init__(self, problem: Problem, point: Point, tol: float, unit: Vector, J: Terms) -> None:
        self.problem, self.point, self.tol, self.J = problem, point, tol, J
        x = point.x
        size = tempered(np.abs(x), np.abs(x - problem._origin), UNMOVED)
        self.size, self.length = np.maximum(size, LEAK * unit), np.maximum(size, NEAR_ZERO * unit)
        self.terms = J.row_sizes(self.size)
        self.terms[self.terms == 0] = LEAK  # an empty row's limit may be a rounded zero
        value = np.abs(point.rows)
        self.rounding = ROUNDINGS * EPS * (J.row_sizes(np.abs(x)) + value)
        self.allowed = np.maximum(tol * tempered(self.terms, value), self.rounding)
        self.below, self.above = point.rows - problem.row_lower, problem.row_upper - point.rows
        self.to_lower, self.to_upper = x - problem.lower, problem.upper - x

    def violated(self) -> Any:
        """Return which rows are violated."""
        return ~(np.minimum(self.below, self.above) >= -self.allowed)

    def outside(self) -> Any:
        """Return which variables are outside their bounds."""
        return np.minimum(self.to_lower, self.to_upper) < -self.tol * self.size

    def contradicted(self, chosen: Index) -> int | None:
        """Return one of the rows `chosen` whose Jacobian no secant bears out, long or short."""
        problem, x, rows = self.problem, self.point.x, self.problem.nonlinear
        if rows is None:
            return None
        # Wild differences, or a pole nearby, would also inflate the violation that is allowed.
        value = np.abs(self.point.rows)
        plain = ROUNDINGS * EPS * value if rows.jacobian is None else self.tol * (1 + value)
        doubted = chosen | (np.minimum(self.below, self.above) < -plain)
        doubted[: problem.m - rows.lower.size] = False
        for reach in SECANTS:
            if not doubted.any():
                break
            move = reach * self.length * scramble(x.size)
            if rows.jacobian is not None:  # a root is steep at its bound
                move[np.minimum(self.to_lower, self.to_upper) < np.abs(move)] = 0.0
            ahead, behind = (problem.point(problem.project(x + t * move)) for t in (1, -1))
            error = ahead.rows - behind.rows - self.J.times(ahead.x - behind.x)
            doubted &= ~(np.abs(error) <= AGREED * reach * self.J.row_sizes(self.length))
        return int(doubted.argmax()) if doubted.any() else None

    def is_feasible(self) -> bool:
        """Whether every row and bound holds."""
        return not (self.violated().any() or self.outside().any())


def snapped(problem: Problem, x: Vector, tol: float, unit: Vector) -> Vector:
    """Return `x` with each entry that is within the tolerance of zero or of a bound put there.

    A row whose terms all tend to zero never holds relative to them, but it holds at the limit.
    """
    reach = tol * np.maximum(unit, OFFSET * np.abs(x).max(initial=0.0) * (unit == 1))
    target = np.where(np.abs(x) <= reach, 0.0, x)
    if problem.bounded:
        nearest = np.where(x - problem.lower <= problem.upper - x, problem.lower, problem.upper)
        target = np.where(np.abs(x - nearest) <= reach, nearest, target)
    return target
