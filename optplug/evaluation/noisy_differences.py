"""Differences of a noisy function, with steps that follow from the noise.

After Shi, Xie, Xuan and Nocedal, "Adaptive finite-difference interval estimation for noisy
derivative-free optimization", 2022. A step is right where two difference schemes disagree by a few
times the noise: a shorter one magnifies the noise, and a longer one is biased.
"""

from __future__ import annotations

import numpy as np

from optplug.arrays import Index, Vector, largest
from optplug.evaluation import stencils
from optplug.evaluation.sampling import Sampler

#: The range of the testing ratio, the schemes' disagreement over the noise, that leaves a step be.
RATIO_LOW, RATIO_HIGH = 1.0, 8.0
#: A step beyond a tenth of its variable's length grows only until the values change by this many
#: times the noise.
RESOLVED = 50.0
#: The first step, as a share of the length, and the most that it grows in one round.
FIRST, GROWTH = 1e-2, 3.0
#: A variable that shows nothing over this many times its length, or 1, is idle.
FURTHEST = 1e3
#: One-sided schemes magnify the noise about this many times as much as central ones. So beside a
#: bound, a central scheme is the better one until its step must be as many times shorter.
ONE_SIDED = 10.0
#: Noise alone makes the two schemes' second derivatives disagree by up to so many deviations. A
#: disagreement within this share of the curvature does no harm.
SECOND_NOISE, SECOND_SHARE = 7, 0.3
#: A function without noise of its own is given that of so many roundings of its terms.
ROUNDINGS = 1e3
#: A step as long as its variable that changes f by fewer deviations than this has shown nothing.
SILENT = 5
#: Rounds in which one derivative may change its steps.
ROUNDS = 7


class NoisyDifferences:
    """Five-point differences, whose disagreement with central ones steers the next steps."""

    def __init__(self, sampler: Sampler, lengths: Vector) -> None:
        self.sampler, self.steps = sampler, FIRST * lengths
        self.idle = np.zeros(lengths.size, dtype=bool)
        #: The standard deviation of each function's noise, and the values' size where it was found.
        self.level, self.measured_at = np.empty(0), 0.0

    def take(self, level: Vector, v: Vector) -> None:
        """Take the noise that was measured where the values are `v`."""
        self.level, self.measured_at = level, largest(v)

    def least_expected(self, v: Vector) -> float:
        """Return a tenth of the noise that is left at the values `v`, if it shrinks as they do."""
        return 0.1 * self.level.max() * min(largest(v) / (self.measured_at or np.inf), 1.0)

    def derivative(self, x: Vector, v: Vector, lengths: Vector) -> tuple[Vector, Vector]:
        """Return the transposed Jacobian, and the second derivatives in absolute terms.

        Each of those is at least what the noise could hide.
        """
        problem, h, todo = self.sampler.problem, self.steps, self.sampler.movable
        found = np.zeros((2, x.size, v.size))
        room = np.maximum(problem.upper - x, x - problem.lower) / 4
        for _ in range(ROUNDS):
            with self.sampler.root.probing():
                ratio, change = self._difference(x, v, todo, found)
                factors = _step_factors(ratio, change, h[todo], lengths[todo])
            # A variable without a scale is sought far out. If it has no effect, it is left near.
            self.idle |= h > np.where(problem.x0 == 0, FURTHEST**3, FURTHEST) * np.maximum(
                lengths, 1.0
            )
            factors = np.where(
                self.idle[todo], np.minimum(factors, 0.1 * lengths[todo] / h[todo]), factors
            )
            wanted = np.minimum(h[todo] * factors, room[todo])
            again = (wanted > 2 * h[todo]) | (wanted < 0.5 * h[todo])
            h[todo] = wanted
            if not (todo := todo[again]).size:
                break
        hidden = self.level / np.where(h > 0, h, np.inf)[:, None] ** 2
        return found[0], np.maximum(np.abs(found[1]), hidden)

    def _difference(
        self, x: Vector, v: Vector, todo: Index, found: Vector
    ) -> tuple[Vector, Vector]:
        """Fill in two derivatives; return the testing ratios and the changes, over the noise."""
        problem = self.sampler.problem
        fits = 0.49 * np.minimum(problem.upper - x, x - problem.lower)
        shortened = (fits < self.steps) & (ONE_SIDED * fits > self.steps)
        steps = np.where(shortened, fits, self.steps)
        offsets, changes = self.sampler.along_axes(x, v, todo, steps, 4)
        central = np.zeros_like(found)
        stencils.slopes(offsets[:2], changes[:2], todo, central[0], central[1])
        stencils.slopes(offsets, changes, todo, found[0], found[1])
        terms = np.abs(v) + np.abs(x) @ np.abs(np.nan_to_num(found[0]))
        level = np.maximum(self.level, ROUNDINGS * self.sampler.root.precision * terms + 1e-300)
        h = (np.abs(offsets[0]) / np.where(offsets[0] * offsets[1] > 0, ONE_SIDED, 1.0))[:, None]
        first, second = np.abs(found - central)[:, todo]
        # At a symmetric minimum only the second derivatives disagree.
        second -= SECOND_SHARE * np.abs(central[1, todo])
        ratio = np.maximum(first * h / level, second * h**2 / level - SECOND_NOISE).max(axis=1)
        ratio = np.maximum(ratio, RATIO_LOW * shortened[todo])  # a longer step would not fit
        ratio[~np.isfinite(changes).all(axis=(0, 2))] = np.inf
        return ratio, (np.abs(changes) / level)[:, :, self.level > 0].max(axis=(0, 2))


def _step_factors(ratio: Vector, change: Vector, h: Vector, lengths: Vector) -> Vector:
    """Return the factor by which each variable's step should change; 1 where it is right."""
    shorter = np.clip(np.cbrt(np.sqrt(RATIO_LOW * RATIO_HIGH) / ratio), 0.05, 1.0)
    longer = np.where(change < RESOLVED, GROWTH, np.clip(0.1 * lengths / h, 1.0, GROWTH))
    longer[(change < SILENT) & (h >= 0.9 * lengths)] = GROWTH**3
    factors = np.where(ratio < RATIO_LOW, longer, np.where(ratio > RATIO_HIGH, shorter, 1.0))
    return np.where(np.isfinite(ratio), factors, 0.25)
