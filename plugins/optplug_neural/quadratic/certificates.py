"""Proofs that a program has no solution, which the flow's drift supplies."""

from __future__ import annotations

import numpy as np

from optplug import Status, Vector
from optplug_neural.quadratic.newton import Place
from optplug_neural.quadratic.program import Program

#: A proof must rule out every x, or every y, up to this many times as large as the present one.
REACH = 1e6
#: Its margin must be this share of its terms, which is far above their rounding.
MARGIN = 1e-11
#: Proofs are sought once a scaled x or y has drifted this far.
ADRIFT = 1e5
#: After a failure, the next test waits this many steps, or until the drift has doubled.
WAIT = 3
#: Curvature along a ray below this share of its diagonal terms is none.
ROUNDING = 1e-15


class Prover:
    """Decides when the drift is worth testing, which costs about as much as a step."""

    def __init__(self, program: Program, start: Place) -> None:
        self.program, self.far, self.wait = program, start.far, WAIT

    def consider(self, before: Place, here: Place) -> Status | None:
        """Return what the drift proves, if a residual has stopped falling."""
        if here.error < 0.5 * before.error or here.far < ADRIFT:
            return None
        self.wait -= 1
        if self.wait and here.far < 2 * self.far:
            return None
        self.far, self.wait = here.far, WAIT
        program, n, u = self.program, self.program.n, here.u
        with np.errstate(all="ignore"):
            du, stuck = u - before.u, here.primal > 0.5 * before.primal
            if stuck and any(proves_infeasible(program, drift[n:], u[:n]) for drift in (u, du)):
                return Status.INFEASIBLE
            return Status.UNBOUNDED if proves_ray(program, du[:n], u[n:]) else None


def proves_infeasible(program: Program, y: Vector, x: Vector) -> bool:
    """Farkas's lemma: whether the rows, weighted by `y`, ask for more than the bounds can give."""
    n, lower, upper = program.n, program.lower, program.upper
    y = y * np.isfinite(np.where(y > 0, lower[n:], upper[n:]))
    weights = np.concatenate([-(y @ program.matrices[1]), y])
    limits = np.where(weights > 0, lower, upper)
    far = np.copysign(REACH * (1 + np.abs(x).max()), limits)
    terms = weights * np.where(np.isfinite(limits), limits, far)
    return bool(terms.sum() > MARGIN * (np.abs(terms).sum() + np.abs(y).sum()))


def proves_ray(program: Program, d: Vector, y: Vector) -> bool:
    """Whether the objective falls for ever along `d`, and no limit stands in the way."""
    n, lower, upper = program.n, program.lower, program.upper
    d = d * np.isinf(np.where(d < 0, lower[:n], upper[:n]))
    fall = -float(program.q @ d)
    if not fall > MARGIN * float(np.abs(program.q) @ np.abs(d)):
        return False
    P, A = program.matrices
    if d @ (P @ d) > ROUNDING * (d @ (d * program.curvature)) + fall * np.abs(d).max() / REACH**3:
        return False
    v = A @ d
    blocked = np.abs(v) @ np.isfinite(np.where(v < 0, lower[n:], upper[n:]))
    return bool(REACH * blocked * (1 + np.abs(y).max(initial=0.0)) < fall)
