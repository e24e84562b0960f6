"""Growth of time and memory from 1e4 to 1e5 variables with a sparse Hessian, and with bounds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from optplug.bench import Answer, Record, Suite, Table
from optplug.bench.cutest_elements import Array
from optplug.bench.suites._minimize import installed

# Solved means that the projected gradient has fallen to this share of its first size.
REDUCTION = 1e-8
SIZES = ("1e4", "1e5")
GROWING = ("nit", "time", "own_time_per_iteration", "peak_bytes")


class Valleys:
    """The extended Rosenbrock function: n/2 curved valleys, each from a start of its own."""

    def __init__(self, n: int) -> None:
        self.x0 = np.resize([-1.2, 1.0], n) + 0.2 * np.random.default_rng(0).uniform(-1, 1, n)
        self.lower, self.upper = np.full(n, -2.0), np.resize([0.8, 2.0, 2.0, 2.0], n)

    def fun(self, x: Array) -> tuple[float, Array]:
        u, g = x[::2], np.empty(x.size)
        valley = x[1::2] - u * u
        g[::2], g[1::2] = 2 * (u - 1) - 400 * u * valley, 200 * valley
        return float(100 * (valley @ valley) + (u - 1) @ (u - 1)), g

    def hess(self, x: Array) -> Any:
        u = x[::2]
        blocks = np.full((u.size, 2, 2), 200.0)
        blocks[:, 0, 0] = 1200 * u * u - 400 * x[1::2] + 2
        blocks[:, 0, 1] = blocks[:, 1, 0] = -400 * u
        return sparse.bsr_array((blocks, np.arange(u.size), np.arange(u.size + 1))).tocsr()


class Broyden:
    """Broyden's tridiagonal equations as a sum of squares."""

    def __init__(self, n: int) -> None:
        self.x0 = np.full(n, -1.0)
        self.lower, self.upper = -0.75 + 0.1 * np.sin(np.arange(n)), np.zeros(n)
        self.A = sparse.diags_array([-1.0, 3.0, -2.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()

    def fun(self, x: Array) -> tuple[float, Array]:
        r = self.A @ x - 2 * x * x + 1
        return 0.5 * (r @ r), r @ self.A - 4 * x * r

    def hess(self, x: Array) -> Any:
        r, J = self.A @ x - 2 * x * x + 1, self.A - sparse.diags_array(4 * x)
        return (J.T @ J - sparse.diags_array(4 * r)).tocsr()


class Bratu:
    """Bratu's energy on a square mesh. With bounds, the surface meets a ceiling."""

    def __init__(self, n: int) -> None:
        side = round(math.sqrt(n))
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.A, self.load = sparse.kronsum(line, line).tocsr(), 5 / (side + 1) ** 2
        self.x0 = self.lower = np.zeros(side * side)
        self.upper = np.full(side * side, 0.35)

    def fun(self, x: Array) -> tuple[float, Array]:
        Ax, heat = self.A @ x, self.load * np.exp(x)
        return 0.5 * (x @ Ax) - heat.sum(), Ax - heat

    def hess(self, x: Array) -> Any:
        return self.A - sparse.diags_array(self.load * np.exp(x))


FAMILIES: dict[str, Any] = {"valleys": Valleys, "broyden": Broyden, "bratu": Bratu}


def load(case: str, _: Any) -> dict[str, Any]:
    family, kind, size = case.split("/")
    model = FAMILIES[family](int(float(size.removeprefix("n="))))
    task = {"fun": model.fun, "x0": model.x0, "jac": True, "hess": model.hess}
    if kind == "bounded":
        task["bounds"] = Bounds(model.lower, model.upper)
        task["x0"] = np.clip(model.x0, model.lower, model.upper)
    return task | {"options": {"gtol": REDUCTION * _projected_gradient(task, task["x0"])}}


def _projected_gradient(task: dict[str, Any], x: Array) -> float:
    bounds = task.get("bounds", Bounds())
    return float(abs(np.clip(-task["fun"](x)[1], bounds.lb - x, bounds.ub - x)).max())


def check(task: dict[str, Any], answer: Answer) -> dict[str, Any]:
    bounds, x = task.get("bounds", Bounds()), answer.x
    inside = ((bounds.lb <= x) & (x <= bounds.ub)).all()
    return {
        "solved": inside and _projected_gradient(task, x) <= task["options"]["gtol"],
        "objective": task["fun"](x)[0],
        "at_bounds": np.mean((x == bounds.lb) | (x == bounds.ub)),
    }


def tables(records: list[Record]) -> list[Table]:
    solved = {(r.solver, *r.case.split("/n=")): r.measures for r in records if r.solved}
    rows = [
        [solver, name, *(large[m] / small[m] for m in GROWING)]
        for (solver, name, size), large in solved.items()
        if size == SIZES[1] and (small := solved.get((solver, name, SIZES[0])))
    ]
    return [Table("Growth for ten times the variables", ["solver", "problem", *GROWING], rows)]


SUITE = Suite(
    cases=lambda _: [
        f"{family}/{kind}/n={size}"
        for family in FAMILIES
        for kind in ("free", "bounded")
        for size in SIZES
    ],
    load=load,
    solve=installed,
    check=check,
    solvers=("trstep",),
    ratios=(),
    details=("nit", "nfev", "time", "own_time", "peak_bytes", "at_bounds"),
    tables=tables,
    time_limit=120.0,
    memory=True,
)
