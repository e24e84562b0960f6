"""Operations that work alike on dense arrays, CSR arrays and linear operators."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from optplug import Matrix, Vector


def rescale(M: Matrix, left: Vector | None, right: Vector | None) -> Matrix:
    """Return ``diag(left) M diag(right)``. Stored zeros stay, so a fixed pattern stays fixed."""
    if sparse.issparse(M):
        M = M.tocsr()
        data = M.data if left is None else M.data * np.repeat(left, np.diff(M.indptr))
        data = data if right is None else data * right[M.indices]
        return sparse.csr_array((data, M.indices, M.indptr), shape=M.shape)
    M = M if left is None else left[:, None] * M
    return M if right is None else M * right


def congruent(H: Matrix, scale: Vector, weight: float = 1.0) -> Matrix:
    """Return ``weight · diag(scale) H diag(scale)``."""
    if isinstance(H, LinearOperator):
        return operator(scale.size, lambda v: weight * scale * (H @ (scale * v)))
    return rescale(H if sparse.issparse(H) else np.asarray(H), weight * scale, scale)


def principal(H: Matrix, index: Any) -> Matrix:
    """Return the rows and columns of `H` that `index` lists."""
    if isinstance(H, LinearOperator):
        return operator(index.size, lambda v: (H @ scatter(v, index, H.shape[0]))[index])
    if sparse.issparse(H):
        return sparse.csr_array(H)[index][:, index]
    return np.asarray(H)[np.ix_(index, index)]


def add(A: Matrix, B: Matrix) -> Matrix:
    """Return ``A + B``: an operator if either is one, and sparse if both are."""
    if isinstance(A, LinearOperator) or isinstance(B, LinearOperator):
        return operator(A.shape[0], lambda v: A @ v + B @ v)
    return A + B


def operator(n: int, product: Any) -> LinearOperator:
    """Return the symmetric operator whose product with a vector is `product`."""

    def apply(v: Vector) -> Vector:
        return product(np.ravel(v))

    return LinearOperator((n, n), matvec=apply, rmatvec=apply, dtype=np.float64)


def scatter(values: Vector, index: Any, size: int) -> Vector:
    """Return a vector of zeros with `values` at `index`."""
    whole = np.zeros(size)
    whole[index] = values
    return whole


def row_norms(M: Matrix) -> Vector:
    """Return the Euclidean norm of each row."""
    return np.sqrt(np.asarray((M * M).sum(axis=1)).ravel())


def column_maxima(M: Matrix) -> Vector:
    """Return the largest absolute entry of each column."""
    if not sparse.issparse(M):
        return np.abs(M).max(axis=0, initial=0.0)
    largest = np.zeros(M.shape[1])
    np.maximum.at(largest, M.indices, np.abs(M.data))
    return largest


def is_finite(M: Matrix) -> bool:
    """Whether every entry is a finite number."""
    return bool(np.isfinite(M.data if sparse.issparse(M) else M).all())
