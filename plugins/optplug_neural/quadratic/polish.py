"""The sharp flow's equilibrium, from a guess at the active limits."""

from __future__ import annotations

import math

import numpy as np

from optplug import Vector
from optplug_neural.quadratic.newton import Newton, Place
from optplug_neural.quadratic.program import T

FLOOR = 1e-2


def polish(newton: Newton, start: Place, active: Vector) -> Place | None:
    """Return the solution if the guess `active`, or a correction of it, proves right."""
    program = newton.program
    on_row, before = program.index >= program.n, math.inf
    for _ in range(int(T["rounds"])):
        here = _equilibrium(newton, start, active)
        error, terms = max(here.primal, here.dual), here.terms[program.index]
        enter = here.slack < -1e-12 * (np.abs(program.bound) + np.where(on_row, terms, FLOOR))
        leave = here.z < -1e-12 * np.where(on_row, FLOOR, terms)
        wrong = np.where(active, leave, enter)
        count = np.count_nonzero(wrong)
        if T["verbose"]:
            print(f"   wrong {count} {leave.sum()} {here.primal:.1e} {here.dual:.1e}")
        if not count:
            return here if error < T["accept"] else None
        if count >= before or not error < T["sane"]:
            break
        active, before = active ^ wrong, count
    return None


def _equilibrium(newton: Newton, start: Place, active: Vector) -> Place:
    """Meet the active limits and drop the others, by the least change in the flow's own metric."""
    program = newton.program
    on_bound = active & (program.index < program.n)
    u, s, held = start.u.copy(), np.where(active, 0.0, np.inf), program.index[on_bound]
    u[held] = program.bound[on_bound]
    here, theta = Place(program, u, s, start.z * active, FLOOR), start.z / start.s
    theta = np.where(active, np.maximum(theta, 1.0) * T["ka"], np.minimum(theta, 1.0) / T["ki"])
    newton.factor(here, theta, T["pridge"])
    error = math.inf
    for _ in range(12):
        allowed = here.terms * max(1e-14, 1e-2 * max(here.primal, here.dual))
        du, dz = newton.solve(here.rest, -here.slack * active, allowed)
        du[held] = 0.0
        there = Place(program, here.u + du, s, (here.z + dz) * active, FLOOR)
        last, error = error, max(there.primal, there.dual)
        if error < last and there.error < math.inf:
            here = there
        if not T["exact"] < error < 0.3 * last:
            break
    return here
