"""Netlib's linear programs."""

from __future__ import annotations

from pathlib import Path

from optplug.bench import Suite
from optplug.bench.suites import _programs


def load(case: str, data: Path) -> _programs.Program:
    return _programs.read_program(
        data / case, _programs.known_optimum(case.partition(".")[0], data)
    )


SUITE = Suite(
    cases=_programs.model_files,
    load=load,
    solve=_programs.installed,
    check=_programs.check,
    revise=_programs.revise,
    peers=_programs.PEERS,
    solvers=("neural", "highs-ipm"),
    ratios=("time", "nit"),
    means=("exact",),
    data="the MPS files of coin-or-tools/Data-Netlib, and optionally optima.csv",
    time_limit=_programs.TIME_LIMIT,
    repeats=3,
)
