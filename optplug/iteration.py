"""One method on one problem: transform, iterate, and stop when the check or a stall says so."""

from __future__ import annotations

import functools
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from optplug.arrays import Vector, largest
from optplug.evaluation import Point
from optplug.method import Method, State, Stop, Transform
from optplug.options import Options
from optplug.problem import Problem
from optplug.registry import registry
from optplug.stagnation import FALLBACKS, Stagnation
from optplug.status import Status
from optplug.verify.verdict import Verdict

if TYPE_CHECKING:
    from optplug.verify.termination import TerminationTest

#: A run that moves this many times further out than its start, downhill, is taken as unbounded.
DIVERGED = 1e30
#: Likewise for the fall of the objective.
BOTTOMLESS = 1e100
#: Restarts from a better point that the check has found.
RESTARTS = 30

_WAY_OUT = {
    "integers": "Relax them to continuous variables, or use 'auto', 'branch_and_bound' or 'ipo'; "
    "in Pyomo, MindtPy also works.",
}


@dataclass(frozen=True)
class Outcome(Stop):
    """The end of `steps`. A method that returns it spares the driver a second check."""

    verdict: Verdict | None = None


def steps(
    problem: Problem, method: Method, options: Options, *, each: bool = True
) -> Generator[State, None, Stop]:
    """Run `method` inside another method or a transform, yielding its states.

    The generator's return value is a `Stop` whose `state` is the point to go on from, and whose
    status is `SOLVED` only if that point passed the check on `problem`. Of the budgets, only
    `maxiter` is this run's own; the others are those of the enclosing solve. A caller that
    passes the states on as they are, and need not see one for each iteration, gives ``each=False``.

    Examples
    --------
    ``stop = yield from steps(problem, other, other.configure(options))``
    """
    problem._evaluator.unobserved &= not each and options.maxiter is None
    return Run(problem, method, options).states()


def launch(
    problem: Problem, method: Method, options: Options, transforms: Sequence[Transform]
) -> Iterator[State]:
    """Return the method's generator, behind each of `transforms` that applies."""
    for k, transform in enumerate(transforms):
        if transform.applies(problem, method):
            rest = transforms[k + 1 :]
            proceed = functools.partial(launch, method=method, options=options, transforms=rest)
            return transform.iterate(problem, method, options, proceed)
    if missing := problem.features.difference(method.handles):
        raise ValueError(_refusal(problem, method, min(missing)))
    if problem.n == 0:
        return _only(State(problem.evaluate(problem.x0)))
    return method.iterate(problem, options)


def _only(state: State) -> Iterator[State]:
    yield state


def _refusal(problem: Problem, method: Method, feature: str) -> str:
    what = {"linear": "linear constraints", "nonlinear": "nonlinear constraints"}.get(feature)
    if problem.integer is not None and feature == "integers":
        what = f"integer variables such as {problem.variable_name(int(problem.integer.argmax()))}"
    advice = _WAY_OUT.get(feature, "Use a method that does; 'auto' picks one.")
    return f"method {method.name!r} does not handle {what or feature}. {advice}"


def _is_better(problem: Problem, state: State, best: State) -> bool:
    """Rank two states: feasible ones by value, others by violation."""
    if problem.m or state.violation is not None:
        new, old = _violation(state), _violation(best)
        if max(new, old) > _FEASIBLE:
            return new <= old
    return state.point.f <= best.point.f or math.isnan(best.point.f)


#: Only for ranking the points of a run that was stopped; the check has its own, relative test.
_FEASIBLE = 1e-8


def _violation(state: State) -> float:
    return state.point.violation if state.violation is None else state.violation


@functools.cache
def load_termination_test() -> type[TerminationTest]:
    """Import the checks. They need numba, which ``import optplug`` must not load."""
    from optplug.verify.termination import TerminationTest

    return TerminationTest


