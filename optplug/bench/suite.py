"""What a suite is made of, and how one is found."""

from __future__ import annotations

import importlib
import pkgutil
import runpy
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from optplug.bench.records import Record
from optplug.bench.tables import Table
from optplug.bench.trial import Trial

PACKAGE = "optplug.bench.suites"


@dataclass
class Answer:
    """What a solver returned.

    `claimed` is its own success flag. `measures` holds numbers to record, such as ``nit``; the
    runner adds the times and counts before the check sees it. `extra` is for the check alone.
    """

    x: Any
    claimed: bool
    message: str = ""
    measures: dict[str, float] = field(default_factory=dict)
    extra: Any = None

    @classmethod
    def of(cls, result: Any) -> Answer:
        """From SciPy's result or optplug's, which is kept as `extra`."""
        measures = {"nit": result.nit} if hasattr(result, "nit") else {}
        return cls(result.x, bool(result.success), str(result.message), measures, result)


@dataclass(frozen=True, kw_only=True)
class Suite:
    """A family of problems, with the peers that solve them and one check for every solver.

    Attributes
    ----------
    cases : callable
        ``cases(data)`` lists the cases' names, by a rule. `data` is the ``--data`` folder or None.
    load : callable
        ``load(case, data)`` builds a task, which may be any object. It is not timed.
    solve : callable
        ``solve(task, trial)`` runs the installed method ``trial.name`` and returns an `Answer`.
    peers : mapping
        Other solvers by name, each called like `solve`.
    check : callable
        ``check(task, answer)`` returns ``{"solved": bool}``, with any further numbers to record.
    solvers : sequence of str
        Those that run when the user names none.
    baseline : str
        The solver that the ratios divide by. The default is the last one.
    ratios : sequence of str
        Measures to compare by geometric means. The first is the cost in the profiles.
    means : sequence of str
        Measures to average over all the cases. A run that lacks one counts as 0.
    details : sequence of str
        Measures to list case by case.
    group : callable
        ``group(case)`` names a part of the suite that gets its own rows in the summary.
    revise : callable
        ``revise(records)`` judges one case's records together, as when the best objective counts.
    tables : callable
        ``tables(records)`` returns further tables.
    data : str
        If the suite needs ``--data``, what that folder holds.
    time_limit : float
        CPU seconds for one run.
    repeats : int
        A short run is made up to this often, and the fastest is kept.
    fresh : bool
        Load the task again for each run, because solvers change it.
    memory : bool
        Make one more run, to record ``peak_bytes`` as `tracemalloc` sees it.
    """

    cases: Callable[[Any], Sequence[str]]
    load: Callable[[str, Any], Any]
    solve: Callable[[Any, Trial], Answer]
    check: Callable[[Any, Answer], Mapping[str, Any]]
    solvers: Sequence[str]
    peers: Mapping[str, Callable[[Any, Trial], Answer]] = field(default_factory=dict)
    baseline: str = ""
    ratios: Sequence[str] = ("time",)
    means: Sequence[str] = ()
    details: Sequence[str] = ()
    group: Callable[[str], str] | None = None
    revise: Callable[[list[Record]], list[Record]] | None = None
    tables: Callable[[list[Record]], list[Table]] | None = None
    data: str = ""
    time_limit: float = 10.0
    repeats: int = 1
    fresh: bool = False
    memory: bool = False


def suite_names() -> list[str]:
    """The built-in suites: the modules of one folder, less those named with an underscore first."""
    modules = pkgutil.iter_modules(importlib.import_module(PACKAGE).__path__)
    return sorted(m.name.replace("_", "-") for m in modules if not m.name.startswith("_"))


def suite_module(name: str) -> Any:
    return importlib.import_module(f"{PACKAGE}.{name.replace('-', '_')}")


@cache
def find_suite(name: str) -> Suite:
    """A built-in suite, or the one in a Python file that defines ``PROBLEMS`` or ``SUITE``."""
    if name.replace("_", "-") in suite_names():
        return suite_module(name).SUITE
    if not name.endswith(".py"):
        known = ", ".join(suite_names())
        raise ValueError(f"No suite is named {name!r}. Give a .py file, or one of: {known}.")
    if not Path(name).is_file():
        raise ValueError(f"The file {name} does not exist.")
    sys.path.append(str(Path(name).parent))  # the file may import its neighbours, as a script may
    defined = runpy.run_path(name)
    if isinstance(defined.get("SUITE"), Suite):
        return defined["SUITE"]
    if "PROBLEMS" not in defined:
        raise ValueError(f"{name} must define PROBLEMS = {{name: dict(fun=..., x0=...), ...}}.")
    return importlib.import_module("optplug.bench.own").own_suite(defined["PROBLEMS"])
