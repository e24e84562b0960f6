"""A linear or quadratic program in the scaled form that the flow works on."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from optplug import Matrix, Point, Problem, Quadratic, Vector
from optplug.numerics.kkt import Compressed
from optplug_neural.quadratic import equilibration, vectors

#: Modelling tools write a missing limit as 1e20 or 1e30.
ABSENT = 1e20
#: A row of fixed variables is violated if it misses by this share of its terms plus a rounded zero.
CONTRADICTION, ROUNDED_ZERO = 1e-7, 1e-13
#: Costs and limits this far below both 1 and the largest are rounded zeros, which show no scale.
JUNK = 1e-10


class Program:
    """Minimise ``½xᵀPx + qᵀx`` within limits on ``v = (x, Ax)``.

    Each one-sided limit reads ``sign · (v[index] − bound) ≥ 0``. A row that has none is an
    equality. Fixed variables and free rows keep their places but lose their entries.

    Attributes
    ----------
    unit : array
        The user's x and y for a scaled 1. All are powers of two, so scaling rounds nothing.
    contradicted : bool
        Whether a row that no movable variable enters is violated.
    outward : array
        For a variable with one bound, the direction away from it; otherwise 0.
    """

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.objective, Quadratic)
        self.problem, self.n, self.m = problem, problem.n, problem.m
        self._remove_fixed(problem.objective)
        self._scale()
        self._list_limits()
        # Unsigned indices spare the compiled loops a test for negative ones.
        P, A = ((M[0].view(np.uint32), M[1].view(np.uint32), M[2]) for M in (self.P, self.A))
        self.data = (*P, *A, self.q, self.lower)

    def _remove_fixed(self, objective: Quadratic) -> None:
        problem, n = self.problem, self.n
        self.lower = lower = np.concatenate([problem.lower, problem.row_lower])
        self.upper = upper = np.concatenate([problem.upper, problem.row_upper])
        movable = lower[:n] < upper[:n]
        self.fixed = fixed = np.where(movable, 0.0, lower[:n])
        lower[(lower <= -ABSENT) & (lower < upper)] = -np.inf
        upper[(upper >= ABSENT) & (lower < upper)] = np.inf
        binding = np.isfinite(lower[n:]) | np.isfinite(upper[n:])
        rows = None if problem.linear is None else problem.linear.A
        P, pull = equilibration.without_fixed(_parts(objective.P), movable, movable, fixed)
        A, taken = equilibration.without_fixed(_parts(rows), binding, movable, fixed)
        self.P, self.A = Compressed._make((*P, (n, n))), Compressed._make((*A, (self.m, n)))
        self.curvature = objective.P.diagonal() * movable
        self.constant = objective.r + float(fixed @ (objective.q + 0.5 * pull))
        self.q = (objective.q + pull) * movable
        lower[n:] -= taken
        upper[n:] -= taken
        idle = np.concatenate([~movable, A[0][1:] == A[0][:-1]])
        self.contradicted = False
        if rows is not None and idle[n:].any():
            allowed = CONTRADICTION * (abs(rows) @ np.abs(fixed)) + ROUNDED_ZERO
            self.contradicted = bool((np.maximum(lower, -upper)[n:] > allowed)[idle[n:]].any())
        lower[idle] = upper[idle] = 0.0

    def _scale(self) -> None:
        n, cost, limits = self.n, np.abs(self.q), np.abs([self.lower, self.upper])
        cost[cost < JUNK * min(1.0, cost.max())] = 0.0
        limits[limits == np.inf] = 0.0
        limits[limits <= JUNK * min(1.0, limits.max())] = np.inf
        sizes = np.abs(self.A.data), self.curvature, cost, np.minimum(limits[0], limits[1])
        with np.errstate(divide="ignore"):
            logs, value = equilibration.log_units(self.A[:3], *map(np.log2, sizes))
        self.unit = unit = np.exp2(np.rint(logs))
        self.value_unit: float = 2.0 ** round(value)
        weight = unit[:n] / self.value_unit
        equilibration.rescale(self.P[:3], weight, unit[:n])
        equilibration.rescale(self.A[:3], 1 / unit[n:], unit[:n])
        self.q *= weight
        self.curvature *= weight * unit[:n]
        self.lower /= unit
        self.upper /= unit
        unit[n:] = self.value_unit / unit[n:]

    def _list_limits(self) -> None:
        lower, upper = self.lower, self.upper
        below = ((lower < upper) & (lower > -np.inf)).nonzero()[0]
        above = ((lower < upper) & (upper < np.inf)).nonzero()[0]
        self.index = np.concatenate([below, above]).astype(np.uint32)
        self.bound = np.concatenate([lower[below], upper[above]])
        self.sign = np.ones(self.index.size)
        self.sign[below.size :] = -1.0
        self.limits = self.index, self.sign, self.bound
        self.outward = np.bincount(self.index, self.sign, lower.size) * 1.0
        self.outward[self.n :] = 0.0

    @functools.cached_property
    def matrices(self) -> tuple[Matrix, Matrix]:
        """P and A as SciPy's arrays."""
        return self.P.tocsr(), self.A.tocsr()

    def restore(self, u: Vector) -> tuple[Point, Vector]:
        """Return the user's point, inside its bounds, and the rows' multipliers."""
        x, y = np.empty(self.n), np.empty(self.m)
        value = vectors.unscaled(self.data, (self.upper, self.unit, self.fixed), u, x, y)
        x.setflags(write=False)
        return self.problem.point(x, value * self.value_unit + self.constant), y


def _parts(matrix: Matrix | None) -> Any:
    """Return a CSR array's parts in the one form for which the kernels are compiled."""
    if matrix is None:
        return np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0)
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.copy()
