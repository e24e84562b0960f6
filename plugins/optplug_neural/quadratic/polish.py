"""The active-set polish: solve the KKT equations with μ = 0 for a guess at the active bounds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from optplug import Vector
from optplug.numerics import fused, kernel
from optplug_neural.quadratic import kernels
from optplug_neural.quadratic.newton_system import NewtonSystem, call, factor, solve
from optplug_neural.quadratic.qp_iterate import QPIterate, blank, measured

Mask = npt.NDArray[np.bool_]

#: The guesses that are tried, each a correction of the last. One alone costs 10% more time.
GUESSES = 3
#: A guess is corrected only if its equations could be met to this residual, and if it is wrong
#: about at most `FEW` bounds plus the share `MANY` of all. Otherwise another step does more good.
CONSISTENT, FEW, MANY = 1e-6, 3, 0.05
#: The residuals at which the solves end (a few roundings), and at which the check may pass.
EXACT, GOOD = 2e-15, 1e-9
#: Each solve is refined to the share `FORCING` of the residual, or to `ATTAINABLE`. They go on,
#: up to `SOLVES` times, while each leaves less than the share `CONTRACTION`.
FORCING, ATTAINABLE, SOLVES, CONTRACTION = 1e-2, 5 * EXACT, 12, 0.3
#: A point so far out that its rounding errors alone open this relative gap is no answer.
GAP = 1e-4
#: A slack or a multiplier that is negative by this share of its terms shows a wrong guess.
WRONG = 1e-12
#: Equations whose scaled terms are smaller than this are measured against it.
FLOOR = 1e-2
#: θ = z/s is multiplied by the first for active bounds and divided by the second for the others,
#: which sets how fast the solves converge. The wider range needs the third times the
#: regularisation.
ACTIVE_FACTOR, INACTIVE_FACTOR, REGULARISATION_BOOST = 1e4, 1e5, 10.0
#: A larger θ would turn the rounding of dependent rows into huge multipliers.
MAX_THETA = 1e16


def polish(newton: NewtonSystem, start: QPIterate, active: Mask) -> QPIterate | None:
    """Return the solution if the guess `active`, or a correction of it, proves right."""
    active, most = active.copy(), FEW + MANY * active.size
    room = blank(start), blank(start)
    for _ in range(GUESSES):
        k, found = call(_solve_active_set, newton, start, active, room)
        current = QPIterate(*room[k], *found)
        wrong = _correct(newton.bounds, (current.slack, current.z, current.terms), active)
        if not wrong:
            return current if current.residual < GOOD and current.gap < GAP else None
        if wrong > most or current.residual > CONSISTENT:
            break
        most = wrong - 1
    return None


@fused
def _solve_active_set(newton: NewtonSystem, start: QPIterate, active: Mask, room: Any) -> Any:
    """Meet the active bounds and drop the others, by the least change in the barrier's metric.

    On a degenerate problem that keeps the point inside the optimal set, which a vertex may not be.
    Return which of the two iterates in `room` has the result, and its measures.
    """
    step, k, last = newton.steps[0], 0, math.inf
    kernels.multiply(1.0, start.u, room[0][0])
    kernels.multiply(1.0, start.z, room[0][2])
    current = _on_active_set(newton, start, active, room[0])
    factor(newton, current, 0.0, REGULARISATION_BOOST)
    kernels.multiply(0.0, current.theta, newton.target)
    for _ in range(SOLVES):
        kernels.multiply(max(ATTAINABLE, FORCING * current.residual), current.terms, newton.allowed)
        solve(newton, current, step, True)
        kernels.take_step(current[:3], step, newton.n, (1.0, 1.0), room[1 - k][:3])
        there = _on_active_set(newton, start, active, room[1 - k])
        if there.residual < last:
            current, k = there, 1 - k
        if not EXACT < there.residual < CONTRACTION * last:
            break
        last = there.residual
    return k, current[8:]


def _on_active_set(newton: NewtonSystem, start: QPIterate, active: Mask, vectors: Any) -> QPIterate:
    _impose_active_set(newton.bounds, active, vectors[:3])
    current = measured(newton.program, vectors, FLOOR)
    _weigh(active, start.theta, current.theta)
    return current


@kernel(bare=True, defer=True)
def _impose_active_set(bounds: Any, active: Mask, point: Any) -> None:
    """Put the point on its active bounds, and switch the other bounds off."""
    (index, _, bound, _, n), (u, s, z) = bounds, point
    for k in range(active.size):
        if active[k]:
            s[k] = 0.0
            if index[k] < n:
                u[index[k]] = bound[k]
        else:
            s[k], z[k] = np.inf, 0.0


@kernel(bare=True, defer=True)
def _weigh(active: Mask, interior_theta: Vector, theta: Vector) -> None:
    for k in range(active.size):
        if active[k]:
            theta[k] = min(max(interior_theta[k], 1.0) * ACTIVE_FACTOR, MAX_THETA)
        else:
            theta[k] = min(interior_theta[k], 1.0) / INACTIVE_FACTOR


@kernel(bare=True, defer=True)
def _correct(bounds: Any, found: Any, active: Mask) -> int:
    """Take up the violated bounds and drop those with a negative multiplier; count them."""
    (index, _, bound, _, n), (slack, z, terms), wrong = bounds, found, 0
    for k in range(active.size):
        own = terms[index[k]]
        of_slack, of_z = (FLOOR, own) if index[k] < n else (own, FLOOR)
        if z[k] < -WRONG * of_z if active[k] else slack[k] < -WRONG * (abs(bound[k]) + of_slack):
            active[k], wrong = not active[k], wrong + 1
    return wrong
