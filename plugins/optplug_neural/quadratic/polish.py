"""The sharp flow's equilibrium, from a guess at the active limits."""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from optplug_neural.quadratic import vectors
from optplug_neural.quadratic.newton import Newton, Place

Mask = npt.NDArray[np.bool_]

#: Below this error the active limits are guessed at each step, and a guess that repeats is tried.
NEAR = 0.1
#: A guess counts as repeated if no more than this share of it has changed.
UNSURE = 1e-3
#: A guess is corrected at most this often, and only if its equations could be met to `CONSISTENT`.
GUESSES, CONSISTENT = 3, 1e-6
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
STIFFER, SOFTER, LIFT = 1e4, 1e2, 10.0


class Polisher:
    """Decides when a polish, which costs about as much as a step, is likely to succeed."""

    def __init__(self, newton: Newton, tol: float) -> None:
        self.newton, self.tol = newton, tol
        self.active, self.guessed = np.zeros(newton.program.index.size, bool), False
        self.tried_at = math.inf

    def consider(self, before: Place, here: Place) -> Place | None:
        """Return the solution, if this step shows which limits are active."""
        if here.error > NEAR and here.s.size:
            return None
        changes = vectors.guess(here.s, here.z, before.s, before.z, self.active)
        steady, self.guessed = self.guessed and changes <= UNSURE * here.s.size, True
        overdue = here.error < self.tol and here.mu <= 0.03 * self.tried_at
        if not (overdue or (steady and here.mu <= 0.3 * self.tried_at) or not here.s.size):
            return None
        self.tried_at = here.mu
        return polish(self.newton, here, self.active)


def polish(newton: Newton, start: Place, active: Mask) -> Place | None:
    """Return the solution if the guess `active`, or a correction of it, proves right."""
    program = newton.program
    on_row, before = program.index >= program.n, math.inf
    for _ in range(GUESSES):
        here = _equilibrium(newton, start, active)
        terms = here.terms[program.index]
        enter = here.slack < -WRONG * (np.abs(program.bound) + np.where(on_row, terms, FLOOR))
        leave = here.z < -WRONG * np.where(on_row, FLOOR, terms)
        wrong = np.where(active, leave, enter)
        count = int(np.count_nonzero(wrong))
        if not count:
            return here if here.residual < GOOD and here.gap < GAP else None
        if count >= before or here.residual > CONSISTENT:
            break
        active, before = active ^ wrong, count
    return None


def _equilibrium(newton: Newton, start: Place, active: Mask) -> Place:
    """Meet the active limits and drop the others, by the least change in the flow's own metric.

    On a degenerate problem that keeps the point inside the optimal set, which a vertex may not be.
    """
    program = newton.program
    on_bound = active & (program.index < program.n)
    u, s, held = start.u.copy(), np.where(active, 0.0, np.inf), program.index[on_bound]
    u[held] = program.bound[on_bound]
    here, theta = Place(program, u, s, start.z * active, FLOOR), start.z / start.s
    theta = np.where(active, np.maximum(theta, 1.0) * STIFFER, np.minimum(theta, 1.0) / SOFTER)
    newton.factor(here, theta, lift=LIFT)
    last, aim = math.inf, np.zeros(s.size)
    for _ in range(SOLVES):
        allowed = here.terms * max(5 * EXACT, 1e-2 * here.residual)
        du, _, dz = step = newton.solve(here, aim, allowed).parts
        du[held] = 0.0
        vectors.arrive(here.point, step, program.n, 1.0, 1.0)
        there = Place(program, du, s, dz * active, FLOOR)
        here = there if there.residual < last else here
        if not EXACT < there.residual < 0.3 * last:
            break
        last = there.residual
    return here
