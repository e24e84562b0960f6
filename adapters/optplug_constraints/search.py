"""The method of multipliers for a global or an integer search, which may have no derivatives."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from optplug import Method, Problem, State, Stop
from optplug_constraints.correction import correct, violation
from optplug_constraints.link import Run
from optplug_constraints.merit import Merit
from optplug_constraints.rounds import minimise
from optplug_constraints.schedule import ENOUGH, NEAR, Schedule
from optplug_constraints.units import is_defined, survey

#: The most rounds, and the most iterations of each.
_ROUNDS, _ITERATIONS = 20, 1000
#: After a round that made progress, the next searches this share of its reach around the answer.
_SHRINK = 0.2
#: A reach of this share of the whole box has resolved a smooth minimum's value.
_RESOLVED = 1e-6


def search_with_multipliers(problem: Problem, method: Method, options: Any) -> Run:
    """Search the whole box, then ever smaller boxes around the answer as the multipliers settle."""
    point, y = problem.evaluate(problem.x0), np.zeros(problem.m)
    yield State(point, settled=False)
    units, schedule, share, best = survey(problem), Schedule(), 1.0, None
    options = dataclasses.replace(options, gtol=None, maxiter=_ITERATIONS)
    for _ in range(_ROUNDS):
        reach = share * (problem.upper - problem.lower)
        if problem.integer is not None:
            reach[problem.integer] = np.ceil(reach[problem.integer])
        merit = Merit(problem, y, schedule.penalty, units, np.ones(problem.n))
        box = problem.project(point.x - reach), problem.project(point.x + reach)
        point, _ = yield from minimise(merit, merit.subproblem(point, *box), method, options)
        if not np.isfinite(point.f + point.rows.sum()):
            break
        y = merit.multipliers(point)
        residual = float(np.abs(merit.residual(point.rows) / units.rows).max())
        smooth = residual <= NEAR and problem.integer is None and is_defined(point)
        state = State(*(correct(problem, point, y, units) if smooth else (point, y)), settled=False)
        yield state
        feasible = violation(problem, state.point, units) <= ENOUGH
        if feasible and (best is None or state.point.f <= best.point.f):
            best = state
        share *= 1.0 if schedule.is_slow(residual) and residual > NEAR else _SHRINK
        if (feasible and share < _RESOLVED) or not schedule.advance(residual):
            break
    return Stop(state=best)
