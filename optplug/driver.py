"""A whole solve: budgets, callbacks, observers, Ctrl-C, the best point and the result."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from optplug.arrays import Vector, largest
from optplug.compiler.policy import process
from optplug.evaluation import BudgetSpent
from optplug.hookspecs import Observer
from optplug.iteration import Outcome, Run, load_termination_test
from optplug.messages import explain
from optplug.method import Method, State, Stop
from optplug.options import Options
from optplug.problem import Problem
from optplug.registry import get_method, registry
from optplug.resources.clock import enter_solve, leave_solve, now
from optplug.resources.memory import NoRoom
from optplug.result import Result, relative_gap
from optplug.status import Status
from optplug.verify.verdict import split_gradient

_SPENT = (Status.EVALUATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
_GAVE_UP = (Status.STALLED, Status.NAN, *_SPENT)
#: The point of a stopped run counts as feasible up to this violation, relative to its size.
_FEASIBLE = 1e-8


def solve(
    problem: Problem,
    method: str | Method | Any = "auto",
    *,
    callback: Callable[[State], object] | None = None,
    **options: Any,
) -> Result:
    """Solve `problem`.

    Parameters
    ----------
    problem : Problem
    method : str or Method
    callback : callable, optional
        ``callback(state)`` after each iteration. It may raise `StopIteration` to end the run.
    **options
        The fields of the method's `Options`.

    Returns
    -------
    Result
        Its `success` comes from a check of the point on `problem`, never from the method.
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"solve needs an optplug.Problem, not {type(problem).__name__}; "
            "optplug.minimize takes a function and optplug.read a file"
        )
    chosen = get_method(method)
    run = _Solve(problem, chosen, chosen.options.parse(options), callback)
    result, outer = None, enter_solve(run.problem._evaluator.check_time)
    try:
        result = run.report(run.drive())
        return result
    except RuntimeError as error:
        # Python turns a StopIteration from the user's function into this inside a generator.
        if not (isinstance(error.__cause__, StopIteration) and str(error).startswith("generator")):
            raise
        original = error.__cause__
    finally:
        leave_solve(outer)
        run.close(result)
    raise original


def _in_users_sense(problem: Problem, derivatives: Vector) -> Vector:
    """Return a copy, negated if the user maximises, with no negative zeros."""
    return 0.0 - derivatives if problem.maximize else derivatives + 0.0


