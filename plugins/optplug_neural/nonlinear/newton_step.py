"""The Newton step: the primal-dual system, its factorisation and its solves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optplug import Matrix, Vector
from optplug.numerics import largest
from optplug.numerics.kkt import KKTSystem
from optplug_neural.nonlinear.bounds import fraction_to_boundary, step_to_boundary
from optplug_neural.nonlinear.hessians import HessianMatrix
from optplug_neural.nonlinear.inertia_correction import MIN_DELTA_W, InertiaCorrection
from optplug_neural.nonlinear.regularisation import Regularisation
from optplug_neural.nonlinear.scaling import MAX_SLOPE, MIN_ROW_SLOPE
from optplug_neural.nonlinear.standard_form import Iterate, PrimalPoint, StandardNLP, norm1

#: A solve's residual as a share of the iterate's error: what is asked, and what is unusable.
ACCURATE, INACCURATE = 1e-6, 1e-2
#: What is asked of a solve stops falling at this error, and at this share of each entry.
SMALLEST_ERROR, ROUNDING = 1e-8, 1e-13
#: Above this size a variable may have far to go, so δ_w penalises only its relative change.
RELATIVE = 10.0
#: The dual regularisation is relative to each row's squared norm, within this range. A uniform one
#: costs steps on power grids.
ROW_SIZES = MIN_ROW_SLOPE, MAX_SLOPE**2
#: The fraction to the boundary of a second-order correction.
TAU = 0.99


class Target(NamedTuple):
    """The target μ of each gap·z, and Mehrotra's second-order term of its change."""

    mu: float
    second_order: Vector | float = 0.0


class Step(NamedTuple):
    """A direction for the variables, the multipliers and the gaps."""

    dv: Vector
    dy: Vector
    dz: Vector
    dgap: Vector
    target: Target
    #: The barrier function's derivative along it.
    slope: float
    #: The lengths at which a gap and a `z` would first be zero.
    max_lengths: tuple[float, float]

    @property
    def finite(self) -> bool:
        """Whether the step holds no NaN or infinity."""
        return norm1(self.dv) + norm1(self.dy) < np.inf

    def lengths(self, tau: float = 1.0) -> tuple[float, float]:
        """Return the longest primal and dual steps that keep the share 1 − τ of gaps and `z`."""
        return min(1.0, tau * self.max_lengths[0]), min(1.0, tau * self.max_lengths[1])


