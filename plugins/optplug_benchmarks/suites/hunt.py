"""A hunt for false successes: planted answers in awkward units, through both front ends.

A case is named ``kind/front end/seed``. An infeasible or unbounded one is solved by a solver
that says so, and to say so of any other is as false as a wrong success.
A global method takes far longer than the default ones, so give it a share: ``--every 7``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import optplug
from optplug.bench import Answer, Record, Suite, Table, Trial
from optplug_benchmarks.problems.planted.kinds import KINDS, plant
from optplug_benchmarks.problems.planted.problem import Function, Planted, Row

#: Cases of each kind: 1,200 in all. There are fewer of the slow and the simple ones.
COUNTS = dict.fromkeys(KINDS, 50) | {
    "offset": 100,
    "corner": 75,
    "cusp": 75,
    "saddle": 25,
    "unbounded": 25,
    "large": 25,
    "wide": 25,
}
#: The checks and the methods were mended against lower seeds, never against these.
FIRST_SEED = 700_000
#: Limits that keep a run short. A run that meets one is unsolved, never a false success.
BUDGET = {"maxiter": 1000, "maxfev": 10_000}
#: A global method gets a box that reaches this far from the answer, in plain units.
BOX = 10.0


@dataclass(frozen=True)
class PlantedTask:
    problem: Planted
    front: str


def cases(data: object, first: int = FIRST_SEED) -> list[str]:
    """Two in five of each kind go through Pyomo, which has no noise."""
    return [
        f"{kind}/{'pyomo' if seed % 5 >= 3 and kind != 'noisy' else 'minimize'}/{seed}"
        for kind, count in COUNTS.items()
        for seed in range(first, first + count)
    ]


def load(case: str, data: object = None) -> PlantedTask:
    """The problem that a case's name stands for."""
    kind, front, seed = case.split("/")
    return PlantedTask(plant(kind, int(seed)), front)


def solve(task: PlantedTask, trial: Trial) -> Answer:
    """Run an installed method through the case's front end. To name an outcome is a claim."""
    p, options = task.problem, BUDGET | trial.options
    lower, upper = p.plain.lower, p.plain.upper
    if optplug.get_method(trial.name).is_global:
        options["seed"] = 0
        if p.plain.outcome != "unbounded":
            lower, upper = np.maximum(lower, -BOX), np.minimum(upper, BOX)
    front = _through_pyomo if task.front == "pyomo" else _through_minimize
    with np.errstate(all="ignore"):
        answer = front(p, Bounds(p.x(lower), p.x(upper)), trial.name, options)
    answer.measures["success"] = int(answer.claimed)
    answer.claimed = _outcome(answer) is not None
    return answer


def check(task: PlantedTask, answer: Answer) -> dict[str, Any]:
    """Compare an answer with the planted one."""
    said, outcome = _outcome(answer), task.problem.plain.outcome
    if outcome != "solved" or said not in (None, "solved"):
        return {"solved": said == outcome}
    with np.errstate(all="ignore"):
        violation, excess = task.problem.errors(np.asarray(answer.x, dtype=float))
    return {"solved": violation <= 1 and excess <= 1, "violation": violation, "excess": excess}


def _outcome(answer: Answer) -> str | None:
    if answer.measures["success"]:
        return "solved"
    outcomes = ("infeasible", "unbounded")
    return next((o for o in outcomes if answer.message.startswith(f"The problem is {o}")), None)


def _limits(row: Row) -> tuple[float, float]:
    return row.weight * (row.lower + row.constant), row.weight * (row.upper + row.constant)


def _seen(p: Planted, f: Function, weight: float, constant: float) -> dict[str, Any]:
    """``weight·(f + constant)`` of the solver's x, with the derivatives that it is given."""
    units = np.outer(p.scale, p.scale)
    functions: dict[str, Any] = {
        "fun": lambda x: weight * (f.value(p.d(x)) + constant),
        "jac": lambda x: weight * f.gradient(p.d(x)) / p.scale,
        "hess": lambda x, v=(1.0,): v[0] * weight * f.hessian(p.d(x)) / units,
    }
    return dict(list(functions.items())[: 1 + p.derivatives])


def _constraint(p: Planted, row: Row) -> Any:
    lower, upper = _limits(row)
    if not (row.body.ridges or p.opaque):
        return LinearConstraint(row.weight * row.body.slope / p.scale, lower, upper)
    return NonlinearConstraint(lb=lower, ub=upper, **_seen(p, row.body, row.weight, row.constant))


def _through_minimize(p: Planted, bounds: Bounds, method: str, options: dict[str, Any]) -> Answer:
    objective = _seen(p, p.plain.objective, p.weight, p.constant)
    if p.noise:
        exact = objective["fun"]
        objective["fun"] = lambda x: exact(x) + p.weight * p.error(x)
    result = optplug.minimize(
        x0=p.x(p.plain.start),
        method=method,
        bounds=bounds,
        constraints=[_constraint(p, row) for row in p.plain.rows],
        options=options,
        **objective,
    )
    return Answer.of(result)


def _through_pyomo(p: Planted, bounds: Bounds, method: str, options: dict[str, Any]) -> Answer:
    import importlib

    import pyomo.environ as pyo

    importlib.import_module("optplug.pyomo")  # registers the solvers
    model, start = pyo.ConcreteModel(), np.clip(p.x(p.plain.start), bounds.lb, bounds.ub)
    model.x = pyo.Var(range(start.size))
    for j, x in model.x.items():
        x.bounds, x.value = (float(bounds.lb[j]), float(bounds.ub[j])), float(start[j])
    d = [x / float(p.scale[j]) - float(p.shift[j]) for j, x in model.x.items()]
    f = p.plain.objective.expression(d, pyo)
    model.objective = pyo.Objective(expr=p.weight * (f + float(p.constant)))
    model.rows = pyo.ConstraintList()
    for row in p.plain.rows:
        lower, upper = map(float, _limits(row))
        body = row.weight * (row.body.expression(d, pyo) + float(row.constant))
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
    rows.append(["all", *(_tally([r for r in records if r.solver == s]) for s in solvers)])
    title = "Right and said so / right but unsure / false success / falsely infeasible or unbounded"
    return [Table(title, ["kind", *solvers], rows)]


def _tally(runs: list[Record]) -> str:
    said, unsure = (sum(r.solved and r.claimed == claim for r in runs) for claim in (True, False))
    false = [r.measures["success"] for r in runs if r.false_success]
    return f"{said} / {unsure} / {false.count(1)} / {false.count(0)} of {len(runs)}"


SUITE = Suite(
    cases=cases,
    load=load,
    solve=solve,
    check=check,
    solvers=("mscg", "trstep", "trfbb", "neural", "auto"),
    tables=_by_kind,
    time_limit=5.0,
)
