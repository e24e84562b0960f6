"""One implicit step of the flow: the linear system, and the shift that gives it the right inertia."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optplug import Matrix, Vector
from optplug.numerics.kkt import KKTSystem
from optplug_neural.nonlinear.box import longest
from optplug_neural.nonlinear.hessians import Curvature
from optplug_neural.nonlinear.model import Iterate, Model, Site, largest

#: The first, least and greatest shift, and its factors (Wächter and Biegler, 2006, section 3.1).
FIRST_SHIFT, LEAST_SHIFT, GREATEST_SHIFT = 1e-4, 1e-20, 1e40
SHRINK, GROW_FIRST = 1 / 3, 100.0
#: The proximal weights 1/h, which make dependent rows and flat directions harmless.
DUAL_WEIGHT = 1e-10
PRIMAL_WEIGHT = 1e-10
NOISE = 3e-14
GROW = 8.0
BEND = 0.99
HELD = 1e-2
UNFELT = 1e-5
LEAST_WEIGHT, GREATEST_WEIGHT = 1e-24, 1e-6
#: The residual of a solve, relative to its right-hand side: what is asked, and what is useless.
ACCURATE, USELESS = 1e-7, 1e-2


class Aim(NamedTuple):
    """The wanted value of each gap·z, and the part of its change that a linear model misses."""

    mu: float
    second_order: Vector | float = 0.0


class Step(NamedTuple):
    """A direction for the variables, the multipliers and the gaps."""

    dv: Vector
    dy: Vector
    dz: Vector
    dgap: Vector
    aim: Aim

    def lengths(self, iterate: Iterate, tau: float) -> tuple[float, float]:
        """Return the longest primal and dual steps that keep the share 1 − τ of gaps and `z`."""
        return longest(iterate.site.gap, self.dgap, tau), longest(iterate.z, self.dz, tau)


class Newton:
    """Solves ``[[W + diag(stiffness) + shift·I, ∇r], [∇rᵀ, −dual·I]]``, with the slacks eliminated."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.system: KKTSystem | None = None
        #: The shift in the present factor, and the last one that was not zero.
        self.shift = self.last_shift = 0.0
        self.primal_weight, self.dual_weight = PRIMAL_WEIGHT, DUAL_WEIGHT
        self.size = 1.0
        self.blank: Matrix | None = None
        self.useless = False
        self.factored_for: Iterate | None = None
        self.factorisations = 0

    def load(self, site: Site, curvature: Curvature) -> None:
        """Take the matrix's values."""
        self.curvature, self.factored_for = curvature, None
        if curvature.matrix is None and self.blank is not None:
            curvature = curvature._replace(matrix=0.0 * self.blank)
        self.blank = curvature.matrix
        if self.system is None:
            self.system = KKTSystem(curvature.matrix, site.J)
            self.row_sizes = np.clip((site.J * site.J) @ np.ones(self.model.n), 1e-2, 1e4)
        else:
            self.system.update(curvature.matrix, site.J)

    def factor(self, stiffness: Vector, dual: float = 0.0, least: float = 0.0) -> bool:
        """Factor with the smallest shift from `least` up that leaves the step's problem convex."""
        shift = least
        while not self.attempt(stiffness, shift, dual):
            if shift == 0:
                shift = max(LEAST_SHIFT, SHRINK * self.last_shift) if self.last_shift else FIRST_SHIFT
            else:
                shift *= GROW if 1e5 * self.last_shift > shift else GROW_FIRST
            if shift > GREATEST_SHIFT:
                return False
        self.last_shift = shift or self.last_shift
        return True

    def attempt(self, stiffness: Vector, shift: float, dual: float = 0.0) -> bool:
        """Factor once; say whether the inertia is that of a minimum."""
        assert self.system is not None
        model, n = self.model, self.model.n
        self.factorisations += 1
        self.shift, self.stiffness, self.dual = shift, stiffness, dual
        self.yielding = 1 / (stiffness[n:] + (shift + 1e-30))
        duals = dual + self.dual_weight * self.row_sizes
        duals[model.slack] += self.yielding
        primal = stiffness[:n] + (shift + self.curvature.diagonal + self.primal_weight)
        inertia = self.system.factor(primal, duals)
        self.useless = False
        if inertia.positive > n and self.steady():  # only rounding can lose a negative eigenvalue
            return self.attempt(stiffness, shift, dual)
        if inertia != (n, model.m, 0):
            return False
        return self.curvature.U is None or self._absorb_low_rank()

    def steady(self) -> bool:
        """Shorten the time step h, which makes the factor more exact; say whether it could be."""
        if min(self.primal_weight, self.dual_weight) >= GREATEST_WEIGHT:
            return False
        self.factored_for = None
        self.primal_weight = min(GREATEST_WEIGHT, max(100 * self.primal_weight, 1e-14))
        self.dual_weight = min(GREATEST_WEIGHT, max(100 * self.dual_weight, 1e-14))
        return True

    def hasten(self, iterate: Iterate, step: Step) -> None:
        """Lengthen the time step where its proximal term held back a good part of `step`."""
        left, r = self.dual_weight * largest(self.row_sizes * step.dy), largest(iterate.site.r)
        if left > HELD * r and r > 1e-13 and (left < 0.9 * r or r > 1e-9):
            self.dual_weight = max(LEAST_WEIGHT, 0.01 * self.dual_weight)
        elif (left < UNFELT * r and self.dual_weight < DUAL_WEIGHT) or (
            left < 0.1 * HELD * r and 0 < self.shift * self.dual_weight < NOISE and self.dual_weight < 1e-7
        ):
            self.dual_weight *= 10
        left = self.primal_weight * largest(step.dv)
        if left > HELD * iterate.residual > 0:
            self.primal_weight = max(LEAST_WEIGHT, 0.01 * self.primal_weight)
        elif left < UNFELT * iterate.residual and self.primal_weight < PRIMAL_WEIGHT:
            self.primal_weight *= 10

    def _absorb_low_rank(self) -> bool:
        """Prepare the Sherman–Morrison–Woodbury formula for a limited-memory Hessian."""
        _, _, U, signs = self.curvature
        assert self.system is not None and U is not None and signs is not None
        zeros = np.zeros(self.model.m)
        self.solved_U = np.array([self.system.solve(np.concatenate([u, zeros])) for u in U.T])
        try:
            self.capacitance = np.linalg.inv(np.diag(signs) + self.solved_U[:, : len(U)] @ U)
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, top: Vector, bottom: Vector, rough: bool = False) -> tuple[Vector, Vector]:
        """Return `dv` and `dy` for a right-hand side; a `rough` solution is not refined."""
        assert self.system is not None
        n, slack, U = self.model.n, self.model.slack, self.curvature.U
        rhs = np.concatenate([top[:n], bottom])
        size = max(min(largest(rhs), self.size), 1e-8)
        rhs[n:][slack] += self.yielding * top[n:]
        solution = self.system.solve(rhs, np.inf if rough else ACCURATE * size + 1e-13 * np.abs(rhs))
        self.useless = self.system.error * ACCURATE > USELESS
        if U is not None:
            solution -= (self.capacitance @ (solution[:n] @ U)) @ self.solved_U
        dy = solution[n:]
        return np.concatenate([solution[:n], self.yielding * (top[n:] + dy[slack])]), dy

    def bend(self, trial: Site, wanted: Vector) -> Site:
        """Move a trial so that, to first order, its residual is the `wanted` one."""
        model, box = self.model, self.model.box
        dv = self.solve(np.zeros(model.size), wanted - trial.r)[0]
        if not largest(dv) < np.inf:
            return trial
        return model.site(box.moved(trial.v, dv, longest(trial.gap, box.rates(dv), BEND)))

    def step(self, iterate: Iterate, aim: Aim, r: Vector, rough: bool = False) -> Step:
        """Return the step that removes the residual `r` and takes each gap·z to its aim."""
        box, z, gap = self.model.box, iterate.z, iterate.site.gap
        central = (aim.mu - aim.second_order) / gap
        dv, dy = self.solve(box.spread(central - aim.mu * box.damping) - iterate.reduced, -r, rough)
        dgap = box.rates(dv)
        return Step(dv, dy, central - z - z * dgap / gap, dgap, aim)