class Run:
    """One method on one problem, through all its restarts."""

    def __init__(self, problem: Problem, method: Method, options: Options) -> None:
        self.problem, self.method, self.options = problem, method, options
        self.branches = method.searches_tree(problem)
        usual = math.inf if method.is_global or self.branches else 10_000 + 100 * problem.n
        self.limit = usual if options.maxiter is None else options.maxiter
        self.iteration, self.stagnation = -1, Stagnation(problem, options.tol)
        self.best: State | None = None
        self.first_value, self.floor = math.nan, -math.inf
        #: Whether the method passed on the outcome of a run inside it, restarts and all.
        self.adopted = False
        self._token = object()

    @functools.cached_property
    def termination(self) -> TerminationTest:
        """The run's test. A method that only runs others, as ``auto`` does, may never need it."""
        return load_termination_test()(self.problem, self.options, self.method)

    def states(self) -> Generator[State, None, Outcome]:
        """Yield the method's states, and start it again wherever the check finds a better point."""
        problem, method = self.problem, self.method
        for _ in range(RESTARTS):
            # A transform would change what a bound on the objective means.
            transforms = () if self.branches else registry.transforms()
            states = launch(problem, method, self.options, transforms)
            outcome = yield from self.follow(states)
            verdict = outcome.verdict
            if self.adopted or not method.resumable or verdict is None or verdict.resume is None:
                break
            if outcome.state is not None and verdict.resume.x is outcome.state.point.x:
                self.stagnation.waited = 0  # the differences have changed
            self.stagnation.note(verdict.resume.f, verdict.resume.violation)
            if self.stagnation.has_ended() or self.problem._evaluator.root.stagnated:
                break
            problem = self.restarted(problem, verdict.resume, verdict.y)
        return outcome

    def restarted(self, problem: Problem, point: Point, y: Vector | None) -> Problem:
        """Return the problem with a warm start at `point`; a cold one may lead back uphill."""
        if self.best is None or _is_better(problem, State(point), self.best):
            self.best = State(point, y)
        problem = problem.starting_at(point.x)
        problem.multipliers = problem.multipliers if y is None else y
        return problem

    def follow(self, states: Iterator[State]) -> Generator[State, None, Outcome]:
        """Yield the method's states until something ends them."""
        state, token, stagnation = None, self._token, self.stagnation
        local = not (self.method.is_global or self.branches)
        root = self.problem._evaluator.root
        root.runs.append(local)
        depth = len(root.runs)
        try:
            while True:
                previous = state
                try:
                    state = next(states)
                except StopIteration as end:
                    return self.conclude(state, end.value)
                self.admit(state)
                # A state that comes from a run inside this one is watched there.
                watch = local and state._watcher in (None, token)
                state._watcher = token
                yield state
                if watch and (outcome := self.watch(state, previous)):
                    return outcome
                due = stagnation.waited or not self.iteration % stagnation.stride
                if local and due and self.has_stagnated(state, depth):
                    return self.conclude(state, None)
                if self.iteration >= self.limit:
                    return Outcome(Status.ITERATION_LIMIT, state=self.best)
        finally:
            getattr(states, "close", int)()
            del root.runs[depth - 1 :]

    def admit(self, state: State) -> None:
        """Number a state, and keep it if it is the best."""
        if not isinstance(state, State) or not isinstance(state.point, Point):
            raise TypeError(
                f"method {self.method.name!r} yielded {state!r}; "
                "it must yield optplug.State(problem.evaluate(x))"
            )
        best = self.best
        if best is None:
            f = state.point.f
            self.floor = -BOTTOMLESS * (max(1.0, abs(f)) if math.isfinite(f) else 1.0)
            self.best, self.first_value = state, f
        elif (self.branches and "bound" in state.info) or _is_better(self.problem, state, best):
            self.best = state
        state.iteration = self.iteration = self.iteration + state.stride

    def watch(self, state: State, previous: State | None) -> Outcome | None:
        """Return the outcome if a local method's run ends at `state`."""
        point = state.point
        f = point.f
        usual = previous is not None and self.floor < f < math.inf and self.iteration % 16 != 15
        if not usual and (status := self.trouble(point, first=previous is None)):
            return Outcome(status, state=self.best if status is Status.NAN else state)
        if verdict := self.termination.watch(state):
            if verdict.solved and self.diverged(point):
                return Outcome(Status.UNBOUNDED, state=state)
            status = Status.SOLVED if verdict.solved else Status.STALLED
            return Outcome(status, state=state, verdict=verdict)
        return None

    def has_stagnated(self, state: State, depth: int) -> bool:
        """Take note of `state`, and say whether the run has long stopped improving."""
        root = self.problem._evaluator.root
        nested = len(root.runs) > depth
        if nested and not all(root.runs[depth:]):
            return False  # a global search goes on without progress, and ends by its own plan
        self.stagnation.note(state.point.f, _violation(state) if self.problem.m else 0.0)
        if self.stagnation.waited and self.termination.flatter:
            self.stagnation.waited = 0
        if not (nested and depth == 1):
            return root.stagnated or self.stagnation.has_ended(FALLBACKS if nested else 1)
        # End the runs inside first, so that the method can report the best of what they found.
        root.stagnated = self.stagnation.has_ended(FALLBACKS)
        return self.stagnation.has_ended(FALLBACKS + 1)

    def trouble(self, point: Point, first: bool) -> Status | None:
        """Notice an undefined objective or a bottomless one."""
        f = point.f
        if f <= self.floor or (self.iteration % 16 == 15 and self.diverged(point)):
            return Status.UNBOUNDED if self.termination.local.is_feasible(point) else None
        if self.problem.m:  # such a method may mend an undefined start
            return None
        if not f < math.inf:
            return Status.NAN
        if first and self.method.derivatives and math.isnan(largest(point.g)):
            return Status.NAN
        return None

    def diverged(self, point: Point) -> bool:
        # Far out, rounding excuses any violation, so the fall of f must outweigh it.
        if not point.f < self.first_value - (point.violation if self.problem.m else 0.0):
            return False
        size = largest(point.x)
        return size > DIVERGED and size > DIVERGED * largest(self.problem.x0)

    def conclude(self, last: State | None, stop: Stop | None) -> Outcome:
        """Check the point of a method that has ended."""
        if stop is None:
            stop = Stop()
        elif not isinstance(stop, Stop):
            name = self.method.name
            raise TypeError(f"method {name!r} returned {stop!r}; return an optplug.Stop or nothing")
        state = stop.state or last or State(self.problem.evaluate(self.problem.x0))
        if isinstance(stop, Outcome) and state.point._evaluator is self.problem._evaluator:
            self.adopted = True
            return stop
        # A global search plans within its budget, so reaching that is its usual end.
        spent = self.method.is_global and stop.status is Status.EVALUATION_LIMIT
        if stop.status not in (Status.STALLED, Status.SOLVED) and not spent:
            return Outcome(stop.status, stop.message, state, stop.info)
        best = state if stop.state else self.best or state
        if not state.point.f < math.inf and not best.point.f < math.inf:
            return Outcome(Status.NAN, stop.message, state, stop.info)
        falling = state.point.f <= self.floor or (self.best and self.diverged(state.point))
        if falling and self.termination.local.is_feasible(state.point):
            return Outcome(Status.UNBOUNDED, state=state, info=stop.info)
        state, verdict = self.termination.conclude(state, best)
        status = Status.SOLVED if verdict.solved else stop.status if spent else Status.STALLED
        if self.method.is_global and verdict.resume and not verdict.solved:
            state = State(verdict.resume, **state.info)
        return Outcome(status, stop.message, state, stop.info, verdict)
