"""The default check of a problem with at most bounds. Its verdict does not depend on units.

A small gradient proves nothing by itself, so the check measures the curvature and asks how far
Newton's method would move. If that is not negligible, or the curvature is not positive, it looks
along those directions for a lower point. One that it finds refutes the run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg.blas import ddot

from optplug.arrays import EPS, Index, Vector, largest
from optplug.evaluation import Point
from optplug.numerics import kernel
from optplug.problem import Problem
from optplug.verify.curvature import Model, probe_at, probe_share, scramble
from optplug.verify.diagnosis import suspect_gradient
from optplug.verify.lookout import FAR, ROUNDING, Lookout
from optplug.verify.offsets import find_sizes
from optplug.verify.valley import follow_valley
from optplug.verify.verdict import Verdict

#: A variable near zero is measured against this share of its starting size, or of 1 if less.
NEAR_ZERO = 1e-2
#: Iterations without a lower value after which rounding may excuse an inexact x.
FLAT_RUN = 5
#: Where to look for a lower point, as shares of the variables' sizes. Long ones cross a plateau.
NEAR: tuple[float, ...] = (1e-5, 1e-4, 1e-3, 1e-2)
NEAR_AND_FAR: tuple[float, ...] = (1e-3, 3e-2, 0.5, 0.9, 0.99, 30.0)

_SOLVED = Verdict(True, "The point is a local minimum to within the tolerance.")
_AT_PRECISION = Verdict(True, "The point is a local minimum to the precision of the objective.")
_NOT_SMOOTH = (
    "The objective is not smooth here: it has a kink, noise or an undefined region. Write the "
    "kink as constraints, add bounds, or try a method without derivatives, such as 'ipo'."
)
_DRIFTED = (
    "The objective levels off as x grows, so it may have no minimiser in this direction; "
    "add bounds, or start elsewhere."
)
_TOO_FLAT = (
    "The objective's changes are lost in its rounding errors; remove any large constant from it."
)


def sample(x: Vector) -> Vector:
    """Return `x`, or a few thousand of its entries: enough to tell whether a run is moving."""
    if x.size < 4000:
        return x
    some = x[:: x.size // 2000 | 1].copy()
    some.setflags(False)  # as x is, so that the kernels compile once
    return some


@kernel(bare=True)
def _sizes(x: Vector, x0: Vector, size: Vector) -> None:
    for i in range(x.size):
        size[i] = max(abs(x[i]), NEAR_ZERO * min(abs(x0[i]), 1.0))


@kernel(bare=True)
def _count_within(move: Vector, size: Vector, share: float) -> int:
    count = 0
    for i in range(move.size):
        count += abs(move[i]) <= share * size[i]
    return count


def _is_within(move: Vector, size: Vector, share: float) -> bool:
    return _count_within(move, size, share) == move.size


def sizes(x: Vector, x0: Vector) -> Vector:
    """Return the size against which each variable's error is measured."""
    size = np.empty(x.size)
    _sizes(x, x0, size)
    return size


@kernel(bare=True)
def _hold(
    x: Vector, g: Vector, box: tuple[Vector, Vector], reach: Vector, slight: float, free: Index
) -> float:
    """Hold the variables that `g` presses to within `reach` of a bound, and zero their slopes.

    The fall that is left to each must be `slight`. Returns the sum of those falls.
    """
    (lower, upper), gain = box, 0.0
    for i in range(x.size):
        room = x[i] - lower[i] if g[i] > 0 else upper[i] - x[i]
        near = room <= 0 or (room <= reach[i] and abs(g[i]) * room <= slight)
        free[i] = not ((near and g[i] != 0) or lower[i] == upper[i])
        if not free[i]:
            gain += abs(g[i]) * room if room > 0 else 0.0
            g[i] = 0.0
    return gain


