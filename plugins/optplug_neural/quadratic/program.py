"""A linear or quadratic program in the scaled form that the flow works on."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from optplug import Matrix, Point, Problem, Quadratic, Vector
from optplug_neural.quadratic import equilibration, vectors

#: Modelling tools write a missing limit as 1e20 or 1e30.
ABSENT = 1e20
#: A row of fixed variables that misses its limit by this share of its terms is not just rounded.
CONTRADICTION = 1e-7
T = dict(sweeps=6, ruiz=2, anchor=0.05, hub=4.0, far=1e3, rho0=1e-8, z0=1.0, mu0=1e-2, ridge=1e-10, ridge2=1e-8, bad=1e99, lag=1e-3, least=1e-12, ref=1e-1, hold=1e-4, kappa=1e-5, kx=1e-5, tau=0.995, gondzio=2, good=0.7, same=0, pol=1e-3, flip=0, force=1e-7, pridge=1e-9, ka=1e4, ki=1e2, rounds=3, accept=1e-9, sane=1e-6, exact=1e-15, pat=40, pat2=6, warm=1.0, verbose=0, count=[0,0])


class Program:
    """Minimise ``½xᵀPx + qᵀx`` within limits on ``v = (x, Ax)``.

    Each one-sided limit reads ``sign · (v[index] − bound) ≥ 0``. A row that has none is an
    equality, whose right-hand side is in `target`. Fixed variables and free rows keep their
    places but lose their entries. All units are powers of two, so scaling rounds nothing.
    """

    def __init__(self, problem: Problem) -> None:
        objective = problem.objective
        assert isinstance(objective, Quadratic)
        self.problem, self.n, self.m = problem, problem.n, problem.m
        n = self.n
        lower = np.concatenate([problem.lower, problem.row_lower])
        upper = np.concatenate([problem.upper, problem.row_upper])
        movable = lower[:n] < upper[:n]
        self.fixed = fixed = np.where(movable, 0.0, lower[:n])
        lower[lower <= -ABSENT], upper[upper >= ABSENT] = -np.inf, np.inf
        binding = np.isfinite(lower[n:]) | np.isfinite(upper[n:])
        rows = None if problem.linear is None else problem.linear.A
        P, pull = equilibration.without_fixed(_parts(objective.P), movable, movable, fixed)
        A, taken = equilibration.without_fixed(_parts(rows), binding, movable, fixed)
        self.constant = objective.r + float(fixed @ (objective.q + 0.5 * pull))
        q = (objective.q + pull) * movable
        lower[n:] -= taken
        upper[n:] -= taken
        idle = np.concatenate([~movable, A[0][1:] == A[0][:-1]])
        #: Whether a row that no movable variable enters is violated.
        self.contradicted = False
        if rows is not None and (excess := np.maximum(lower, -upper)[n:] * idle[n:]).max() > 0:
            self.contradicted = bool((excess > CONTRADICTION * (abs(rows) @ np.abs(fixed)) + 1e-13).any())
        lower[idle] = upper[idle] = 0.0
        self.P = sparse.csr_array(P[::-1], shape=(n, n)) if P[2].size else None
        self.A = sparse.csr_array(A[::-1], shape=(self.m, n))
        P, A = P if self.P is None else (*P[:2], self.P.data), (*A[:2], self.A.data)
        self._choose_units(A, q, lower, upper)
        scale = self.unit[:n]
        equilibration.rescale(P, scale / self.value_unit, scale)
        equilibration.rescale(A, 1 / self.unit[n:], scale)
        self.q = q * scale / self.value_unit
        self.lower, self.upper = lower / self.unit, upper / self.unit
        self._list_limits()
        self.unit[n:] = self.value_unit / self.unit[n:]
        self.units = self.upper, self.unit, fixed
        self.data = (*_unsigned(P), *_unsigned(A), self.q, self.lower)

    def _choose_units(self, A: Any, q: Vector, lower: Vector, upper: Vector) -> None:
        diagonal = np.zeros(self.n) if self.P is None else self.P.diagonal()
        low, high = np.abs(lower), np.abs(upper)
        low[low == np.inf] = high[high == np.inf] = 0.0
        junk = 1e-10 * min(1.0, max(low.max(), high.max()))
        low[low <= junk] = high[high <= junk] = np.inf
        q = np.abs(q)
        q[q < 1e-10 * min(1.0, q.max())] = 0.0
        with np.errstate(divide="ignore"):
            logs = [np.log2(np.abs(v)) for v in (A[2], diagonal, q, np.minimum(low, high))]
        unit, value = equilibration.log_scales(A, *logs, int(T["sweeps"]), int(T["ruiz"]), T["anchor"], T["hub"])
        self.unit, self.value_unit = np.exp2(np.rint(unit)), 2.0 ** round(value)

    def _list_limits(self) -> None:
        lower, upper = self.lower, self.upper
        apart = lower < upper
        below, above = (apart & (lower > -np.inf)).nonzero()[0], (apart & (upper < np.inf)).nonzero()[0]
        self.index = np.concatenate([below, above]).astype(np.uint32)
        self.bound = np.concatenate([lower[below], upper[above]])
        self.sign = np.ones(self.index.size)
        self.sign[below.size :] = -1.0
        self.limits = self.index, self.sign, self.bound
        self.outward = np.bincount(self.index, self.sign, lower.size) * 1.0
        self.outward[self.n :] = 0.0

    def restore(self, u: Vector) -> tuple[Point, Vector]:
        """Return the user's point, inside its bounds, and the rows' multipliers."""
        x, y, value = vectors.unscaled(self.data, self.units, u)
        x.setflags(write=False)
        return self.problem.point(x, value * self.value_unit + self.constant), y


def _parts(matrix: Matrix | None) -> Any:
    """Return a CSR array's parts in the one form for which the kernels are compiled."""
    if matrix is None:
        return np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0)
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.copy()


def _unsigned(matrix: Any) -> Any:
    """Unsigned indices spare the compiled loops a test for negative ones."""
    return matrix[0].view(np.uint32), matrix[1].view(np.uint32), matrix[2]
