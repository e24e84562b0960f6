"""Tells a run that advances from one that has stalled or is jammed against its bounds."""

from __future__ import annotations

from optplug.numerics import largest
from optplug_neural.nonlinear.model import Iterate

#: A run has stalled after this many idle iterations, by how small its error is.
PATIENCE = ((1e-12, 4), (1e-6, 15), (float("inf"), 200))
#: At a singular minimum the error may fall for ever; it is not followed below this.
VANISHED = 1e-25
#: An iteration is idle unless the error falls to this share of its best, or f by the other share.
ERROR_SHARE, VALUE_SHARE = 0.9, 1e-10
#: This many steps in a row, shorter than this on average, at a point this infeasible, are a jam.
JAM, SHORT, INFEASIBLE = 8, 0.04, 1e-4
#: Shifted steps that fail to halve the error this often hint at a ridge; each hint doubles it.
RIDGE = 8
#: After this many steps, variables this many times their first size want other units.
REVIEW, OUTGROWN = 50, 1e3


class Progress:
    """Keeps the iterate with the lowest error, and counts the steps that achieved nothing."""

    def __init__(self, first: Iterate) -> None:
        self.best, self.level = first, first.site.f
        self.idle = 0
        self.lengths: list[float] = []
        self.stalled = self.jammed = False
        self.errors: list[float] = []
        self.shifted, self.ridge = 0, RIDGE
        self.first_size = max(1.0, largest(first.site.v))

    def record(self, current: Iterate, alpha: float) -> None:
        """Take note of an iterate, and of the length of the step that led to it."""
        error, f = current.error(), current.site.f
        self.errors.append(error)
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
        self.jammed = short and current.infeasibility > INFEASIBLE

    def is_hampered(self, shift: float) -> bool:
        """Whether many full steps, all shifted, have achieved little."""
        self.shifted = self.shifted + 1 if shift and self.lengths[-1:] == [1.0] else 0
        if self.shifted < self.ridge or self.errors[-1] < 0.5 * self.errors[-self.ridge]:
            return False
        self.shifted, self.ridge = 0, 2 * self.ridge
        return True

    def has_outgrown_units(self, current: Iterate) -> bool:
        """Whether a slow run has left the range that its scales were chosen for."""
        due = len(self.errors) % REVIEW == 0
        return due and largest(current.site.v[: current.site.model.n]) > OUTGROWN * self.first_size
