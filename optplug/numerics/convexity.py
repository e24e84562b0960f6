"""Whether a quadratic objective is convex."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from optplug.arrays import Matrix, Vector
from optplug.compiler import kernel
from optplug.numerics.kkt import Compressed, KKTSystem
from optplug.parts import Quadratic
from optplug.resources.blas import dense_algebra

__all__ = ["is_convex"]

#: Negative curvature up to this share of the diagonal is taken for rounding in the data.
_ROUNDED = 1e-10
#: Up to this order a dense Cholesky factor costs less than anything else.
_DENSE = 150
#: So it does up to the second order, where it takes 0.1 s, if this share of the entries is present.
_CROWDED, _LARGEST_DENSE = 1 / 16, 2000

_known: weakref.WeakKeyDictionary[Quadratic, bool] = weakref.WeakKeyDictionary()


def is_convex(objective: Quadratic) -> bool:
    """Whether `objective.P` is positive semidefinite, up to rounding.

    The answer is kept with the objective, so a method and the check of its point share the work.
    """
    if not objective.P.data.size:
        return True
    if (answer := _known.get(objective)) is None:
        answer = _known[objective] = _is_semidefinite(objective.P)
    return answer


def _is_semidefinite(P: Matrix) -> bool:
    """Factor the part of P in the variables that it uses; many programs are linear in most."""
    starts, columns = np.asarray(P.indptr, np.int32), np.asarray(P.indices, np.int32)
    values, place, diagonal = P.data, np.empty(starts.size - 1, np.int32), np.empty(starts.size - 1)
    n, is_closed, is_dominant, is_indefinite = _screen(starts, columns, values, place, diagonal)
    if not is_closed:  # an entry so small that it passed for symmetric
        P = sparse.csr_array(P + P.T)
        P.eliminate_zeros()
        return not P.nnz or _is_semidefinite(P)
    if is_dominant or is_indefinite:
        return not is_indefinite
    diagonal = diagonal[:n]
    shift = (_ROUNDED if n <= _DENSE else 10 * _ROUNDED) * diagonal + (diagonal == 0)
    if n <= _DENSE or (n <= _LARGEST_DENSE and values.size >= _CROWDED * n * n):
        _scatter(starts, columns, values, place, shift, H := np.zeros((n, n)))
        return bool(dense_algebra(n, lapack.dpotrf, H.T, False, False, True)[1] == 0)
    part = Compressed(
        np.append(starts[:-1][place >= 0], values.size), place[columns], values, (n, n)
    )
    no_rows = Compressed(np.zeros(1, int), np.empty(0, int), np.empty(0), (0, n))
    return KKTSystem(part, no_rows).factor(shift, 0.0).positive == n


@kernel(bare=True, defer=True)
def _screen(starts: Any, columns: Any, values: Vector, place: Any, diagonal: Vector) -> Any:
    """Number the rows that have entries, by `place` (−1 for the others), and find their diagonal.

    Return their count; whether the entries lie in their columns alone; whether Gershgorin's discs
    all lie to the right of zero; and whether a row that is not zero lacks a positive diagonal.
    """
    n, is_closed, is_dominant, is_indefinite = 0, True, True, False
    for i in range(place.size):
        place[i], own, total = -1, 0.0, 0.0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            own, total = values[k] if j == i else own, total + abs(values[k])
            is_closed = is_closed and starts[j] < starts[j + 1]
        if starts[i] < starts[i + 1]:
            place[i], diagonal[n], n = n, own, n + 1
            is_dominant = is_dominant and total <= (2 + _ROUNDED) * own
            is_indefinite = is_indefinite or own <= 0 < total
    return n, is_closed, is_dominant, is_indefinite


@kernel(bare=True, defer=True)
def _scatter(starts: Any, columns: Any, values: Vector, place: Any, shift: Vector, H: Any) -> None:
    for i in range(place.size):
        for k in range(starts[i], starts[i + 1]):
            H[place[i], place[columns[k]]] = values[k]
    for j in range(shift.size):
        H[j, j] += shift[j]
