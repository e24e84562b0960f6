"""What is known, or can be measured, of the Lagrangian's Hessian and of the objective's noise."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from optplug.arrays import Vector
from optplug.parts import Quadratic
from optplug.verify.curvature import DENSE, Probe, scramble
from optplug.verify.kkt_primal import Place, Terms

#: Up to this many variables the Hessian is measured from exact gradients, and searched for saddles.
SMALL = 100
#: Probes of the gradient move this share of a length; differenced gradients need longer ones.
PROBE, NOISY_PROBE = 1e-6, 1e-3
#: Eigenvalues this far below zero, beside a unit diagonal, are rounding in a convex matrix.
ROUNDED = 1e-10


class Curvature:
    """The Hessian of ``f − yᵀc`` at a place. `H` is None while only probes can tell of it."""

    def __init__(self, place: Place, y: Vector) -> None:
        self.place, self.y, problem = place, y, place.problem
        self.constant = isinstance(problem.objective, Quadratic) and problem.nonlinear is None
        if isinstance(problem.objective, Quadratic) and self.constant:
            H = problem.objective.P
        else:
            H = problem.lagrangian_hessian(place.point.x, y)
        self.H = None if H is None or isinstance(H, LinearOperator) else Terms(H)
        if self.H is not None and not np.isfinite(self.H.sizes).all():
            self.H = None  # as at a bound where a root or a logarithm is steep
        self._base: Vector | None = None

    def terms(self, v: Vector) -> Vector:
        """Return about ``|H| v``: how much each entry of the gradient changes as x moves by `v`."""
        if self.H is not None:
            return self.H.row_sizes(v)
        wave, probe = scramble(v.size), self._probe(v)
        sizes = np.maximum(np.abs(probe.product(v * wave)), np.abs(probe.product(v * wave**2)))
        return np.where(np.isfinite(sizes), sizes, 0.0)

    def measure(self) -> None:
        """Find `H` by one probe for each variable, if there are few."""
        problem, length = self.place.problem, self.place.length
        if self.H is None and problem.n <= (DENSE if problem.differenced else SMALL):
            probe = self._probe(length)
            H = np.array([probe.product(v) for v in np.diag(length)]) / length[:, None]
            H[~np.isfinite(H)] = 0.0
            # Of the two measurements of an entry, the one over the longer step has less noise.
            self.H = Terms(np.where(length[:, None] >= length, H, H.T))

    def dense(self) -> Vector | None:
        """Return the Hessian of a small problem, unless the problem is known to be convex."""
        if self.H is None or self.H.shape[0] > SMALL or (self.constant and not self.H.sizes.size):
            return None
        H = self.H.matrix.toarray() if sparse.issparse(self.H.matrix) else self.H.matrix
        if self.constant:
            lifted = H + np.diag(ROUNDED * np.abs(H.diagonal()) + np.finfo(float).tiny)
            if lapack.dpotrf(lifted)[1] == 0:
                return None
        return H

    def _probe(self, scale: Vector) -> Probe:
        problem, x = self.place.problem, self.place.point.x
        differences = problem._evaluator.differences

        def gradient(x: Vector) -> Vector:
            near = problem.point(x)
            g = near.g if differences is None else differences.gradient(near.x, near.f, 2)
            return g if problem.nonlinear is None else g - self.y @ near.jacobian

        if self._base is None:
            self._base = gradient(x)
        h = NOISY_PROBE if problem.differenced else PROBE
        return Probe(problem, gradient, x, self._base, scale, h)


def variation(place: Place) -> float:
    """Return how much the objective changes as x moves by about its own length."""
    problem, point, reach = place.problem, place.point, 1e-2
    move = reach * place.length * scramble(problem.n)
    values = [problem.evaluate(problem.project(point.x + t * move)).f for t in (1, -1)]
    changes = [abs(f - point.f) / reach**2 for f in values]
    changes.append(abs(problem.evaluate(problem.x0).f - point.f))
    return max((change for change in changes if change < math.inf), default=0.0)
