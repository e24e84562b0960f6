"""The attempts that one solve is made of: the first, and those that help if it is in trouble."""

from __future__ import annotations

import functools
import itertools
import math
from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from optplug import Options, Point, Problem, State, Status, Stop, Vector
from optplug_neural.nonlinear import elastic, start
from optplug_neural.nonlinear.appeal import appeal
from optplug_neural.nonlinear.barrier import Barrier
from optplug_neural.nonlinear.flow import Flow
from optplug_neural.nonlinear.model import Model
from optplug_neural.nonlinear.results import Results
from optplug_neural.nonlinear.scaling import choose_scales, choose_units, distance_from_rows

#: A run that stalls with this error has met the limits of rounding, unless its scales were wrong.
FINISHED = 1e-9
#: Scales count as wrong if those at the end differ from them by more than this factor.
WRONG = 100.0
#: How often a run may go on from its end with new scales.
RESCALINGS = 2
#: A variable that ends near zero has not lost its unit, so that shrinks by this factor at most.
SHRINKING = 2.0**-13
#: An attempt lets the next have a turn after this many setbacks.
SETBACKS = 6
#: The turns of the later attempts also end after this many steps, since they are the slower.
TURN = 100


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Let the attempts take turns, until one ends beyond doubt or all have ended."""
    given = problem.point(problem.x0)
    if not (problem.lower < problem.upper).any():
        yield State(given, np.zeros(problem.m), settled=True)
        return Stop(Status.INFEASIBLE if given.violation else Status.STALLED)
    with np.errstate(all="ignore"):
        given, fault = start.defined_start(problem, given)
        plans = [] if fault else _plan(problem, given)
    if fault:
        yield State(given, settled=False)
        return Stop(Status.NAN, fault)
    results = Results()
    attempts = [Attempt(problem, options, plan, results) for plan in plans]
    waiting, patience = deque(attempts), math.inf
    while waiting:
        attempt = waiting.popleft()
        end = yield from attempt.take_turn(math.inf if attempt is attempts[0] else TURN)
        if end is None:
            waiting += [attempt] * (attempt.steps < patience)
        elif attempt.finished and not results.outdo(end.state):
            return end
        else:
            results.ends.append(end)
            if results.feasible or end.status is Status.INFEASIBLE:  # the others must be quick
                patience = min(patience, max(2 * TURN, attempt.steps))
    with np.errstate(all="ignore"):
        return results.best(functools.partial(distance_from_rows, problem, given, plans[0].units))


def _plan(problem: Problem, given: Point) -> list[Plan]:
    """Try an adaptive μ; then stages, from a shaken start in plain units; then elastic rows."""
    y = problem.multipliers
    if y is None and problem.bound_multipliers is not None and not problem.m:
        y = np.zeros(0)
    units = choose_units(problem, given)
    plans = [
        Plan(given, units, y, adaptive=True),
        Plan(start.shaken(problem, given, units), np.ones(problem.n)),
        Plan(given, units, penalty=elastic.FIRST),
    ]
    return plans if problem.m else plans[:2]


class Plan(NamedTuple):
    """How an attempt starts. `y` makes the start warm, and a `penalty` makes the rows elastic."""

    start: Point
    units: Vector
    y: Vector | None = None
    adaptive: bool = False
    penalty: float = 0.0


class Attempt:
    """A run that can pause, and that goes on from its end while its scales prove wrong."""

    flow: Flow

    def __init__(self, problem: Problem, options: Options, plan: Plan, results: Results) -> None:
        self.problem, self.options, self.plan, self.results = problem, options, plan, results
        self.states, self.steps = self._run(), 0
        #: Whether the end is beyond doubt.
        self.finished = False

    def take_turn(self, steps: float) -> Generator[State, None, Stop | None]:
        """Yield states; return the end, or None for a pause."""
        for count in itertools.count():
            try:
                # Trials may overflow, and are tested. The yield runs the user's callback.
                with np.errstate(all="ignore"):
                    state = next(self.states)
            except StopIteration as end:
                return end.value
            self.steps += 1
            if state.point is self.flow.feasible:
                self.results.note_feasible(state)
            elif state.settled and self.results.outdo(state):
                continue
            yield state
            polished = state.info.get("phase") == "polish"
            if polished and (accepted := appeal(self.problem, state, self.options)):
                self.finished = True
                return accepted
            if self.flow.setbacks >= SETBACKS or count >= steps:
                break
        self.flow.setbacks = 0
        return None

    def _run(self) -> Generator[State, None, Stop]:
        at, units, y, adaptive, penalty = self.plan
        if penalty and self.results.feasible:  # the others came near a degenerate answer, perhaps
            at = self.results.feasible.point
        model, point = self._model(at, units, warm=y is not None)
        for left in range(RESCALINGS, -1, -1):
            barrier = Barrier(adaptive and model.box.count > 0)
            self.flow = Flow(model, barrier, self.options.tol, provisional=left > 0)
            stop = yield from self.flow.follow(point, y)
            assert stop.state is not None
            self.finished = stop.status is Status.UNBOUNDED
            if self.finished or model.penalty >= elastic.GREATEST:
                break
            self.finished = stop.state.info.get("error", 1.0) <= FINISHED
            old, at = model.scales, stop.state.point
            y = stop.state.multipliers if self.finished else None
            units = np.maximum(choose_units(self.problem, at), SHRINKING * old.variables)
            model, point = self._model(at, units, warm=self.finished)
            if np.abs(np.log(np.hstack(model.scales) / np.hstack(old))).max() <= np.log(WRONG):
                break
        return stop

    def _model(self, at: Point, units: Vector, warm: bool) -> tuple[Model, Point]:
        """Return a model scaled at a point near `at` inside the bounds, and that point."""
        problem = self.problem
        point = start.inside(problem, at.x, units, start.WARM_PUSH if warm else start.PUSH) or at
        return Model(problem, choose_scales(problem, point, units), self.plan.penalty), point
