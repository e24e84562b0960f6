"""The least violation of a program's rows, which settles whether it is feasible."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np
from scipy import sparse

from optplug import LinearRows, Problem, Quadratic, State
from optplug_neural.quadratic.certificates import proves_infeasible
from optplug_neural.quadratic.flow import follow
from optplug_neural.quadratic.newton import Newton
from optplug_neural.quadratic.program import Program
from optplug_neural.quadratic.start import cold_start

#: The tolerance of this solve. A scaled violation ten times as large is real, and one a tenth as
#: large is none.
TOLERANCE = 1e-8


def least_violation(program: Program) -> Generator[State, None, tuple[State | None, bool | None]]:
    """Return the point of least violation, if it is found, and whether the program is feasible."""
    relaxed, feasible = _relax(program), None
    newton = Newton(relaxed)
    for here, settled in follow(newton, cold_start(newton), TOLERANCE):
        point, y = relaxed.restore(here.u)
        x = point.x[: program.n]
        state = State(program.restore(np.concatenate([x, y]))[0], settled=False)
        yield state
        if proves_infeasible(program, y, x):
            feasible = False
        if settled:
            if feasible is None and not 0.1 * TOLERANCE < point.f < 10 * TOLERANCE:
                feasible = point.f < TOLERANCE
            return state, feasible
    return None, feasible


def _relax(program: Program) -> Program:
    """Return the linear program in ``(x, e⁺, e⁻)`` that minimises ``Σe`` with ``Ax + e⁺ − e⁻``."""
    n, m = program.n, program.m
    identity, none = sparse.eye_array(m), np.zeros(2 * m)
    A = sparse.hstack([program.matrices[1], identity, -identity], format="csr")
    problem = Problem(
        Quadratic(None, np.r_[np.zeros(n), none + 1]),
        np.zeros(n + 2 * m),
        np.r_[program.lower[:n], none],
        np.r_[program.upper[:n], none + np.inf],
        linear=LinearRows(A, program.lower[n:], program.upper[n:]),
    )
    return Program(problem)
