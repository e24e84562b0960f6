"""The least violation of a program's rows, which settles whether it is feasible."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from optplug import LinearRows, Problem, Quadratic
from optplug_neural.quadratic.program import Program


def elastic(program: Program) -> Program:
    """Return the linear program in ``(x, e⁺, e⁻)`` that minimises ``Σe`` with ``Ax + e⁺ − e⁻``."""
    n, m = program.n, program.m
    identity, none = sparse.eye_array(m), np.zeros(2 * m)
    A = sparse.hstack([program.A, identity, -identity], format="csr")
    problem = Problem(
        Quadratic(None, np.r_[np.zeros(n), none + 1]),
        np.zeros(n + 2 * m),
        np.r_[program.lower[:n], none],
        np.r_[program.upper[:n], none + np.inf],
        linear=LinearRows(A, program.lower[n:], program.upper[n:]),
    )
    return Program(problem)
