"""The iterations at a kink: a proximal bundle method (Kiwiel, 1990) on the merit function."""

from __future__ import annotations

from collections.abc import Generator

from optplug import Options, Point, Problem, State
from optplug.numerics import dot
from optplug.numerics.bundle import Bundle
from optplug_sqp.line_search import Merit
from optplug_sqp.subproblem import violations

#: A step is serious, and moves the centre, if it makes this share of the predicted decrease.
SERIOUS = 0.1
#: After this share, the model deserves a longer step.
GOOD = 0.5
#: A null step that raises the merit by this many times the predicted decrease was too long.
BAD = 10
#: The first proximal weight, in units of the least: a few planes support only short steps.
FIRST_WEIGHT = 1e4
#: The weight changes by at most this factor in one step, as in Kiwiel's rule.
CHANGE = 10
#: Null steps in a row, for each variable and for ten more, before the run gives up.
NULL_STEPS = 10


def iterate(problem: Problem, centre: Point, options: Options) -> Generator[State, None, None]:
    """Step to the minimum of the cutting planes plus a proximal term; add the planes there."""
    bundle, merit, nulls = Bundle(problem, centre, options.tol), Merit(problem), 0
    weight = FIRST_WEIGHT * bundle.least_weight
    yield State(centre, settled=False)
    while nulls < NULL_STEPS * (problem.n + 10):
        if (step := bundle.step(centre, weight)) is None:
            return
        merit.weigh(step.y)
        predicted = step.decrease + dot(merit.weights, violations(problem, centre))
        if predicted <= 0.5 * bundle.negligible and bundle.is_feasible(centre):
            if weight <= bundle.least_weight:
                yield State(centre, step.y, settled=True)
                return
            weight = max(weight / CHANGE, bundle.least_weight)
            continue
        trial = problem.point(problem.project(centre.x + step.d))
        ratio = (merit(centre) - merit(trial)) / predicted
        if not bundle.add(centre, trial):  # it is undefined there
            weight, nulls = CHANGE * weight, nulls + 1
        elif ratio >= SERIOUS:
            if ratio >= GOOD:
                weight = max(weight * max(2 * (1 - ratio), 1 / CHANGE), bundle.least_weight)
            centre, nulls = trial, 0
            yield State(centre, step.y, settled=False)
        else:
            nulls += 1
            if ratio < -BAD:
                weight *= 2
