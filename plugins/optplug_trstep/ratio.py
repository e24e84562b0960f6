"""The ratio of actual to predicted reduction, guarded against rounding."""

from __future__ import annotations

import math

from optplug import Point, Problem
from optplug_trstep.curvature import dot, norm

#: A change of f below this many units of its precision may be rounding: long sums lose digits.
NOISE = 1e6
#: Where terms cancel, f keeps the errors of its largest size so far, times this.
CANCELLATION = 100


class Ratio:
    """The paper's ratio. A point where f or its gradient is not finite gets minus infinity."""

    def __init__(self, problem: Problem, start: Point, accept: float) -> None:
        self.problem, self.accept = problem, accept
        self.lowest, self.largest = start.f, abs(start.f)

    def __call__(self, point: Point, trial: Point, predicted: float) -> float:
        if not trial.f < math.inf:
            return -math.inf
        if trial.f == -math.inf:  # the driver reports that the problem is unbounded
            return 1.0
        ratio = self.reduction(point, trial, predicted) / predicted
        return ratio if ratio >= self.accept and norm(trial.g) < math.inf else -math.inf

    def reduction(self, point: Point, trial: Point, predicted: float) -> float:
        """Return how far f has fallen."""
        return point.f - trial.f


class GuardedRatio(Ratio):
    """Where values cannot resolve a step, the trapezoidal rule on the gradients measures it."""

    def reduction(self, point: Point, trial: Point, predicted: float) -> float:
        f, precision = point.f, self.problem.precision
        fall = f - trial.f
        self.lowest = min(self.lowest, f)
        if 0.9 * predicted <= fall <= 1.1 * predicted:
            return fall
        # Measured from the lowest value, so that a wrong gradient cannot lead uphill for long.
        change = max(predicted, fall, trial.f - self.lowest)
        if change > min(NOISE * precision, 1e-5) * abs(f):
            self.largest = max(self.largest, abs(f))
            if change > CANCELLATION * precision * self.largest:
                return fall
            if norm(trial.x - point.x) > 100 * math.sqrt(precision) * norm(point.x):
                return fall
        return -0.5 * dot(point.g + trial.g, trial.x - point.x)
