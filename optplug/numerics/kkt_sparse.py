"""A sparse KKT matrix: its pattern, its ordering and its ``LDLᵀ`` factor."""

from __future__ import annotations

import numpy as np
import qdldl
from scipy import sparse

from optplug.arrays import Matrix, Vector
from optplug.numerics import kkt_ldl, kkt_pattern

#: Unsigned indices spare the compiled loops a test for negative ones.
_INDEX = np.uint32


class SparseFactor:
    """The matrix in elimination order, as a diagonal and a lower triangle, and its factor."""

    def __init__(self, H: Matrix | None, J: Matrix, convex: bool) -> None:
        self.n, self.convex = J.shape[1], convex
        self._analyse(*self._as_csr(H, J))

    def _as_csr(self, H: Matrix | None, J: Matrix) -> tuple[Matrix, Matrix]:
        return _canonical((self.n, self.n) if H is None else H), _canonical(J)

    def _analyse(self, H: Matrix, J: Matrix) -> None:
        """Order the pattern by qdldl's approximate minimum degree, and plan the factorisation."""
        self.patterns = [(_index(M.indptr), _index(M.indices)) for M in (H, J)]
        ones, rows, starts, source = kkt_pattern.upper_triangle(
            *self.patterns[0], *self.patterns[1]
        )
        size = starts.size - 1
        identity = sparse.csc_array((ones, rows, starts), shape=(size, size))
        L, _, order = qdldl.Solver(identity, upper=True).factors()
        self.order = _index(order)
        self.starts, self.rows, self.source = kkt_pattern.reorder(starts, rows, source, self.order)
        self.pattern = _index(L.indptr), _index(L.indices)
        self.plan = kkt_pattern.plan_updates(*self.pattern)
        self.L, self.D = np.empty(L.indices.size), np.empty(size)
        self.entries: int = self.L.size + size
        self.signs = np.where(self.order < self.n, 1.0, -1.0) if self.convex else np.zeros(size)
        self._fill(H.data, J.data)

    def _fill(self, h: Vector, j: Vector) -> None:
        values = np.concatenate([h, j, [0.0]])[self.source]
        self.lower, self.unshifted = values[: self.rows.size], values[self.rows.size :]

    def update(self, H: Matrix | None, J: Matrix) -> None:
        pairs = zip(self._as_csr(H, J), self.patterns, strict=True)
        H, J = (_widened(matrix, *pattern) for matrix, pattern in pairs)
        if [H.data.size, J.data.size] == [indices.size for _, indices in self.patterns]:
            self._fill(H.data, J.data)
        else:
            self._analyse(H, J)

    def factor(self, shift: Vector, ridge: Vector | None) -> tuple[int, int]:
        """Factor the matrix plus ``diag(shift)``; count the positive and negative pivots."""
        diagonal = self.unshifted + shift[self.order]
        lifted = self.matrix = self.starts, self.rows, self.lower, diagonal
        if ridge is not None:
            lifted = self.starts, self.rows, self.lower, diagonal + ridge[self.order]
        return kkt_ldl.factor(lifted, self.pattern, self.plan, self.signs, self.L, self.D)

    def solve(self, rhs: Vector) -> Vector:
        return kkt_ldl.solve(self.pattern, self.L, self.D, self.order, rhs)

    def residual(self, rhs: Vector, x: Vector, allowed: Vector) -> tuple[Vector, float]:
        """Return ``rhs − Kx``, and its largest entry in units of `allowed`."""
        return kkt_ldl.residual(self.matrix, self.order, rhs, x, allowed)


def _index(values: np.ndarray) -> np.ndarray:
    return np.array(values, dtype=_INDEX)


def _canonical(matrix: Matrix) -> Matrix:
    if type(matrix) is not sparse.csr_array or matrix.dtype != np.float64:
        matrix = sparse.csr_array(matrix, dtype=np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _widened(matrix: Matrix, starts: np.ndarray, indices: np.ndarray) -> Matrix:
    """Return `matrix` with explicit zeros wherever only the known pattern has an entry."""
    if np.array_equal(matrix.indptr, starts) and np.array_equal(matrix.indices, indices):
        return matrix
    old = sparse.csr_array((np.zeros(indices.size), indices, starts), shape=matrix.shape).tocoo()
    new = matrix.tocoo()
    places = np.concatenate([old.row, new.row]), np.concatenate([old.col, new.col])
    return sparse.coo_array((np.concatenate([old.data, new.data]), places), matrix.shape).tocsr()
