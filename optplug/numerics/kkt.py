"""The linear algebra of a Newton step on a problem with rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from optplug.arrays import Matrix, Vector
from optplug.numerics.kkt_dense import DenseFactor

if TYPE_CHECKING:
    from optplug.numerics.kkt_sparse import SparseFactor

__all__ = ["Inertia", "KKTSystem"]

#: Up to this order LAPACK's pivoting, which an indefinite matrix needs, costs under a millisecond.
SMALL = 300
#: A quasi-definite matrix needs no pivoting, so LAPACK only saves the time of finding an ordering.
TINY = 24
#: With this share of its entries present, a matrix has a full factor.
CROWDED = 0.4
#: By default, refinement ends at this residual relative to the right-hand side.
ACCURACY = 1e-10
#: Refinement that still halves the residual after this many rounds is too slow to wait for.
ROUNDS = 8


class Inertia(NamedTuple):
    """How many eigenvalues are positive, negative and zero."""

    positive: int
    negative: int
    zero: int


class KKTSystem:
    """Factors and solves ``[[H + diag(primal), Jᵀ], [J, −diag(dual)]]`` as its values change.

    A small or crowded matrix goes to LAPACK, which pivots. Any other is ordered once and factored
    as ``LDLᵀ`` without pivoting, which needs ``dual > 0``. Dense rows and columns are ordered
    last, so they cause no fill.

    Parameters
    ----------
    H : (n, n) array, CSR array or None
        Symmetric, with both triangles.
    J : (m, n) array or CSR array
        It may have no rows.
    convex : bool
        A promise that ``H + diag(primal)`` is positive definite. A pivot that rounding has robbed
        of its sign is then mended, and the sparse factor's inertia is always ``(n, m, 0)``.

    Attributes
    ----------
    error : float
        The last solution's largest residual in units of `allowed`: at most 1 if it was met.

    Examples
    --------
    >>> system = KKTSystem(np.eye(2), np.ones((1, 2)))
    >>> system.factor(0.0, 0.0)
    Inertia(positive=2, negative=1, zero=0)
    >>> system.solve(np.array([0.0, 0.0, 2.0]))
    array([ 1.,  1., -1.])
    """

    def __init__(self, H: Matrix | None, J: Matrix, *, convex: bool = False) -> None:
        self.m, self.n = J.shape
        self.error = 0.0
        self._check_shapes(H, J)
        order = self.n + self.m
        self._factor: DenseFactor | SparseFactor
        if order <= (TINY if convex else SMALL) or _count(H) + 2 * _count(J) > CROWDED * order**2:
            self._factor = DenseFactor(H, J)
        else:
            from optplug.numerics import kkt_sparse  # numba is slow to import

            self._factor = kkt_sparse.SparseFactor(H, J, convex)

    @property
    def entries(self) -> int:
        """How many numbers the factor holds."""
        return self._factor.entries

    def update(self, H: Matrix | None, J: Matrix) -> None:
        """Take new values. An entry outside the known pattern widens it, and costs an ordering."""
        self._check_shapes(H, J)
        self._factor.update(H, J)

    def factor(self, primal: Vector | float, dual: Vector | float) -> Inertia:
        """Factor the matrix with these diagonals. A zero or NaN pivot counts under `zero`."""
        shift = np.empty(self.n + self.m)
        shift[: self.n] = primal
        shift[self.n :] = -dual
        positive, negative = self._factor.factor(shift)
        return Inertia(positive, negative, shift.size - positive - negative)

    def solve(self, rhs: Vector, allowed: Vector | float | None = None) -> Vector:
        """Return the solution, refined until each residual is within `allowed` or stops falling.

        By default, `allowed` is 1e-10 of the largest entry of `rhs`; infinity skips refinement.
        A useless factor shows as a large or infinite `error`.
        """
        factor = self._factor
        x = factor.solve(rhs)
        if allowed is None:
            allowed = ACCURACY * float(np.abs(rhs).max(initial=0.0)) or 1.0
        if not isinstance(allowed, np.ndarray):
            if allowed == np.inf:
                self.error = 0.0
                return x
            allowed = np.full(rhs.size, allowed)
        residual, error = factor.residual(rhs, x, allowed)
        for _ in range(ROUNDS):
            if not 1 < error < np.inf:
                break
            before, trial = error, x + factor.solve(residual)
            residual, after = factor.residual(rhs, trial, allowed)
            if after < before:
                x, error = trial, after
            if not after < 0.5 * before:
                break
        self.error = error
        return x

    def _check_shapes(self, H: Matrix | None, J: Matrix) -> None:
        n, m = self.n, self.m
        if J.shape != (m, n) or (H is not None and H.shape != (n, n)):
            raise ValueError(
                f"H has shape {getattr(H, 'shape', None)} and J has shape {J.shape}; "
                f"they must have shapes {(n, n)} and {(m, n)}"
            )


def _count(matrix: Matrix | None) -> int:
    if matrix is None:
        return 0
    return int(matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix))
