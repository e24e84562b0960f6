"""The KKT system: the choice of its factorisation, and iterative refinement."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from optplug.arrays import Matrix, Vector
from optplug.numerics.kkt.adaptive import AdaptiveFactor
from optplug.numerics.kkt.compressed import Compressed
from optplug.numerics.kkt.dense import DenseFactor
from optplug.numerics.kkt.sparse import SparseFactor

#: Up to this order LAPACK's pivoting, which an indefinite matrix needs, costs under a millisecond.
SMALL = 300
#: With this share of its entries present, a matrix has a full factor.
CROWDED = 0.4
#: By default, refinement ends at this residual relative to the right-hand side.
ACCURACY = 1e-10


class Inertia(NamedTuple):
    """How many eigenvalues are positive, negative and zero."""

    positive: int
    negative: int
    zero: int


class KKTSystem:
    """Factors and solves ``[[H + diag(primal), Jᵀ], [J, −diag(dual)]]`` as its values change.

    A small or crowded matrix goes to LAPACK, which pivots. Any other is ordered once, by minimum
    degree, and factored as ``LDLᵀ`` without pivoting. Dense rows and columns are ordered last, so
    they cause no fill. If J has rows and the system is not `convex`, each such factor is tested,
    and one that fails is replaced by a slower factor with threshold pivoting. That comes from the
    package `feral-solver`; where it is absent, the factor needs ``dual > 0``.

    Parameters
    ----------
    H : (n, n) array, sparse array, Compressed or None
        Symmetric, with both triangles.
    J : (m, n) array, sparse array or Compressed
        It may have no rows.
    convex : bool
        A promise that ``H + diag(primal)`` is positive definite. A pivot that rounding has robbed
        of its sign is then replaced (dynamic regularisation), and the sparse factor's inertia is
        always ``(n, m, 0)``. Such a matrix needs no pivoting, so even a small one takes the
        compiled factor, which is quicker.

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
        self._zero = np.zeros(order)
        self._factor: DenseFactor | SparseFactor
        crowded = _count(H) + 2 * _count(J) > CROWDED * order**2
        if (crowded and order > SMALL // 2) or order <= (0 if convex else SMALL):
            self._factor = DenseFactor(H, J)
        elif convex or not self.m:  # a definite or quasi-definite matrix needs no pivoting
            self._factor = SparseFactor(H, J, convex)
        else:
            self._factor = AdaptiveFactor(H, J)

    @property
    def entries(self) -> int:
        """How many numbers the factor holds."""
        return self._factor.entries

    def update(self, H: Matrix | None, J: Matrix) -> None:
        """Take new values. An entry outside the known pattern widens it, and costs an ordering."""
        self._check_shapes(H, J)
        self._factor.update(H, J)

    def factor(
        self, primal: Vector | float, dual: Vector | float, ridge: Vector | None = None
    ) -> Inertia:
        """Factor the matrix with these diagonals. A zero or NaN pivot counts under `zero`.

        `ridge` is a static regularisation: it is added to the whole diagonal in the factor alone,
        and iterative refinement then removes its effect. Its first n entries should be positive
        and the others negative.
        """
        shift = np.empty(self.n + self.m)
        shift[: self.n] = primal
        np.negative(dual, out=shift[self.n :])
        positive, negative = self._factor.factor(shift, self._zero if ridge is None else ridge)
        return Inertia(positive, negative, shift.size - positive - negative)

    def solve(self, rhs: Vector, allowed: Vector | float | None = None) -> Vector:
        """Return the solution, refined until each residual is within `allowed` or stops falling.

        By default, `allowed` is 1e-10 of the largest entry of `rhs`; infinity skips refinement.
        A useless factor shows as a large or infinite `error`.
        """
        x = np.empty(rhs.size)
        if allowed is None:
            allowed = ACCURACY * float(np.abs(rhs).max(initial=0.0)) or 1.0
        if not isinstance(allowed, np.ndarray):
            if allowed == np.inf:
                self._factor.substitute(rhs, x)
                self.error = 0.0
                return x
            allowed = np.full(rhs.size, allowed)
        self.error = self._factor.solve(rhs, allowed, x)
        return x

    def in_place(self) -> Any:
        """Return the factor with methods that make no array, for use until the next `update`.

        ``factor(shift, ridge)`` takes the whole diagonal, which is `primal` and then ``−dual``.
        ``solve(rhs, allowed, x)`` fills `x` and returns the `error`; ``substitute(rhs, x)`` does
        not refine. If these are too quick to need a look at the time, the factor is a named tuple,
        which a `fused` function can take.
        """
        return self._factor.in_place()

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
    if isinstance(matrix, np.ndarray):
        return int(np.count_nonzero(matrix))
    return int(matrix.data.size if isinstance(matrix, Compressed) else matrix.nnz)
