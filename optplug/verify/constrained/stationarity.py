"""Stationarity: the multipliers that a point admits, and what they leave of its gradient."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from optplug.arrays import Index, Vector
from optplug.numerics.kkt import KKTSystem
from optplug.verify.constrained.feasibility import Feasibility
from optplug.verify.scales import LEAK
from optplug.verify.tolerances import WEAKLY_ACTIVE

#: Multipliers are fitted by dense least squares while the matrix has at most this many entries.
DENSE_FIT = 100_000
#: A sparse fit drops the multipliers of the wrong sign and tries again, this often.
SPARSE_ROUNDS = 5
#: The sparse fit's regularisation, for dependent rows; its columns have unit length.
REGULARISATION = 1e-12


class Stationarity:
    """The equation ``g = Jᵀy + z`` at a point. Only active constraints may have multipliers.

    What their slacks are worth is the duality `gap`, which has its own test.
    """

    def __init__(self, primal: Feasibility, g: Vector, final: bool) -> None:
        self.primal, self.g, problem = primal, g, primal.problem
        reach, near = primal.tol * primal.terms, primal.tol * primal.size
        if final:  # an interior point ends some way from constraints whose terms all tend to zero
            reach = np.maximum(reach, primal.tol * primal.J.row_sizes(primal.length))
            near = primal.tol * primal.length
        equal = problem.row_lower == problem.row_upper
        self.lower_active = equal | (primal.below <= reach)
        self.upper_active = equal | (primal.above <= reach)
        self.at_lower, self.at_upper = primal.to_lower <= near, primal.to_upper <= near

    def take(self, y: Vector) -> None:
        """Adopt the admissible part of `y`; set the bounds' part `z` and the `residual`."""
        primal = self.primal
        self.y = y = np.where(np.where(y > 0, self.lower_active, self.upper_active), y, 0.0)
        reduced = self.g - primal.J.combine(y)
        self.z = np.where(np.where(reduced > 0, self.at_lower, self.at_upper), reduced, 0.0)
        self.residual = reduced - self.z
        size = np.abs(y)
        # Rounding in the other multipliers leaks into one that should be zero.
        leak = np.fmin(size.max(initial=0.0), (size @ primal.terms) / primal.terms)
        self.leak = primal.J.column_sizes(leak * (y != 0))
        self.terms = np.abs(self.g) + primal.J.column_sizes(size) + LEAK * self.leak

    def cancels(self, scale: float, times: float) -> bool:
        """Whether the multipliers' terms are over `times` the objective's, which add to `scale`."""
        return bool(np.abs(self.y) @ self.primal.terms > times * scale)

    def strongly_active(self, terms: Vector) -> Index:
        """Return which rows have a multiplier that matters beside the gradient's `terms`."""
        return (
            np.abs(self.y) * self.primal.J.row_sizes(np.where(terms > 0, 1 / terms, 0.0))
            > WEAKLY_ACTIVE
        )

    def gap(self) -> float:
        """Return by how much the objective changes if all active constraints are met exactly."""
        primal, y, z = self.primal, self.y, self.z
        rows = np.where(y > 0, primal.below, np.where(y < 0, primal.above, 0.0))
        bounds = np.where(z > 0, primal.to_lower, np.where(z < 0, primal.to_upper, 0.0))
        return float(np.abs(y) @ np.abs(rows) + np.abs(z) @ np.abs(bounds))

    def fit(self, weights: Vector, least: float = 0.0, regularisation: float = 0.0) -> None:
        """Adopt the multipliers that leave the least weighted residual.

        One whose weighted terms add up to less than `least` becomes zero. A `regularisation` keeps
        nearly dependent rows from having huge multipliers that cancel.
        """
        active = np.flatnonzero(self.lower_active | self.upper_active)
        y, J = np.zeros(self.lower_active.size), self.primal.J.matrix
        if active.size and self.g.any():
            n = self.g.size
            if (n + active.size) ** 2 <= DENSE_FIT:
                rows = (J if self.primal.J.dense else J.toarray())[active]
                y[active] = self._fit_dense(rows, active, weights, regularisation)
            else:
                y[active] = self._fit_sparse(sparse.csr_array(J)[active], active, weights)
        self.take(np.where(np.abs(y) * self.primal.J.row_sizes(weights) < least, 0.0, y))

    def _fit_dense(self, J: Vector, active: Any, weights: Vector, regularisation: float) -> Vector:
        rise, fall, identity = (
            self.lower_active[active],
            self.upper_active[active],
            np.eye(weights.size),
        )
        rays = np.vstack([J[rise], -J[fall], identity[self.at_lower], -identity[self.at_upper]])
        rays *= weights
        norms = np.abs(rays).max(axis=1)
        norms[norms == 0] = 1.0
        target, y = self.g * weights, np.zeros(active.size)
        scale = np.abs(target).max()
        matrix = np.vstack(
            [
                rays.T / norms,
                regularisation * np.eye(norms.size)[: norms.size * (regularisation > 0)],
            ]
        )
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
        n, bound = weights.size, self.at_lower | self.at_upper
        J = J @ sparse.diags_array(weights)
        norms = np.sqrt(J.multiply(J).sum(axis=1))
        norms[norms == 0] = 1.0
        J = sparse.csr_array(sparse.diags_array(1 / norms) @ J)
        system, dropped = KKTSystem(None, J, convex=True), np.zeros(active.size, dtype=bool)
        target = self.g * weights
        for _ in range(SPARSE_ROUNDS):
            system.factor(
                np.where(bound, REGULARISATION**-2, 1.0),
                np.where(dropped, REGULARISATION**-2, REGULARISATION),
            )
            y = system.solve(np.concatenate([target, np.zeros(active.size)]))[n:] * ~dropped
            z = target - y @ J
            wrong_rows = ~np.where(y > 0, self.lower_active[active], self.upper_active[active]) & (
                y != 0
            )
            wrong_bounds = bound & ~np.where(z > 0, self.at_lower, self.at_upper)
            if not (wrong_rows.any() or wrong_bounds.any()):
                break
            dropped, bound = dropped | wrong_rows, bound & ~wrong_bounds
        return y / norms
