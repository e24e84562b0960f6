"""Own time an iteration and peak memory in vectors, from 10 variables to a million."""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug.bench import Answer, Suite, Trial
from optplug.bench.cutest_elements import Array
from optplug.bench.suites._minimize import from_scipy, installed

GTOL = 1e-6
# Several times the memory of 10 pairs, so that most iterations work with all of it.
ITERATIONS, ITERATIONS_WHEN_LARGE, LARGE = 200, 50, 10**6


class Rosenbrock:
    """The chained function and its gradient. A call allocates only the gradient that it returns."""

    def __init__(self, n: int) -> None:
        self._valley, self._offset = np.empty(n - 1), np.empty(n - 1)

    def __call__(self, x: Array) -> tuple[float, Array]:
        valley, offset, g = self._valley, self._offset, np.empty(len(x))
        np.subtract(x[1:], np.square(x[:-1], out=valley), out=valley)
        np.subtract(x[:-1], 1.0, out=offset)
        f = 100 * (valley @ valley) + offset @ offset
        valley *= 200
        np.subtract(offset, np.multiply(valley, x[:-1], out=g[:-1]), out=g[:-1])
        g[-1] = 0.0
        g *= 2
        g[1:] += valley
        return float(f), g


def load(case: str, _: Any) -> dict[str, Any]:
    n = int(float(case.removeprefix("n=")))
    options = {"gtol": GTOL, "maxiter": ITERATIONS if n < LARGE else ITERATIONS_WHEN_LARGE}
    return {"fun": Rosenbrock(n), "x0": np.resize([-1.2, 1.0], n), "jac": True, "options": options}


def check(task: dict[str, Any], answer: Answer) -> dict[str, Any]:
    """A run counts if it converges, or descends for all its iterations and claims no more."""
    f, g = task["fun"](answer.x)
    worked = answer.measures["nit"] >= task["options"]["maxiter"] and f < task["fun"](task["x0"])[0]
    return {
        "solved": abs(g).max() <= GTOL or (worked and not answer.claimed),
        "objective": f,
        "peak_vectors": answer.measures["peak_bytes"] / g.nbytes,
    }


def _lbfgsb(task: dict[str, Any], trial: Trial) -> Answer:
    return from_scipy(task | {"options": task["options"] | {"ftol": 0.0}}, trial)


SUITE = Suite(
    cases=lambda _: ["n=10", "n=1e4", "n=1e6"],
    load=load,
    solve=installed,
    check=check,
    peers={"L-BFGS-B": _lbfgsb},
    solvers=("mscg:memory=10", "mscg:memory=0", "trfbb", "L-BFGS-B"),
    baseline="L-BFGS-B",
    ratios=("own_time_per_iteration",),
    details=("nit", "nfev", "own_time_per_iteration", "peak_vectors"),
    group=lambda case: case,
    time_limit=60.0,
    repeats=20,
    memory=True,
)
