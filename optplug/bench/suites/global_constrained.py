"""Global search with constraints: Runarsson and Yao's g01 to g13, ten runs each, no derivatives.

`dual_annealing` takes no constraints, so it is no peer here.
"""

from __future__ import annotations

import math
from statistics import median
from typing import Any

import numpy as np
from scipy import optimize

import optplug
from optplug.bench import Answer, Record, Suite, Table, Trial
from optplug.bench.suites._runarsson import PROBLEMS, Constrained
from optplug.bench.tables import split

RUNS = 10
#: Absolute: for the objective's distance from the best known value, and for each constraint.
CLOSE, FEASIBLE = 1e-3, 1e-6
#: The peers get about as many points a variable as `ipo` takes by itself.
POINTS = 2500

Task = tuple[Constrained, int]


def _arguments(task: Task, trial: Trial) -> tuple[Any, optimize.Bounds, list[Any]]:
    p = task[0]
    upper = np.zeros(len(p.g(p.upper)) + len(p.h(p.upper)))
    lower = np.where(np.arange(upper.size) < len(p.g(p.upper)), -np.inf, 0.0)

    def f(x: Any) -> float:
        trial.count("nfev")
        return p.f(x.tolist())

    def rows(x: Any) -> Any:
        return np.array([*p.g(x := x.tolist()), *p.h(x)])

    return f, optimize.Bounds(p.lower, p.upper), [optimize.NonlinearConstraint(rows, lower, upper)]


def solve(task: Task, trial: Trial) -> Answer:
    f, bounds, rows = _arguments(task, trial)
    rng = np.random.default_rng(task[1])
    start, options = rng.uniform(bounds.lb, bounds.ub), {"seed": rng} | trial.options
    found = optplug.minimize(
        f, start, method=trial.name, bounds=bounds, constraints=rows, options=options
    )
    return _answer(found)


def _evolution(task: Task, trial: Trial) -> Answer:
    f, bounds, rows = _arguments(task, trial)
    options = {"maxiter": POINTS // 15, "seed": task[1]} | trial.options
    return _answer(optimize.differential_evolution(f, bounds, constraints=rows, **options))


def _cma(task: Task, trial: Trial) -> Answer:
    """Its augmented Lagrangian, started again until it has no points left or has solved the case.

    An equality is a thin band.
    """
    import cma

    p, rng, tally = task[0], np.random.default_rng(task[1]), trial.counts
    f, lower, width = _arguments(task, trial)[0], np.array(p.lower), np.subtract(p.upper, p.lower)
    best = math.inf, lower

    def rows(u: Any) -> list[float]:
        nonlocal best
        x = (lower + width * u).tolist()
        found = [*p.g(x), *(sign * h - FEASIBLE / 2 for h in p.h(x) for sign in (1, -1))]
        if max(found) <= FEASIBLE / 2 and p.f(x) < best[0]:
            best = p.f(x), np.array(x)
        return found

    while (left := POINTS * width.size - tally["nfev"]) > 0 and best[0] > p.best + CLOSE / 2:
        options = {"bounds": [0, 1], "seed": rng.integers(1, 2**31), "verbose": -9}
        options |= {"maxfevals": left} | trial.options
        start = rng.uniform(0.1, 0.9, width.size)
        quiet = {"kwargs_confit": {"logging": 0, "archives": ()}, "options": options}
        cma.fmin_con2(lambda u: f(lower + width * u), start, 0.2, rows, **quiet)
    return Answer(best[1], False)


def _answer(found: Any) -> Answer:
    """Success here claims no global optimum, so it is recorded but not held against `solved`."""
    return Answer(found.x, False, str(found.message), {"success": int(found.success)})


def check(task: Task, answer: Answer) -> dict[str, Any]:
    p, x = task[0], np.asarray(answer.x, float)
    violation = max(0.0, *p.g(x), *np.abs(p.h(x)), *(p.lower - x), *(x - p.upper))
    if not violation <= FEASIBLE:
        return {"solved": False, "violation": violation}
    gap = p.f(x) - p.best
    return {"solved": gap <= CLOSE, "violation": violation, "gap": gap}


def medians(records: list[Record]) -> list[Table]:
    rows = []
    for name, part in split(records, lambda record: record.case.partition("-")[0]).items():
        for solver, runs in split(part, lambda record: record.solver).items():
            gap = median(run.measures.get("gap", math.inf) for run in runs)
            counts = [sum(run.solved for run in runs)]
            counts += [sum(int(run.measures.get("success", 0)) for run in runs)]
            nfev = median(run.measures.get("nfev", 0) for run in runs)
            rows.append([name, solver, gap, "yes" if gap <= CLOSE else "no", *counts, round(nfev)])
    header = ["problem", "solver", "median gap", "within 1e-3", "runs within", "successes", "nfev"]
    return [Table("Distance above the best known value; infinite if infeasible", header, rows)]


SUITE = Suite(
    cases=lambda _: [f"{name}-run{run}" for run in range(1, RUNS + 1) for name in PROBLEMS],
    load=lambda case, _: (PROBLEMS[case.partition("-")[0]], int(case.partition("-run")[2])),
    solve=solve,
    check=check,
    peers={"differential_evolution": _evolution, "cma": _cma},
    solvers=("ipo", "differential_evolution", "cma"),
    ratios=(),
    tables=medians,
    time_limit=120.0,
)
