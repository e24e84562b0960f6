"""Whether a quadratic objective is convex."""

from __future__ import annotations

import weakref

import numpy as np
from scipy.linalg import lapack

from optplug.arrays import Matrix
from optplug.numerics.kkt import KKTSystem
from optplug.parts import Quadratic

__all__ = ["is_convex"]

#: Negative curvature up to this share of the diagonal is taken for rounding in the data.
_ROUNDED = 1e-10
#: Up to this order a dense Cholesky factor costs less than anything else.
_DENSE = 100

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
    n = P.shape[0]
    if n <= _DENSE:
        H = P.toarray()
        diagonal = H.reshape(-1)[:: n + 1]
        diagonal *= 1 + _ROUNDED
        diagonal += 1e-300
        return bool(lapack.dpotrf(H.T, overwrite_a=True, clean=False)[1] == 0)
    diagonal = P.diagonal()
    if diagonal.min() < 0:
        return False
    rows = np.arange(n).repeat(P.indptr[1:] - P.indptr[:-1])
    if (np.bincount(rows, np.abs(P.data), n) <= (2 + _ROUNDED) * diagonal).all():
        return True  # Gershgorin's discs lie to the right of zero
    if (diagonal[rows[P.data != 0]] == 0).any():
        return False
    system = KKTSystem(P, np.empty((0, n)))
    return system.factor(10 * _ROUNDED * diagonal + (diagonal == 0), 0.0).positive == n
