"""The default variant for linear and convex quadratic programs.

A regularised primal-dual interior-point method with Mehrotra's predictor and corrector. This module
chooses the starts and the verdict; the main loop is in `interior_point`.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from optplug import Options, Problem, State, Status, Stop
from optplug_neural.quadratic.auxiliary_programs import has_ray, least_violation
from optplug_neural.quadratic.interior_point import End, Report, interior_point, report
from optplug_neural.quadratic.newton_system import NewtonSystem, newton_system
from optplug_neural.quadratic.polish import Mask, polish
from optplug_neural.quadratic.qp_iterate import QPIterate
from optplug_neural.quadratic.standard_form import StandardQP
from optplug_neural.quadratic.start import centred, cold_start, given_start, origin

#: The barrier parameter at a warm start: for the polish, and the least for the iteration.
POLISH_MU, WARM_MU = 1e-16, 1e-6
#: A run that stalls with its relative violation below this leaves no doubt about feasibility.
FEASIBLE = 1e-12
#: A run that fails on a feasible, bounded program is made again with μ this many times as large.
#: The other path solves the one degenerate random program in a thousand that the first does not.
RESTART_MU_FACTOR = 1e4


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Iterate until the driver accepts a point, or the program proves to have none."""
    yield State(problem.evaluate(problem.x0), settled=False, violation=np.inf)
    program = StandardQP(problem)
    if program.contradicted:
        return Stop(Status.INFEASIBLE)
    newton, tol = newton_system(program), options.tol
    if not program.index.size:  # equalities alone need no barrier
        yield from _polished(program, newton, origin(program), np.empty(0, bool))
    end = yield from _from_given_start(program, newton, tol)
    if end is None or end.status is Status.STALLED:
        end = yield from _states(program, newton, cold_start(program, newton), tol)
    if stop := (yield from _without_solution(program, end, tol)):
        return stop
    start = cold_start(program, newton, RESTART_MU_FACTOR)
    again = yield from _states(program, newton, start, tol, is_patient=True)
    return Stop(state=_state(program, min(end.best, again.best, key=lambda best: best.error)))


def _from_given_start(
    program: StandardQP, newton: NewtonSystem, tol: float
) -> Generator[State, None, End | None]:
    """Try the user's active set as it is; then iterate from a μ that suits its residuals."""
    if (given := given_start(program)) is None:
        return None
    lead = given.slack - given.z
    yield from _polished(program, newton, centred(program, given.u, lead, POLISH_MU), lead < 0)
    mu = min(max(given.residual, given.mu, WARM_MU), 1.0)
    return (yield from _states(program, newton, centred(program, given.u, lead, mu), tol))


def _without_solution(
    program: StandardQP, end: End, tol: float
) -> Generator[State, None, Stop | None]:
    """Return why the program has no solution, if that can be shown."""
    state: State | None = None
    feasible: bool | None = True
    if program.m and (end.status is not Status.STALLED or end.best.primal > FEASIBLE):
        state, feasible = yield from least_violation(program)
    state = state or _state(program, end.best)
    if feasible is False or (end.status is Status.INFEASIBLE and not feasible):
        return Stop(Status.INFEASIBLE, state=state)
    if feasible and (end.status is Status.UNBOUNDED or (end.best.error > tol and has_ray(program))):
        return Stop(Status.UNBOUNDED, state=state)
    return None


def _polished(
    program: StandardQP, newton: NewtonSystem, start: QPIterate, active: Mask
) -> Iterator[State]:
    if (exact := polish(newton, start, active)) is not None:
        yield _state(program, report(exact, settled=True))


def _states(
    program: StandardQP,
    newton: NewtonSystem,
    start: QPIterate,
    tol: float,
    is_patient: bool = False,
) -> Generator[State, None, End]:
    iterates = interior_point(program, newton, start, tol, is_patient)
    try:
        while True:
            yield _state(program, next(iterates))
    except StopIteration as stop:
        return stop.value


def _state(program: StandardQP, current: Report) -> State:
    point, y = program.restore(current.u)
    state = State(point, y, settled=current.settled, violation=current.primal, mu=current.mu)
    state.stride = current.stride
    return state
