"""Inertia correction: the δ_w added to the Hessian so that the step's problem is convex.

It follows Wächter and Biegler (2006), section 3.1. It also damps the step that follows one which
the line search had to cut, as a trust region would.
"""

from __future__ import annotations

from collections.abc import Callable

from optplug import Vector

#: The first, least and greatest δ_w.
FIRST_DELTA_W, MIN_DELTA_W, MAX_DELTA_W = 1e-4, 1e-20, 1e40
#: Its factors: between steps, after a wrong inertia, and when nothing is known of its size.
DECREASE, INCREASE, FIRST_INCREASE = 1 / 3, 4.0, 100.0
#: Nothing is known once δ_w is this many times the last one.
UNKNOWN = 1e3
#: Zero is tried again once a shrinking δ_w has sufficed this often. Trying at once would waste
#: a factorisation on most steps, and give a nearly singular matrix on the others.
PERSIST = 1
#: A step that the line search cut below this share makes the next δ_w this many times larger.
CUT, CUT_INCREASE = 0.3, 3.0
#: Below this share, the next δ_w is at least the one that would have cut the step as much.
DEEP_CUT = 0.05


class InertiaCorrection:
    """Chooses δ_w, and remembers its size from step to step."""

    def __init__(self) -> None:
        #: The last δ_w that was not zero, and the one that the next step tries first.
        self.last = self.next = 0.0
        self.sufficed = 0

    def search(self, try_factor: Callable[[float], bool], least: float) -> bool:
        """Raise δ_w from `least` until ``try_factor(δ_w)`` finds the inertia of a minimum."""
        delta_w = least
        while not try_factor(delta_w):
            if delta_w == 0:
                delta_w = max(MIN_DELTA_W, DECREASE * self.last or FIRST_DELTA_W)
            else:
                delta_w *= INCREASE if UNKNOWN * self.last > delta_w else FIRST_INCREASE
            if delta_w > MAX_DELTA_W:
                return False
        self.sufficed = self.sufficed + 1 if delta_w == least else 0
        self.last = delta_w or self.last
        return True

    def adapt(self, delta_w: float, cut: float, slope: float, dv: Vector, metric: Vector) -> None:
        """Choose `next` after a step `dv` of this `slope`; the line search kept the share `cut`."""
        if cut < CUT:
            self.next, self.sufficed = CUT_INCREASE * (delta_w or DECREASE * self.last), -1
            if cut < DEEP_CUT and slope:
                self.next = max(self.next, abs(slope) / (cut * float(metric @ dv**2)))
        else:
            self.next = DECREASE * delta_w if self.sufficed < PERSIST else 0.0

    def reset(self) -> None:
        """Forget the size of δ_w, as the multipliers are new."""
        self.last = self.next = 0.0
