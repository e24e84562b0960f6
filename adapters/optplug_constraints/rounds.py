"""One round of the method of multipliers: the user's method, run on one augmented Lagrangian."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from optplug import Method, Point, Problem, State, Status, steps
from optplug_constraints.correction import violation
from optplug_constraints.merit import Merit
from optplug_constraints.verdicts import has_gone_far, is_endless, is_nearly_feasible

#: A round whose violation grows this many times over has too weak a penalty to have a minimum.
_RUNAWAY = 100.0
#: A smaller relative fall of the value is rounding.
_ROUNDING = 1e-14
#: Iterations without progress, beyond n and half of those before, after which a round ends.
_PATIENCE = 20

Guard = Callable[[State, Point], Status | None]


class End(NamedTuple):
    """Where and why a round ended."""

    point: Point
    status: Status


def minimise(
    merit: Merit, subproblem: Problem, method: Method, options: Any, guard: Guard | None = None
) -> Generator[State, None, End]:
    """Yield the method's iterations on `subproblem` as states of the user's problem."""
    states, before = steps(subproblem, method, options), None
    try:
        while True:
            state = next(states)
            point = merit.link.behind(state.point)
            if not state.iteration:
                continue
            if guard is not None and (status := guard(state, point)):
                return End(point, status)
            # The driver would take a round that stands still for the end of the whole run.
            if before is not None and not method.is_global and (point.x == before.x).all():
                continue
            before, info = point, state.info | {"penalty": merit.penalty}
            yield State(point, merit.multipliers(point), settled=False, **info)
    except StopIteration as end:
        return End(merit.link.behind(end.value.state.point), end.value.status)
    finally:
        states.close()


class LocalGuard:
    """Ends a round that runs away or has met its rounding errors, far sooner than the driver."""

    def __init__(self, merit: Merit, subproblem: Problem, start: Point, slopes: bool) -> None:
        self.problem, self.units = merit.problem, merit.units
        self.subproblem, self.start, self.slopes = subproblem, start, slopes
        self.ceiling = _RUNAWAY * max(violation(self.problem, start, self.units), 1.0)
        self.lowest = self.flattest = math.inf
        self.improved = 0

    def __call__(self, state: State, point: Point) -> Status | None:
        """Judge a `state` of the subproblem, behind which is `point`."""
        problem, start, units = self.problem, self.start, self.units
        strayed = violation(problem, point, units) > self.ceiling
        if strayed and not is_nearly_feasible(problem, point, units):
            return Status.UNBOUNDED
        if has_gone_far(start, point, units) and is_endless(problem, start, point, units):
            return Status.UNBOUNDED
        if self.slopes and self._is_idle(state):
            problem.refine_differences()
            return Status.STALLED
        return None

    def _is_idle(self, state: State) -> bool:
        """Whether the value and the gradient have both long stopped falling."""
        point = state.point
        if point.f < self.lowest - _ROUNDING * abs(point.f):
            self.lowest, self.improved = point.f, state.iteration
            return False
        slope = np.abs(self.subproblem.project(point.x - point.g) - point.x).max()
        if slope < 0.9 * self.flattest:
            self.flattest, self.improved = slope, state.iteration
        return state.iteration - self.improved > _PATIENCE + self.problem.n + self.improved // 2
