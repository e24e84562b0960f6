"""Detection of stalls, of repeated short steps, and of scales that no longer fit."""

from __future__ import annotations

from optplug.numerics import largest
from optplug_neural.nonlinear.standard_form import Iterate

#: A run has stalled after this many idle iterations, by how small its error is.
PATIENCE = ((1e-12, 4), (1e-6, 15), (float("inf"), 200))
#: At a singular minimum the error may fall for ever; it is not followed below this.
VANISHED = 1e-25
#: An iteration is idle unless the error falls to this share of its best, or f by the other share.
ERROR_SHARE, VALUE_SHARE = 0.9, 1e-10
#: An iterate that lowers f becomes the best, unless its error is this many times the best's.
ERROR_GROWTH = 10.0
#: Restoration starts after this many steps, shorter than this on average, at this infeasibility.
#: Waiting for the line search to fail takes up to half as many steps again, and solves fewer.
SHORT_STEPS, SHORT_LENGTH, INFEASIBLE = 8, 0.04, 1e-4
#: This many inertia-corrected steps that fail to halve the error suggest negative curvature that is
#: orthogonal to the gradient. The count doubles each time. Such runs save a sixth of their steps.
CORRECTED_STEPS = 8
#: Every so many steps, variables that have grown by this factor call for new scales.
SCALE_CHECK_PERIOD, MAX_GROWTH = 50, 1e3
#: Not so if the error has fallen to this share since the last time: the run is converging.
CONVERGING = 1e-2


class Progress:
    """Keeps the iterate with the lowest error, and counts the steps that achieved nothing."""

    def __init__(self, first: Iterate) -> None:
        self.best, self.level = first, first.primal.f
        self.idle, self.least_error = 0, first.error()
        self.lengths: list[float] = []
        self.stalled = self.steps_too_short = False
        self.errors: list[float] = []
        self.corrected, self.max_corrected = 0, CORRECTED_STEPS
        self.first_size = max(1.0, largest(first.primal.v))

    def record(self, current: Iterate, alpha: float) -> None:
        """Take note of an iterate, and of the length of the step that led to it."""
        error, f = current.error(), current.primal.f
        self.errors.append(error)
        self.idle += 1
        fallen = f < self.level - VALUE_SHARE * abs(self.level)
        if fallen or error < ERROR_SHARE * self.least_error:
            self.level, self.idle = f, 0
        self.least_error = min(self.least_error, error)
        if error < self.best.error() * (ERROR_GROWTH if self.idle == 0 else 1.0):
            self.best = current
        self.stalled = error < VANISHED or any(
            error <= small and self.idle >= limit for small, limit in PATIENCE
        )
        self.lengths = [] if self.steps_too_short else [*self.lengths[1 - SHORT_STEPS :], alpha]
        short = len(self.lengths) == SHORT_STEPS and sum(self.lengths) < SHORT_STEPS * SHORT_LENGTH
        self.steps_too_short = short and current.infeasibility > INFEASIBLE

    def suspects_negative_curvature(self, delta_w: float) -> bool:
        """Whether many full steps, all with an inertia correction, have achieved little."""
        self.corrected = self.corrected + 1 if delta_w and self.lengths[-1:] == [1.0] else 0
        if (
            self.corrected < self.max_corrected
            or self.errors[-1] < 0.5 * self.errors[-self.max_corrected]
        ):
            return False
        self.corrected, self.max_corrected = 0, 2 * self.max_corrected
        return True

    def has_outgrown_units(self, current: Iterate) -> bool:
        """Whether a slow run has left the range that its scales were chosen for."""
        errors, primal = self.errors, current.primal
        if (
            len(errors) % SCALE_CHECK_PERIOD
            or errors[-1] < CONVERGING * errors[-SCALE_CHECK_PERIOD]
        ):
            return False
        return largest(primal.v[: primal.nlp.n]) > MAX_GROWTH * self.first_size
