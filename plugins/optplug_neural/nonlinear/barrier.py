"""How the smoothing μ falls: by Mehrotra's probe while that makes progress, else in stages."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from optplug_neural.nonlinear.model import Iterate
from optplug_neural.nonlinear.newton import Aim, Newton, Step

FIRST, LEAST = 0.1, 1e-30
#: The least share of the way to a bound that a step may go.
TAU = 0.99
#: A stage ends when its error is this many times μ, or its Newton step is worth this share of
#: the duality gap. The second test serves large problems, whose largest residual says little.
STAGE, CENTRED = 10.0, 0.1
#: A shift above this shortens Newton's step too much for that test.
FAITHFUL_SHIFT = 1e-3
#: A shift above this shows a nonconvex region, where a smaller μ would leave the iterates crawling
#: along their bounds. A stage there must end this exactly, and probing ends after this many steps.
CURVED_SHIFT, CURVED_STAGE, CURVED_STEPS = 1e-6, 1e-2, 6
#: After a stage, μ becomes min(FALL·μ, μ^POWER), but no less than STEEPEST·μ.
FALL, POWER, STEEPEST = 0.2, 1.5, 1e-4
#: The probe keeps control while the error is below this share of one of its last few values.
PROGRESS, REMEMBERED = 0.9999, 4
#: While probing, μ stays above this share of the change in f that each bound has still to see,
#: and where the problem is not convex above this share of the mean gap·z. Without these, it
#: collapses far from the solution and the iterates crawl along their bounds.
UNSETTLED, NONCONVEX = 1e-2, 0.5
#: The stage that follows a failed probe takes these shares of the mean gap·z and of that change.
HELD_MEAN, HELD_UNSETTLED = 0.8, 0.1
#: μ never exceeds the first mean gap·z by more than this factor.
RISE = 1e3
#: After this many steps that the bounds cut below this length, μ rises by this factor.
CRAWL, BLOCKED, WIDER = 6, 0.5, 10.0
#: It does so only a few times, so that it still goes to zero.
WIDENINGS = 4


class Barrier:
    """Holds μ, and chooses it anew with each step."""

    def __init__(self, adaptive: bool) -> None:
        self.mu, self.adaptive, self.probing = FIRST, adaptive, adaptive
        #: Falls with each stage, so that probes and stages cannot take turns for ever.
        self.ceiling = math.inf
        self.errors: list[float] = []
        self.unsettled, self.centred = 0.0, False
        self.crawl = self.widenings = self.shifted = 0

    @property
    def tau(self) -> float:
        """The share of the way to a bound that a step may go."""
        return min(max(TAU, 1 - self.mu), 1 - 1e-8)

    def steps(self, iterate: Iterate, newton: Newton) -> Iterator[tuple[Step, bool]]:
        """Update μ; yield Mehrotra's step if it is the longer, then Newton's, which is marked."""
        site = iterate.site
        self.shifted = self.shifted + 1 if newton.shift >= CURVED_SHIFT else 0
        self._choose_mode(iterate)
        if self.probing:
            affine = newton.step(iterate, Aim(0.0), site.r, rough=True)
            self._probe(iterate, affine, convex=newton.shift == 0)
            if newton.shift == 0:
                step = newton.step(iterate, Aim(self.mu, affine.dgap * affine.dz), site.r)
                if min(step.lengths()) >= min(affine.lengths()):
                    yield step, False
        step = newton.step(iterate, Aim(self.mu), site.r)
        if not self.probing and newton.shift < FAITHFUL_SHIFT:
            worth = abs(step.slope) + np.abs(iterate.y + step.dy) @ np.abs(site.r)
            small = worth < CENTRED * iterate.z.size * self.mu
            self.centred = small and min(step.lengths()) > 0.5
        if not self.probing and iterate.z.size:
            self._notice_crawl(iterate, step)
        yield step, True

    def _notice_crawl(self, iterate: Iterate, step: Step) -> None:
        """Plan a rise of μ if the bounds keep cutting steps that are worth far more than it."""
        blocked = step.lengths()[0] < BLOCKED
        worth = -step.slope / iterate.z.size
        self.crawl = self.crawl + 1 if blocked and worth > self.mu else max(0, self.crawl - 1)

    def _probe(self, iterate: Iterate, affine: Step, convex: bool) -> None:
        """Lower μ by the cube of what the step towards μ = 0 leaves of the mean gap·z."""
        site, z, mean = iterate.site, iterate.z, _mean(iterate)
        primal, dual = affine.lengths()
        left = float((site.gap + primal * affine.dgap) @ (z + dual * affine.dz)) / z.size / mean
        change = abs(site.g @ affine.dv) + np.abs(iterate.y) @ np.abs(site.r)
        self.unsettled, self.ceiling = float(change) / z.size, min(self.ceiling, RISE * mean)
        if convex and not iterate.y.size and len(self.errors) > 1:
            self.ceiling = self.mu  # with no rows to meet, a rise only pushes x back uphill
        floor = max(0.0 if convex else NONCONVEX * mean, UNSETTLED * self.unsettled)
        self._set(max(mean * max(STEEPEST, min(1.0, left) ** 3), min(self.mu, floor)))

    def _choose_mode(self, iterate: Iterate) -> None:
        error = iterate.error()
        progress = len(self.errors) < REMEMBERED or error <= PROGRESS * max(self.errors)
        if self.crawl >= CRAWL and self.widenings < WIDENINGS:
            self.mu = self.ceiling = max(self.mu, min(FIRST, WIDER * self.mu))
            self.crawl, self.widenings, self.centred = 0, self.widenings + 1, False
        elif self.probing and (not progress or self.shifted >= CURVED_STEPS):
            self.hold(iterate)
        else:
            while not self.probing and self.mu > LEAST and self._stage_is_over(iterate):
                self.centred, self.ceiling = False, FALL * self.mu
                self.probing = self.adaptive and progress
                if not self.probing:
                    self._set(self.mu * max(min(self.mu, 1.0) ** (POWER - 1), STEEPEST))
        if self.probing:
            self.errors = [*self.errors[1 - REMEMBERED :], error]

    def _stage_is_over(self, iterate: Iterate) -> bool:
        allowed = CURVED_STAGE if self.shifted else STAGE
        return self.centred or iterate.error(self.mu) <= allowed * self.mu

    def _set(self, mu: float) -> None:
        self.mu = max(LEAST, min(self.ceiling, mu))

    def hold(self, iterate: Iterate) -> None:
        """Stop probing, and begin a stage."""
        if self.probing:
            self._set(max(HELD_MEAN * _mean(iterate), min(FIRST, HELD_UNSETTLED * self.unsettled)))
        self.probing = self.centred = False

    def reopen(self, fall: float) -> None:
        """Raise μ after a move that has lowered the objective by `fall` for each bound."""
        self.mu = self.ceiling = max(self.mu, UNSETTLED * fall)
        self.errors, self.probing, self.centred = [], False, False


def _mean(iterate: Iterate) -> float:
    return max(LEAST, float(iterate.site.gap @ iterate.z) / iterate.z.size)
