"""Newton's step on the active set: small residuals can still leave a point far from a solution."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from optplug.arrays import EPS, Vector
from optplug.evaluation import Point
from optplug.numerics.kkt import SMALL, KKTSystem
from optplug.verify.diagnosis import measure_noise
from optplug.verify.kkt_curvature import Curvature
from optplug.verify.kkt_dual import Balance
from optplug.verify.kkt_primal import NEAR_ZERO

#: A residual below this share of its terms is rounding, from which no step can be told.
ROUNDING = 1e-13
#: Singular values and curvatures below this share of the largest count as none.
FLAT = 1e-11
#: Curvature below this, beside the gradient's terms, may be an inflection or a measuring error.
DOUBTFUL = 1e-3
#: How many doubtful directions are explored, and how far, in units of the variables' lengths.
EXPLORED, REACHES = 3, (1e-3, 3e-2, 0.3)


def _active(balance: Balance) -> tuple[Any, Vector]:
    """Return which rows hold the point, and the change that would mend each violated one."""
    place, y, problem = balance.place, balance.y, balance.place.problem
    miss = np.minimum(place.above, 0.0) - np.minimum(place.below, 0.0)
    return (y != 0) | (problem.row_lower == problem.row_upper) | (miss != 0), miss


def distance(balance: Balance, curvature: Curvature, terms: Vector, limit: float) -> float:
    """Return the length of Newton's step, in units of the variables' lengths.

    One part mends the active rows. If the Hessian is constant, another removes the residual; where
    the problem is flat, a residual that is rounding beside `terms` gives a step of `limit`.
    """
    place = balance.place
    active, miss = _active(balance)
    miss[np.abs(miss) <= ROUNDING * place.J.row_sizes(place.length)] = 0.0
    mend = miss.any()
    rounding = ROUNDING * (terms + NEAR_ZERO * balance.leak)
    descend = curvature.constant and (np.abs(balance.residual) > rounding).any()
    if not (mend or descend):
        return 0.0
    scale, H = place.length, None
    if descend and curvature.H is not None:
        scale = _balanced(place.length, terms)
        H = sparse.csr_array(curvature.H.matrix * scale * scale[:, None])
    J = sparse.csr_array(place.J.matrix)[np.flatnonzero(active)]
    norms = place.J.row_sizes(scale)[active]
    norms[norms == 0] = 1.0
    J = sparse.csr_array(J * scale / norms[:, None])
    system = KKTSystem(H, J, convex=sum(J.shape) > SMALL)  # a small check needs no compiled code
    stiff = np.where(np.abs(balance.z) > place.tol * terms, EPS**-2, 0.0)
    step = np.zeros(scale.size + norms.size)
    if mend:
        system.factor(stiff + 1.0, 10 * EPS)
        step += system.solve(np.concatenate([0 * scale, miss[active] / norms]))
    if descend:
        system.factor(stiff + ROUNDING / limit, ROUNDING / limit)
        step += system.solve(np.concatenate([-balance.residual * scale, 0 * norms]))
    return float(np.abs(step[: scale.size] * scale / place.length).max())


def _balanced(length: Vector, terms: Vector) -> Vector:
    """Return units for the variables in which each has the same weight in the objective."""
    weight = terms * length
    least = weight[weight > 0].min(initial=np.inf)
    return length / np.sqrt(np.maximum(weight, least)) if least < np.inf else length


class Surface:
    """The points near a place that keep its active limits. A lower one refutes the place."""

    def __init__(self, balance: Balance, terms: Vector, negligible: float) -> None:
        self.balance, self.place, self.negligible = balance, balance.place, negligible
        place, problem = self.place, self.place.problem
        self.active = (balance.y != 0) | (problem.row_lower == problem.row_upper)
        self.free = (np.abs(balance.z) <= place.tol * terms) & (problem.lower < problem.upper)
        self.scale = _balanced(place.length, terms)[self.free]
        J = place.J.matrix if place.J.dense else place.J.matrix.toarray()
        J = J[self.active][:, self.free] * self.scale
        norms = np.abs(J).max(axis=1, initial=0.0)
        norms[norms == 0] = 1.0
        U, s, Vt = np.linalg.svd(J / norms[:, None])
        rank = int((s > (1e-8 if problem.differenced else FLAT)).sum())
        self.tangents = Vt[rank:] * self.scale
        self.inverse = (self.scale[:, None] * Vt[:rank].T / s[:rank]) @ (U[:, :rank].T / norms)
        self.noise: float | None = None

    def lower_point(self, H: Vector, limit: float) -> Point | None:
        """Look along Newton's step if it is longer than `limit`, and where nothing curves up."""
        Z, free = self.tangents, self.free
        if not Z.size:
            return None
        reduced = Z @ H[free][:, free] @ Z.T
        values, vectors = np.linalg.eigh(0.5 * (reduced + reduced.T))
        basis = vectors.T @ Z
        step = -(basis @ self.balance.residual[free] / np.maximum(np.abs(values), FLAT)) @ basis
        t = 1 / max(self._length(step), 1.0)
        while t * self._length(step) > limit:
            if lower := self._if_lower(t * step):
                return lower
            t /= 8
        for direction in basis[values < DOUBTFUL][:EXPLORED]:
            for reach in REACHES:
                move = direction * (reach / self._length(direction))
                if lower := self._if_lower(move) or self._if_lower(-move):
                    return lower
        return None

    def _length(self, move: Vector) -> float:
        return float(np.abs(move / self.place.length[self.free]).max())

    def _if_lower(self, move: Vector) -> Point | None:
        """Move, return to the active rows, and compare the Lagrangian's values."""
        place, problem, point = self.place, self.place.problem, self.place.point
        x = point.x.copy()
        for _ in range(1 if problem.nonlinear is None else 6):
            x[self.free] += move
            trial = problem.point(x := np.array(problem.project(x)))
            drift = trial.rows - point.rows
            if not np.isfinite(drift).all():
                return None
            if (np.abs(drift) <= ROUNDING * place.terms)[self.active].all():
                break
            move = -self.inverse @ drift[self.active]
        worse = np.maximum(problem.row_lower - trial.rows, trial.rows - problem.row_upper)
        if place.violated(trial.rows).any() or (worse[~self.active] > 0).any():
            return None
        fall = point.f - trial.f + float(self.balance.y @ drift)
        if not min(fall, point.f - trial.f) > self.negligible:
            return None
        if self.noise is None:
            self.noise = measure_noise(problem, point, place.length)
        return trial if fall > self.noise else None
