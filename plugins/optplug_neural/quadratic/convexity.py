"""Whether a quadratic objective is convex."""

from __future__ import annotations

import numpy as np

from optplug import Matrix
from optplug.numerics.kkt import KKTSystem

#: Negative curvature up to this share of the diagonal is taken for rounding in the data.
ROUNDED = 1e-9


def is_convex(P: Matrix) -> bool:
    """Whether the symmetric CSR array `P` is positive semidefinite, up to rounding."""
    if not P.nnz:
        return True
    diagonal = P.diagonal()
    if diagonal.min() < 0:
        return False
    rows = np.arange(diagonal.size).repeat(P.indptr[1:] - P.indptr[:-1])
    if (np.bincount(rows, np.abs(P.data), diagonal.size) <= (2 + ROUNDED) * diagonal).all():
        return True  # Gershgorin's discs lie to the right of zero
    if (diagonal[rows[P.data != 0]] == 0).any():
        return False
    system = KKTSystem(P, np.empty((0, diagonal.size)))
    return system.factor(ROUNDED * diagonal + (diagonal == 0), 0.0).positive == diagonal.size
