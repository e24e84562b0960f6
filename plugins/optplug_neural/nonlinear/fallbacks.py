"""The queue of runs: the main one, its two fallbacks, and the successor of a badly scaled run.

No run contains another. One that fails or struggles goes to the back of the queue.
"""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from optplug import Options, Point, Problem, State, Status, Stop, Vector
from optplug_neural.nonlinear import elastic, start
from optplug_neural.nonlinear.acceptable import acceptable_termination
from optplug_neural.nonlinear.interior_point import InteriorPoint
from optplug_neural.nonlinear.outcomes import Outcomes
from optplug_neural.nonlinear.scaling import choose_scales, choose_units, distance_from_rows
from optplug_neural.nonlinear.standard_form import StandardNLP

#: A run that stalls with this error has met the limits of rounding, unless its scales were wrong.
CONVERGED = 1e-9
#: Scales count as wrong if those at the end differ from them by more than this factor.
SCALE_MISMATCH = 100.0
#: How often a run may go on from its end with new scales. This serves variables that end far from
#: the size of their start.
MAX_RESCALINGS = 2
#: A variable that ends near zero has not lost its unit, so that shrinks by this factor at most.
MIN_UNIT_RATIO = 2.0**-13
#: A run yields its turn after this many restoration phases or diverging steps.
MAX_FAILURES = 6
#: A turn also ends after this many steps of a fallback, or of the main run's restoration phases.
#: A phase that takes longer is crawling along a curved valley, and may take thousands.
STEPS_PER_TURN = 100
#: A run gets no further turn after this many steps, plus the second number for each variable.
MAX_STEPS, STEPS_PER_VARIABLE = 200, 10


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Let the runs take turns, until one ends conclusively or all have ended."""
    given = problem.point(problem.x0)
    if not (problem.lower < problem.upper).any():
        yield State(given, np.zeros(problem.m), settled=True)
        return Stop(Status.INFEASIBLE if given.violation else Status.STALLED)
    with np.errstate(all="ignore"):
        given, fault = start.defined_start(problem, given)
        strategies = [] if fault else _strategies(problem, given)
    if fault:
        yield State(given, settled=False)
        return Stop(Status.NAN, fault)
    outcomes = Outcomes()
    waiting = deque(Run(problem, options, strategy, outcomes) for strategy in strategies)
    max_steps = MAX_STEPS + STEPS_PER_VARIABLE * problem.n
    while waiting:
        run = waiting.popleft()
        end = yield from run.take_turn()
        if end is None and run.steps < max_steps:
            waiting.append(run)
        elif end is None:
            outcomes.ends.append(Stop(state=run.last))
        elif successor := run.rescaled(end):
            waiting.appendleft(successor)
            outcomes.ends.append(end)  # the successor may do worse
        elif run.conclusive and not outcomes.dominate(end.state):
            return end
        else:
            outcomes.ends.append(end)
            if outcomes.feasible or end.status is Status.INFEASIBLE:  # the others must be quick
                max_steps = min(max_steps, max(2 * STEPS_PER_TURN, run.steps))
    with np.errstate(all="ignore"):
        return outcomes.best(
            functools.partial(distance_from_rows, problem, given, strategies[0].units)
        )


def _strategies(problem: Problem, given: Point) -> list[Strategy]:
    """Return the main strategy, with an adaptive μ, and its fallbacks.

    The restart has a monotone μ, a perturbed start and unscaled variables, and enters restoration
    only when its line search fails. The other fallback is elastic mode.
    """
    y = problem.multipliers
    if y is None and problem.bound_multipliers is not None and not problem.m:
        y = np.zeros(0)
    units = choose_units(problem, given)
    strategies = [
        Strategy(given, units, y, main=True),
        Strategy(start.perturbed(problem, given, units), np.ones(problem.n)),
        Strategy(given, units, penalty=elastic.FIRST_PENALTY),
    ]
    return strategies if problem.m else strategies[:2]


class Strategy(NamedTuple):
    """How a run starts. `y` makes the start warm, and a `penalty` makes the rows elastic."""

    start: Point
    units: Vector
    y: Vector | None = None
    main: bool = False
    penalty: float = 0.0
    #: How many runs have gone before this one, with other scales.
    rescalings: int = 0


class Run:
    """A run of the interior-point method that can pause. It is set up on its first turn."""

    solver: InteriorPoint
    last: State

    def __init__(
        self, problem: Problem, options: Options, strategy: Strategy, outcomes: Outcomes
    ) -> None:
        self.problem, self.options = problem, options
        self.strategy, self.outcomes = strategy, outcomes
        self.states: Generator[State, None, Stop] | None = None
        self.steps = 0
        #: Whether the run has converged or shown unboundedness, so that no fallback is needed.
        self.conclusive = False
        #: Whether a run with other scales may follow this one.
        self.provisional = strategy.rescalings < MAX_RESCALINGS

    def take_turn(self) -> Generator[State, None, Stop | None]:
        """Yield states; return the end, or None for a pause."""
        states, solver, spent = self.states or self._set_up(), self.solver, 0
        while solver.failures < MAX_FAILURES and spent <= STEPS_PER_TURN:
            try:
                # Trials may overflow, and are tested. The yield runs the user's callback.
                with np.errstate(all="ignore"):
                    state = next(states)
            except StopIteration as end:
                return self._conclude(end.value)
            self.last, self.steps = state, self.steps + 1
            spent += not self.strategy.main or state.info.get("phase") == "feasibility"
            if state.point is solver.feasible:
                self.outcomes.note_feasible(state)
            elif state.settled and self.outcomes.dominate(state):
                continue
            yield state
            accepted = state.settled and acceptable_termination(self.problem, state, self.options)
            if accepted:
                self.conclusive, self.provisional = True, False
                return accepted
        solver.failures = 0
        return None

    def rescaled(self, end: Stop) -> Run | None:
        """Return a run from this one's `end`, if the scales there are far from those it had."""
        if not self.provisional:
            return None
        state, old = end.state, self.solver.nlp.scales
        assert state is not None
        with np.errstate(all="ignore"):
            units = choose_units(self.problem, state.point)
        strategy = self.strategy._replace(
            start=state.point,
            units=np.maximum(units, MIN_UNIT_RATIO * old.variables),
            y=state.multipliers if self.conclusive else None,
            rescalings=self.strategy.rescalings + 1,
        )
        successor = Run(self.problem, self.options, strategy, self.outcomes)
        successor.steps = self.steps
        successor._set_up()
        ratios = np.hstack(successor.solver.nlp.scales) / np.hstack(old)
        if max(ratios.max(), 1 / ratios.min()) <= SCALE_MISMATCH:
            return None
        if self.conclusive and acceptable_termination(self.problem, state, self.options):
            return None  # another run could only lose this answer
        return successor

    def _set_up(self) -> Generator[State, None, Stop]:
        """Scale the problem at a point near the start and inside the bounds; evaluate no step."""
        problem, (at, units, y, main, penalty, rescalings) = self.problem, self.strategy
        if penalty and not rescalings and self.outcomes.feasible:
            at = self.outcomes.feasible.point  # it may be near a degenerate answer
        push = start.BOUND_PUSH if y is None else start.WARM_BOUND_PUSH
        with np.errstate(all="ignore"):
            point = start.inside(problem, at.x, units, push) or at
            nlp = StandardNLP(problem, choose_scales(problem, point, units), penalty)
        self.solver = InteriorPoint(nlp, self.options.tol, main, self.provisional)
        self.states = self.solver.solve(point, y)
        return self.states

    def _conclude(self, end: Stop) -> Stop:
        assert end.state is not None
        solver = self.solver
        if solver.diverged or solver.nlp.penalty >= elastic.MAX_PENALTY:
            self.conclusive, self.provisional = solver.diverged, False
        else:
            self.conclusive = end.state.info.get("error", 1.0) <= CONVERGED
        return end
