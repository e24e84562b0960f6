"""A linear or quadratic program in the scaled form that the method works on."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from optplug import Matrix, Point, Problem, Quadratic, Vector
from optplug.numerics.kkt import Compressed
from optplug_neural.quadratic import fixed_variables, kernels
from optplug_neural.quadratic.equilibration import equilibrate


class StandardQP:
    """Minimise ``½xᵀPx + qᵀx`` within bounds on ``v = (x, Ax)``.

    Each one-sided bound reads ``sign · (v[index] − bound) ≥ 0``. A row that has none is an
    equality. Fixed variables and free rows keep their places but lose their entries.

    Attributes
    ----------
    unit : array
        The user's x and y for a scaled 1. All are powers of two, so scaling rounds nothing.
    contradicted : bool
        Whether a row that no movable variable enters is violated.
    arrays : tuple
        What the kernels take: P; A; the vectors q, `lower`, `upper`, P's diagonal and one for
        scratch; and the `bounds`.
    bounds : tuple
        `index`, `sign`, `bound`, whether each variable or row has just one bound, and n.
    """

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.objective, Quadratic)
        self.problem, self.n, self.m = problem, problem.n, problem.m
        self._remove_fixed(problem.objective)
        scaled = self.curvature, self.q, self.lower, self.upper
        self.unit, self.value_unit = equilibrate(self.P[:3], self.A[:3], scaled)
        self._list_bounds()
        vectors = self.q, self.lower, self.upper, self.curvature, self.scratch
        self.arrays = self.P[:3], self.A[:3], vectors, self.bounds
        self._units = (*self.P[:3], self.q, self.lower, self.upper, self.unit, self.fixed)

    def _remove_fixed(self, objective: Quadratic) -> None:
        problem, n, m = self.problem, self.n, self.m
        self.lower = np.concatenate([problem.lower, problem.row_lower])
        self.upper = np.concatenate([problem.upper, problem.row_upper])
        self.fixed, self.curvature, self.q = np.empty(n), np.zeros(n), objective.q.copy()
        P, A = _parts(objective.P), _parts(None if problem.linear is None else problem.linear.A)
        bounds = self.lower, self.upper
        constant = fixed_variables.objective(P, self.q, bounds, self.fixed, self.curvature)
        self.constant = objective.r + constant
        self.contradicted = fixed_variables.rows(A, bounds, self.fixed)
        self.P, self.A = _trimmed(P, (n, n)), _trimmed(A, (m, n))

    def _list_bounds(self) -> None:
        size = self.n + self.m
        index, sign, bound = np.empty(2 * size, np.uint32), np.empty(2 * size), np.empty(2 * size)
        is_one_sided, self.scratch = np.zeros(size, bool), np.empty(size)
        count = fixed_variables.bounds(self.lower, self.upper, (index, sign, bound), is_one_sided)
        self.index, self.sign = index[:count], sign[:count]
        self.bounds = self.index, self.sign, bound[:count], is_one_sided, self.n

    @functools.cached_property
    def matrices(self) -> tuple[Matrix, Matrix]:
        """P and A as SciPy's arrays."""
        return self.P.tocsr(), self.A.tocsr()

    def restore(self, u: Vector) -> tuple[Point, Vector]:
        """Return the user's point, inside its bounds, and the rows' multipliers."""
        x, y = np.empty(self.n), np.empty(self.m)
        value = kernels.unscaled(self._units, u, x, y, self.scratch)
        x.setflags(write=False)
        return self.problem.point(x, value * self.value_unit + self.constant), y


def _parts(matrix: Matrix | None) -> Any:
    """Return a copy of a CSR array's parts. Unsigned indices spare a test for negative ones."""
    if matrix is None:
        return np.zeros(1, np.uint32), np.empty(0, np.uint32), np.empty(0)
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.copy()


def _trimmed(parts: Any, shape: tuple[int, int]) -> Compressed:
    starts, columns, values = parts
    count = starts.item(-1)
    return Compressed(starts, columns[:count], values[:count], shape)
