"""The filter line search with second-order correction (Wächter and Biegler, 2006)."""

from __future__ import annotations

import numpy as np

from optplug import Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.newton_step import PrimalDualSystem, Step
from optplug_neural.nonlinear.standard_form import Iterate, PrimalPoint, norm1

#: The margins by which a trial must improve infeasibility or the barrier function.
GAMMA_THETA, GAMMA_PHI, ARMIJO = 1e-5, 1e-8, 1e-8
#: The switching condition: a step must lower φ if α·(−slope)^S_PHI > θ^S_THETA.
S_PHI, S_THETA = 2.3, 1.1
#: θ_min and θ_max are these multiples of max(1, the first θ).
THETA_MIN_FACTOR, THETA_MAX_FACTOR = 1e-4, 1e4
#: No gain in feasibility is worth a rise of the barrier function by this factor.
MAX_PHI_INCREASE = 1e5
#: Second-order corrections go on while each leaves less than the share κ_soc of θ.
MAX_CORRECTIONS, KAPPA_SOC = 4, 0.99
#: The safety factor γ_α of the least step length.
GAMMA_ALPHA = 0.05
#: A rise of φ by this many of its rounding errors is none (Wächter and Biegler, section 3.10).
ROUNDINGS = 10
#: The search ends at this share of its first trial.
SHORTEST = 1e-12
#: The filter is cleared after it alone has shortened this many steps in a row, a few times.
FILTER_RESET_TRIGGER, MAX_FILTER_RESETS = 5, 5
#: Steps below this share of each variable are lost in rounding, so they are not tested.
TINY = 1e-14
#: So are the residuals of scaled rows below this.
ROUNDED = 1e-13


