"""trstep beside BFGS with gradients only, on CUTEst problems of 100 to 1,000 variables."""

from dataclasses import replace

from optplug.bench.suites import _sized
from optplug.bench.suites._smooth import UNCONSTRAINED

SUITE = replace(
    UNCONSTRAINED,
    cases=lambda _: _sized.cases(100),
    load=_sized.load,
    solvers=("trstep", "BFGS"),
    baseline="BFGS",
    ratios=("time", "own_time", "evaluations"),
)
