"""One implicit step of the flow: the linear system, and the shift that mends its inertia."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optplug import Matrix, Vector
from optplug.numerics.kkt import KKTSystem
from optplug_neural.nonlinear.box import longest
from optplug_neural.nonlinear.hessians import Curvature
from optplug_neural.nonlinear.model import Iterate, Model, Site, largest
from optplug_neural.nonlinear.weights import Weights

#: The first, least and greatest shift (Wächter and Biegler, 2006, section 3.1).
FIRST_SHIFT, LEAST_SHIFT, GREATEST_SHIFT = 1e-4, 1e-20, 1e40
#: Its factors: between steps, after a wrong inertia, and when nothing is known of its size.
SHRINK, GROW, GROW_BLINDLY = 1 / 3, 4.0, 100.0
#: Zero is tried again once a shrinking shift has sufficed this often. Trying at once would waste
#: a factorisation on most steps, and give a nearly singular matrix on the others.
PERSIST = 1
#: A step that the line search cut below this share makes the next shift this many times larger.
CUT, DAMP = 0.3, 3.0
#: The residual of a solve beside the iterate's error: what is asked, and what is useless.
ACCURATE, USELESS = 1e-6, 1e-2
#: What is asked of a solve stops falling at this error, and at this share of each entry.
SMALLEST_ERROR, ROUNDING = 1e-8, 1e-13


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

    @property
    def finite(self) -> bool:
        """Whether the step holds no NaN or infinity."""
        return bool(np.isfinite(self.dv.sum() + self.dy.sum()))

    def lengths(self, iterate: Iterate, tau: float) -> tuple[float, float]:
        """Return the longest primal and dual steps that keep the share 1 − τ of gaps and `z`."""
        return longest(iterate.site.gap, self.dgap, tau), longest(iterate.z, self.dz, tau)

    def slope(self, site: Site) -> float:
        """Return the barrier function's derivative along the step."""
        return float(site.g @ self.dv - site.model.box.force(site.gap, self.aim.mu) @ self.dgap)


class Newton:
    """Solves with ``[[W + diag(stiffness) + shift·I, ∇r], [∇rᵀ, −dual·I]]``, less the slacks."""

    def __init__(self, model: Model) -> None:
        self.model, self.weights = model, Weights()
        self.system: KKTSystem | None = None
        self.last_matrix: Matrix | None = None
        #: The shift in the present factor, the last that was not zero, and the next to try.
        self.shift = self.last_shift = self.next_shift = 0.0
        self.sufficed = 0
        #: The error of the iterate that the solves are for, and whether the last was useless.
        self.size, self.useless = 1.0, False

    def load(self, site: Site, curvature: Curvature) -> None:
        """Take the matrix's values."""
        self.curvature, H = curvature, curvature.matrix
        if H is None and self.last_matrix is not None:
            H = 0.0 * self.last_matrix  # a known pattern is the cheapest to load
        self.last_matrix = H
        if self.system is None:
            self.system = KKTSystem(H, site.J)
            self.row_sizes = np.clip((site.J * site.J) @ np.ones(self.model.n), 1e-2, 1e4)
        else:
            self.system.update(H, site.J)

    def factor(self, stiffness: Vector, dual: float = 0.0, least: float = 0.0) -> bool:
        """Factor with the smallest shift from `least` up that leaves the step's problem convex."""
        shift = least
        while not self.attempt(stiffness, shift, dual):
            if shift == 0:
                shift = max(LEAST_SHIFT, SHRINK * self.last_shift or FIRST_SHIFT)
            else:
                shift *= GROW if 1e3 * self.last_shift > shift else GROW_BLINDLY
            if shift > GREATEST_SHIFT:
                return False
        self.sufficed = self.sufficed + 1 if shift == least else 0
        self.last_shift = shift or self.last_shift
        return True

    def attempt(self, stiffness: Vector, shift: float, dual: float = 0.0) -> bool:
        """Factor once; say whether the inertia is that of a minimum."""
        assert self.system is not None
        model, n = self.model, self.model.n
        self.shift, self.dual = shift, dual
        self.yielding = 1 / (stiffness[n:] + (shift + LEAST_SHIFT**1.5))
        duals = dual + self.weights.dual * self.row_sizes
        duals[model.slack] += self.yielding
        primal = stiffness[:n] + (shift + self.curvature.diagonal + self.weights.primal)
        inertia = self.system.factor(primal, duals)
        if inertia.positive > n and self.weights.steady():  # only rounding can make it so
            return self.attempt(stiffness, shift, dual)
        return inertia == (n, model.m, 0) and (self.curvature.U is None or self._absorb_low_rank())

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

    def adapt(self, iterate: Iterate, step: Step, cut: float) -> None:
        """Choose the next step's weights and first shift; the search kept the share `cut`."""
        moved, r = largest(self.row_sizes * step.dy), largest(iterate.site.r)
        self.weights.adapt_dual(moved, r, self.shift)
        self.weights.adapt_primal(largest(step.dv), iterate.residual)
        if cut < CUT:
            self.next_shift, self.sufficed = DAMP * (self.shift or SHRINK * self.last_shift), -1
        else:
            self.next_shift = SHRINK * self.shift if self.sufficed < PERSIST else 0.0

    def forget(self) -> None:
        """Drop what has been learnt about the shift, as the multipliers are new."""
        self.last_shift = self.next_shift = 0.0

    def solve(self, top: Vector, bottom: Vector, rough: bool = False) -> tuple[Vector, Vector]:
        """Return `dv` and `dy` for a right-hand side; a `rough` solution is not refined."""
        assert self.system is not None
        n, slack, U = self.model.n, self.model.slack, self.curvature.U
        rhs = np.concatenate([top[:n], bottom])
        size = max(min(largest(rhs), self.size), SMALLEST_ERROR)
        rhs[n:][slack] += self.yielding * top[n:]
        allowed = np.inf if rough else ACCURATE * size + ROUNDING * np.abs(rhs)
        solution = self.system.solve(rhs, allowed)
        self.useless = self.system.error * ACCURATE > USELESS
        if U is not None:
            solution -= (self.capacitance @ (solution[:n] @ U)) @ self.solved_U
        dy = solution[n:]
        return np.concatenate([solution[:n], self.yielding * (top[n:] + dy[slack])]), dy

    def step(self, iterate: Iterate, aim: Aim, r: Vector, rough: bool = False) -> Step:
        """Return the step that removes the residual `r` and takes each gap·z to its aim."""
        box, z, gap = self.model.box, iterate.z, iterate.site.gap
        central = (aim.mu - aim.second_order) / gap
        dv, dy = self.solve(box.spread(central - aim.mu * box.damping) - iterate.reduced, -r, rough)
        dgap = box.rates(dv)
        return Step(dv, dy, central - z - z * dgap / gap, dgap, aim)

    def bend(self, trial: Site, wanted: Vector) -> Site:
        """Move a trial so that, to first order, its residual is the `wanted` one."""
        model, box = self.model, self.model.box
        dv = self.solve(np.zeros(model.size), wanted - trial.r)[0]
        if not largest(dv) < np.inf:
            return trial
        return model.site(box.moved(trial.v, dv, longest(trial.gap, box.rates(dv), 0.99)))
