"""Scalable Pyomo models of about 1e3 and 1e4 variables: the whole solve() call."""

from __future__ import annotations

from optplug.bench import Suite
from optplug.bench.suites import _pyomo

SUITE = Suite(
    cases=lambda _: _pyomo.cases(1_000, 10_000),
    load=_pyomo.load,
    solve=lambda model, trial: _pyomo.timed_solve(_pyomo.ours(trial), model),
    peers={"pounce": lambda model, trial: _pyomo.timed_solve(_pyomo.pounce(trial), model)},
    check=_pyomo.check,
    revise=_pyomo.revise,
    solvers=("neural", "pounce"),
    ratios=("solve_time",),
    details=("solve_time", "objective"),
    group=_pyomo.size_of,
    time_limit=20.0,
    fresh=True,
)
