"""A sparse KKT matrix: its pattern, its ordering and its ``LDLᵀ`` factor."""

from __future__ import annotations

import numpy as np
import qdldl
from scipy import sparse

from optplug.arrays import Matrix, Vector
from optplug.numerics import kkt_ldl, kkt_pattern
from optplug.numerics.kkt_compressed import Compressed, compressed, widened

#: Unsigned indices spare the compiled loops a test for negative ones.
_INDEX = np.uint32


class SparseFactor:
    """The matrix in elimination order, as a diagonal and a lower triangle, and its factor."""

    def __init__(self, H: Matrix | None, J: Matrix, convex: bool) -> None:
        self.n, self.convex = J.shape[1], convex
        self._analyse(*self._as_csr(H, J))

    def _as_csr(self, H: Matrix | None, J: Matrix) -> tuple[Compressed, Compressed]:
        if H is None:
            H = Compressed(np.zeros(self.n + 1, int), np.empty(0, int), np.empty(0), (self.n,) * 2)
        return compressed(H), compressed(J)

    def _analyse(self, H: Compressed, J: Compressed) -> None:
        """Order the pattern by qdldl's approximate minimum degree, and plan the factorisation."""
        self.patterns = [(_index(M.indptr), _index(M.indices)) for M in (H, J)]
        ones, rows, starts, source = kkt_pattern.upper_triangle(
            *self.patterns[0], *self.patterns[1]
        )
        size = starts.size - 1
        identity = sparse.csc_matrix((ones, rows, starts), shape=(size, size))
        L, _, order = qdldl.Solver(identity, upper=True).factors()
        self.order = _index(order)
        self.starts, self.rows, self.source = kkt_pattern.reorder(starts, rows, source, self.order)
        self.factors = _index(L.indptr), _index(L.indices), np.empty(L.indices.size), np.empty(size)
        self.plan = kkt_pattern.plan_updates(*self.factors[:2])
        self.entries: int = L.indices.size + size
        self.signs = np.where(self.order < self.n, 1.0, -1.0) if self.convex else np.zeros(size)
        self._fill(H.data, J.data)

    def _fill(self, h: Vector, j: Vector) -> None:
        values = np.concatenate([h, j, [0.0]])[self.source]
        lower, self.unshifted = values[: self.rows.size], values[self.rows.size :]
        self.matrix = self.order, self.starts, self.rows, lower, np.empty(self.order.size)

    def update(self, H: Matrix | None, J: Matrix) -> None:
        pairs = zip(self._as_csr(H, J), self.patterns, strict=True)
        H, J = (widened(matrix, *pattern) for matrix, pattern in pairs)
        if [H.data.size, J.data.size] == [indices.size for _, indices in self.patterns]:
            self._fill(H.data, J.data)
        else:
            self._analyse(H, J)

    def factor(self, shift: Vector, ridge: Vector) -> tuple[int, int]:
        """Factor the matrix plus both diagonals; count the positive and negative pivots."""
        diagonals = self.unshifted, shift, ridge, self.signs
        return kkt_ldl.factor(self.matrix, diagonals, self.plan, self.factors)

    def solve(self, rhs: Vector) -> Vector:
        x = np.empty(rhs.size)
        kkt_ldl.solve(self.factors, self.order, rhs, x)
        return x

    def residual(self, rhs: Vector, x: Vector, allowed: Vector) -> tuple[Vector, float]:
        """Return ``rhs − Kx``, and its largest entry in units of `allowed`."""
        rest = rhs.copy()
        return rest, kkt_ldl.subtract_product(self.matrix, x, allowed, rest)


def _index(values: np.ndarray) -> np.ndarray:
    return np.array(values, dtype=_INDEX)
