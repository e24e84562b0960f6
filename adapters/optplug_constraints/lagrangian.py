"""The method of multipliers: constraints for any method that handles at most bounds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Generator
from typing import Any

import numpy as np

from optplug import Method, Point, Problem, State, Status, Stop
from optplug_constraints.correction import correct, violation
from optplug_constraints.link import Proceed, Run
from optplug_constraints.merit import Merit
from optplug_constraints.rounds import End, LocalGuard, minimise
from optplug_constraints.schedule import NEAR, ROUNDING, Schedule
from optplug_constraints.search import search_with_multipliers
from optplug_constraints.units import Units, is_defined, measure, nudge
from optplug_constraints.verdicts import is_endless, is_least_violation

#: Iterations of one round, and more for each variable: a slow method's multipliers still move.
_ROUND, _ROUND_PER_VARIABLE = 200, 20

_STRAYED = "No penalty kept the method near the constraints."
_LOCAL = "No point nearby violates the constraints less; another start may find a feasible one."


def method_of_multipliers(problem: Problem, method: Method, options: Any, proceed: Proceed) -> Run:
    """Minimise the augmented Lagrangian, update its multipliers and its penalty, and repeat."""
    if method.is_global or problem.integer is not None:
        return (yield from search_with_multipliers(problem, method, options))
    point = problem.evaluate(problem.x0)
    y = np.zeros(problem.m) if problem.multipliers is None else problem.multipliers
    yield State(point, y, settled=problem.multipliers is not None)
    if (start := _defined_start(problem, point)) is None:
        return Stop(Status.NAN)
    point, units, schedule = start, measure(problem, start), Schedule()
    first_units, retreat = units, _Retreat(problem, start, units)
    while True:
        merit = Merit(problem, y, schedule.penalty, units, units.x)
        end = yield from _round(merit, point, method, options, schedule.accuracy)
        rays = (point, units), (start, first_units)  # a slow method takes many rounds to go far
        if any(is_endless(problem, origin, end.point, sizes) for origin, sizes in rays):
            return Stop(Status.UNBOUNDED, state=State(end.point))
        if end.status is Status.UNBOUNDED or not is_defined(end.point):
            if schedule.stiffen():
                continue
            return Stop(message=_STRAYED)
        point, y = end.point, merit.multipliers(end.point)
        units = units if units.hold_at(problem, point.x) else measure(problem, point, units)
        residual = float(np.abs(merit.residual(point.rows) / units.rows).max())
        offered = correct(problem, point, y, units) if residual <= NEAR else (point, y)
        yield (state := State(*offered, settled=True, penalty=schedule.penalty))
        retreat.note(state.point, units)
        if schedule.is_stuck(residual) and is_least_violation(problem, point, units):
            if (fresh := retreat.fresh_start(point, units)) is None:
                return retreat.give_up(point)
            (point, units, schedule), y = fresh, np.zeros(problem.m)
        elif not schedule.advance(residual, end.status is not Status.ITERATION_LIMIT):
            return Stop(state=state if residual <= NEAR else None)


def _round(
    merit: Merit, start: Point, method: Method, options: Any, accuracy: float
) -> Generator[State, None, End]:
    problem, slopes = merit.problem, method.derivatives > 0
    options = dataclasses.replace(
        options,
        gtol=accuracy if slopes else None,
        norm=math.inf,
        maxiter=(_ROUND + _ROUND_PER_VARIABLE * problem.n) * (1 if slopes else problem.n),
    )
    subproblem = merit.subproblem(start, problem.lower, problem.upper)
    return minimise(
        merit, subproblem, method, options, LocalGuard(merit, subproblem, start, slopes)
    )


def _defined_start(problem: Problem, point: Point) -> Point | None:
    """Return `point`, or one near it if a function or a derivative is undefined there."""
    if is_defined(point):
        return point
    x = point.x
    size = np.minimum(np.where(x == 0, 1.0, np.abs(x)), (problem.upper - problem.lower) / 4)
    for share in (1e-2, -1e-2, 2.0, -2.0):
        for there in (problem.project(x + share * size), nudge(problem, x, share * size)):
            if is_defined(near := problem.point(there)):
                return near
    return None


class _Retreat:
    """Where to start again from a local minimum of the violation."""

    def __init__(self, problem: Problem, start: Point, units: Units) -> None:
        self.problem, self.may_nudge = problem, problem.nonlinear is not None
        self.haven: tuple[Point, Units] | None = None
        self.schedule = Schedule()
        self.note(start, units)

    def note(self, point: Point, units: Units) -> None:
        """Remember `point` if it is feasible."""
        if violation(self.problem, point, units) <= ROUNDING:
            self.haven = point, units

    def fresh_start(self, point: Point, units: Units) -> tuple[Point, Units, Schedule] | None:
        """Try once nearby, in case of a saddle; then from a feasible point, ever more stiffly."""
        if self.may_nudge:
            self.may_nudge = False
            near = self.problem.point(nudge(self.problem, point.x, units.x))
            return near if is_defined(near) else point, units, Schedule()
        if self.haven is not None and self.schedule.stiffen():
            return *self.haven, dataclasses.replace(self.schedule)
        return None

    def give_up(self, point: Point) -> Stop:
        """Return the end of the run. A problem with a known feasible point is not infeasible."""
        if self.haven is not None:
            return Stop(message=_STRAYED)
        return Stop(Status.INFEASIBLE, _LOCAL if self.problem.nonlinear else "", State(point))
