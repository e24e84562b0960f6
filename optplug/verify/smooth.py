"""The default check of a problem with at most bounds. Its verdict does not depend on units.

A small gradient proves nothing by itself, so the check measures the curvature and asks how far
Newton's method would move. If that is not negligible, or the curvature is not positive, it looks
along those directions for a lower point. One that it finds refutes the run.
"""

from __future__ import annotations

import math

import numpy as np

from optplug.arrays import EPS, Vector, largest
from optplug.evaluation import Point
from optplug.problem import Problem
from optplug.verify.curvature import Model, Probe, scramble
from optplug.verify.diagnosis import measure_noise, suspect_gradient
from optplug.verify.verdict import Verdict

#: A variable near zero is measured against this share of its starting size, or of 1 if less.
NEAR_ZERO = 1e-2
#: Rounding errors in a value, in units of its precision, before they have been measured.
ROUNDING = 4
#: Iterations without a lower value after which rounding may excuse an inexact x.
FLAT_RUN = 5
#: Probes move this share of a variable's size. A kink then shows as a step of about that length,
#: which is far above the default tolerance.
PROBE = 1e-5
#: A fall of this many rounding errors is plain to see.
VISIBLE = 1e3
#: A move of this many times a variable's size has left the scale that the start suggested.
FAR = 1e4
#: Where to look for a lower point, as shares of the variables' sizes. Long ones cross a plateau.
NEAR = (1e-5, 1e-4, 1e-3, 1e-2)
NEAR_AND_FAR = (1e-3, 3e-2, 0.5, 0.9, 0.99, 30.0)

_SOLVED = Verdict(True, "The point is a local minimum to within the tolerance.")
_AT_PRECISION = Verdict(True, "The point is a local minimum to the precision of the objective.")


