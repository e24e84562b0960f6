"""What the suites of linear and quadratic programs share: the task, the peers and the check."""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import optplug
from optplug import Matrix, Vector
from optplug.bench import Answer, Trial
from optplug.bench.records import Record

#: The objective and the scaled violation must both be this accurate.
TOLERANCE = 1e-6
TIME_LIMIT = 20.0


@dataclass
class Program:
    """Minimise ``½xᵀPx + qᵀx + r`` with ``row_lower ≤ Ax ≤ row_upper`` and bounds."""

    P: Matrix
    q: Vector
    r: float
    A: Matrix
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    optimum: float = math.nan


def model_files(data: Path) -> list[str]:
    return sorted(path.name for path in data.iterdir() if ".mps" in path.name.lower())


def read_program(path: Path, optimum: float = math.nan) -> Program:
    problem = optplug.read(path)
    f, rows = problem.objective, problem.linear
    assert isinstance(f, optplug.Quadratic) and rows is not None
    bounds = np.array(problem.lower), np.array(problem.upper)
    return Program(f.P, f.q, f.r, rows.A, rows.lower, rows.upper, *bounds, optimum)


def known_optimum(name: str, data: Path) -> float:
    """The entry of the folder's ``optima.csv`` (columns name and optimum), or else NaN."""
    if not (data / "optima.csv").is_file():
        return math.nan
    with (data / "optima.csv").open(newline="") as file:
        rows = (row for row in csv.DictReader(file) if row["name"] == name)
        return next((float(row["optimum"]) for row in rows), math.nan)


def violation(task: Program, x: Vector) -> float:
    """The largest violation, relative to the size of its row's terms or to 1."""
    rows = task.A @ x
    excess = np.maximum(task.row_lower - rows, rows - task.row_upper)
    outside = np.maximum(task.lower - x, x - task.upper)
    sizes = np.maximum(1.0, np.concatenate([abs(task.A) @ abs(x), abs(x)]))
    return float((np.concatenate([excess, outside]) / sizes).max(initial=0.0))


def check(task: Program, answer: Answer) -> dict[str, Any]:
    """A point is solved if it is feasible and no higher than the optimum; exact if no lower."""
    x = np.asarray(answer.x, dtype=float)
    value = x @ (0.5 * (task.P @ x) + task.q) + task.r
    worst = violation(task, x)
    if math.isnan(task.optimum):
        size = max(1.0, abs(value), abs(task.r))
        return {"solved": worst <= TOLERANCE, "objective": value, "size": size, "violation": worst}
    excess = (value - task.optimum) / max(1.0, abs(task.optimum), abs(task.r))
    solved = worst <= TOLERANCE and excess <= TOLERANCE
    exact = solved and excess >= -TOLERANCE
    return {"solved": solved, "exact": float(exact), "excess": excess, "violation": worst}


def revise(records: list[Record]) -> list[Record]:
    """Without a known optimum, judge by the lowest feasible value that a solver claimed."""
    found = [r.measures.get("objective", math.inf) for r in records if r.solved and r.claimed]
    best = min(found, default=math.inf)

    def is_higher(measures: dict[str, float]) -> bool:
        return (
            "objective" in measures and measures["objective"] > best + TOLERANCE * measures["size"]
        )

    return [replace(r, solved=False) if is_higher(r.measures) else r for r in records]


def installed(task: Program, trial: Trial) -> Answer:
    problem = optplug.Problem(
        optplug.Quadratic(task.P, task.q, task.r),
        np.zeros(task.q.size),
        task.lower,
        task.upper,
        linear=optplug.LinearRows(task.A, task.row_lower, task.row_upper),
    )
    result = optplug.solve(problem, trial.name, **trial.options)
    infeasible = result.status is optplug.Status.INFEASIBLE
    return _answer(result.x, result.success, infeasible, result.message, result.nit)


def _answer(x: Any, claimed: bool, infeasible: bool, message: Any, nit: int) -> Answer:
    return Answer(x, claimed, str(message), {"nit": nit, "infeasible": float(infeasible)})


def piqp(task: Program, trial: Trial) -> Answer:
    import piqp

    with trial.untimed():  # each solver is handed the data in its own form
        equal = task.row_lower == task.row_upper
        P, A, G = (sparse.csc_matrix(M) for M in (task.P, task.A[equal], task.A[~equal]))
        limits = task.row_lower[~equal], task.row_upper[~equal], task.lower, task.upper
        b = task.row_lower[equal]
    solver = piqp.SparseSolver()
    solver.setup(P, task.q, A, b, G, *limits)
    status = solver.solve()
    solved, infeasible = status == piqp.PIQP_SOLVED, status == piqp.PIQP_PRIMAL_INFEASIBLE
    return _answer(solver.result.x.copy(), solved, infeasible, status, solver.result.info.iter)


def clarabel(task: Program, trial: Trial) -> Answer:
    import clarabel

    with trial.untimed():
        rows = sparse.vstack([task.A, sparse.eye_array(task.q.size)], format="csr")
        lower, upper = np.r_[task.row_lower, task.lower], np.r_[task.row_upper, task.upper]
        equal = lower == upper
        above, below = ~equal & (lower > -np.inf), ~equal & (upper < np.inf)
        A = sparse.csc_matrix(sparse.vstack([rows[equal], -rows[above], rows[below]]))
        b = np.r_[lower[equal], -lower[above], upper[below]]
        P, count = sparse.csc_matrix(sparse.triu(task.P)), int(equal.sum())
        cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(b.size - count)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, math.inf, 1
    result = clarabel.DefaultSolver(P, task.q, A, b, cones, settings).solve()
    status = str(result.status)
    infeasible = status == "PrimalInfeasible"
    return _answer(result.x, status == "Solved", infeasible, status, result.iterations)


def highs_ipm(task: Program, trial: Trial) -> Answer:
    """HiGHS's interior-point method, with its presolve and without its crossover."""
    import highspy

    with trial.untimed():
        A, lp = sparse.csc_array(task.A), highspy.HighsLp()
        lp.num_row_, lp.num_col_ = A.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = task.q, task.lower, task.upper
        lp.row_lower_, lp.row_upper_ = task.row_lower, task.row_upper
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
        solver = highspy.Highs()
        settings: dict[str, Any] = {
            "output_flag": False,
            "solver": "ipm",
            "run_crossover": "off",
            "threads": 1,
        }
        for name, value in settings.items():
            solver.setOptionValue(name, value)
    solver.passModel(lp)
    solver.run()
    status = solver.modelStatusToString(solver.getModelStatus())
    nit = solver.getInfo().ipm_iteration_count
    x = solver.getSolution().col_value
    return _answer(x, status == "Optimal", status == "Infeasible", status, nit)


PEERS = {"piqp": piqp, "clarabel": clarabel, "highs-ipm": highs_ipm}
