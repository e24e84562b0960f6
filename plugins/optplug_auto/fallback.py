"""Runs the chosen method, then its fallbacks, each from the best point of those before it."""

from __future__ import annotations

import dataclasses
from collections.abc import Generator

from optplug import Options, Problem, State, Status, Stop, get_method, steps
from optplug.numerics.derivative_test import replace_wrong_gradient
from optplug_auto.choice import DENSE, choose
from optplug_auto.hessian import with_working_hessian

#: A method that has fallbacks gets this many iterations, and as many again for 50 variables.
ITERATIONS = 1000
#: Points that are this feasible are compared by value.
FEASIBLE = 1e-8
#: So much violation may buy this share of ``|f|``, with multipliers of a usual size.
BOUGHT = 1e2 * FEASIBLE


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    """Pick a method from the problem's structure, size and derivatives."""
    # Modelling languages and files give names, and exact derivatives.
    doubtful = problem.names is None and problem.n <= DENSE and problem.integer is None
    start = problem.point(problem.x0)
    note = replace_wrong_gradient(problem, start, screen=True) if doubtful else ""
    stop = yield from _in_turn(problem, options)
    if doubtful and not note and stop.status is Status.STALLED:
        note = replace_wrong_gradient(problem, stop.state.point if stop.state else start)
        if note:
            stop = yield from _in_turn(_from_best(problem, stop), options)
    return dataclasses.replace(stop, message=f"{stop.message} {note}".strip())


def _in_turn(problem: Problem, options: Options) -> Generator[State, None, Stop]:
    problem, note = with_working_hessian(problem)
    names, reason = choose(problem)
    budget = ITERATIONS + ITERATIONS * problem.n // 50 if len(names) > 1 else None
    budget = budget if problem.integer is None else None
    # neural has fallbacks of its own, and ends when they have failed.
    queue = [(name, None if name == "neural" else budget) for name in names]
    tried: list[str] = []
    best: Stop | None = None
    for name, maxiter in queue:
        tried.append(name)
        stop = yield from _run(name, _from_best(problem, best), options, maxiter)
        if best is None or _is_final(problem, stop) or _improves(stop, best):
            best = stop
        if _is_final(problem, stop):
            break
        if stop.status is Status.ITERATION_LIMIT and maxiter and len(queue) == len(names):
            queue.append((name, None))  # it was only slow, so it may finish if the others fail
    assert best is not None
    explanation = f"auto chose {names[0]} because {reason}"
    if len(tried) > 1:
        explanation += f", then went on with {' and '.join(tried[1:])}"
    message = f"{best.message} {explanation}. {note}".strip()
    return dataclasses.replace(best, message=message, info=best.info | {"chosen": tried[-1]})


def _run(
    name: str, problem: Problem, options: Options, maxiter: int | None
) -> Generator[State, None, Stop]:
    method = get_method(name)
    settings = method.configure(options, maxiter=maxiter or options.maxiter)
    states = steps(problem, method, settings, each=False)
    while True:
        try:
            state = next(states)
        except StopIteration as end:
            stop: Stop = end.value
            return stop
        state.info["chosen"] = name  # a run that the driver ends never reaches our message
        yield state


def _is_final(problem: Problem, stop: Stop) -> bool:
    """Whether no other method could change the answer."""
    if problem.integer is not None:
        return stop.status is not Status.STALLED
    if stop.status is Status.INFEASIBLE:  # with nonlinear rows, that is only a local finding
        return problem.nonlinear is None
    if stop.status is Status.NAN:
        return not problem.m
    return stop.status in (Status.SOLVED, Status.UNBOUNDED)


def _improves(stop: Stop, best: Stop) -> bool:
    assert stop.state is not None and best.state is not None
    new, old = stop.state.point, best.state.point
    if best.status is Status.INFEASIBLE:  # that finding stands until a point refutes it
        return new.violation <= FEASIBLE
    if old.violation > FEASIBLE:
        return new.violation <= old.violation or stop.status is Status.INFEASIBLE
    bought = BOUGHT * abs(old.f) if new.violation > old.violation else 0.0
    return new.violation <= FEASIBLE and new.f <= old.f - bought


def _from_best(problem: Problem, best: Stop | None) -> Problem:
    """Start at the best point, unless that is undefined or infeasible."""
    if best is None or best.state is None or best.status in (Status.INFEASIBLE, Status.NAN):
        return problem
    point = best.state.point
    return problem if point.violation > FEASIBLE else problem.starting_at(point.x)