class PrimalDualSystem:
    """Solves with ``[[W + Σ + δ_w·diag(metric), ∇r], [∇rᵀ, −δ_c·I]]``, the slacks eliminated."""

    def __init__(self, nlp: StandardNLP) -> None:
        self.nlp, self.regularisation = nlp, Regularisation(nlp.m)
        self.system: KKTSystem | None = None
        self.last_matrix: Matrix | None = None
        self.inertia_correction = InertiaCorrection()
        #: The inertia correction in the present factor.
        self.delta_w = 0.0
        #: The error and the `error_scale` of the iterate that the solves are for.
        self.iterate_error = self.error_scale = 1.0
        #: Whether the last solve was unusable.
        self.inaccurate = False

    def load(self, primal: PrimalPoint, curvature: HessianMatrix, relaxation: float = 0.0) -> None:
        """Take the matrix's values. With a `relaxation`, steps aim at ``r = relaxation·y``."""
        self.curvature, self.relaxation, H = curvature, relaxation, curvature.matrix
        if H is None and self.last_matrix is not None:
            H = 0.0 * self.last_matrix  # a known pattern is the cheapest to load
        self.last_matrix = H
        self.metric = RELATIVE**2 / np.maximum(primal.v * primal.v, RELATIVE**2)
        if self.system is None:
            self.system = KKTSystem(H, primal.J)
            self.row_sizes = np.clip((primal.J * primal.J) @ np.ones(self.nlp.n), *ROW_SIZES)
        else:
            self.system.update(H, primal.J)

    def factor(self, sigma: Vector, delta_c: float = 0.0, least: float = 0.0) -> bool:
        """Factor with the smallest δ_w from `least` up that leaves the step's problem convex."""
        return self.inertia_correction.search(
            lambda delta_w: self.try_factor(sigma, delta_w, delta_c), least
        )

    def try_factor(self, sigma: Vector, delta_w: float, delta_c: float = 0.0) -> bool:
        """Factor once; say whether the inertia is that of a minimum."""
        assert self.system is not None
        nlp, n = self.nlp, self.nlp.n
        self.delta_w, self.delta_c = delta_w, delta_c
        diagonal = sigma + delta_w * self.metric if delta_w else sigma
        self.slack_inverse = 1 / (diagonal[n:] + MIN_DELTA_W**1.5)
        dual = delta_c + self.relaxation + self.regularisation.dual * self.row_sizes
        dual_diagonal = nlp.add_to_rows(dual, self.slack_inverse)
        primal_diagonal = (
            diagonal[:n] + self.regularisation.primal * self.metric[:n] + self.curvature.diagonal
        )
        inertia = self.system.factor(primal_diagonal, dual_diagonal)
        if inertia.positive > n and self.regularisation.increase():  # only rounding can make it so
            return self.try_factor(sigma, delta_w, delta_c)
        return inertia == (n, nlp.m, 0) and (self.curvature.U is None or self._absorb_low_rank())

    def _absorb_low_rank(self) -> bool:
        """Prepare the Sherman–Morrison–Woodbury formula for a limited-memory Hessian."""
        _, _, U, middle = self.curvature
        assert self.system is not None and U is not None and middle is not None
        zeros = np.zeros(self.nlp.m)
        self.solved_U = np.array([self.system.solve(np.concatenate([u, zeros])) for u in U.T])
        try:
            self.capacitance = np.linalg.inv(middle + self.solved_U[:, : len(U)] @ U)
        except np.linalg.LinAlgError:
            return False
        return True

    def adapt(self, iterate: Iterate, step: Step, cut: float) -> None:
        """Choose the next regularisation and δ_w; the line search kept the share `cut`."""
        self._adapt_regularisation(iterate, step, free=cut == 1 and not self.delta_w)
        self.inertia_correction.adapt(self.delta_w, cut, step.slope, step.dv, self.metric)

    def _adapt_regularisation(self, iterate: Iterate, step: Step, free: bool) -> None:
        """Compare each regularisation term with its residual. Only they limited a `free` step."""
        r, dv, dy = iterate.primal.r, step.dv, step.dy
        if (aim := self.aim(iterate, step)) is not None:
            r = r - aim
        term_v, term_y = self.metric * dv, self.row_sizes * dy
        gain_v = largest(term_v) / (iterate.dual_infeasibility or np.inf)
        gain_y = largest(term_y) / (iterate.infeasibility or np.inf)
        # Along a chain of rows small terms add up, as their share of the predicted change shows.
        if free and (work := abs(step.slope - iterate.y @ r) + abs(dy @ r)):
            gain_v = max(gain_v, float(term_v @ dv / work))
            gain_y = max(gain_y, float(term_y @ dy / work))
        self.regularisation.adapt_primal(gain_v)
        self.regularisation.adapt_dual(gain_y, iterate.infeasibility, self.delta_w)

    def solve(self, top: Vector, bottom: Vector, rough: bool = False) -> tuple[Vector, Vector]:
        """Return `dv` and `dy` for a right-hand side; a `rough` solution is not refined."""
        assert self.system is not None
        n, slack, U = self.nlp.n, self.nlp.slack, self.curvature.U
        rhs = np.concatenate([top[:n], bottom])
        size = max(min(largest(rhs), self.iterate_error), SMALLEST_ERROR)
        self.nlp.add_to_rows(rhs[n:], self.slack_inverse * top[n:])
        allowed = np.inf if rough else ACCURATE * size + ROUNDING * np.abs(rhs)
        solution = self.system.solve(rhs, allowed)
        self.inaccurate = self.system.error * ACCURATE > INACCURATE * self.error_scale
        if U is not None:
            solution -= (self.capacitance @ (solution[:n] @ U)) @ self.solved_U
        dy = solution[n:]
        if not slack.size:
            return solution[:n], dy
        return np.concatenate([solution[:n], self.slack_inverse * (top[n:] + dy[slack])]), dy

    def step(self, iterate: Iterate, target: Target, r: Vector, rough: bool = False) -> Step:
        """Return the step that removes the residual `r` and takes each gap·z to its target."""
        bounds, z, gap, g = self.nlp.bounds, iterate.z, iterate.primal.gap, iterate.primal.g
        if self.relaxation:
            r = r - self.relaxation * iterate.y
        if not bounds.count:
            dv, dy = self.solve(-iterate.lagrangian_gradient, -r, rough)
            return Step(dv, dy, z, gap, target, float(g @ dv), (np.inf, np.inf))
        central = (target.mu - target.second_order) / gap
        top = bounds.scatter(central - target.mu * bounds.damping) - iterate.lagrangian_gradient
        dv, dy = self.solve(top, -r, rough)
        dgap = bounds.gather(dv)
        dz = central - z - z * dgap / gap
        slope = float(g @ dv - bounds.barrier_descent(gap, target.mu) @ dgap)
        max_lengths = step_to_boundary(gap, dgap), step_to_boundary(z, dz)
        return Step(dv, dy, dz, dgap, target, slope, max_lengths)

    def aim(self, iterate: Iterate, step: Step) -> Vector | None:
        """Return the residual that a full step leaves on purpose, if the rows are relaxed."""
        return self.relaxation * (iterate.y + step.dy) if self.relaxation else None

    def second_order_correction(self, trial: PrimalPoint, wanted: Vector) -> PrimalPoint:
        """Move a trial so that, to first order, its constraint residual is the `wanted` one."""
        nlp, bounds = self.nlp, self.nlp.bounds
        dv = self.solve(np.zeros(nlp.size), wanted - trial.r)[0]
        if not largest(dv) < np.inf:
            return trial
        alpha = fraction_to_boundary(trial.gap, bounds.gather(dv), TAU)
        return nlp.evaluate(bounds.moved(trial.v, dv, alpha))
