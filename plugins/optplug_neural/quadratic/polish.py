"""The sharp flow's equilibrium, from a guess at the active limits."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from optplug import Vector
from optplug.numerics import kernel
from optplug_neural.quadratic import vectors
from optplug_neural.quadratic.newton import Newton, Place

Mask = npt.NDArray[np.bool_]

#: Below this error the active limits are guessed at each step, and a guess that repeats is tried.
#: It counts as repeated if no more than the share `UNSURE` of it has changed.
NEAR, UNSURE = 1.0, 2e-3
#: After a failure, the error or μ must fall to this share before the next try.
RETRY = 0.03
#: A guess is corrected at most this often, and only if its equations could be met to `CONSISTENT`
#: and it is wrong about a few limits, or about the share `MANY` of them.
GUESSES, CONSISTENT, MANY = 3, 1e-6, 0.05
#: The residuals at which the solves end, and at which their result is worth checking.
EXACT, GOOD = 2e-15, 1e-9
SOLVES = 12
#: A point so far out that its rounding errors alone open this relative gap is no answer.
GAP = 1e-4
#: A slack or a multiplier that is negative by this share of its terms shows a wrong guess.
WRONG = 1e-12
#: Equations whose scaled terms are smaller than this are measured against it.
FLOOR = 1e-2
#: Active limits are made this much stiffer than in the flow and the others this much softer, which
#: sets how fast the solves converge. The wider range needs a ridge `LIFT` times as large.
STIFFER, SOFTER, LIFT = 1e4, 1e5, 10.0
#: Stiffer limits than this would turn the rounding of dependent rows into huge multipliers.
STIFFEST = 1e16


class Polisher:
    """Decides when a polish, which costs about as much as a step, is likely to succeed."""

    def __init__(self, newton: Newton, tol: float) -> None:
        self.newton, self.tol = newton, tol
        self.active, self.guessed = np.zeros(newton.program.index.size, bool), False
        self.last_mu = self.last_error = math.inf

    def consider(self, before: Place, here: Place) -> Place | None:
        """Return the solution, if this step shows which limits are active."""
        count = self.active.size
        if here.error > NEAR and count:
            return None
        changes = _guess(here.theta, before.theta, self.active)
        steady, self.guessed = self.guessed and changes <= UNSURE * count, True
        overdue = here.error < self.tol and here.mu <= RETRY * self.last_mu
        if count and not (overdue or (steady and here.error <= RETRY * self.last_error)):
            return None
        self.last_mu, self.last_error = here.mu, here.error
        return polish(self.newton, here, self.active)


def polish(newton: Newton, start: Place, active: Mask) -> Place | None:
    """Return the solution if the guess `active`, or a correction of it, proves right."""
    program, active = newton.program, active.copy()
    most = 3 + MANY * active.size
    for _ in range(GUESSES):
        here = _equilibrium(newton, start, active)
        wrong = _correct(program.limits, program.n, (here.slack, here.z, here.terms), active)
        if not wrong:
            return here if here.residual < GOOD and here.gap < GAP else None
        if wrong > most or here.residual > CONSISTENT:
            break
        most = wrong - 1
    return None


def _equilibrium(newton: Newton, start: Place, active: Mask) -> Place:
    """Meet the active limits and drop the others, by the least change in the flow's own metric.

    On a degenerate problem that keeps the point inside the optimal set, which a vertex may not be.
    """
    program, u, (s, theta, aim) = newton.program, start.u.copy(), np.zeros((3, active.size))
    z = start.z.copy()
    _sharpen(program.limits, program.n, active, (u, s, z), start.theta, theta)
    here, last = Place(program, u, s, z, FLOOR), math.inf
    newton.factor(here, theta, lift=LIFT)
    for _ in range(SOLVES):
        allowed = here.terms * max(5 * EXACT, 1e-2 * here.residual)
        step = newton.solve(here, aim, allowed).parts
        vectors.arrive(here.point, step, program.n, 1.0, 1.0)
        _sharpen(program.limits, program.n, active, step, start.theta, theta)
        there = Place(program, *step, FLOOR)
        here = there if there.residual < last else here
        if not EXACT < there.residual < 0.3 * last:
            break
        last = there.residual
    return here


@kernel(bare=True)
def _guess(theta: Vector, before: Vector, active: Mask) -> int:
    """Mark the limits whose θ will pass 1 in three more such steps; count the changed marks."""
    changes = 0
    for k in range(theta.size):
        growth = theta[k] / before[k]
        now = theta[k] * growth * growth * growth > 1
        changes += now != active[k]
        active[k] = now
    return changes


@kernel(bare=True)
def _sharpen(limits: Any, n: int, active: Mask, point: Any, smooth: Vector, theta: Vector) -> None:
    """Put the point on its active bounds, switch the other limits off, and find their stiffness."""
    (index, _, bound), (u, s, z) = limits, point
    for k in range(active.size):
        if active[k]:
            s[k], theta[k] = 0.0, min(max(smooth[k], 1.0) * STIFFER, STIFFEST)
            if index[k] < n:
                u[index[k]] = bound[k]
        else:
            s[k], z[k], theta[k] = np.inf, 0.0, min(smooth[k], 1.0) / SOFTER


@kernel(bare=True)
def _correct(limits: Any, n: int, found: Any, active: Mask) -> int:
    """Take up the violated limits and drop those with a negative multiplier; count them."""
    (index, _, bound), (slack, z, terms), wrong = limits, found, 0
    for k in range(active.size):
        own = terms[index[k]]
        of_slack, of_z = (FLOOR, own) if index[k] < n else (own, FLOOR)
        if z[k] < -WRONG * of_z if active[k] else slack[k] < -WRONG * (abs(bound[k]) + of_slack):
            active[k], wrong = not active[k], wrong + 1
    return wrong
