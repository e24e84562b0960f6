"""Array types, and the conversions that check what a user hands in."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
from scipy import sparse
from scipy.linalg.blas import ddot, idamax

Vector: TypeAlias = npt.NDArray[np.float64]
"""An array of float64."""
#: Positions in a vector, or a mask of them.
Index: TypeAlias = npt.NDArray[Any]
Matrix: TypeAlias = Any
"""A dense array, a SciPy sparse array or, for Hessians, a ``LinearOperator``."""

EPS = float(np.finfo(np.float64).eps)
EPS32 = float(np.finfo(np.float32).eps)
#: OpenBLAS shares a longer sum among threads. SciPy and NumPy each have their own, and while one
#: set spins the other waits for a core, which costs far more than the sum.
_UNSHARED = 10_000


def dot(u: Vector, v: Vector) -> float:
    """Return ``uᵀv`` on one thread and with no warning, faster than NumPy for short vectors."""
    if u.size <= _UNSHARED:
        return ddot(u, v) if u.size else 0.0
    pieces = (slice(k, k + _UNSHARED) for k in range(0, u.size, _UNSHARED))
    return sum(ddot(u[piece], v[piece]) for piece in pieces)


def largest(v: Vector) -> float:
    """Return ``‖v‖∞``, or NaN if an entry is, at a tenth of NumPy's cost for a short vector."""
    if not v.size:
        return 0.0
    squares = ddot(v, v) if v.size <= _UNSHARED else dot(v, v)
    return math.nan if math.isnan(squares) else abs(v.item(idamax(v)))


def transposed_times(A: Matrix, y: Vector) -> Vector:
    """Return ``Aᵀy``. SciPy builds a transpose, which takes far longer than a small product."""
    if type(A) is not sparse.csr_array:
        return y @ A
    weights = A.data * y.repeat(A.indptr[1:] - A.indptr[:-1])
    return np.asarray(np.bincount(A.indices, weights, A.shape[1]), float)


def real_array(values: Any, what: str) -> Vector:
    """Return a float64 copy of `values`, or say why `what` is not made of real numbers.

    An imaginary part that is only rounding, as in an expectation ``v*Hv``, is dropped.
    """
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            rounding = 1e3 * np.finfo(array.dtype).eps * (1 + np.abs(array.real))
            if (np.abs(array.imag) > rounding).any():
                raise TypeError("it is complex; split it into real and imaginary parts")
            array = array.real
        if array.dtype.kind in "SU" or values is None:
            raise TypeError(f"it is {values!r}")
        return array.astype(np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be real numbers: {error}") from None


def real_vector(values: Any, size: int, what: str) -> Vector:
    """Return `values` as a new vector of `size` entries; a row or a column will do."""
    array = real_array(values, what)
    if array.shape == (size,):
        return array
    if array.size != size or max(array.shape, default=1) != size:
        raise ValueError(f"{what} has shape {array.shape}; it must have shape ({size},)")
    return array.reshape(size)


def real_matrix(values: Any, shape: tuple[int, int], what: str) -> Matrix:
    """Return `values` as a float64 CSR array if it is sparse, else as a dense array."""
    if type(values) is not np.ndarray and sparse.issparse(values):
        ready = type(values) is sparse.csr_array and values.dtype == np.float64
        matrix = values if ready else sparse.csr_array(values, dtype=np.float64)
    else:
        matrix = real_array(values, what)
    if matrix.ndim < 2 and 1 in shape and matrix.size == shape[0] * shape[1]:
        return matrix.reshape(shape)
    if matrix.shape != shape:
        raise ValueError(f"{what} has shape {matrix.shape}; it must have shape {shape}")
    return matrix


def finite_csr(values: Any, what: str) -> Matrix:
    """Return constant data as a canonical CSR array, naming the first entry that is not finite."""
    if type(values) is sparse.csr_array and values.dtype == np.float64:
        matrix = values
    elif sparse.issparse(values):
        matrix = sparse.csr_array(values, dtype=np.float64)
    else:
        dense = np.atleast_2d(real_array(values, what))
        if dense.ndim != 2:
            raise ValueError(f"{what} has shape {dense.shape}; it must have two dimensions")
        matrix = sparse.csr_array(dense)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if not largest(matrix.data) < np.inf:
        k = int(np.argmin(np.isfinite(matrix.data)))
        row = int(np.searchsorted(matrix.indptr, k, side="right")) - 1
        raise ValueError(f"{what}[{row}, {matrix.indices[k]}] is {matrix.data[k]}; make it finite")
    return matrix


def limit_vector(values: Any, size: int, absent: float, what: str) -> Vector:
    """Return lower or upper limits for `size` entries; one number stands for all of them."""
    array = real_array(absent if values is None else values, what)
    if array.size == 1:
        return np.full(size, array.item())
    return real_vector(array, size, what)


def check_limits(lower: Vector, upper: Vector, kind: str, names: Any) -> None:
    """Refuse limits that no number can meet, naming the first variable or row that has them."""
    sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if np.count_nonzero(sound) < sound.size:
        i = int(np.argmin(sound))
        name = f"{kind} {i}" if names is None else f"{kind} {names[i]}"
        raise ValueError(
            f"the bounds of {name} are ({lower[i]}, {upper[i]}): the lower bound must be a number "
            "no greater than the upper bound; use -inf or inf for no bound"
        )


def is_float32(values: Vector) -> bool:
    """Whether values that vary are all float32 numbers, whatever their type.

    Round numbers such as 1 or 0.5 use none of a float32's last twelve bits, and prove nothing.
    """
    bits = int(np.bitwise_or.reduce(values.view(np.int64), axis=None))
    beyond, last = (1 << 29) - 1, ((1 << 12) - 1) << 29
    return not bits & beyond and bool(bits & last) and values.min() < values.max()


def generic_direction(n: int) -> Vector:
    """Return fixed numbers between ½ and 1 in size, with signs that follow no simple pattern."""
    return _FIRST[:n] if n <= _FIRST.size else _generic_direction(n)


def _generic_direction(n: int) -> Vector:
    wave = np.sin(np.arange(1.0, n + 1) ** 1.5 * 2.3)
    return 0.5 * (wave + np.sign(wave))


_FIRST = _generic_direction(256)
_FIRST.setflags(write=False)