class SmoothCheck:
    """Checks points of one run, whose first value sets the scale of a negligible decrease."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem = problem
        self.xtol = 10 * tol
        self.first_value = math.nan
        self._start = sample(problem.x0)
        #: The sizes of the variables that have a large offset; None while there is none.
        self.limits: Vector | None = None
        self._examined: Index | None = None

    def negligible(self, f: float) -> float:
        """Return a decrease too small to matter, beside both the decrease made and 1."""
        made = self.first_value - f
        return 1e-6 * self.xtol**2 * min(made, 1.0) if made > 0 else 0.0

    def is_quiet(self, x: Vector, f: float, after: Point, flat_for: int) -> bool:
        """Whether a run has changed so little since the `sample` `x` that a check may pass."""
        value = after.f
        fall = abs(f - value)
        if fall > self.xtol * abs(self.first_value - value) + ROUNDING * EPS * abs(value):
            return False
        if flat_for >= FLAT_RUN or 0 < fall <= self.negligible(value):
            return True
        now = sample(after.x)
        return _is_within(now - x, sizes(now, self._start), 3 * self.xtol)

    def check(self, point: Point, final: bool) -> Verdict:
        """Judge `point`. Unless the check is `final`, the run may still improve on it."""
        problem = self.problem
        if point.violation > 0:
            return Verdict(False, "The point is outside the bounds.")
        if not problem.n:
            return _SOLVED
        # A variable that has moved less than a few probes may have a large offset.
        moved, size, near = point.x - problem._origin, np.abs(point.x), 10 * probe_share(problem)
        cut = _count_within(moved, size, near) and self._cut(point, np.abs(moved) < near * size)
        del moved, size
        verdict = (inquiry := _Inquiry(self, point)).verdict()
        # From afar, a narrow valley looks like a kink.
        kinked = inquiry.lookout.met_a_kink and not (verdict.solved or verdict.resume)
        if kinked and self._cut(point, point.x != 0):
            cut, verdict = True, (inquiry := _Inquiry(self, point)).verdict()
        differences, noise = problem._evaluator.differences, inquiry.lookout.noise
        if differences and not verdict.resume and differences.allow_for(noise, point.f):
            verdict = _Inquiry(self, point).verdict()
        if verdict.solved or not (final or verdict.resume):
            return verdict
        if (cut and differences) or problem.refine_differences():  # the run may now do better
            return Verdict(False, verdict.reason, verdict.resume or point)
        return verdict

    def _cut(self, point: Point, suspects: Index) -> bool:
        """Cut the sizes of the suspects that have offsets, if any. Each is examined once a run."""
        problem, differences = self.problem, self.problem._evaluator.differences
        suspects = suspects & (problem.lower < problem.upper)
        if differences is None:  # a true slope into a bound settles that variable
            suspects &= point.x != np.where(point.g > 0, problem.lower, problem.upper)
        if self._examined is not None:
            suspects &= ~self._examined
        if not suspects.any():
            return False
        self._examined = suspects if self._examined is None else suspects | self._examined
        made = self.first_value - point.f
        found = find_sizes(problem, point, np.flatnonzero(suspects), probe_share(problem), made)
        if found.min() == math.inf:
            return False
        self.limits = found if self.limits is None else np.minimum(found, self.limits)
        if differences is not None:
            differences.shorten(found)
        return True


class _Inquiry:
    """One check of one point."""

    def __init__(self, check: SmoothCheck, point: Point) -> None:
        self.problem = problem = check.problem
        self.point, self.xtol = point, check.xtol
        self.made = check.first_value - point.f
        self.size = sizes(point.x, problem.x0)
        self.limits = math.inf if check.limits is None else check.limits
        if check.limits is not None:
            self.size = np.minimum(self.size, check.limits)
        self.probe, self.g = probe_at(problem, point, self.size)
        self.lookout = Lookout(problem, point, self.probe.scale, check.negligible(point.f))

    def verdict(self) -> Verdict:
        problem, lookout = self.problem, self.lookout
        g, free, gain = self._hold_bounds()
        if not largest(g) < math.inf:
            name = problem.variable_name(int(np.argmin(np.isfinite(g))))
            return Verdict(False, f"The gradient for {name} is NaN or infinite.")
        model = self._model(g, free)
        predicted = gain - 0.5 * ddot(g, model.step)
        close = self._is_close(model.step, predicted)
        if not close and (lower := lookout.backtrack(model.step, predicted, self.xtol)):
            return self._refuted(lower)
        if lower := self._look_around(model, free, close):
            # The gradient did not lead there, so it may be to blame.
            suspicion = suspect_gradient(problem, self.point, self.limits)
            return Verdict(False, suspicion) if suspicion else self._refuted(lower)
        if self._has_drifted():
            return Verdict(False, _DRIFTED)
        # A kink may be a ridge that falls along its length, unless there is only one direction.
        if lookout.met_a_kink and not (close and free.sum() == 1):
            return Verdict(False, suspect_gradient(problem, self.point, self.limits) or _NOT_SMOOTH)
        if close:
            return _SOLVED
        return Verdict(False, _TOO_FLAT) if self._is_swamped(model, predicted) else _AT_PRECISION

    def _hold_bounds(self) -> tuple[Vector, Index, float]:
        """Return the free variables' gradient, their mask, and the fall left to the held ones."""
        problem, free = self.problem, np.empty(self.g.size, dtype=bool)
        if not problem.bounded:
            free.fill(True)
            return self.g, free, 0.0
        g, reach = self.g.copy(), self.xtol * self.size
        slight = max(self.xtol * self.made, self.lookout.noise, self.lookout.negligible)
        return g, free, _hold(self.point.x, g, problem._box, reach, slight, free)

    def _model(self, g: Vector, free: Index) -> Model:
        """Measure the model, on a longer scale for variables whose own size shows no curvature.

        A scale may grow to 1, or far beyond if the start was zero and so said nothing of units.
        """
        problem, probe = self.problem, self.probe
        while (model := probe.model(g, free)).neglected.size:
            which = model.neglected
            scale = probe.scale[which]
            longer = np.maximum(FAR * scale, np.minimum(np.cbrt(scale), 1 / FAR))
            room = 0.25 * (problem.upper[which] - problem.lower[which]) / probe.h
            allowed = longer <= np.minimum(room, np.where(problem.x0[which] == 0, FAR**3, 1.0))
            if not allowed.any():
                break
            probe.scale[which[allowed]] = longer[allowed]
        return model

    def _is_close(self, step: Vector, predicted: float) -> bool:
        if predicted <= self.lookout.negligible:
            return True
        if _is_within(step, np.abs(self.point.x), self.xtol):
            # A variable with a large offset, such as a date, can matter in its eighth digit.
            return predicted <= max(self.xtol * self.made, self.lookout.noise)
        slight = predicted <= self.xtol**2 * min(self.made, 1.0)
        return slight and _is_within(step, self.size, self.xtol)

    def _look_around(self, model: Model, free: Index, close: bool) -> Point | None:
        """Look where the model promises no rise or is least sure, then in an arbitrary direction.

        The last shows a gradient that vanishes in the wrong place.
        """
        lookout = self.lookout
        for direction in self._units(model.doubtful):
            if lower := lookout.both_ways(direction, NEAR_AND_FAR):
                return lower
        for direction in self._units(() if close else model.softest):
            if lower := lookout.both_ways(direction, NEAR):
                return lower
        if model.valley is not None:
            with np.errstate(all="ignore"):
                if lower := follow_valley(lookout, *model.valley, self._spans()):
                    return lower
        if not np.count_nonzero(free):
            return None
        reach = max(self.probe.h, 10 * self.xtol)
        direction = self.probe.scale * scramble(free.size)
        if self.problem.bounded:
            direction *= free
        return lookout.across(direction, reach, model.across if close else math.nan)

    def _spans(self) -> Vector:
        # Differences lengthen their scale on a plateau, whose edge is better sought by size.
        return np.where(self.size > 0, self.size, np.minimum(self.probe.scale, 1.0))

    def _units(self, directions: Iterable[Vector]) -> Iterator[Vector]:
        """Scale each direction so that it moves no variable by more than its size."""
        for direction in directions:
            if 0 < (length := largest(direction / self._spans())) < math.inf:
                yield direction / length

    def _has_drifted(self) -> bool:
        """Whether the run has gone far, and the objective does not rise as far again."""
        x, x0 = self.point.x, self.problem._origin
        if largest(x) <= FAR * max(largest(x0), 1.0):
            return False
        beyond = self.lookout.at(x - x0, 1.0)
        moved = largest(beyond.x - x) > 0.5 * largest(x)
        return moved and beyond.f <= self.point.f + self.lookout.noise

    def _is_swamped(self, model: Model, predicted: float) -> bool:
        """Whether rounding hides not just the last digits of the minimum but the whole function."""
        lookout, scale = self.lookout, self.probe.scale
        if largest(model.step / scale) <= 1e-2 or min(predicted, lookout.noise) <= 1e-6 * self.made:
            return False
        if not predicted <= lookout.measured_noise():
            return False
        # On the floor of a level valley, the values still rise across it.
        across = lookout.at(scale * scramble(scale.size), 1e-3)
        return abs(across.f - self.point.f) <= 100 * lookout.noise

    def _refuted(self, lower: Point) -> Verdict:
        fall = self.point.f - lower.f
        reason = f"A point nearby is lower by {fall:.2g}; start again from x, or change the method."
        return Verdict(False, reason, resume=lower)
