"""The default variant for linear and convex quadratic programs."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from optplug import Options, Problem, State, Status, Stop
from optplug_neural.quadratic.certificates import MARGIN, proves_infeasible
from optplug_neural.quadratic.convexity import is_convex
from optplug_neural.quadratic.elastic import elastic
from optplug_neural.quadratic.flow import End, follow
from optplug_neural.quadratic.newton import Newton, Place
from optplug_neural.quadratic.polish import polish
from optplug_neural.quadratic.program import Program, T
from optplug_neural.quadratic.start import cold_start, given_start, smoothed

__all__ = ["is_convex", "iterate"]

#: The smoothing at a warm start: next to none for the polish, and at least this for the flow.
SHARP, WARM = 1e-16, 1e-6


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Follow the flow from the user's multipliers if there are any, and else from a cold start."""
    yield State(problem.evaluate(problem.x0), settled=False, violation=np.inf)
    program = Program(problem)
    if program.contradicted:
        return Stop(Status.INFEASIBLE)
    newton, end = Newton(program), None
    if (given := given_start(program)) is not None:
        lead = given.slack - given.z
        with np.errstate(all="ignore"):
            exact = polish(newton, smoothed(program, given.u, lead, SHARP), lead < 0)
        if exact is not None:
            yield _state(program, exact, settled=True)
        mu = min(max(given.primal, given.dual, given.mu, WARM), 1.0) * T["warm"]
        end = yield from _states(newton, smoothed(program, given.u, lead, mu), options)
    if end is None or end.status is Status.STALLED:
        end = yield from _states(newton, cold_start(newton), options)
    if program.m and (end.status is not Status.STALLED or end.best.primal > MARGIN):
        return (yield from _settle_feasibility(program, end, options))
    return Stop(end.status, state=_state(program, end.best))


def _state(program: Program, here: Place, settled: bool = False) -> State:
    point, y = program.restore(here.u)
    return State(point, y, settled=settled, violation=here.primal, mu=here.mu)


def _states(newton: Newton, start: Place, options: Options) -> Generator[State, None, End]:
    places = follow(newton, start, options.tol)
    try:
        while True:
            yield _state(newton.program, *next(places))
    except StopIteration as stop:
        return stop.value


def _settle_feasibility(program: Program, end: End, options: Options) -> Generator[State, None, Stop]:
    """Find the point of least violation. It shows which rows conflict, or starts a ray."""
    relaxed = elastic(program)
    newton, status = Newton(relaxed), end.status
    state, least = _state(program, end.best), np.inf
    for here, settled in follow(newton, cold_start(newton), options.tol):
        point, y = relaxed.restore(here.u)
        x = point.x[: program.n]
        found = program.restore(np.concatenate([x, y]))[0]
        if here.error < least or settled:
            state, least = State(found, settled=False), here.error
        yield State(found, settled=False)
        if proves_infeasible(program, y, x):
            status = Status.INFEASIBLE
        if settled:
            if status is Status.UNBOUNDED and point.f <= options.tol * (1 + np.abs(x).max()):
                return Stop(status, state=state)
            break
    if status is Status.INFEASIBLE:
        return Stop(status, state=state)
    return Stop(state=_state(program, end.best))
