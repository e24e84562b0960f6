"""Gradient-based scaling, which brings the objective, variables and rows to sizes near one."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from optplug import Matrix, Point, Problem, Vector

#: A function whose steepest slope lies in this range keeps its own units.
MIN_SLOPE, MAX_SLOPE = 1.0, 100.0
#: Rows of discretised equations have small slopes by nature, so theirs may be smaller.
MIN_ROW_SLOPE = 1e-2
#: The probe that tells a flat function from a stationary start goes this share of each size.
PROBE = 0.1
#: A variable whose size lies in this range keeps its own units.
SMALL, LARGE = 1e-2, 1e2
#: Narrow bounds shrink a unit to their width, but to no less than this share of the size.
NARROWEST = 1e-3
#: A smaller size or slope counts as zero; its inverse square would overflow.
TINY = 1e-100


class Scales(NamedTuple):
    """The solver sees ``objective·f``, ``x / variables`` and ``rows·c``.

    All are powers of two, so that scaling rounds nothing and a bound is met exactly.
    """

    objective: float
    variables: Vector
    rows: Vector


def choose_units(problem: Problem, point: Point) -> Vector:
    """Return each variable's size where that is far from one, and otherwise one.

    A value near zero says little, so it is raised to the least change of that variable that
    matters as much as the other variables do, to a row or to the objective.
    """
    size = np.abs(point.x)
    free = size * (problem.lower < problem.upper)
    rows = point.rows
    gap = np.minimum(np.abs(rows - problem.row_lower), np.abs(problem.row_upper - rows))
    g = _finite_size(point.g, 1.0)
    effect = g / (g @ free or np.inf)
    if problem.m:
        effect = np.maximum(effect, _row_effects(point.jacobian, free, gap))
    usual = max(np.median(free[free > 0]), min(free.max(), 1.0)) if free.any() else np.inf
    matters = np.where(effect > 0, np.minimum(1 / effect, max(usual, 1.0)), usual)
    size = np.maximum(size, np.where(matters < np.inf, matters, 1.0))
    size = np.minimum(size, np.maximum(problem.upper - problem.lower, NARROWEST * size))
    return _power_of_two(np.where((size < SMALL) | (size > LARGE), size, 1.0).clip(TINY))


def _row_effects(J: Matrix, size: Vector, gap: Vector) -> Vector:
    """Return the largest share of a row's terms that a unit of each variable makes up."""
    if isinstance(J, np.ndarray):
        J = _finite_size(J, 1.0)
        terms = J @ size + gap
        return (J / np.where(terms > 0, terms, np.inf)[:, None]).max(axis=0)
    J = sparse.csr_array((_finite_size(J.data, 1.0), J.indices, J.indptr), shape=J.shape)
    terms, effects = J @ size + gap, np.zeros(size.size)
    terms = np.repeat(np.where(terms > 0, terms, np.inf), np.diff(J.indptr))
    np.maximum.at(effects, J.indices, J.data / terms)
    return effects


def choose_scales(problem: Problem, point: Point, units: Vector) -> Scales:
    """Scale each function by its steepest slope at `point`."""
    weights = np.where(problem.lower < problem.upper, units, 0.0)
    slopes = _slopes(point, weights)
    min_slope = np.full(slopes.size, MIN_ROW_SLOPE)
    min_slope[0] = MIN_SLOPE
    if (slopes < min_slope).any():
        x = point.x
        reach = PROBE * np.maximum(np.abs(x), units) * (1.5 + np.cos(np.arange(x.size))) / 2
        above, below = (problem.upper - x) / 2, (x - problem.lower) / 2
        move = np.where(above >= below, np.minimum(reach, above), -np.minimum(reach, below))
        nearby = _slopes(problem.point(x + move), weights)
        slopes = np.where(
            slopes < min_slope, np.maximum(slopes, np.minimum(nearby, min_slope)), slopes
        )
    slopes[slopes < TINY] = 1.0
    factors = _power_of_two(np.clip(slopes, min_slope, MAX_SLOPE) / slopes)
    return Scales(float(factors[0]), units, factors[1:])


def distance_from_rows(problem: Problem, start: Point, units: Vector, point: Point) -> float:
    """Return the largest violation at `point`, over its row's slope there or at the `start`."""
    slopes = np.maximum(_slopes(start, units), _slopes(point, units))[1:]
    excess = np.maximum(problem.row_lower - point.rows, point.rows - problem.row_upper)
    return float(np.max(excess / np.where(slopes > 0, slopes, 1.0), initial=0.0))


def _slopes(point: Point, weights: Vector) -> Vector:
    """Return the largest finite weighted derivative of the objective, then of each row."""
    J = point.jacobian
    slopes = np.zeros(1 + J.shape[0])
    slopes[0] = _finite_size(point.g, weights).max()
    if isinstance(J, np.ndarray):
        slopes[1:] = _finite_size(J, weights).max(axis=1)
    elif J.nnz:
        filled = np.flatnonzero(np.diff(J.indptr))
        sizes = _finite_size(J.data, weights[J.indices])
        slopes[1 + filled] = np.maximum.reduceat(sizes, J.indptr[filled])
    return slopes


def _finite_size(values: Vector, weights: Vector | float) -> Vector:
    return np.where(np.isfinite(values), np.abs(values), 0.0) * weights


def _power_of_two(values: Vector) -> Vector:
    return np.exp2(np.round(np.log2(values)))


class Submatrix:
    """Picks rows and columns of a matrix and scales them, remembering the work for its pattern."""

    def __init__(self, rows: Any, columns: Any, scales: tuple[Vector, Vector], dense: bool) -> None:
        self.rows, self.columns, (self.left, self.right) = rows, columns, scales
        #: Whether a sparse matrix is made dense.
        self.dense = dense
        self.pattern: tuple[Any, Any] | None = None

    def __call__(self, matrix: Matrix) -> Matrix:
        if self.dense and not isinstance(matrix, np.ndarray):
            matrix = matrix.toarray()
        if isinstance(matrix, np.ndarray):
            if matrix.shape != (self.rows.size, self.columns.size):
                matrix = matrix[self.rows][:, self.columns]
            return self.left[:, None] * matrix * self.right
        if not self._knows(matrix):
            if not matrix.has_canonical_format:
                matrix = matrix.copy()
                matrix.sum_duplicates()
            self._learn(matrix)
        scaled = copy.copy(self.template)  # the constructor would check the pattern again
        scaled.data = self.factors * (matrix.data if self.whole else matrix.data[self.source])
        return scaled

    def _knows(self, matrix: Matrix) -> bool:
        given = matrix.indptr, matrix.indices
        return self.pattern is not None and all(map(np.array_equal, self.pattern, given))

    def _learn(self, matrix: Matrix) -> None:
        self.pattern = matrix.indptr.copy(), matrix.indices.copy()
        numbers = np.arange(1.0, matrix.nnz + 1)
        part = sparse.csr_array((numbers, self.pattern[1], self.pattern[0]), shape=matrix.shape)
        self.whole = matrix.shape == (self.rows.size, self.columns.size)
        if not self.whole:
            part = part[self.rows][:, self.columns]
        part.sum_duplicates()  # records that the format is canonical
        self.template, self.source = part, part.data.astype(np.intp) - 1
        self.factors = np.repeat(self.left, np.diff(part.indptr)) * self.right[part.indices]
