"""A global search's own time an evaluation, at 30 variables."""

from __future__ import annotations

from time import process_time
from typing import Any

import numpy as np

from optplug import Vector
from optplug.bench import Answer, Suite
from optplug.bench.suites._global import PEERS, Tally, Task, installed, solver
from optplug.bench.suites._yao import FUNCTIONS

#: A valley, a rippled separable function and a rippled coupled one.
CASES = {"rosenbrock": 5, "rastrigin": 9, "ackley": 10}
EVALUATIONS, CALIBRATION = 60_000, 30_000


def load(case: str, _: Any) -> Task:
    function, n, lower, upper = FUNCTIONS[CASES[case]]
    box = np.full(n, lower, float), np.full(n, upper, float)
    shift = 0.3 * box[1] * np.cos(np.arange(n))
    return Task(lambda x: function(x - shift), *box, EVALUATIONS, 0)


def check(task: Task, answer: Answer) -> dict[str, Any]:
    """Own time is the run's, less that of as many calls in a plain loop.

    Reading the clock around each call would cost as much as what is being measured.
    """
    points: Vector = np.random.default_rng(0).uniform(task.lower, task.upper, (CALIBRATION, 30))
    tally, started = Tally(task), process_time()
    for x in points:
        tally(x)
    call = (process_time() - started) / CALIBRATION
    own = answer.measures["time"] / answer.measures["nfev"] - call
    return {"solved": answer.measures["nfev"] >= 0.9 * EVALUATIONS, "own_microseconds": 1e6 * own}


SUITE = Suite(
    cases=lambda _: list(CASES),
    load=load,
    solve=solver(installed, again=False),
    check=check,
    peers=PEERS,
    solvers=("ipo", "ipo:variant=paper", "cma", "differential_evolution"),
    ratios=("own_microseconds",),
    details=("nfev", "best", "own_microseconds"),
    time_limit=120.0,
    repeats=3,
)
