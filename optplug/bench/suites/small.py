"""Whole `minimize` calls with up to 10 variables, cheap functions and default options."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import scipy.optimize

import optplug
from optplug.bench import Answer, Suite, Trial
from optplug.bench.cutest_elements import Array
from optplug.bench.suites._minimize import scipy_peers, watched

# Solved means that all but this share of the possible decrease is made.
TOLERANCE = 1e-6
# Each function has its only minimum, 0, at x = 1, and is convex or has one valley from x = 0.
FUNCTIONS: dict[str, tuple[Callable[[Array], Any], Callable[[Array], Array]]] = {
    "quadratic": (
        lambda x: np.cumsum(x - 1) @ np.cumsum(x - 1),
        lambda x: 2 * np.cumsum(np.cumsum(x - 1)[::-1])[::-1],
    ),
    "exponential": (
        lambda x: np.arange(1, len(x) + 1) @ (np.exp(x - 1) - x),
        lambda x: np.arange(1, len(x) + 1) * (np.exp(x - 1) - 1),
    ),
    "rosenbrock": (
        lambda x: 100 * ((x[1:] - x[:-1] ** 2) ** 2).sum() + ((x[:-1] - 1) ** 2).sum(),
        scipy.optimize.rosen_der,
    ),
}


def cases(_: Any) -> list[str]:
    parts = product(("gradient", "differences", "bounds"), FUNCTIONS, ("2", "5", "10"))
    return ["/".join(part) for part in parts]


def load(case: str, _: Any) -> dict[str, Any]:
    kind, name, n = case.split("/")
    fun, jac = FUNCTIONS[name]
    return {
        "fun": fun,
        "x0": np.zeros(int(n)),
        "jac": None if kind == "differences" else jac,
        "bounds": [(0.0, 2.0)] * int(n) if kind == "bounds" else None,
    }


def solve(task: dict[str, Any], trial: Trial) -> Answer:
    method = getattr(optplug, trial.name)
    return Answer.of(scipy.optimize.minimize(method=method, **watched(task, trial)))


def check(task: dict[str, Any], answer: Answer) -> dict[str, Any]:
    f = task["fun"](answer.x)
    return {"solved": f <= TOLERANCE * task["fun"](task["x0"]), "objective": f}


SUITE = Suite(
    cases=cases,
    load=load,
    solve=solve,
    check=check,
    peers=scipy_peers("L-BFGS-B", "SLSQP"),
    solvers=("mscg", "L-BFGS-B"),
    baseline="L-BFGS-B",
    ratios=("time", "own_time", "nfev"),
    group=lambda case: case.partition("/")[0],
    repeats=10,
)