def sample(x: Vector) -> Vector:
    """Return `x`, or a few thousand of its entries: enough to tell whether a run is moving."""
    return x if x.size < 4000 else x[:: x.size // 2000 | 1].copy()


def _floor(x0: Vector) -> Vector:
    return NEAR_ZERO * np.minimum(np.abs(x0), 1.0)


class SmoothCheck:
    """Checks points of one run, whose first value sets the scale of a negligible decrease."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem = problem
        self.xtol = 10 * tol
        self.first_value = math.nan
        self._floor = _floor(sample(problem.x0))

    def negligible(self, f: float) -> float:
        """Return a decrease too small to matter, beside both the decrease made and 1."""
        made = self.first_value - f
        return 1e-6 * self.xtol**2 * min(made, 1.0) if made > 0 else 0.0

    def sizes(self, x: Vector) -> Vector:
        """Return the size against which each variable's error is measured."""
        return np.maximum(np.abs(x), _floor(self.problem.x0))

    def is_quiet(self, x: Vector, f: float, after: Point, flat_for: int) -> bool:
        """Whether a run has changed so little since the `sample` `x` that a check may pass."""
        fall = abs(f - after.f)
        if fall > self.xtol * abs(self.first_value - after.f) + ROUNDING * EPS * abs(after.f):
            return False
        if flat_for >= FLAT_RUN or 0 < fall <= self.negligible(after.f):
            return True
        now = sample(after.x)
        return bool((np.abs(now - x) <= 3 * self.xtol * np.maximum(np.abs(now), self._floor)).all())

    def check(self, point: Point, final: bool) -> Verdict:
        """Judge `point`. Unless the check is `final`, the run may still improve on it."""
        problem = self.problem
        if point.violation > 0:
            return Verdict(False, "The point is outside the bounds.")
        if not problem.n:
            return _SOLVED
        inquiry = _Inquiry(self, point)
        verdict = inquiry.verdict(final)
        differences = problem._evaluator.differences
        if differences is not None and differences.allow_for(inquiry.noise, point.f):
            verdict = _Inquiry(self, point).verdict(final)
        if not verdict.solved and (final or verdict.resume) and problem.refine_differences():
            return Verdict(False, verdict.reason, verdict.resume or point)
        return verdict


class _Inquiry:
    """One check of one point."""

    def __init__(self, check: SmoothCheck, point: Point) -> None:
        self.problem = problem = check.problem
        self.point, self.xtol = point, check.xtol
        self.made = check.first_value - point.f
        self.negligible = check.negligible(point.f)
        self.size = check.sizes(point.x)
        self.noise = ROUNDING * problem.precision * abs(point.f)
        self.noise_measured = False
        self.rises_linearly = False
        self.probe, self.g = self._prepare()

    def _prepare(self) -> tuple[Probe, Vector]:
        """Return a probe of the curvature, and the most exact gradient there is."""
        problem, point, x = self.problem, self.point, self.point.x
        scale = self.size
        unit = min(scale.max() or 1.0, 1.0)
        if scale.min() <= 1e-12 * unit:  # zero but for rounding, so no guide to a probe's length
            scale = np.where(scale > 1e-12 * unit, scale, NEAR_ZERO * unit)
        h = PROBE if problem.precision == EPS else 1e-2
        differences = problem._evaluator.differences
        if differences is None:
            g = base = point.g

            def gradient(x: Vector) -> Vector:
                return problem.point(x).g

        else:  # secants of one length have one bias, which cancels in their differences
            g, steps = differences.gradient(x, point.f, 4), differences.steps(x, 2)
            base, h = differences.secants(x, point.f, steps), max(h, 10 * PROBE)
            scale = np.maximum(differences.lengths(x), steps / h)

            def gradient(x: Vector) -> Vector:
                return differences.secants(x, problem.evaluate(x).f, steps)

        if problem.bounded:
            width = problem.upper - problem.lower
            scale = np.where(width > 0, np.minimum(scale, 0.25 * width / h), scale)
        return Probe(problem, gradient, x, base, scale, h), g

    def verdict(self, final: bool) -> Verdict:
        problem, x, g = self.problem, self.point.x, self.g
        free, gain = np.ones(x.size, dtype=bool), 0.0
        if problem.bounded:
            room = np.where(g > 0, x - problem.lower, problem.upper - x)
            held = ((room <= self.xtol * self.size) & (g != 0)) | (problem.lower == problem.upper)
            free, g = ~held, np.where(held, 0.0, g)
            gain = float(np.abs(self.g[held & (room > 0)]) @ room[held & (room > 0)])
        if not largest(g) < math.inf:
            name = problem.variable_name(int(np.argmin(np.isfinite(g))))
            return Verdict(False, f"The gradient for {name} is NaN or infinite.")
        model = self._model(g, free)
        step = model.step
        predicted = gain - 0.5 * float(g @ step)
        close = self._is_close(step, predicted)
        lower = None if close else self._search(step, predicted)
        if lower is not None:  # the gradient led there, so it is not to blame
            return self._refuted(lower, suspect=False)
        for direction in model.doubtful:
            lower = lower or self._explore(direction, NEAR_AND_FAR)
        for direction in () if close else model.softest:
            lower = lower or self._explore(direction, NEAR)
        lower = lower or self._poll(free)
        if lower is not None:
            return self._refuted(lower, suspect=final)
        if self._has_drifted():
            return Verdict(False, _DRIFTED)
        if close:
            return _SOLVED
        if self.rises_linearly:
            return Verdict(False, suspect_gradient(problem, self.point) or _NOT_SMOOTH)
        # The model promises what the values do not show. Rounding is a fair excuse only if the
        # step is short, or the promise is slight beside the decrease that was made.
        if self._length(step) <= 1e-2 or min(predicted, self.noise) <= 1e-6 * self.made:
            return _AT_PRECISION
        if predicted <= self._measured_noise() and self.noise > 0 and not self._is_valley(step):
            return Verdict(False, _TOO_FLAT)
        return _AT_PRECISION

    def _is_close(self, step: Vector, predicted: float) -> bool:
        if predicted <= self.negligible:
            return True
        step = np.abs(step)
        if (step <= self.xtol * np.abs(self.point.x)).all():
            return True
        slight = predicted <= self.xtol**2 * min(self.made, 1.0)
        return slight and bool((step <= self.xtol * self.size).all())

    def _is_valley(self, step: Vector) -> bool:
        """Whether the values resolve the minimum across the step: they rise in other directions."""
        trial = self._along(self.probe.scale * scramble(step.size), 1e-3)
        return abs(trial.f - self.point.f) > 100 * self.noise

    def _length(self, step: Vector) -> float:
        return largest(step / self.probe.scale)

    def _along(self, direction: Vector, t: float) -> Point:
        return self.problem.evaluate(self.problem.project(self.point.x + t * direction))

    def _measured_noise(self) -> float:
        if not self.noise_measured:
            self.noise_measured = True
            self.noise = max(self.noise, measure_noise(self.problem, self.point, self.probe.scale))
        return self.noise

    def _is_lower(self, trial: Point) -> bool:
        fall = self.point.f - trial.f
        return fall > max(self.noise, self.negligible) and fall > self._measured_noise()

    def _extend(self, direction: Vector, t: float, best: Point) -> Point:
        """Go on along a direction that descends, while it does."""
        for _ in range(60):
            t *= 4
            trial = self._along(direction, t)
            if not trial.f < best.f:
                break
            best = trial
        return best

    def _model(self, g: Vector, free: Vector) -> Model:
        """Measure the model, on a longer scale for variables whose own size shows no curvature.

        That is only for those that started at zero, which says nothing of their units.
        """
        problem, probe = self.problem, self.probe
        while True:
            model = probe.model(g, free)
            unknown = model.neglected[problem.x0[model.neglected] == 0]
            if not unknown.size:
                return model
            room = 0.25 * (problem.upper[unknown] - problem.lower[unknown]) / probe.h
            unknown = unknown[FAR * probe.scale[unknown] <= np.minimum(room, FAR**3)]
            if not unknown.size:
                return model
            probe.scale = probe.scale.copy()
            probe.scale[unknown] *= FAR

    def _has_drifted(self) -> bool:
        """Whether the run has gone far, and the objective does not rise as far again."""
        x, x0 = self.point.x, self.problem.x0
        if largest(x) <= FAR * max(largest(x0), 1.0):
            return False
        beyond = self._along(x - x0, 1.0)
        moved = largest(beyond.x - x) > 0.5 * largest(x)
        return bool(moved and beyond.f <= self.point.f + self.noise)

    def _search(self, step: Vector, predicted: float) -> Point | None:
        """Look for a lower point along Newton's step, down to the tolerance."""
        length = self._length(step)
        if not 0 < length < math.inf:
            return None
        visible = min(VISIBLE * self.noise / predicted, FAR / length) if predicted > 0 else 0.0
        t, rises = min(1.0, max(1 / length, visible)), []
        while len(rises) < 2 or t * length > max(self.xtol, EPS):
            trial = self._along(step, t)
            if self._is_lower(trial):
                return trial if rises else self._extend(step, t, trial)
            rises.append(trial.f - self.point.f)
            t /= 4
        # Past a smooth minimum the rise falls 16-fold with each quarter; at a kink only 4-fold.
        if not math.isfinite(rises[-1]):
            self.rises_linearly = True
        elif rises[-2] < 8 * rises[-1] and rises[-1] > 10 * max(self.noise, self.negligible):
            self.rises_linearly = rises[-1] > 10 * self._measured_noise()
        return None

    def _explore(self, direction: Vector, reaches: tuple[float, ...]) -> Point | None:
        """Look both ways along a direction in which the curvature promises no rise."""
        # Differences lengthen their scale on a plateau, whose edge is better sought by size.
        size = np.where(self.size > 0, self.size, np.minimum(self.probe.scale, 1.0))
        length = largest(direction / size)
        if not 0 < length < math.inf:
            return None
        for reach in reaches:
            for t in (reach / length, -reach / length):
                trial = self._along(direction, t)
                if self._is_lower(trial):
                    return self._extend(direction, t, trial)
        return None

    def _poll(self, free: Vector) -> Point | None:
        """Compare two nearby values, which shows a gradient that vanishes in the wrong place."""
        direction = np.where(free, self.probe.scale * scramble(free.size), 0.0)
        reach = max(self.probe.h, 10 * self.xtol)
        for t in (reach, -reach) if free.any() else ():
            trial = self._along(direction, t)
            if self._is_lower(trial):
                return self._extend(direction, t, trial)
        return None

    def _refuted(self, lower: Point, suspect: bool) -> Verdict:
        if suspect and (suspicion := suspect_gradient(self.problem, self.point)):
            return Verdict(False, suspicion)
        fall = self.point.f - lower.f
        reason = f"A point nearby is lower by {fall:.2g}; start again from x, or change the method."
        return Verdict(False, reason, resume=lower)


_NOT_SMOOTH = (
    "The objective does not fall as its gradient says: it has a kink, noise or an undefined "
    "region here. Add bounds, or try a method without derivatives, such as 'ipo'."
)
_DRIFTED = (
    "The objective levels off as x grows, so it may have no minimiser in this direction; "
    "add bounds, or start elsewhere."
)
_TOO_FLAT = (
    "The objective's changes are lost in its rounding errors; remove any large constant from it."
)
