"""The trust-region iteration."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from itertools import islice

from optplug import Point, Problem, State
from optplug_trstep.curvature import norm
from optplug_trstep.models import SecondDerivatives, Truncated, choose_model, has_second_derivatives
from optplug_trstep.options import Options
from optplug_trstep.radius import RULES, Region, RelativeRegion
from optplug_trstep.ratio import GuardedRatio, plain_ratio
from optplug_trstep.subproblem import Subproblem

#: Newton's step on |x|^p has a ratio above this if p ≥ 3, and covers only 1/(p − 1) of the way.
EXTRAPOLATION_RATIO = 1.12
#: The multiples of such a step to try: they are exact for p = 3, 4, 6 and 10.
MULTIPLES = (2, 3, 5, 9)
#: The first radius as a share of ‖x0‖, where no curvature is known; with a Hessian it is all.
FIRST_RADIUS = 0.5
#: An x0 next to zero gives no scale, so the radius is at least this share of |f|/‖g‖.
LEAST_RADIUS = 1e-3
#: With a Hessian, a run of ``SLOW + SLOW_PER_VARIABLE·n`` iterations may be in an endless valley.
SLOW, SLOW_PER_VARIABLE = 100, 2
#: A restart from x0 then gets this many iterations to overtake it, from this share of the first
#: radius. Of CUTEst's 235 unconstrained problems, that solves 4 more, and 2 at a far lower minimum.
RESTART_ITERATIONS, RESTART_RADIUS = 100, 0.1


def iterate(problem: Problem, options: Options) -> Iterator[State]:
    """Trust region with step-function radius updates; uses Hessians, dense or sparse, if given."""
    start = problem.evaluate(problem.x0)
    if not (math.isfinite(start.f) and is_defined(start)):
        yield State(start, radius=0.0)
        return
    if options.published:
        yield from descend(problem, options, start, 1.0)
        return
    radius = first_radius(problem, start)
    # With differences, the driver allows too few iterations without progress for a restart.
    exact = has_second_derivatives(problem) and not problem.differenced
    slow = SLOW + SLOW_PER_VARIABLE * problem.n if exact else math.inf
    for k, state in enumerate(descend(problem, options, start, radius)):
        yield state
        if k == slow and (lower := (yield from restart(problem, options, start, radius, state))):
            yield from descend(problem, options, lower.point, lower.info["radius"])
            return


def restart(
    problem: Problem, options: Options, start: Point, radius: float, best: State
) -> Generator[State, None, State | None]:
    """Take short, truncated steps from `start`; return the first state below `best`, if any."""
    states = descend(problem, options, start, min(1.0, RESTART_RADIUS * radius), truncated=True)
    for state in islice(states, 1, RESTART_ITERATIONS):
        if state.point.f < best.point.f:
            return state
        state.settled = False  # a higher local minimum must not end the solve
        yield state
    return None


def descend(
    problem: Problem, options: Options, point: Point, radius: float, truncated: bool = False
) -> Iterator[State]:
    """Iterate from `point`; `truncated` takes steps by CG, which avoids directions of low slope."""
    rule = options.rule or RULES[options.variant]
    if options.published:
        region, reduction_ratio = Region(rule, radius), plain_ratio
    else:
        region, reduction_ratio = RelativeRegion(rule, radius), GuardedRatio(problem, point).ratio
    model = choose_model(problem, options, point, region.radius)
    newton = isinstance(model, SecondDerivatives)
    if truncated:
        model = Truncated(model)
    subproblem = Subproblem(problem, model, point)
    while True:
        # `gtol` replaces the driver's check, which would otherwise find the saddle.
        saddle = newton and options.gtol is not None and subproblem.is_saddle(options.gtol)
        yield State(point, settled=False if saddle else None, radius=region.radius)
        step = subproblem.solve(region.radius)
        if step is None and newton and subproblem.is_saddle(math.inf):
            step = subproblem.solve(region.radius)  # the test has found negative curvature
        if step is None:
            return
        x, length, predicted = step
        trial = problem.evaluate(x)
        ratio = reduction_ratio(point, trial, predicted)
        if newton and ratio > EXTRAPOLATION_RATIO:
            trial = extrapolate(problem, point, trial)
        if not (ratio >= rule.accept and is_defined(trial)):
            region.reject(length, subproblem.size)
            continue
        region.accept(ratio, length, subproblem.size)
        if trial.f > -math.inf:
            model.update(point, trial)
        point, subproblem = trial, subproblem.next(trial)


def is_defined(point: Point) -> bool:
    """Whether the run can go on from `point`; minus infinity is for the driver to report."""
    f = point.f
    return f == -math.inf or (f < math.inf and norm(point.g) < math.inf)


def first_radius(problem: Problem, point: Point) -> float:
    """Return a length in the units of x, from x0 or, if that is about zero, from f's slope."""
    size, slope, unit = norm(point.x), norm(point.g), math.sqrt(problem.n)
    reach = min(abs(point.f) / slope, unit) if slope > 0 else 0.0
    if size == 0:
        return reach or unit
    return max(
        size if has_second_derivatives(problem) else FIRST_RADIUS * size, LEAST_RADIUS * reach
    )


def extrapolate(problem: Problem, point: Point, trial: Point) -> Point:
    """Try multiples of a step while f falls. Each is tested on f, so it may exceed the radius."""
    s = trial.x - point.x
    for multiple in MULTIPLES:
        further = problem.evaluate(problem.project(point.x + multiple * s))
        if not further.f < trial.f:
            break
        trial = further
    return trial
