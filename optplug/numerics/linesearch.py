"""Hager and Zhang's approximate Wolfe line search, along a path that bends at the bounds.

See "A new conjugate gradient method with guaranteed descent and an efficient line search", 2005.
Their tests and their bracket are kept. A trial step comes from a cubic while the values still
carry information, and from their secant rule once only the slopes do.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optplug.arrays import Vector
from optplug.evaluation import Point
from optplug.numerics import kernel
from optplug.problem import Problem

__all__ = ["Trial", "wolfe_search"]

#: δ, the share of the first-order decrease that a step must make.
DECREASE = 1e-4
#: The δ of the approximate test, which bounds the slope at the end of the step.
APPROXIMATE = 0.1
#: A value may exceed the start's by this many units of rounding and still pass that test.
SLACK = 1e4
#: A bracket that two trials do not shrink to this share is bisected.
SHRINK = 0.66
#: Trials before the search gives up; enough to cross fifty orders of magnitude.
TRIALS = 60
#: Trials in a bracket after which any point that descends will do.
PATIENCE = 12


class Trial(NamedTuple):
    """A step length, the point there, the slope of the path, and whether a bound has bent it."""

    alpha: float
    point: Point
    slope: float
    bent: bool = False


def wolfe_search(
    problem: Problem, start: Trial, d: Vector, alpha: float, curvature: float = 0.9
) -> Trial | None:
    """Search from `start` along the descent direction `d`, trying the step `alpha` first.

    Returns a step whose slope has risen to `curvature` times the first, failing that the lowest
    one found, or None if none was lower. A step into NaN or infinity is shortened.
    """
    f0, slope0 = start.point.f, start.slope
    noise = problem.precision * abs(f0)
    ceiling = f0 + min(SLACK * noise, 1e-5 * abs(f0))
    low, high, before = start, None, start
    widths = [math.inf, math.inf]
    for _ in range(TRIALS):
        trial, linear = _try(problem, start, d, alpha, ceiling)
        f, slope = trial.point.f, trial.slope
        descends = f <= f0 + DECREASE * linear and f < f0
        if slope >= curvature * slope0 and linear < 0:
            if slope <= (2 * APPROXIMATE - 1) * slope0 and f <= ceiling:
                return trial
            if descends and (trial.bent or len(widths) > 2):
                return trial
        if f == -math.inf:
            return trial
        if slope < 0 and f <= ceiling:
            before, low = low, trial
        else:
            high = trial
        if high is None:
            alpha = _extrapolate(before, low)
            continue
        widths.append(high.alpha - low.alpha)
        if len(widths) > PATIENCE and low.point.f < f0:
            break
        if widths[-1] <= 1e-15 * high.alpha or np.array_equal(high.point.x, low.point.x):
            break
        slow = widths[-1] > SHRINK * widths[-3]
        alpha = 0.5 * (low.alpha + high.alpha) if slow else _interpolate(low, high, noise)
    best = high if high and high.point.f < low.point.f and math.isfinite(high.slope) else low
    return best if best.point.f < f0 else None


def _try(
    problem: Problem, start: Trial, d: Vector, alpha: float, ceiling: float
) -> tuple[Trial, float]:
    """Return the trial at `alpha`, and the change of f that the first gradient predicts for it."""
    origin = start.point
    x = _advance(origin.x, d, alpha)
    linear, bent = alpha * start.slope, False
    if problem.bounded:
        d = d.copy()
        linear, bent = _bend(x, d, origin.x, origin.g, problem.lower, problem.upper)
    x.setflags(write=False)  # so that the problem need not copy it
    point = problem.evaluate(x)
    # A differenced gradient costs n values, which a step that is far too long does not merit.
    if not point.f < math.inf or (point.f > ceiling and problem.differenced):
        return Trial(alpha, point, math.nan, bent), linear
    slope = _dot(point.g, d)
    return Trial(alpha, point, slope if math.isfinite(slope) else math.nan, bent), linear


def _extrapolate(before: Trial, low: Trial) -> float:
    """Return the secant's zero of the slope, at 2 to 100 times the step."""
    rise = low.slope - before.slope
    if rise <= 0:
        return (4 if before.alpha == 0 and rise < 0 else 20) * low.alpha
    zero = low.alpha - low.slope * (low.alpha - before.alpha) / rise
    return min(max(zero, 2 * low.alpha), 100 * low.alpha)


def _interpolate(low: Trial, high: Trial, noise: float) -> float:
    """Return the minimiser of what the two ends suggest, kept away from both."""
    width = high.alpha - low.alpha
    a, b, rise = low.slope * width, high.slope * width, high.point.f - low.point.f
    if not math.isfinite(rise):
        return low.alpha + 0.1 * width
    quadratic = -a / (2 * (rise - a)) if rise > a else 0.5
    if b >= 0 and abs(rise) < SLACK * noise and b > a:
        share = a / (a - b)
    elif math.isnan(b):
        share = quadratic
    else:
        share = _cubic_minimum(a, b, rise)
        if rise > 0 and quadratic < share:  # as Moré and Thuente do, when f grows fast
            share = 0.5 * (share + quadratic)
    least = 1e-3 if low.alpha == 0 and b >= 0 else 0.05
    return low.alpha + width * (min(max(share, least), 0.95) if share == share else 0.5)


def _cubic_minimum(a: float, b: float, rise: float) -> float:
    """Minimise the cubic on [0, 1] with end slopes `a` < 0 and `b`, and that `rise`."""
    theta = a + b - 3 * rise
    size = max(abs(theta), abs(a), abs(b)) or 1.0
    theta, a, b = theta / size, a / size, b / size
    gamma = math.sqrt(max(theta * theta - a * b, 0.0))
    denominator = 2 * gamma - a + b
    return (gamma - a + theta) / denominator if denominator else 0.5


@kernel
def _advance(x: Vector, d: Vector, alpha: float) -> Vector:
    moved = np.empty(x.size)
    for i in range(x.size):
        moved[i] = x[i] + alpha * d[i]
    return moved


@kernel(reorder=True)
def _dot(g: Vector, d: Vector) -> float:
    total = 0.0
    for i in range(g.size):
        total += g[i] * d[i]
    return total


@kernel(reorder=True)
def _bend(
    x: Vector, d: Vector, origin: Vector, g: Vector, lower: Vector, upper: Vector
) -> tuple[float, bool]:
    """Clip `x`, and zero `d` where it was clipped; return gᵀ(x − origin) and whether it was."""
    linear, clipped = 0.0, 0
    for i in range(x.size):
        inside = min(max(x[i], lower[i]), upper[i])
        if inside != x[i]:
            x[i], d[i] = inside, 0.0
            clipped += 1
        linear += g[i] * (inside - origin[i])
    return linear, clipped > 0
