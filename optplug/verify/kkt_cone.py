"""The moves that the active limits allow, those without multipliers among them."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from optplug.arrays import Index, Vector, largest
from optplug.verify.curvature import scramble
from optplug.verify.kkt_curvature import Curvature
from optplug.verify.kkt_dual import WEAK, Balance
from optplug.verify.kkt_face import DenseFace, Face


class Cone:
    """The active limits at a place, with the variables in the units `scale`."""

    def __init__(self, balance: Balance, curvature: Curvature, scale: Vector) -> None:
        self.balance, self.place = balance, balance.place
        self.curvature, self.scale = curvature, scale

    def face(self, held: Index, free: Index) -> Face:
        """Return the face that holds these rows, and all but these variables."""
        return Face.of(self.place, held, free, self.scale, self.curvature)

    def firm_face(self, terms: Vector, unseen: float) -> Face:
        """Return the face of the limits whose multipliers matter beside the gradient's `terms`.

        One that is worth less than `unseen` over the variables' lengths may be noise.
        """
        place, problem, y, z = self.place, self.place.problem, self.balance.y, self.balance.z
        firm = self.balance.firm_rows(terms) & (
            np.abs(y) * place.J.row_sizes(place.length) > unseen
        )
        weak = np.abs(z) <= np.maximum(WEAK * terms, unseen / place.length)
        equal, movable = problem.row_lower == problem.row_upper, problem.lower < problem.upper
        return self.face(firm | equal, weak & movable)

    def inward(self) -> Vector:
        """Return a direction without a pattern, in the units `scale`, off the active limits."""
        place, balance, wave = self.place, self.balance, scramble(self.scale.size)
        sides = (1.0 * balance.may_rise - balance.may_fall) / place.terms
        lean = np.sign(place.J.combine(sides)) + 2.0 * balance.at_lower - 2.0 * balance.at_upper
        return np.where(lean == 0, wave, np.sign(lean) * np.abs(wave))

    def narrowed(self, face: Face, move: Vector) -> Face:
        """Return the face that also holds the active limits which `move` would cross."""
        rows, bounds = self._crossed(face, move)
        if not (rows.any() or bounds.any()):
            return face
        return self.face(face.held | rows, face.free & ~bounds)

    def admitted(self, face: Face, move: Vector) -> tuple[Face, Vector]:
        """Return the nearest move to `move` that crosses no active limit, and the face it is in.

        A sparse face would need factorisations for that, so there the bounds just cut moves off.
        """
        if not isinstance(face, DenseFace) or not any(map(np.any, self._crossed(face, move))):
            return face, move
        balance, m = self.balance, face.held.size
        rise = np.r_[balance.may_rise & ~face.held, balance.at_lower & face.free]
        fall = np.r_[balance.may_fall & ~face.held, balance.at_upper & face.free]
        limits = np.r_[rise.nonzero()[0], fall.nonzero()[0]]
        normals = np.vstack([self.place.J.toarray(), np.eye(move.size)])[limits]
        normals[rise.sum() :] *= -1
        normals /= np.maximum(np.abs(normals) @ self.scale, 1e-300)[:, None]
        start = face.tangents @ (move / self.scale**2)
        try:  # Moreau's decomposition: the limits that push back are those to hold
            pushes = nnls(face.tangents @ normals.T, -start / largest(start))[0]
        except (RuntimeError, ValueError):
            return face, 0 * move
        hold = np.isin(np.arange(rise.size), limits[pushes > 0])
        face = self.face(face.held | hold[:m], face.free & ~hold[m:])
        part = face.tangent(move)
        return face, part * (largest(part / self.scale) > WEAK * largest(move / self.scale))

    def room(self, move: Vector) -> float:
        """Return the multiple of `move` that reaches the first inactive limit."""
        place, balance, change = self.place, self.balance, np.r_[self.place.J.times(move), move]
        rows = ~(balance.may_rise | balance.may_fall)
        inactive = np.r_[rows, ~(balance.at_lower | balance.at_upper)] & (change != 0)
        below, above = np.r_[place.below, place.to_lower], np.r_[place.above, place.to_upper]
        room = np.where(change < 0, below, above) / np.abs(change)
        return float(room.min(where=inactive, initial=np.inf))

    def _crossed(self, face: Face, move: Vector) -> tuple[Index, Index]:
        J, balance = self.place.J, self.balance
        slight = WEAK * J.row_sizes(np.abs(move))
        rows = _crosses(J.times(move), slight, balance.may_rise, balance.may_fall) & ~face.held
        slight = WEAK * largest(move / self.scale) * self.scale
        return rows, _crosses(move, slight, balance.at_lower, balance.at_upper)


def _crosses(change: Vector, slight: Vector, at_lower: Index, at_upper: Index) -> Index:
    return np.where(change < 0, at_lower, at_upper) & (np.abs(change) > slight)
