"""Whether a quadratic objective is convex."""

from __future__ import annotations

import weakref

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from optplug.arrays import Matrix
from optplug.numerics.kkt import Compressed, KKTSystem
from optplug.parts import Quadratic

__all__ = ["is_convex"]

#: Negative curvature up to this share of the diagonal is taken for rounding in the data.
_ROUNDED = 1e-10
#: Up to this order a dense Cholesky factor costs less than anything else.
_DENSE = 150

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
    starts, columns, values = P.indptr, P.indices, P.data
    lengths = starts[1:] - starts[:-1]
    used = lengths.nonzero()[0]
    if used.size == values.size and (columns == used).all():
        return bool(values.min() >= 0)
    if used.size < lengths.size:  # many programs are linear in most variables
        if not lengths[columns].all():
            P = sparse.csr_array(P + P.T)  # an entry so small that it passed for symmetric
            P.eliminate_zeros()
            return not P.nnz or _is_semidefinite(P)
        starts, columns = np.append(starts[used], values.size), used.searchsorted(columns)
    n = used.size
    rows = np.arange(n).repeat(lengths[used])
    if n <= _DENSE:
        H = np.zeros((n, n))
        H[rows, columns] = values
        diagonal = H.reshape(-1)[:: n + 1]
        diagonal *= 1 + _ROUNDED
        diagonal += 1e-300
        return bool(lapack.dpotrf(H.T, overwrite_a=True, clean=False)[1] == 0)
    diagonal = P.diagonal()[used]
    if diagonal.min() < 0:
        return False
    if (np.bincount(rows, np.abs(values), n) <= (2 + _ROUNDED) * diagonal).all():
        return True  # Gershgorin's discs lie to the right of zero
    if not diagonal.all() and (diagonal[rows[values != 0]] == 0).any():
        return False
    no_rows = Compressed(np.zeros(1, int), np.empty(0, int), np.empty(0), (0, n))
    system = KKTSystem(Compressed(starts, columns, values, (n, n)), no_rows)
    return system.factor(10 * _ROUNDED * diagonal + (diagonal == 0), 0.0).positive == n
