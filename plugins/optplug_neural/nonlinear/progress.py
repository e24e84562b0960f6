"""Tells a run that advances from one that has stalled or is jammed against its bounds."""

from __future__ import annotations

from optplug_neural.nonlinear.model import Iterate, largest

#: A run has stalled after this many idle iterations, by how small its error is.
PATIENCE = ((1e-12, 4), (1e-6, 15), (float("inf"), 200))
#: At a singular minimum the error may fall for ever; it is not followed below this.
VANISHED = 1e-25
#: An iteration is idle unless the error falls to this share of its best, or f by the other share.
ERROR_SHARE, VALUE_SHARE = 0.9, 1e-10
#: This many steps in a row, shorter than this on average, at a point this infeasible, are a jam.
JAM = 8
SHORT = 0.04
INFEASIBLE = 1e-4


class Progress:
    """Keeps the iterate with the lowest error, and counts the steps that achieved nothing."""

    def __init__(self, first: Iterate) -> None:
        self.best, self.level = first, first.site.f
        self.idle = 0
        self.lengths: list[float] = []
        self.stalled = self.jammed = False

    def record(self, current: Iterate, alpha: float) -> None:
        """Take note of an iterate, and of the length of the step that led to it."""
        error, f = current.error(), current.site.f
        self.idle += 1
        if error < ERROR_SHARE * self.best.error() or (
            f < self.level - VALUE_SHARE * abs(self.level)
        ):
            self.level, self.idle = f, 0
        if error < self.best.error() or (self.idle == 0 and error < 10 * self.best.error()):
            self.best = current
        self.stalled = error < VANISHED or any(
            error <= small and self.idle >= limit for small, limit in PATIENCE
        )
        self.lengths = [] if self.jammed else [*self.lengths[1 - JAM :], alpha]
        short = len(self.lengths) == JAM and sum(self.lengths) < JAM * SHORT
        self.jammed = short and largest(current.site.r) > INFEASIBLE