class _Solve:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        options: Options,
        callback: Callable[[State], object] | None,
    ) -> None:
        observe = registry.hooks().optplug_observe
        test = load_termination_test()  # before the clock starts
        process.solves += 1
        self.started = now()
        self.problem = problem = problem._for_one_solve(options)
        problem._evaluator.reserved = test.reserved(problem)
        self.method, self.options, self.callback = method, options, callback
        self.observers: list[Observer] = []
        if observe.get_hookimpls():
            self.observers = observe(problem=problem, method=method, options=options)
        if options.disp:
            from optplug.progress import Progress

            if not any(isinstance(each, Progress) for each in self.observers):
                self.observers.append(Progress(problem, method))
        self.history: list[State] = []
        self.run = Run(problem, method, options)

    def drive(self) -> Stop:
        """Iterate until the run ends or is stopped."""
        evaluator, states = self.problem._evaluator, self.run.states()
        timed = evaluator.deadline < math.inf
        heard = self.callback is not None or self.observers or self.options.history
        evaluator.unobserved = not heard and self.options.maxiter is None
        try:
            while not (timed and now() >= evaluator.deadline):
                try:
                    state = next(states)
                except StopIteration as end:
                    stop: Stop = end.value
                    return stop
                if heard and not self.announce(state):
                    return Stop(Status.CALLBACK)
            return Stop(Status.TIME_LIMIT)
        except BudgetSpent as spent:
            if spent.owner is not evaluator:  # it belongs to a solve around this one
                raise
            return Stop(spent.status)
        except KeyboardInterrupt:
            return Stop(Status.INTERRUPTED)
        except NoRoom as refusal:
            if self.run.iteration < 1:
                raise
            return Stop(Status.STALLED, f"The run ended at its best point, since {refusal}.")
        finally:
            states.close()

    def announce(self, state: State) -> bool:
        """Show `state` to all who listen; return False if the callback wants the run to end."""
        if self.options.history:
            self.history.append(state)
        for observer in self.observers:
            observer.step(state)
        if self.callback is not None and state.iteration:
            try:
                self.callback(state)
            except StopIteration:
                return False
        return True

    def final_state(self, stop: Stop) -> State:
        """Return the state to report: the checked one, or else the best one seen."""
        problem = self.problem
        state = stop.state or self.run.best or State(problem.point(problem.x0))
        if isinstance(stop, Outcome) and stop.verdict and stop.verdict.point:
            return State(stop.verdict.point, state.multipliers, **state.info)
        lowest = problem._evaluator.lowest
        # A line search may have passed a lower point than the one where the method gave up.
        eligible = stop.status in _GAVE_UP and not problem.m and problem.integer is None
        if eligible and lowest and not lowest.f >= state.point.f:
            return State(lowest, **state.info) if lowest.violation == 0 else state
        return state

    def report(self, stop: Stop) -> Result:
        problem, evaluator = self.problem, self.problem._evaluator
        evaluator.lift_budgets()
        state = self.final_state(stop)
        point = state.point
        if point._f is None and stop.status is Status.INTERRUPTED:
            point._f = math.nan  # Ctrl-C came during the first evaluation; do not start it again
        verdict = stop.verdict if isinstance(stop, Outcome) else None
        y = state.multipliers if verdict is None or verdict.y is None else verdict.y
        known = self.can_differentiate(state, stop.status)
        g, z, optimality = point.g if known else np.full(problem.n, np.nan), None, math.nan
        if known and (y is not None or not problem.m):
            z, optimality = split_gradient(problem, point, y, verdict)
        sign = -1.0 if problem.maximize else 1.0
        feasible = stop.status is Status.SOLVED or self.is_feasible(state)
        tree: dict[str, Any] = {}
        if self.run.branches and (bound := state.info.get("bound")) is not None:
            gap = relative_gap(point.f if feasible else math.inf, bound)
            tree = {"bound": sign * bound, "gap": gap, "nodes": state.info.get("nodes")}
        return Result(
            x=point.x.copy(),
            fun=sign * point.f,
            jac=_in_users_sense(problem, g),
            status=stop.status,
            message=explain(problem, point, stop, verdict, self.options, **tree),
            violation=point.violation,
            optimality=optimality,
            multipliers=None if y is None else _in_users_sense(problem, y),
            bound_multipliers=None if z is None else _in_users_sense(problem, z),
            nit=max(self.run.iteration, 0),
            nfev=evaluator.nfev,
            njev=evaluator.njev,
            nhev=evaluator.nhev,
            seconds=now() - self.started,
            method=self.method.name,
            info=state.info | stop.info,
            history=self.history,
            feasible=feasible,
            **tree,
        )

    def is_feasible(self, state: State) -> bool:
        """Whether an unsolved point is feasible. A black box is not evaluated to find out."""
        point = state.point
        if self.run.branches and "bound" in state.info:
            return self.run.termination.is_incumbent(point)
        return math.isfinite(point.f) and point.violation <= _FEASIBLE * largest(point.x)

    def can_differentiate(self, state: State, status: Status) -> bool:
        """Whether the result's gradient is known, or may be found without breaking a budget."""
        if state.point._g is not None:
            return True
        if not self.method.derivatives or not math.isfinite(state.point.f):
            return False
        if self.problem.differenced:
            affordable = status not in _SPENT and self.options.maxfev is None
            return affordable and self.problem.integer is None
        return status is not Status.INTERRUPTED

    def close(self, result: Result | None) -> None:
        self.problem._evaluator.close()
        for observer in self.observers:
            observer.finish(result)
