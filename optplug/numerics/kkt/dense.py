"""A KKT matrix held whole, and factored with Bunch and Kaufman's pivoting."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.linalg import blas, lapack

from optplug.arrays import Matrix, Vector
from optplug.numerics.dense import bunch_kaufman
from optplug.numerics.kkt.refinement import Refinable
from optplug.resources.blas import dense_algebra
from optplug.resources.clock import check_time
from optplug.resources.memory import require_memory

#: OpenBLAS shares a product with a symmetric matrix among threads from this order on.
THREADED = 200


class DenseFactor(Refinable):
    """The lower triangle of the matrix, and its factor."""

    def __init__(self, H: Matrix | None, J: Matrix) -> None:
        self.n, order = J.shape[1], sum(J.shape)
        self.entries = order * (order + 1) // 2
        remedy = "give the Hessian and the constraints' Jacobian as sparse arrays"
        require_memory(3 * order**2, "factoring the dense KKT matrix", remedy)
        self.matrix = np.zeros((order, order), order="F")
        self.diagonal = self.matrix.T.reshape(-1)[:: order + 1]
        self.rest = np.empty(order)
        self.update(H, J)

    def update(self, H: Matrix | None, J: Matrix) -> None:
        n = self.n
        self.matrix[:n, :n] = 0.0 if H is None else _dense(H)
        self.matrix[n:, :n] = _dense(J)
        self.unshifted = self.diagonal.copy()
        self.unshifted[n:] = 0.0

    def factor(self, shift: Vector, ridge: Vector) -> tuple[int, int]:
        """Factor the matrix plus both diagonals; count the positive and negative eigenvalues."""
        check_time()
        if not shift.size:
            return 0, 0
        np.add(self.unshifted, shift, out=self.diagonal)
        lifted = self.matrix.copy(order="F")
        lifted.T.reshape(-1)[:: shift.size + 1] += ridge
        self.factors, self.swaps = bunch_kaufman(lifted)
        positive = negative = paired = 0
        for pivot, swap in zip(self.factors.diagonal().tolist(), self.swaps.tolist(), strict=True):
            if not math.isfinite(pivot):
                continue
            if swap < 0:  # half of a 2-by-2 pivot, which has one eigenvalue of each sign
                paired += 1
            elif pivot > 0:
                positive += 1
            elif pivot < 0:
                negative += 1
        return positive + paired // 2, negative + paired // 2

    def substitute(self, rhs: Vector, x: Vector) -> None:
        check_time()
        if rhs.size:
            x[:] = lapack.dsytrs(self.factors, self.swaps, rhs, 1)[0]

    def residual(self, rhs: Vector, x: Vector, allowed: Vector, rest: Vector) -> float:
        """Fill `rest` with ``rhs − Kx``; return its largest entry in units of `allowed`."""
        if not rhs.size:
            return 0.0
        subtract = functools.partial(blas.dsymv, -1.0, self.matrix, x, 1.0, rhs, lower=1)
        rest[:] = subtract() if x.size < THREADED else dense_algebra(THREADED, subtract)
        error = float((np.abs(rest) / allowed).max())
        return math.inf if math.isnan(error) else error


def _dense(matrix: Matrix) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
