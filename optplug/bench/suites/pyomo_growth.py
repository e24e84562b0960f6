"""How the time and the memory of solve() grow from 1e4 to 1e5 variables."""

from __future__ import annotations

from dataclasses import replace

from optplug.bench import Record, Table
from optplug.bench.suites import _pyomo, pyomo

SMALL, LARGE = 10_000, 100_000
MEASURES = ("solve_time", "nit", "peak_bytes")


def growth(records: list[Record]) -> list[Table]:
    solved = {(record.case, record.solver): record.measures for record in records if record.solved}
    rows = []
    for (case, solver), large in solved.items():
        model, _, size = case.partition("/")
        if int(size) == LARGE and (small := solved.get((f"{model}/{SMALL}", solver))):
            factors = [large[key] / small[key] if small.get(key) else None for key in MEASURES]
            rows.append([model, solver, large["solve_time"], large["peak_bytes"] / 1e6, *factors])
    header = ["model", "solver", "seconds", "MB", "time ×", "iterations ×", "memory ×"]
    return [Table("At 1e5 variables, and the factors from 1e4", header, rows)]


SUITE = replace(
    pyomo.SUITE,
    cases=lambda _: _pyomo.cases(SMALL, LARGE),
    solvers=("neural",),
    tables=growth,
    time_limit=120.0,
    memory=True,
)
