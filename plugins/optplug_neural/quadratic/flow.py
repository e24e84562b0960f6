"""The flow from a start to an equilibrium, or to a proof that there is none."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

from optplug import Status
from optplug_neural.quadratic.certificates import Prover
from optplug_neural.quadratic.newton import Newton, Place
from optplug_neural.quadratic.polish import Polisher
from optplug_neural.quadratic.step import advance

#: Steps without progress after which the flow is given up, before and after it meets the tolerance.
PATIENCE, LAST_PATIENCE = 60, 6
#: An unpolished point is checked once its error is this share of the tolerance. The check measures
#: each residual against its own terms, which is stricter than the flow's measure.
SETTLED = 1e-3
#: An error that is still falling below this is on its way to underflow.
EXHAUSTED = 1e-40
#: A gap that grows this much while rows stay violated suggests that they cannot be met.
RUNAWAY = 1e5


class End(NamedTuple):
    """Why the flow ended, and its best point. `UNBOUNDED` proves a ray, but not feasibility."""

    status: Status
    best: Place


def follow(
    newton: Newton, here: Place, tol: float, cautious: bool = False
) -> Generator[tuple[Place, bool], None, End]:
    """Yield each point, and whether it is worth checking.

    A `cautious` flow gives x and y one step length, and goes on however far its gap rises.
    """
    polisher, prover = Polisher(newton, tol), Prover(newton.program, here)
    progress = _Progress(here, tol)
    while progress.goes_on():
        before, here = here, advance(newton, here, together=cautious)
        if here.error == math.inf:
            break
        exact = polisher.consider(before, here)
        if exact is not None:
            yield exact, True
        yield here, here.error < SETTLED * tol
        if (status := prover.consider(before, here)) is not None:
            return End(status, here)
        progress.note(here)
        if not cautious and progress.runs_away(here):
            break
    return End(Status.STALLED, progress.best)


class _Progress:
    """The best point. The gap may rise for long while the residuals fall, which also counts."""

    def __init__(self, start: Place, tol: float) -> None:
        self.best, self.tol, self.residual, self.idle = start, tol, math.inf, 0

    def note(self, here: Place) -> None:
        self.idle += 1
        falls = SETTLED * self.tol < here.residual < 0.5 * self.residual
        if falls or here.error < 0.9 * self.best.error:
            self.idle, self.residual = 0, min(self.residual, here.residual)
        if here.error < self.best.error:
            self.best = here

    def runs_away(self, here: Place) -> bool:
        return here.gap > RUNAWAY * max(self.best.error, 1.0) and here.primal > self.tol

    def goes_on(self) -> bool:
        if self.best.error < EXHAUSTED:
            return False
        return self.idle < (LAST_PATIENCE if self.best.error < self.tol else PATIENCE)
