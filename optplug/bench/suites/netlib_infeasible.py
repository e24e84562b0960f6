"""Chinneck's infeasible linear programs; solved means called infeasible."""

from __future__ import annotations

from typing import Any

from optplug.bench import Answer, Suite
from optplug.bench.suites import _programs


def check(task: _programs.Program, answer: Answer) -> dict[str, Any]:
    """A claim to have found an optimum counts as a false success."""
    return {"solved": bool(answer.measures["infeasible"])}


SUITE = Suite(
    cases=_programs.model_files,
    load=lambda case, data: _programs.read_program(data / case),
    solve=_programs.installed,
    check=check,
    peers=_programs.PEERS,
    solvers=("neural", "piqp", "clarabel", "highs-ipm"),
    data="the MPS files of coin-or-tools/Data-Infeas",
    time_limit=_programs.TIME_LIMIT,
)
