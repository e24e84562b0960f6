"""The filter line search with second-order correction (Wächter and Biegler, 2006)."""

from __future__ import annotations

import numpy as np

from optplug.numerics import largest
from optplug_neural.nonlinear.model import Iterate, Site
from optplug_neural.nonlinear.newton import Newton, Step

#: The margins by which a trial must improve infeasibility or the barrier function.
THETA_MARGIN, PHI_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8
#: A step counts as one for the objective if α·(−slope)^S_PHI > θ^S_THETA.
S_PHI, S_THETA = 2.3, 1.1
#: Infeasibility is small, and intolerable, at these multiples of its first value.
SMALL, INTOLERABLE = 1e-4, 1e4
#: No gain in feasibility is worth a rise of the barrier function by this factor.
SOARING = 1e5
CORRECTIONS = 4
#: The search ends at this share of its first trial.
SHORTEST = 1e-12
#: The filter is cleared after it alone has shortened this many steps in a row, a few times.
BLOCKED, CLEARINGS = 5, 5
#: Steps below this share of each variable are lost in rounding, so they are not tested.
TINY = 1e-14
#: So are the residuals of scaled rows below this.
ROUNDED = 1e-13
#: A step that the filter rejects is still taken if it lowers the error to this share.
ERROR_SHARE = 0.9


