"""Stationarity: the multipliers that a point admits, and what they leave of its gradient."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from optplug.arrays import Index, Vector
from optplug.numerics.kkt import KKTSystem
from optplug.verify.kkt_primal import LEAK, Place

#: Huge multipliers on dependent rows cancel, and any residual is small beside their terms. Beyond
#: these multiples of the objective's terms they are refitted, and then refused.
SUSPECT, CANCELLING = 1e4, 1e7
#: The duality gap may be this many tolerances of the objective's change since the start.
VALUE = 30
#: A gap below this share of the terms of ``xᵀ∇f`` comes from the rounding of x.
COARSE = 2e-14
#: A multiplier below this share of the terms that it balances does not hold its limit.
WEAK = 1e-6
#: Multipliers are fitted by dense least squares while the matrix has at most this many entries.
DENSE_FIT = 100_000
#: A sparse fit drops the multipliers of the wrong sign and tries again, this often.
SPARSE_ROUNDS = 5
#: The sparse fit's ridge, for dependent rows; its columns have unit length.
RIDGE = 1e-12


class Balance:
    """The equation ``g = Jᵀy + z`` at a place. Only active limits may have multipliers."""

    def __init__(self, place: Place, g: Vector) -> None:
        self.place, self.g, problem = place, g, place.problem
        reach, near = place.tol * place.terms, place.tol * place.size
        equal = problem.row_lower == problem.row_upper
        self.may_rise = equal | (place.below <= reach)
        self.may_fall = equal | (place.above <= reach)
        self.at_lower, self.at_upper = place.to_lower <= near, place.to_upper <= near

    def take(self, y: Vector) -> None:
        """Adopt the admissible part of `y`; set the bounds' part `z` and the `residual`."""
        place = self.place
        self.y = y = np.where(np.where(y > 0, self.may_rise, self.may_fall), y, 0.0)
        reduced = self.g - place.J.combine(y)
        self.z = np.where(np.where(reduced > 0, self.at_lower, self.at_upper), reduced, 0.0)
        self.residual = reduced - self.z
        size = np.abs(y)
        # Rounding in the other multipliers leaks into one that should be zero.
        leak = np.fmin(size.max(initial=0.0), (size @ place.terms) / place.terms)
        self.leak = place.J.column_sizes(leak * (y != 0))
        self.terms = np.abs(self.g) + place.J.column_sizes(size) + LEAK * self.leak

    def cancels(self, scale: float, times: float) -> bool:
        """Whether the multipliers' terms are over `times` the objective's, which add to `scale`."""
        return bool(np.abs(self.y) @ self.place.terms > times * scale)

    def firm_rows(self, terms: Vector) -> Index:
        """Return which rows have a multiplier that matters beside the gradient's `terms`."""
        return np.abs(self.y) * self.place.J.row_sizes(np.where(terms > 0, 1 / terms, 0.0)) > WEAK

    def gap(self) -> float:
        """Return by how much the objective changes if all active limits are met exactly."""
        place, y, z = self.place, self.y, self.z
        rows = np.where(y > 0, place.below, np.where(y < 0, place.above, 0.0))
        bounds = np.where(z > 0, place.to_lower, np.where(z < 0, place.to_upper, 0.0))
        return float(np.abs(y) @ np.abs(rows) + np.abs(z) @ np.abs(bounds))

    def fit(self, weights: Vector, least: float = 0.0, ridge: float = 0.0) -> None:
        """Adopt the multipliers that leave the least weighted residual.

        One whose weighted terms add up to less than `least` becomes zero. A `ridge` keeps
        nearly dependent rows from having huge multipliers that cancel.
        """
        active = np.flatnonzero(self.may_rise | self.may_fall)
        y, J = np.zeros(self.may_rise.size), self.place.J.matrix
        if active.size and self.g.any():
            n = self.g.size
            if (n + active.size) ** 2 <= DENSE_FIT:
                rows = (J if self.place.J.dense else J.toarray())[active]
                y[active] = self._fit_dense(rows, active, weights, ridge)
            else:
                y[active] = self._fit_sparse(sparse.csr_array(J)[active], active, weights)
        self.take(np.where(np.abs(y) * self.place.J.row_sizes(weights) < least, 0.0, y))

    def _fit_dense(self, J: Vector, active: Any, weights: Vector, ridge: float) -> Vector:
        rise, fall, identity = self.may_rise[active], self.may_fall[active], np.eye(weights.size)
        rays = np.vstack([J[rise], -J[fall], identity[self.at_lower], -identity[self.at_upper]])
        rays *= weights
        norms = np.abs(rays).max(axis=1)
        norms[norms == 0] = 1.0
        target, y = self.g * weights, np.zeros(active.size)
        scale = np.abs(target).max()
        matrix = np.vstack([rays.T / norms, ridge * np.eye(norms.size)[: norms.size * (ridge > 0)]])
        target = np.concatenate([target / scale, np.zeros(len(matrix) - target.size)])
        try:
            shares = nnls(matrix, target, maxiter=30 * norms.size)[0]
        except (RuntimeError, ValueError):  # it cycled, or the weights overflowed
            return y
        shares *= scale / norms
        y[rise] += shares[: rise.sum()]
        y[fall] -= shares[rise.sum() : rise.sum() + fall.sum()]
        return y

    def _fit_sparse(self, J: sparse.csr_array, active: Any, weights: Vector) -> Vector:
        n, held = weights.size, self.at_lower | self.at_upper
        J = J @ sparse.diags_array(weights)
        norms = np.sqrt(J.multiply(J).sum(axis=1))
        norms[norms == 0] = 1.0
        J = sparse.csr_array(sparse.diags_array(1 / norms) @ J)
        system, dropped = KKTSystem(None, J, convex=True), np.zeros(active.size, dtype=bool)
        target = self.g * weights
        for _ in range(SPARSE_ROUNDS):
            system.factor(np.where(held, RIDGE**-2, 1.0), np.where(dropped, RIDGE**-2, RIDGE))
            y = system.solve(np.concatenate([target, np.zeros(active.size)]))[n:] * ~dropped
            z = target - y @ J
            wrong_rows = ~np.where(y > 0, self.may_rise[active], self.may_fall[active]) & (y != 0)
            wrong_bounds = held & ~np.where(z > 0, self.at_lower, self.at_upper)
            if not (wrong_rows.any() or wrong_bounds.any()):
                break
            dropped, held = dropped | wrong_rows, held & ~wrong_bounds
        return y / norms
