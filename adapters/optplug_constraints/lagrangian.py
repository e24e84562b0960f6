"""The method of multipliers: constraints for any method that handles at most bounds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optplug import Method, Point, Problem, State, Status, Stop, Vector, steps
from optplug_constraints.correction import correct, violation
from optplug_constraints.link import Proceed, Run
from optplug_constraints.merit import Merit
from optplug_constraints.units import Units, is_defined, measure, nudge, survey
from optplug_constraints.verdicts import (
    has_gone_far,
    is_endless,
    is_least_violation,
    is_nearly_feasible,
)

# Penalties, residuals and gradients are all in the measured `Units`.
FIRST_PENALTY = 10.0
#: The penalty grows by this factor unless a round cuts the residual to `PROGRESS` of the last.
GROWTH, PROGRESS = 10.0, 0.25
#: Beyond this the objective is lost in the penalty's rounding errors.
LAST_PENALTY = 1e14
#: The gradient at which the first round ends, and the least that a round is asked for.
FIRST_ACCURACY, LAST_ACCURACY = 1e-2, 1e-14
#: A round whose violation grows this many times over has too weak a penalty to have a minimum.
RUNAWAY = 100.0
#: Below this residual the active rows are taken as known, and the point is offered for checking.
NEAR = 1e-4
#: Rounds without a better residual after which the run ends.
PATIENCE = 5
#: How much of its box a global method keeps from one round to the next.
SHRINK = 0.2


def method_of_multipliers(problem: Problem, method: Method, options: Any, proceed: Proceed) -> Run:
    """Minimise the augmented Lagrangian, update its multipliers and its penalty, and repeat."""
    point = problem.evaluate(problem.x0)
    y = np.zeros(problem.m) if problem.multipliers is None else problem.multipliers
    yield State(point, y, settled=problem.multipliers is not None)
    if (start := _defined_start(problem, point)) is None:
        return Stop(Status.NAN)
    point, units, schedule = start, measure(problem, start), _Schedule()
    units = survey(problem, units) if method.is_global else units
    rounds = _Rounds(problem, method, options)
    while True:
        merit = Merit(problem, y, schedule.penalty, units, rounds.scale(units))
        end = yield from rounds.minimise(merit, point, schedule)
        if is_endless(problem, point, end.point, units):
            return Stop(Status.UNBOUNDED, state=State(end.point))
        if end.status is Status.UNBOUNDED or not is_defined(end.point):
            if not schedule.stiffen():
                return Stop(message="No penalty kept the method near the constraints.")
            continue
        point, y = end.point, merit.multipliers(end.point)
        if not method.is_global and not units.hold_at(point.x):
            units = measure(problem, point, units)
        residual = float(np.abs(merit.residual(point.rows) / units.rows).max())
        state = State(point, y, settled=True, penalty=schedule.penalty)
        if residual <= NEAR and problem.integer is None:
            state.point, state.multipliers = correct(problem, point, y, units)
        yield state
        if schedule.is_stuck(residual) and is_least_violation(problem, point, units):
            if schedule.escaped or problem.nonlinear is None:
                return Stop(Status.INFEASIBLE, _LOCAL if problem.nonlinear else "", State(point))
            # The violation may be at a saddle, or at a minimum that a fresh start avoids.
            point, y = _escape(problem, point, units), np.zeros(problem.m)
            schedule = _Schedule(escaped=True)
        elif not schedule.advance(residual, end.status is not Status.ITERATION_LIMIT):
            return Stop(state=state)


_LOCAL = "No point nearby violates the constraints less; another start may find a feasible one."


@dataclass
class _Schedule:
    """The penalty and the accuracy of the next round, and how the rounds so far have gone."""

    penalty: float = FIRST_PENALTY
    accuracy: float = FIRST_ACCURACY
    residual: float = math.inf
    best: float = math.inf
    idle: int = 0
    escaped: bool = False

    def stiffen(self) -> bool:
        """Raise the penalty; return whether it is still of use."""
        self.penalty *= GROWTH
        return self.penalty <= LAST_PENALTY

    def is_stuck(self, residual: float) -> bool:
        """Whether a stiff penalty has left the residual much as it was."""
        return self.penalty >= 1 / NEAR and residual > 0.9 * self.residual

    def advance(self, residual: float, finished: bool) -> bool:
        """Prepare the next round; return whether there should be one."""
        slow = residual > PROGRESS * self.residual and residual > 1e-11
        self.residual = residual
        if not finished and residual <= NEAR:
            return True
        if self.accuracy <= 1e-10 and residual <= 1e-9:
            self.idle = 0 if residual < 0.1 * self.best else self.idle + 1
            self.best = min(self.best, residual)
        accuracy = min(0.1 * self.accuracy, max(0.1 * residual, 1e-3 * self.accuracy))
        self.accuracy = max(accuracy, LAST_ACCURACY)
        return self.idle < PATIENCE and (not slow or self.stiffen())


@dataclass(frozen=True)
class _End:
    """Where and why a round ended."""

    point: Point
    status: Status


class _Watch:
    """Notices a round that has met its rounding errors, far sooner than the driver would."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.lowest, self.flattest, self.improved = problem, math.inf, math.inf, 0

    def is_idle(self, state: State) -> bool:
        """Whether the value and the gradient have both long stopped falling."""
        point = state.point
        if point.f < self.lowest - 1e-14 * abs(point.f):
            self.lowest, self.improved = point.f, state.iteration
            return False
        slope = np.abs(self.problem.project(point.x - point.g) - point.x).max()
        if slope < 0.9 * self.flattest:
            self.flattest, self.improved = slope, state.iteration
        return state.iteration - self.improved > 20 + self.problem.n


