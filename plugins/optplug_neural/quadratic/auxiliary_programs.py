"""Two linear programs that settle whether a program is infeasible, and whether it has a ray."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np
from scipy import sparse

from optplug import LinearRows, Problem, Quadratic, State
from optplug_neural.quadratic.certificates import proves_infeasible, proves_ray
from optplug_neural.quadratic.interior_point import interior_point
from optplug_neural.quadratic.newton_system import newton_system
from optplug_neural.quadratic.standard_form import StandardQP
from optplug_neural.quadratic.start import cold_start

#: The tolerance of these solves.
TOLERANCE = 1e-8
#: A scaled violation below the first is none, and one above the second is real.
NONE, REAL = 0.1 * TOLERANCE, 10 * TOLERANCE


def least_violation(
    program: StandardQP,
) -> Generator[State, None, tuple[State | None, bool | None]]:
    """Return the point of least violation, if it is found, and whether the program is feasible."""
    relaxed, feasible = _elastic_program(program), None
    newton = newton_system(relaxed)
    for current in interior_point(relaxed, newton, cold_start(relaxed, newton), TOLERANCE):
        point, y = relaxed.restore(current.u)
        x = point.x[: program.n]
        state = State(program.restore(np.concatenate([x, y]))[0], settled=False)
        yield state
        if proves_infeasible(program.arrays, y, x.copy()):
            feasible = False
        if current.settled:
            if feasible is None and not NONE < point.f < REAL:
                feasible = point.f < TOLERANCE
            return state, feasible
    return None, feasible


def has_ray(program: StandardQP) -> bool:
    """Whether the objective is unbounded along the best direction of the recession cone."""
    cone = _recession(program)
    newton, no_x, no_y = newton_system(cone), np.zeros(program.n), np.zeros(program.m)
    for current in interior_point(cone, newton, cold_start(cone, newton), TOLERANCE):
        if current.settled:
            return proves_ray(program.arrays, no_x, cone.restore(current.u)[0].x.copy(), no_y)
    return False


def _recession(program: StandardQP) -> StandardQP:
    """Return the linear program that minimises ``qᵀd`` over such directions, with ``Pd = 0``."""
    n, none = program.n, np.zeros(program.n)
    lower, upper = (
        np.where(np.isinf(bound), bound, 0.0) for bound in (program.lower, program.upper)
    )
    A = sparse.vstack(program.matrices, format="csr")
    rows = LinearRows(A, np.r_[none, lower[n:]], np.r_[none, upper[n:]])
    box = np.maximum(lower[:n], -1.0), np.minimum(upper[:n], 1.0)
    return StandardQP(Problem(Quadratic(None, program.q), none, *box, linear=rows))


def _elastic_program(program: StandardQP) -> StandardQP:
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
    return StandardQP(problem)
