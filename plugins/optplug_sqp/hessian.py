"""The BFGS model of the Lagrangian's Hessian."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas

from optplug import Vector
from optplug.numerics import dense_algebra, dot, largest
from optplug.numerics.dense import cholesky
from optplug.numerics.quasi_newton import bfgs_update, powell_damping
from optplug_sqp.subproblem import Linearisation

#: For this many steps the matrix is rebuilt on a renewed diagonal; then it is only updated.
REBUILT = 150
#: A variable that shows no curvature gets this share of the usual one.
UNCURVED = 0.1
#: One step lowers an entry of the diagonal to this share at most.
LEAST = 1e-3
#: A pair counts only if its curvature is this many deviations of the noise in it.
CLEAR = 3
#: A pair is damped if its curvature is below this share of the model's, or the squared cosine
#: between s and y is. An update would cost the matrix half of its digits.
SINGULAR = 1e-8


class ScaledBFGS:
    """All BFGS updates so far, applied to a diagonal matrix that is itself updated.

    The diagonal starts as that of the Hessian, which the first central differences measure, so
    the iterates do not depend on the variables' units. It then follows the diagonal of its own
    BFGS update (Gilbert and Lemaréchal, 1989). Of the two usual scalings it takes the softer,
    ``sᵀDs = sᵀy``: a step that is too long costs one value, and one too short a whole gradient.
    """

    def __init__(self, start: Linearisation) -> None:
        self.diagonal = _first_diagonal(start)
        self.matrix: Vector = np.diag(self.diagonal)
        #: The pairs, as rows, scaled so that ``sᵀy = 1``.
        self.S = self.Y = np.empty((0, self.diagonal.size))
        self.updates = 0

    def update(self, old: Linearisation, new: Linearisation, multipliers: Vector) -> None:
        """Learn from the step between two points."""
        if not new.is_defined:
            return
        s, y = new.point.x - old.point.x, new.g - old.g
        if multipliers.size:
            y -= multipliers @ (new.J - old.J)
        Bs, sy = self.matrix @ s, dot(s, y)
        sBs, uncertain = dot(s, Bs), s * new.estimates.gradient_noise
        if not CLEAR * math.sqrt(dot(uncertain, uncertain)) < max(sy, sBs) < math.inf:
            return  # the noise in y would be taken for curvature
        self.updates += 1
        # Too little curvature beside the size of y would make the matrix all but singular.
        if (
            uncertain.any()
            or sy <= SINGULAR * sBs
            or sy * sy <= SINGULAR * dot(y, y / self.diagonal) * dot(s, s * self.diagonal)
        ):
            y = powell_damping(s, y, Bs)
        if self.updates <= REBUILT and (root := math.sqrt(max(dot(s, y), 0.0))):
            self.S, self.Y = np.vstack([self.S, s / root]), np.vstack([self.Y, y / root])
            self._update_diagonal(s, y * (s != 0))
            rebuilt = dense_algebra(max(self.S.shape), _compact_form, self.diagonal, self.S, self.Y)
            if rebuilt is not None:
                self.matrix = rebuilt
                return
        self.matrix = bfgs_update(self.matrix, s, y, Bs=Bs)

    def _update_diagonal(self, s: Vector, y: Vector) -> None:
        D = self.diagonal
        gained, lost = y * y / D, s * s * D
        if 0 < gained.sum() * lost.sum() < math.inf and dot(s, y) > 0:
            D = D * np.maximum(1 + gained / gained.sum() - lost / lost.sum(), LEAST)
            self.diagonal = D * (dot(s, y) / dot(s, D * s))


def _compact_form(D: Vector, S: Vector, Y: Vector) -> Vector | None:
    """Return all the updates of ``diag(D)`` at once (Byrd, Nocedal and Schnabel, 1994).

    That is ``D + YᵀY − WᵀC⁻¹W`` with ``W = SD + LY`` and ``C = SDSᵀ + LLᵀ``, where L is the strict
    lower triangle of ``SYᵀ``. Returns None if rounding has made C singular.
    """
    SD, L = S * D, np.tril(S @ Y.T, -1)
    if (factor := cholesky(np.asfortranarray(SD @ S.T + L @ L.T))) is None:
        return None
    V = blas.dtrsm(1.0, factor, SD + L @ Y, lower=True)  # dtrtrs starts threads at any size
    B: Vector = Y.T @ Y - V.T @ V
    B.flat[:: D.size + 1] += D
    return B if B.diagonal().min() > 0 else None


def _first_diagonal(start: Linearisation) -> Vector:
    """Return the diagonal of the Lagrangian's Hessian in absolute terms, or else a guess."""
    problem, lengths, known = start.problem, start.estimates.lengths, start.estimates.curvature
    bends = np.abs(known[0])
    if known[1:].any():
        near = (start.violations > 0) | (problem.row_lower == problem.row_upper)
        A = (start.J[near] * lengths).T
        y = dense_algebra(max(A.shape), np.linalg.lstsq, A, start.g * lengths, 1e-6)[0]
        bends = bends + np.abs(y) @ np.abs(known[1:][near])
    bends = np.where(np.isfinite(bends), bends, 0.0) * lengths**2
    usual = math.exp(np.log(bends[bends > 0]).mean()) if bends.any() else largest(start.g * lengths)
    return np.where(bends > 0, bends, UNCURVED * (usual or 1.0)) / lengths**2