class _Rounds:
    """Runs the method on one subproblem after another."""

    def __init__(self, problem: Problem, method: Method, options: Any) -> None:
        self.problem, self.method, self.options = problem, method, options
        self.reach = problem.upper - problem.lower
        self.maxiter = 1000 if method.is_global else 200 + 20 * problem.n

    def scale(self, units: Units) -> Vector:
        """Return what to divide the variables by. Boxes and whole numbers set their own scale."""
        own = self.method.is_global or self.problem.integer is not None
        return np.ones(self.problem.n) if own else units.x

    def minimise(
        self, merit: Merit, start: Point, schedule: _Schedule
    ) -> Generator[State, None, _End]:
        """Yield the method's iterations on `merit` as states of the user's problem."""
        problem, method, units = self.problem, self.method, merit.units
        gtol = schedule.accuracy if method.derivatives and not method.is_global else None
        options = dataclasses.replace(self.options, gtol=gtol, norm=math.inf, maxiter=self.maxiter)
        subproblem = merit.subproblem(start, *self._box(start.x))
        states = steps(subproblem, method, options)
        ceiling = RUNAWAY * max(violation(problem, start, units), 1.0)
        watch = _Watch(subproblem)
        try:
            while True:
                state = next(states)
                point = merit.link.behind(state.point)
                if state.iteration:
                    far = not method.is_global and violation(problem, point, units) > ceiling
                    if far and not is_nearly_feasible(problem, point, units):
                        return _End(point, Status.UNBOUNDED)
                    if has_gone_far(start, point, units) and is_endless(
                        problem, start, point, units
                    ):
                        return _End(point, Status.UNBOUNDED)
                    if gtol and watch.is_idle(state):
                        problem.refine_differences()
                        return _End(point, Status.STALLED)
                    info = state.info | {"penalty": schedule.penalty}
                    yield State(point, merit.multipliers(point), settled=False, **info)
        except StopIteration as end:
            return _End(merit.link.behind(end.value.state.point), end.value.status)
        finally:
            states.close()

    def _box(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the bounds of a round. A global method searches ever nearer to its best point."""
        problem = self.problem
        if not self.method.is_global:
            return problem.lower, problem.upper
        reach = self.reach if problem.integer is None else np.ceil(self.reach)
        self.reach = np.maximum(SHRINK * self.reach, 1e-9 * np.abs(x))
        return problem.project(x - reach), problem.project(x + reach)


def _defined_start(problem: Problem, point: Point) -> Point | None:
    """Return `point`, or one near it if a function or a derivative is undefined there."""
    x = point.x
    size = np.minimum(np.where(x == 0, 1.0, np.abs(x)), (problem.upper - problem.lower) / 4)
    for share in (0.0, 1e-2, -1e-2, 2.0, -2.0):
        for there in (problem.project(x + share * size), nudge(problem, x, share * size)):
            if is_defined(near := problem.point(there) if share else point):
                return near
    return None


def _escape(problem: Problem, point: Point, units: Units) -> Point:
    near = problem.point(nudge(problem, point.x, units.x))
    return near if problem.integer is None and is_defined(near) else point
