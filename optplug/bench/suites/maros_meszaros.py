"""The convex quadratic programs of Maros and Mészáros."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy import io, sparse

from optplug.bench import Suite
from optplug.bench.suites import _programs

#: The files write a missing limit as 1e20.
INFINITE = 9e19


def cases(data: Path) -> list[str]:
    return sorted(path.stem for path in data.glob("*.mat"))


def load(case: str, data: Path) -> _programs.Program:
    """Read a file whose last n rows are the bounds."""
    file = io.loadmat(data / f"{case}.mat")
    P, A = (sparse.csr_array(file[key], dtype=float) for key in "PA")
    q, r, lower, upper = (file[key].astype(float).ravel() for key in "qrlu")
    lower[lower < -INFINITE], upper[upper > INFINITE] = -np.inf, np.inf
    m = A.shape[0] - q.size
    limits = lower[:m], upper[:m], lower[m:], upper[m:]
    return _programs.Program(P, q, r.item(), A[:m], *limits, _programs.known_optimum(case, data))


SUITE = Suite(
    cases=cases,
    load=load,
    solve=_programs.installed,
    check=_programs.check,
    revise=_programs.revise,
    peers=_programs.PEERS,
    solvers=("neural", "clarabel", "piqp"),
    ratios=("time", "nit"),
    means=("exact",),
    data="the .mat files of qpsolvers/maros_meszaros_qpbenchmark, and optionally optima.csv",
    time_limit=_programs.TIME_LIMIT,
    repeats=3,
)