class Search:
    """Accepts a trial that improves infeasibility θ or the barrier function φ on earlier points."""

    def __init__(self, site: Site) -> None:
        self.small = SMALL * max(1.0, site.theta)
        self.intolerable = INTOLERABLE * max(1.0, site.theta)
        self.filter: list[tuple[float, float]] = []
        self.mu, self.bounded = 0.0, site.model.box.count > 0
        self.blocked = self.clearings = 0
        #: The last step's length, and its share of the longest that the bounds allowed.
        self.alpha = self.cut = 1.0

    def aim(self, mu: float, tau: float) -> None:
        """Set the barrier problem. Another μ is another problem, so the filter starts empty."""
        if mu != self.mu and self.bounded:
            self.clear()
        self.mu, self.tau = mu, tau

    def clear(self) -> None:
        """Empty the filter."""
        self.filter = []

    def phi(self, site: Site) -> float:
        """Return the barrier function."""
        return site.f + self.mu * site.barrier

    def remember(self, site: Site) -> None:
        """Forbid points that are no better than `site`."""
        entry = (1 - THETA_MARGIN) * site.theta, self.phi(site) - PHI_MARGIN * site.theta
        self.filter = [old for old in self.filter if old[0] < entry[0] or old[1] < entry[1]]
        self.filter.append(entry)

    def passes(self, site: Site) -> bool:
        """Whether the filter lets `site` through."""
        theta, phi = site.theta, self.phi(site)
        return all(theta <= old_theta or phi <= old_phi for old_theta, old_phi in self.filter)

    def along(self, iterate: Iterate, step: Step, newton: Newton, patient: bool) -> Iterate | None:
        """Return the next iterate, or None. Only a `patient` search shortens the step."""
        if not step.finite:
            return None
        site, slope = iterate.site, step.slope
        first = max(step.lengths(self.tau)[0], 1e-200)
        tiny = site.theta < self.small and largest(step.dv / (1 + np.abs(site.v))) < TINY
        self.prices = iterate.y + first * step.dy
        self.cut, self.refused = 1.0, False
        while True:
            alpha = self.cut * first
            trial = _trial(site, step, alpha)
            untested = tiny or self._is_rounding(site, trial)
            if (untested and trial.smooth) or self._accepts(site, trial, alpha, slope):
                self._note_blocking()
                return self._advance(iterate, step, trial, alpha)
            bent = self.cut == 1 and trial.defined and 0 < trial.theta >= site.theta
            if bent and (corrected := self._correct(iterate, step, trial, newton)):
                return corrected
            if not patient:
                return None
            self.cut /= 2
            if self.cut < SHORTEST or alpha / 2 < _hopeless_length(site.theta, slope):
                return self._by_error(iterate, step)

    def _is_rounding(self, site: Site, trial: Site) -> bool:
        """Whether both meet the rows but for rounding, and φ differs by what that is worth."""
        if not (site.theta and largest(site.r) <= ROUNDED and largest(trial.r) <= ROUNDED):
            return False
        worth = float(np.abs(self.prices) @ (np.abs(site.r) + np.abs(trial.r)))
        return abs(self.phi(trial) - self.phi(site)) <= worth

    def _accepts(self, site: Site, trial: Site, alpha: float, slope: float) -> bool:
        if not trial.defined or trial.theta > self.intolerable:
            return False
        theta, phi = site.theta, self.phi(site)
        rise = self.phi(trial) - phi - 10 * site.model.problem.precision * abs(phi)
        for_objective = -slope > (theta / alpha ** (1 / S_THETA)) ** (S_THETA / S_PHI)
        armijo = for_objective and rise <= ARMIJO * alpha * slope
        if for_objective and theta <= self.small:
            improves = armijo
        else:
            improves = trial.theta < (1 - THETA_MARGIN) * theta or rise <= -PHI_MARGIN * theta
            improves = improves and rise <= SOARING * max(10.0, abs(phi))
        if improves and trial.theta > max(theta, self.small):
            # A filter alone lets any gain in f buy any infeasibility; the multipliers price it.
            improves = rise + np.abs(self.prices) @ (np.abs(trial.r) - np.abs(site.r)) <= 0
        if not (improves and self.passes(trial) and trial.smooth):
            self.refused = improves
            return False
        if not armijo:
            self.remember(site)
        return True

    def _note_blocking(self) -> None:
        self.blocked = self.blocked + 1 if self.refused else 0
        if self.blocked >= BLOCKED and self.clearings < CLEARINGS:
            self.filter, self.blocked, self.clearings = [], 0, self.clearings + 1

    def _correct(self, iterate: Iterate, step: Step, trial: Site, newton: Newton) -> Iterate | None:
        """Bend the step by the rows' curvature, which the rejected trial has measured."""
        site, r, slope = iterate.site, iterate.site.r, step.slope
        alpha = first = step.lengths(self.tau)[0]
        for _ in range(CORRECTIONS):
            before, r = trial.theta, alpha * r + trial.r
            step = newton.step(iterate, step.aim, r)
            if not step.finite:
                break
            alpha = step.lengths(self.tau)[0]
            trial = _trial(site, step, alpha)
            if self._accepts(site, trial, first, slope):
                return self._advance(iterate, step, trial, alpha)
            if not trial.theta < 0.99 * before:
                break
        return None

    def _advance(self, iterate: Iterate, step: Step, trial: Site, alpha: float) -> Iterate:
        """Move the multipliers along with the variables."""
        self.alpha = alpha
        z = iterate.z + step.lengths(self.tau)[1] * step.dz
        z = trial.model.box.tethered(trial.gap, z, self.mu)
        return Iterate(trial, iterate.y + alpha * step.dy, z)

    def _by_error(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Take the whole step if it lowers the optimality error, which rounding hides from φ."""
        self.cut, alpha = 1.0, min(step.lengths(self.tau))
        trial = _trial(iterate.site, step, alpha)
        if not trial.smooth:
            return None
        moved = self._advance(iterate, step, trial, alpha)
        return moved if moved.error(self.mu) < ERROR_SHARE * iterate.error(self.mu) else None


def _trial(site: Site, step: Step, alpha: float) -> Site:
    """Evaluate a trial. A slack takes its row's value if that lies deeper inside its limits."""
    model, box, slacks = site.model, site.model.box, site.model.slacks
    trial = model.site(box.moved(site.v, step.dv, alpha))
    if not (model.ranged_rows.size and trial.defined):
        return trial
    s, lower, upper = trial.v[slacks], box.lower[slacks], box.upper[slacks]
    c = s + trial.r[model.ranged_rows]
    deeper = np.minimum(c - lower, upper - c) > np.minimum(s - lower, upper - s)
    if not np.count_nonzero(deeper):
        return trial
    v = trial.v.copy()
    v[slacks] = np.where(deeper, c, s)
    return Site(model, v, trial.point)


def _hopeless_length(theta: float, slope: float) -> float:
    """Return the length below which the linear model promises no acceptable point."""
    return 0.05 * min(THETA_MARGIN, PHI_MARGIN * theta / -slope if slope < 0 else 1.0)