class FilterLineSearch:
    """Accepts a trial that improves infeasibility θ or the barrier function φ on earlier points."""

    def __init__(self, primal: PrimalPoint) -> None:
        self.theta_min = THETA_MIN_FACTOR * max(1.0, primal.theta)
        self.theta_max = THETA_MAX_FACTOR * max(1.0, primal.theta)
        self.filter: list[tuple[float, float]] = []
        self.mu, self.bounded = 0.0, primal.nlp.bounds.count > 0
        self.blocked = self.resets = 0
        #: The residual that the present step aims at, where the rows are relaxed.
        self.aim: Vector | None = None
        #: The last step's length, and its share of the longest that the bounds allowed.
        self.alpha = self.cut = 1.0

    def set_barrier(self, mu: float, tau: float) -> None:
        """Set the barrier problem. Another μ is another problem, so the filter starts empty."""
        if mu != self.mu and self.bounded:
            self.clear()
        self.mu, self.tau, self.aim = mu, tau, None

    def clear(self) -> None:
        """Empty the filter."""
        self.filter = []

    def residual(self, primal: PrimalPoint) -> Vector:
        """Return what the present step has to remove of the rows' residual."""
        return primal.r if self.aim is None else primal.r - self.aim

    def theta(self, primal: PrimalPoint) -> float:
        """Return the infeasibility."""
        return primal.theta if self.aim is None else norm1(self.residual(primal))

    def phi(self, primal: PrimalPoint) -> float:
        """Return the barrier function."""
        return primal.f + self.mu * primal.barrier

    def augment_filter(self, primal: PrimalPoint) -> None:
        """Augment the filter, so that it refuses points that are no better than `primal`."""
        theta = self.theta(primal)
        entry = (1 - GAMMA_THETA) * theta, self.phi(primal) - GAMMA_PHI * theta
        self.filter = [old for old in self.filter if old[0] < entry[0] or old[1] < entry[1]]
        self.filter.append(entry)

    def is_acceptable(self, primal: PrimalPoint) -> bool:
        """Whether the filter lets `primal` through."""
        theta, phi = self.theta(primal), self.phi(primal)
        return all(theta <= old_theta or phi <= old_phi for old_theta, old_phi in self.filter)

    def search_along(
        self, iterate: Iterate, step: Step, newton: PrimalDualSystem, backtrack: bool
    ) -> Iterate | None:
        """Return the next iterate, or None. Without `backtrack`, the step is never shortened."""
        if not step.finite:
            return None
        primal, slope, self.aim = iterate.primal, step.slope, newton.aim(iterate, step)
        theta = self.theta(primal)
        first = max(step.lengths(self.tau)[0], 1e-200)
        tiny = theta < self.theta_min and largest(step.dv / (1 + np.abs(primal.v))) < TINY
        self.multipliers = iterate.y + first * step.dy
        self.cut, self.refused = 1.0, False
        while True:
            alpha = self.cut * first
            trial = _trial(primal, step, alpha)
            untested = tiny or self._is_rounding(primal, trial)
            if (untested and trial.is_finite) or self._accepts(primal, trial, alpha, slope):
                self._note_blocking()
                return self._advance(iterate, step, trial, alpha)
            correctable = self.cut == 1 and trial.defined and 0 < self.theta(trial) >= theta
            if correctable and (
                corrected := self._second_order_correction(iterate, step, trial, newton)
            ):
                return corrected
            if not backtrack:
                return None
            self.cut /= 2
            if self.cut < SHORTEST or alpha / 2 < _alpha_min(theta, slope):
                return None

    def _is_rounding(self, primal: PrimalPoint, trial: PrimalPoint) -> bool:
        """Whether both meet the rows but for rounding, and φ differs by what that is worth."""
        if not (primal.theta and largest(primal.r) <= ROUNDED and largest(trial.r) <= ROUNDED):
            return False
        worth = float(np.abs(self.multipliers) @ (np.abs(primal.r) + np.abs(trial.r)))
        return abs(self.phi(trial) - self.phi(primal)) <= worth

    def _accepts(self, primal: PrimalPoint, trial: PrimalPoint, alpha: float, slope: float) -> bool:
        trial_theta = self.theta(trial)
        if not trial.defined or trial_theta > self.theta_max:
            return False
        theta, phi = self.theta(primal), self.phi(primal)
        rise = self.phi(trial) - phi - ROUNDINGS * primal.nlp.problem.precision * abs(phi)
        switching = -slope > (theta / alpha ** (1 / S_THETA)) ** (S_THETA / S_PHI)
        armijo = switching and rise <= ARMIJO * alpha * slope
        if switching and theta <= self.theta_min:
            improves = armijo
        else:
            improves = trial_theta < (1 - GAMMA_THETA) * theta or rise <= -GAMMA_PHI * theta
            improves = improves and rise <= MAX_PHI_INCREASE * max(10.0, abs(phi))
        if improves and trial_theta > max(theta, self.theta_min):
            # A filter alone lets any gain in f excuse any infeasibility, so the exact penalty
            # function must fall too.
            loss = np.abs(self.residual(trial)) - np.abs(self.residual(primal))
            improves = rise + np.abs(self.multipliers) @ loss <= 0
        if not (improves and self.is_acceptable(trial) and trial.is_finite):
            self.refused = improves
            return False
        if not armijo:
            self.augment_filter(primal)
        return True

    def _note_blocking(self) -> None:
        self.blocked = self.blocked + 1 if self.refused else 0
        if self.blocked >= FILTER_RESET_TRIGGER and self.resets < MAX_FILTER_RESETS:
            self.filter, self.blocked, self.resets = [], 0, self.resets + 1

    def _second_order_correction(
        self, iterate: Iterate, step: Step, trial: PrimalPoint, newton: PrimalDualSystem
    ) -> Iterate | None:
        """Correct the step for the rows' curvature, which the rejected trial has measured."""
        primal, r, slope = iterate.primal, self.residual(iterate.primal), step.slope
        alpha = first = step.lengths(self.tau)[0]
        for _ in range(MAX_CORRECTIONS):
            before, r = self.theta(trial), alpha * r + self.residual(trial)
            step = newton.step(iterate, step.target, r if self.aim is None else r + self.aim)
            if not step.finite:
                break
            alpha = step.lengths(self.tau)[0]
            trial = _trial(primal, step, alpha)
            if self._accepts(primal, trial, first, slope):
                return self._advance(iterate, step, trial, alpha)
            if not self.theta(trial) < KAPPA_SOC * before:
                break
        return None

    def _advance(self, iterate: Iterate, step: Step, trial: PrimalPoint, alpha: float) -> Iterate:
        """Move the multipliers along with the variables."""
        self.alpha = alpha
        z = iterate.z + step.lengths(self.tau)[1] * step.dz
        z = trial.nlp.bounds.safeguard_multipliers(trial.gap, z, self.mu)
        return Iterate(trial, iterate.y + alpha * step.dy, z)


def _trial(primal: PrimalPoint, step: Step, alpha: float) -> PrimalPoint:
    """Evaluate a trial. A slack takes its row's value if that lies deeper inside its bounds."""
    nlp, bounds, slacks = primal.nlp, primal.nlp.bounds, primal.nlp.slacks
    trial = nlp.evaluate(bounds.moved(primal.v, step.dv, alpha))
    if not (nlp.ranged_rows.size and trial.defined):
        return trial
    s, lower, upper = trial.v[slacks], bounds.lower[slacks], bounds.upper[slacks]
    c = s + trial.r[nlp.ranged_rows]
    deeper = np.minimum(c - lower, upper - c) > np.minimum(s - lower, upper - s)
    if not np.count_nonzero(deeper):
        return trial
    v = trial.v.copy()
    v[slacks] = np.where(deeper, c, s)
    return PrimalPoint(nlp, v, trial.point)


def _alpha_min(theta: float, slope: float) -> float:
    """Return the length below which the linear model promises no acceptable point."""
    return GAMMA_ALPHA * min(GAMMA_THETA, GAMMA_PHI * theta / -slope if slope < 0 else 1.0)
