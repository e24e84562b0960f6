"""The flow from a start to an equilibrium, or to a proof that there is none."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from optplug import Status
from optplug_neural.quadratic.certificates import diagnose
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


class End(NamedTuple):
    """Why the flow ended, and its best point. `UNBOUNDED` proves a ray, but not feasibility."""

    status: Status
    best: Place


def follow(
    newton: Newton, here: Place, tol: float, together: bool = False
) -> Generator[tuple[Place, bool], None, End]:
    """Yield each point, and whether it is worth checking."""
    polisher, progress = Polisher(newton, tol), _Progress(here, tol)
    while progress.goes_on():
        with np.errstate(all="ignore"):
            before, here = here, advance(newton, here, together)
            if here.error == math.inf:
                break
            exact = polisher.consider(before, here)
            status = diagnose(newton.program, before, here)
        if exact is not None:
            yield exact, True
        yield here, here.error < SETTLED * tol
        if status is not None:
            return End(status, here)
        progress.note(here)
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

    def goes_on(self) -> bool:
        if self.best.error < EXHAUSTED:
            return False
        return self.idle < (LAST_PATIENCE if self.best.error < self.tol else PATIENCE)
