"""The critical cone: the moves that keep the strongly active constraints and cross no other."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from optplug.arrays import Index, Vector, generic_direction, largest
from optplug.verify.constrained.lagrangian_hessian import LagrangianHessian
from optplug.verify.constrained.null_space import DenseNullSpace, NullSpace
from optplug.verify.constrained.stationarity import Stationarity
from optplug.verify.tolerances import WEAKLY_ACTIVE


class CriticalCone:
    """The active constraints at a point, with the variables in the units `scale`."""

    def __init__(self, dual: Stationarity, hessian: LagrangianHessian, scale: Vector) -> None:
        self.dual, self.primal = dual, dual.primal
        self.hessian, self.scale = hessian, scale

    def space(self, active: Index, free: Index) -> NullSpace:
        """Return the null space of these rows, in these variables."""
        return NullSpace.of(self.primal, active, free, self.scale, self.hessian)

    def strongly_active_space(self, terms: Vector, unseen: float) -> NullSpace:
        """Return the null space of the constraints whose multipliers matter beside `terms`.

        One that is worth less than `unseen` over the variables' lengths may be noise.
        """
        primal, problem, y, z = self.primal, self.primal.problem, self.dual.y, self.dual.z
        firm = self.dual.strongly_active(terms) & (
            np.abs(y) * primal.J.row_sizes(primal.length) > unseen
        )
        weak = np.abs(z) <= np.maximum(WEAKLY_ACTIVE * terms, unseen / primal.length)
        equal, movable = problem.row_lower == problem.row_upper, problem.lower < problem.upper
        return self.space(firm | equal, weak & movable)

    def inward(self) -> Vector:
        """Return a generic direction, in the units `scale`, off the active constraints."""
        primal, dual, wave = self.primal, self.dual, generic_direction(self.scale.size)
        sides = (1.0 * dual.lower_active - dual.upper_active) / primal.terms
        lean = np.sign(primal.J.combine(sides)) + 2.0 * dual.at_lower - 2.0 * dual.at_upper
        return np.where(lean == 0, wave, np.sign(lean) * np.abs(wave))

    def with_blocking(self, space: NullSpace, move: Vector, cost: float = np.inf) -> NullSpace:
        """Return the null space that also keeps the active constraints which `move` would cross.

        It also keeps those whose multipliers put a price above `cost` on leaving them by `move`.
        """
        rows, bounds = self._crossed(space, move)
        rows |= (self.dual.y * self.primal.J.times(move) > cost) & ~space.active
        bounds |= self.dual.z * move > cost
        if not (rows.any() or bounds.any()):
            return space
        return self.space(space.active | rows, space.free & ~bounds)

    def project(self, space: NullSpace, move: Vector) -> tuple[NullSpace, Vector]:
        """Return the projection of `move` onto the cone, and the null space that it lies in.

        A sparse space would need factorisations for that, so there the bounds just cut moves off.
        """
        if not isinstance(space, DenseNullSpace) or not any(
            map(np.any, self._crossed(space, move))
        ):
            return space, move
        dual, m = self.dual, space.active.size
        rise = np.r_[dual.lower_active & ~space.active, dual.at_lower & space.free]
        fall = np.r_[dual.upper_active & ~space.active, dual.at_upper & space.free]
        limits = np.r_[rise.nonzero()[0], fall.nonzero()[0]]
        normals = np.vstack([self.primal.J.toarray(), np.eye(move.size)])[limits]
        normals[rise.sum() :] *= -1
        normals /= np.maximum(np.abs(normals) @ self.scale, 1e-300)[:, None]
        start = space.tangents @ (move / self.scale**2)
        try:  # Moreau's decomposition: the constraints that push back are those to hold
            pushes = nnls(space.tangents @ normals.T, -start / largest(start))[0]
        except (RuntimeError, ValueError):
            return space, 0 * move
        hold = np.isin(np.arange(rise.size), limits[pushes > 0])
        space = self.space(space.active | hold[:m], space.free & ~hold[m:])
        part = space.tangent(move)
        return space, part * (
            largest(part / self.scale) > WEAKLY_ACTIVE * largest(move / self.scale)
        )

    def step_to_boundary(self, move: Vector) -> float:
        """Return the multiple of `move` that reaches the first inactive constraint."""
        primal, dual, change = self.primal, self.dual, np.r_[self.primal.J.times(move), move]
        rows = ~(dual.lower_active | dual.upper_active)
        inactive = np.r_[rows, ~(dual.at_lower | dual.at_upper)] & (change != 0)
        below, above = np.r_[primal.below, primal.to_lower], np.r_[primal.above, primal.to_upper]
        room = np.where(change < 0, below, above) / np.abs(change)
        return float(room.min(where=inactive, initial=np.inf))

    def _crossed(self, space: NullSpace, move: Vector) -> tuple[Index, Index]:
        J, dual = self.primal.J, self.dual
        slight = WEAKLY_ACTIVE * J.row_sizes(np.abs(move))
        rows = _crosses(J.times(move), slight, dual.lower_active, dual.upper_active) & ~space.active
        slight = WEAKLY_ACTIVE * largest(move / self.scale) * self.scale
        return rows, _crosses(move, slight, dual.at_lower, dual.at_upper)


def _crosses(change: Vector, slight: Vector, at_lower: Index, at_upper: Index) -> Index:
    return np.where(change < 0, at_lower, at_upper) & (np.abs(change) > slight)
