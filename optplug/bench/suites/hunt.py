"""A hunt for false successes: planted answers in awkward units, through both front ends.

A case is named ``kind/front end/seed``. An infeasible or unbounded one is solved by a solver
that says so, and any claim of success on it is false. A global method takes far longer than the
default ones, so give it a share: ``--solvers ipo --every 11``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import optplug
from optplug.bench import Answer, Suite, Table, Trial
from optplug.bench.records import Record
from optplug.bench.suites._planted import KINDS, Planted, Row, plant

#: Cases of each kind: 1,010 in all. Most go where a success can be wrong in the most ways.
COUNTS = dict.fromkeys(KINDS, 90) | {
    "saddle": 40,
    "infeasible": 60,
    "unbounded": 30,
    "near": 120,
    "large": 40,
}
#: Limits that keep a run short. A run that meets one is unsolved, never a false success.
BUDGET = {"maxiter": 1000, "maxfev": 10_000}
#: A global method gets a box that reaches this far from the answer, in plain units.
BOX = 10.0


@dataclass(frozen=True)
class Task:
    problem: Planted
    front: str


def cases(data: object) -> list[str]:
    """Two in five of each kind go through Pyomo."""
    return [
        f"{kind}/{'pyomo' if seed % 5 >= 3 else 'minimize'}/{seed}"
        for kind, count in COUNTS.items()
        for seed in range(count)
    ]


def load(case: str, data: object = None) -> Task:
    """The problem that a case's name stands for."""
    kind, front, seed = case.split("/")
    return Task(plant(kind, int(seed)), front)


def solve(task: Task, trial: Trial) -> Answer:
    """Run an installed method through the case's front end."""
    p, options = task.problem, BUDGET | trial.options
    lower, upper = p.lower, p.upper
    if optplug.get_method(trial.name).is_global:
        options["seed"] = 0
        if p.kind != "unbounded":
            lower, upper = np.maximum(lower, -BOX), np.minimum(upper, BOX)
    front = _through_pyomo if task.front == "pyomo" else _through_minimize
    with np.errstate(all="ignore"):
        return front(p, Bounds(p.seen(lower), p.seen(upper)), trial.name, options)


def check(task: Task, answer: Answer) -> dict[str, Any]:
    """Compare an answer with the planted one."""
    if task.problem.kind in ("infeasible", "unbounded"):
        said = answer.message.lower().startswith(f"the problem is {task.problem.kind}")
        return {"solved": said and not answer.claimed}
    with np.errstate(all="ignore"):
        violation, excess = task.problem.errors(np.asarray(answer.x, dtype=float))
    return {"solved": violation <= 1 and excess <= 1, "violation": violation, "excess": excess}


def _limits(row: Row) -> tuple[float, float]:
    return row.weight * (row.lower + row.constant), row.weight * (row.upper + row.constant)


def _constraint(p: Planted, row: Row) -> Any:
    if row.is_linear and not p.opaque:
        return LinearConstraint(row.weight * row.a / p.scale, *_limits(row))
    units = np.outer(p.scale, p.scale)
    derivatives = {
        "jac": lambda x: row.weight * row.gradient(p.plain(x)) / p.scale,
        "hess": lambda x, v: v[0] * row.weight * row.hessian(p.plain(x)) / units,
    }
    return NonlinearConstraint(
        lambda x: row.weight * (row.value(p.plain(x)) + row.constant),
        *_limits(row),
        **dict(list(derivatives.items())[: p.derivatives]),
    )


def _through_minimize(p: Planted, bounds: Bounds, method: str, options: dict[str, Any]) -> Answer:
    derivatives: dict[str, Any] = {
        "jac": lambda x: p.weight * p.gradient(p.plain(x)) / p.scale,
        "hess": lambda x: p.weight * p.hessian(p.plain(x)) / np.outer(p.scale, p.scale),
    }
    result = optplug.minimize(
        lambda x: p.weight * (p.value(p.plain(x)) + p.constant),
        p.seen(p.start),
        method=method,
        bounds=bounds,
        constraints=[_constraint(p, row) for row in p.rows],
        options=options,
        **dict(list(derivatives.items())[: p.derivatives]),
    )
    return Answer.of(result)


def _through_pyomo(p: Planted, bounds: Bounds, method: str, options: dict[str, Any]) -> Answer:
    import importlib

    import pyomo.environ as pyo

    importlib.import_module("optplug.pyomo")  # registers the solvers
    model, start = pyo.ConcreteModel(), np.clip(p.seen(p.start), bounds.lb, bounds.ub)
    model.x = pyo.Var(range(start.size))
    d = np.empty(start.size, dtype=object)
    for j, x in model.x.items():
        x.bounds, x.value = (float(bounds.lb[j]), float(bounds.ub[j])), float(start[j])
        d[j] = x / float(p.scale[j]) - float(p.shift[j])
    model.objective = pyo.Objective(expr=p.weight * (p.value(d, pyo) + float(p.constant)))
    model.rows = pyo.ConstraintList()
    for row in p.rows:
        lower, upper = map(float, _limits(row))
        body = row.weight * (row.value(d, pyo) + float(row.constant))
        model.rows.add(body == lower if lower == upper else (lower, body, upper))
    solver = pyo.SolverFactory(f"optplug.{method}")
    results = solver.solve(model, options=options, load_solutions=False)
    if len(results.solution):
        results.solver.status, status = pyo.SolverStatus.ok, results.solver.status
        model.solutions.load_from(results)
        results.solver.status = status
    x = [variable.value for variable in model.x.values()]
    return Answer(x, pyo.check_optimal_termination(results), str(results.solver.message))


def _by_kind(records: list[Record]) -> list[Table]:
    solvers = list(dict.fromkeys(record.solver for record in records))
    rows = []
    for kind in KINDS:
        runs = [r for r in records if r.case.startswith(f"{kind}/")]
        if runs:
            rows.append([kind, *(_tally([r for r in runs if r.solver == s]) for s in solvers)])
    title = "By kind: right and reported so + right but not reported + falsely reported, of all"
    return [Table(title, ["kind", *solvers], rows)]


def _tally(runs: list[Record]) -> str:
    has_answer = not runs or not runs[0].case.startswith(("infeasible", "unbounded"))
    unsure = sum(r.solved and not r.claimed and has_answer for r in runs)
    false = sum(r.false_success for r in runs)
    return f"{sum(r.solved for r in runs) - unsure} + {unsure} + {false} of {len(runs)}"


SUITE = Suite(
    cases=cases,
    load=load,
    solve=solve,
    check=check,
    solvers=("mscg", "trstep", "trfbb", "neural", "auto"),
    tables=_by_kind,
    time_limit=5.0,
)
