"""The filter line search with second-order correction (Wächter and Biegler, 2006)."""

from __future__ import annotations

import numpy as np

from optplug_neural.nonlinear.model import Iterate, Site, largest
from optplug_neural.nonlinear.newton import Newton, Step

#: The margins by which a trial must improve infeasibility or the barrier function.
THETA_MARGIN, PHI_MARGIN = 1e-5, 1e-8
ARMIJO = 1e-8
#: A step counts as one for the objective if α·(−slope)^S_PHI > θ^S_THETA.
S_PHI, S_THETA = 2.3, 1.1
#: Infeasibility is small, and intolerable, at these multiples of its first value.
SMALL = 1e-4
INTOLERABLE = 1e4
CORRECTIONS = 4
#: Shorter steps than this go to the feasibility phase, which does better.
SHORTEST = 1e-12
#: The filter is cleared after it alone has shortened this many steps in a row, a few times.
BLOCKED, CLEARINGS = 5, 5
#: Steps below this share of each variable are lost in rounding, so they are not tested.
TINY = 1e-14
GROWTH = 1.0
FLOOR = 1.0
PRICE = 1.0
RESET = 1
YSTEP = 0


class Search:
    """Accepts a trial that improves infeasibility θ or the barrier function φ on earlier points."""

    def __init__(self, site: Site) -> None:
        self.small = SMALL * max(1.0, site.theta)
        self.intolerable = INTOLERABLE * max(1.0, site.theta)
        self.filter: list[tuple[float, float]] = []
        self.mu, self.bounded = 0.0, site.model.box.count > 0
        self.blocked = self.clearings = 0
        #: The length of the last step.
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
        site, box = iterate.site, iterate.site.model.box
        slope = float(site.g @ step.dv - box.force(site.gap, self.mu) @ step.dgap)
        if not abs(slope) + largest(step.dy) < np.inf:
            return None
        alpha = first = step.lengths(iterate, self.tau)[0]
        tiny = largest(step.dv / (1 + np.abs(site.v))) < TINY and site.theta < self.small
        self.refused = False
        self.prices = np.abs(iterate.y + alpha * step.dy)
        self.cut = 1.0
        while True:
            trial = self._trial(site, step, alpha)
            if (tiny and trial.smooth) or self._accepts(site, trial, alpha, slope):
                self._note_blocking()
                return self.advance(iterate, step, trial, alpha)
            if alpha == first and trial.defined and trial.theta >= site.theta and trial.theta > 0:
                corrected = self._correct(iterate, step, trial, newton, slope)
                if corrected is not None:
                    return corrected
            alpha /= 2
            self.cut /= 2
            if not patient or alpha < self._shortest(site.theta, slope, first):
                return None

    def _trial(self, site: Site, step: Step, alpha: float) -> Site:
        model = site.model
        trial = model.site(model.box.moved(site.v, step.dv, alpha))
        if RESET and model.slack.size and trial.defined:
            n, box = model.n, model.box
            s = trial.v[n:]
            c = s + trial.r[model.slack]
            lo, hi = box.lower[n:], box.upper[n:]
            room, have = np.minimum(c - lo, hi - c), np.minimum(s - lo, hi - s)
            better = room > (have if RESET == 1 else 0.5 * have)
            if better.any():
                v = trial.v.copy()
                v[n:][better] = c[better]
                trial = Site(model, v, trial.point)
        return trial

    def _accepts(self, site: Site, trial: Site, alpha: float, slope: float) -> bool:
        if not trial.defined or trial.theta > self.intolerable:
            return False
        theta, phi = site.theta, self.phi(site)
        noise = 10 * site.model.problem.precision * abs(phi)
        rise = self.phi(trial) - phi - noise
        for_objective = slope < 0 and alpha * min(-slope, 1e100) ** S_PHI > theta**S_THETA
        armijo = for_objective and rise <= ARMIJO * alpha * slope
        if for_objective and theta <= self.small:
            improves = armijo
        else:
            improves = trial.theta < (1 - THETA_MARGIN) * theta or rise <= -PHI_MARGIN * theta
            improves = improves and rise <= 1e5 * max(10.0, abs(phi))
        if PRICE and improves and trial.theta > max(GROWTH * theta, FLOOR * self.small):
            improves = rise + PRICE * self.prices @ (np.abs(trial.r) - np.abs(site.r)) <= 0
        if not improves:
            self.refused = False
            return False
        if not self.passes(trial):
            self.refused = True
            return False
        if not trial.smooth:
            return False
        if not armijo:
            self.remember(site)
        return True

    def _note_blocking(self) -> None:
        self.blocked = self.blocked + 1 if self.refused else 0
        if self.blocked >= BLOCKED and self.clearings < CLEARINGS:
            self.filter, self.blocked, self.clearings = [], 0, self.clearings + 1

    def _correct(
        self, iterate: Iterate, step: Step, trial: Site, newton: Newton, slope: float
    ) -> Iterate | None:
        """Bend the step by the rows' curvature, which the rejected trial has measured."""
        site, r = iterate.site, iterate.site.r
        alpha = first = step.lengths(iterate, self.tau)[0]
        for _ in range(CORRECTIONS):
            before, r = trial.theta, alpha * r + trial.r
            step = newton.step(iterate, step.aim, r)
            if not largest(step.dv) < np.inf:
                break
            alpha = step.lengths(iterate, self.tau)[0]
            trial = self._trial(site, step, alpha)
            if self._accepts(site, trial, first, slope):
                return self.advance(iterate, step, trial, alpha)
            if not trial.theta < 0.99 * before:
                break
        return None

    def _shortest(self, theta: float, slope: float, first: float) -> float:
        """Return the length below which the linear model promises no acceptable point."""
        shortest = THETA_MARGIN
        if slope < 0:
            shortest = min(shortest, PHI_MARGIN * theta / -slope)
        return max(0.05 * shortest, SHORTEST * first)

    def advance(self, iterate: Iterate, step: Step, trial: Site, alpha: float) -> Iterate:
        """Move the multipliers along with the variables."""
        self.alpha = alpha
        dual = step.lengths(iterate, self.tau)[1]
        z = iterate.z + dual * step.dz
        z = trial.model.box.tethered(trial.gap, z, self.mu)
        return Iterate(trial, iterate.y + (max(alpha, dual) if YSTEP else alpha) * step.dy, z)

    def by_error(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Take the whole step if it lowers the optimality error, which rounding hides from φ."""
        if not largest(step.dv) + largest(step.dy) < np.inf:
            return None
        alpha = min(step.lengths(iterate, self.tau))
        trial = self._trial(iterate.site, step, alpha)
        if not trial.smooth:
            return None
        moved = self.advance(iterate, step, trial, alpha)
        return moved if moved.error(self.mu) < 0.9 * iterate.error(self.mu) else None
