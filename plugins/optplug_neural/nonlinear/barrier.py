"""How the smoothing μ falls: by Mehrotra's probe while that makes progress, else in stages."""

from __future__ import annotations

import numpy as np

from optplug_neural.nonlinear.model import Iterate, largest
from optplug_neural.nonlinear.newton import Aim, Newton, Step

FIRST = 0.1
LEAST = 1e-30
#: A stage ends when its error is this many times μ; μ then becomes min(FALL·μ, μ^POWER).
STAGE, FALL, POWER = 10.0, 0.2, 1.5
#: The least share of the way to a bound that a step may go.
TAU = 0.99
#: The probe keeps control while the error falls below this share of one of its last few values.
PROGRESS, REMEMBERED = 0.9999, 4
ADAPTIVE = True
CORRECT = True
GUARD = 1e-2
SIGMA_MIN = 1e-4
START_FREE = True
RETURN = 0.8
HOLD = 1e-1
NONCONVEX = 0.5
STAGE_CORRECT = 0
CEILING = 0.2
CENTRED = 0.1


class Barrier:
    """Holds μ, and chooses it anew with each step."""

    def __init__(self, adaptive: bool) -> None:
        self.mu, self.adaptive = FIRST, adaptive and ADAPTIVE
        self.probing = self.adaptive and START_FREE
        self.centred = False
        self.errors: list[float] = []
        self.greatest, self.unsettled = np.inf, 0.0

    @property
    def tau(self) -> float:
        """The share of the way to a bound that a step may go."""
        return min(max(TAU, 1 - self.mu), 1 - 1e-8)

    def steps(self, iterate: Iterate, newton: Newton):
        """Update μ, and yield the steps to try: a corrected one if it promises more, then Newton's."""
        site, box = iterate.site, iterate.site.model.box
        self._choose_mode(iterate)
        if self.probing and box.count:
            mean = float(site.gap @ iterate.z) / box.count
            self.greatest = min(self.greatest, 1e3 * mean)
            affine = newton.step(iterate, Aim(0.0), site.r, rough=True)
            primal, dual = affine.lengths(iterate, 1.0)
            reached = (site.gap + primal * affine.dgap) @ (iterate.z + dual * affine.dz) / box.count
            mu = mean * min(max((reached / mean) ** 3, SIGMA_MIN), 1.0)
            self.unsettled = (abs(site.g @ affine.dv) + np.abs(iterate.y) @ np.abs(site.r)) / box.count
            mu = max(mu, min(self.mu, GUARD * self.unsettled))
            if newton.shift:
                mu = max(mu, min(self.mu, NONCONVEX * mean))
            self.mu = min(max(mu, LEAST), self.greatest)
            if CORRECT and (CORRECT == 2 or newton.shift == 0):
                step = newton.step(iterate, Aim(self.mu, affine.dgap * affine.dz), site.r)
                if min(step.lengths(iterate, 1.0)) >= min(primal, dual):
                    yield step, False
        plain = newton.step(iterate, Aim(self.mu), site.r)
        if STAGE_CORRECT and not self.probing and box.count and newton.shift == 0:
            primal, dual = plain.lengths(iterate, 1.0)
            if min(primal, dual) < 0.9:
                weight = 1.0 if STAGE_CORRECT == 1 else primal * dual
                step = newton.step(iterate, Aim(self.mu, weight * plain.dgap * plain.dz), site.r)
                p, d = step.lengths(iterate, 1.0)
                if p * d > primal * dual and p >= primal:
                    yield step, False
        if box.count:
            slope = site.g @ plain.dv - box.force(site.gap, self.mu) @ plain.dgap
            left = abs(slope) + np.abs(iterate.y + plain.dy) @ np.abs(site.r)
            self.centred = not self.probing and newton.shift < 1e-3 and left <= CENTRED * box.count * self.mu and min(plain.lengths(iterate, 1.0)) > 0.5
        yield plain, True

    def _choose_mode(self, iterate: Iterate) -> None:
        error = iterate.error()
        progress = len(self.errors) < REMEMBERED or error <= PROGRESS * max(self.errors)
        if self.probing and not progress:
            self.hold(iterate)
        elif not self.probing:
            while (iterate.error(self.mu) <= STAGE * self.mu or self.centred) and self.mu > LEAST:
                self.centred = False
                self.greatest = min(self.greatest, CEILING * self.mu)
                if self.adaptive and progress:
                    self.probing = True
                    break
                self.lower()
        if self.probing:
            self.errors = [*self.errors[1 - REMEMBERED :], error]

    def hold(self, iterate: Iterate) -> None:
        """Stop probing, and keep μ near the mean of gap·z until its stage is solved."""
        if self.probing and iterate.z.size:
            mean = float(iterate.site.gap @ iterate.z) / iterate.z.size
            self.mu = max(LEAST, min(self.greatest, max(RETURN * mean, min(FIRST, HOLD * self.unsettled))))
        self.probing = False

    def reopen(self, fall: float) -> None:
        """Raise μ after a move that lowered the objective by `fall` for each bound."""
        self.mu = max(self.mu, 1e-2 * fall)
        self.greatest, self.errors, self.probing = self.mu, [], False

    def lower(self) -> None:
        """Begin the next stage."""
        self.mu = max(LEAST, min(FALL * self.mu, max(self.mu**POWER, 1e-3 * self.mu)))
