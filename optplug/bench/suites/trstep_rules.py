"""The four radius rules of trstep's paper, on CUTEst problems of 50 to 1,000 variables."""

from dataclasses import replace

import numpy as np

from optplug.bench import Suite
from optplug.bench.suites import _published, _sized
from optplug.bench.suites._smooth import Task

# The paper's stopping rule.
REDUCTION, ITERATIONS = 1e-6, 4000


def load(case: str, data: object) -> Task:
    task = _sized.load(case, data)
    return replace(task, gtol=REDUCTION * float(np.linalg.norm(task.problem.grad(task.x0))))


SUITE = Suite(
    cases=lambda _: _sized.cases(50),
    load=load,
    solve=_published.solver(maxiter=ITERATIONS),
    check=_published.check,
    solvers=tuple(f"trstep:variant={rule}" for rule in ("NEW1", "NEW0", "BTR1", "BTR0")),
    ratios=("nit", "njev"),
    time_limit=30.0,
)
