"""The runs that one solve is made of: the first, and those that follow if it fails."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from optplug import Options, Point, Problem, State, Status, Stop, Vector
from optplug_neural.nonlinear import start
from optplug_neural.nonlinear.barrier import Barrier
from optplug_neural.nonlinear.flow import Flow
from optplug_neural.nonlinear.model import Model
from optplug_neural.nonlinear.scaling import choose_scales, choose_units

#: A run that stalls with this error has met the limits of rounding, unless its scales were wrong.
FINISHED = 1e-9
#: Scales count as wrong if those at the end differ from them by more than this factor.
WRONG = 100.0
#: How often a run may go on from its end with new scales.
RESCALINGS = 2
#: A variable that ends near zero has not lost its unit, so that shrinks by this factor at most.
SHRINKING = 2.0**-13


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Solve `problem`. Trials may overflow or be undefined; they are tested, so NumPy is quiet."""
    states = _solve(problem, options)
    while True:
        try:
            with np.errstate(all="ignore"):  # not around the yield, which runs the user's callback
                state = next(states)
        except StopIteration as end:
            return end.value
        yield state


def _solve(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Follow the flow with an adaptive μ; if that fails, start again in stages and plain units."""
    given, ones = problem.point(problem.x0), np.ones(problem.n)
    if not (problem.lower < problem.upper).any():
        yield State(given, np.zeros(problem.m), settled=True)
        return Stop(Status.INFEASIBLE if given.violation else Status.STALLED)
    if start.undefined(problem, given):
        given, fault = start.defined_start(problem, problem.x0, ones, start.PUSH)
        if fault:
            yield State(given, settled=False)
            return Stop(Status.NAN, fault)
    warm = problem.multipliers
    if warm is None and problem.bound_multipliers is not None and not problem.m:
        warm = np.zeros(0)
    units = choose_units(problem, given)
    first, finished = yield from _attempt(problem, given, units, warm, options.tol)
    if finished:
        return first
    second, finished = yield from _attempt(problem, given, ones, None, options.tol, adaptive=False)
    return second if finished else min(first, second, key=_badness)


def _attempt(
    problem: Problem, at: Point, units: Vector, y: Vector | None, tol: float, adaptive: bool = True
) -> Generator[State, None, tuple[Stop, bool]]:
    """Run, and go on while the scales prove wrong; also say whether the end is beyond doubt."""
    model, point = _model(problem, at, units, warm=y is not None)
    for left in range(RESCALINGS, -1, -1):
        flow = Flow(model, Barrier(adaptive and model.box.count > 0), tol, provisional=left > 0)
        stop = yield from flow.follow(point, y)
        if stop.status is Status.UNBOUNDED:
            return stop, True
        assert stop.state is not None
        old, at = model.scales, stop.state.point
        finished = stop.state.info.get("error", 1.0) <= FINISHED
        y = stop.state.multipliers if finished else None
        units = np.maximum(choose_units(problem, at), SHRINKING * old.variables)
        model, point = _model(problem, at, units, warm=finished)
        if np.abs(np.log(np.hstack(model.scales) / np.hstack(old))).max() <= np.log(WRONG):
            break
    return stop, finished


def _model(problem: Problem, at: Point, units: Vector, warm: bool) -> tuple[Model, Point]:
    """Return a model scaled at a point near `at` inside the bounds, and that point."""
    push = start.WARM_PUSH if warm else start.PUSH
    point, fault = start.defined_start(problem, at.x, units, push)
    point = at if fault else point
    return Model(problem, choose_scales(problem, point, units)), point


def _badness(stop: Stop) -> tuple[float, float]:
    assert stop.state is not None
    point = stop.state.point
    # Between equally infeasible ends, the one that was shown to be least infeasible says more.
    discount = 0.5 if stop.status is Status.INFEASIBLE else 1.0
    return max(discount * point.violation, FINISHED), point.f
