"""Wall time with one worker and with two, on an objective that sleeps for 20 ms."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import optplug
from optplug import Vector
from optplug.bench import Answer, Suite, Trial

#: It sleeps, as an objective that waits for a simulator does, so that busy cores matter little.
SECONDS, EVALUATIONS, N = 0.02, 3000, 10


def rastrigin(x: Vector) -> float:
    return float(np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))))


def solve(_: Any, trial: Trial) -> Answer:
    def slow(x: Vector) -> float:
        time.sleep(SECONDS)
        return rastrigin(x)

    options: dict[str, Any] = {"maxfev": EVALUATIONS, "seed": 0} | trial.options
    result = optplug.solve(optplug.Problem(slow, np.full(N, 4.0), -5, 5), trial.name, **options)
    return Answer(result.x, False, measures={"wall_seconds": result.seconds, "nfev": result.nfev})


def check(_: Any, answer: Answer) -> dict[str, Any]:
    """A run counts if it spends its evaluations and ends below its start."""
    f = rastrigin(answer.x)
    worked = answer.measures["nfev"] >= 0.9 * EVALUATIONS and f < rastrigin(np.full(N, 4.0))
    return {"solved": worked, "objective": f}


SUITE = Suite(
    cases=lambda _: ["rastrigin"],
    load=lambda case, _: case,
    solve=solve,
    check=check,
    solvers=("ipo:workers=1", "ipo:workers=2"),
    ratios=("wall_seconds",),
    details=("nfev", "objective", "wall_seconds"),
    time_limit=60.0,
)
