"""The ratio of actual to predicted reduction, guarded against rounding."""

from __future__ import annotations

import math

from optplug import Point, Problem
from optplug.numerics import dot
from optplug_trstep.curvature import norm

#: A change of f below this many units of its precision may be rounding: long sums lose digits.
NOISE = 1e6
#: The most that this may be as a share of f, which matters for float32.
NOISIEST = 1e-5
#: Where terms cancel, f keeps the errors of its largest size so far, times this. That is
#: suspected only of a step within this many times √precision of ‖x‖.
CANCELLATION = 100


def plain_ratio(point: Point, trial: Point, predicted: float) -> float:
    """Return the paper's ratio."""
    return (point.f - trial.f) / predicted


class GuardedRatio:
    """Where values cannot resolve a step, the trapezoidal rule on the gradients measures it."""

    def __init__(self, problem: Problem, start: Point) -> None:
        self.problem, self.lowest, self.first = problem, start.f, abs(start.f)

    def ratio(self, point: Point, trial: Point, predicted: float) -> float:
        f = point.f
        fall = f - trial.f
        if f < self.lowest:
            self.lowest = f
        if not math.isfinite(fall) or 0.9 * predicted <= fall <= 1.1 * predicted:
            return fall / predicted
        # Measured from the lowest value, so that a wrong gradient cannot lead uphill for long.
        change, precision = max(predicted, fall, trial.f - self.lowest), self.problem.precision
        if change > min(NOISE * precision, NOISIEST) * abs(f) and (
            change > CANCELLATION * precision * self.first
            or norm(trial.x - point.x) > CANCELLATION * math.sqrt(precision) * norm(point.x)
        ):
            return fall / predicted
        # Capped, since values that are all noise could not judge a longer step either.
        return min(-0.5 * dot(point.g + trial.g, trial.x - point.x) / predicted, 1.0)
