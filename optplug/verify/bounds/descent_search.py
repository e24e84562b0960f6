"""Descent searches, by values alone, for a point lower by more than rounding can explain."""

from __future__ import annotations

import math

import numpy as np

from optplug.arrays import EPS, Vector, largest
from optplug.evaluation import Point
from optplug.problem import Problem
from optplug.verify.noise import VISIBLE, measure_noise, rounding_error
from optplug.verify.scales import FAR, is_within

#: Where nothing shows a scale, each step goes this many times further, so many times.
STRIDE, STRIDES = 100.0, 8
#: Moves that show what a local model cannot, as shares of the variables' sizes.
LONG_MOVES = (1e-3, 3e-2, 0.5)
#: The two rises of a parabola differ by less than this share of their sum while its minimum is
#: within a sixteenth of the step.
SYMMETRIC = 1 / 8
#: A rise bears out the model's curvature if it is within this share of the predicted one.
CONFIRMED = 1 / 20


class DescentSearch:
    """Searches along lines from `point`. Decreases up to `negligible` do not count."""

    def __init__(self, problem: Problem, point: Point, scale: Vector, negligible: float) -> None:
        self.problem, self.point, self.scale, self.negligible = problem, point, scale, negligible
        self.noise = rounding_error(problem, point.f)
        self._noise_measured = False
        #: Rises this small say nothing of the shape: cancellation makes short straight pieces.
        self._faint = 10 * max(self.noise, VISIBLE * negligible)
        #: Set when a search meets a kink, or the edge of the objective's domain.
        self.found_kink = False
        #: Set when the objective rises far more on one side, as it does at a penalty's edge.
        self.found_asymmetry = False
        #: Set when values bear out the curvature that the model has.
        self.curvature_confirmed = False

    def excuse(self, size: Vector, share: float, decrease: float) -> None:
        """From now on, a move within ``share·size`` refutes nothing by a `decrease` this small."""
        self._size, self._share, self._decrease = size, share, decrease

    def is_excused(self, move: Vector, decrease: float) -> bool:
        """Whether the tolerance allows this `decrease` over `move`."""
        return decrease <= self._decrease and is_within(move, self._size, self._share)

    def at(self, direction: Vector, t: float) -> Point:
        """Return the point at `t` along `direction`, inside the bounds."""
        problem = self.problem
        return problem._evaluator.adopt(problem.project(self.point.x + t * direction))

    def measured_noise(self) -> float:
        """Return the size of the rounding errors, spending evaluations on it the first time."""
        if not self._noise_measured:
            self._noise_measured = True
            self.noise = max(self.noise, measure_noise(self.problem, self.point, self.scale))
        return self.noise

    def two_sided(self, direction: Vector, reaches: tuple[float, ...]) -> Point | None:
        """Try each of `reaches` along `direction` and against it."""
        for reach in reaches:
            for t in (reach, -reach):
                if self.is_lower(trial := self.at(direction, t)):
                    return self.extrapolate(direction, t, trial)
        return None

    def expanding(self, direction: Vector, reach: float) -> Point | None:
        """Go ever further both ways while the objective stays level, for the unit is unknown."""
        for t in (reach, -reach):
            for _ in range(STRIDES):
                if self.is_lower(trial := self.at(direction, t := STRIDE * t)):
                    return self.extrapolate(direction, t, trial)
                if not trial.f - self.point.f <= self._faint or (trial.x == self.point.x).all():
                    break
        return None

    def past_inflection(self, direction: Vector) -> Point | None:
        """Search for the far side of an inflection, going further until the objective rises."""
        for reach in LONG_MOVES:
            rises = []
            for t in (reach, -reach):
                if self.is_lower(trial := self.at(direction, t)):
                    return self.extrapolate(direction, t, trial)
                rises.append(trial.f - self.point.f)
            if min(rises) > max(self._faint, 0.5 * max(rises)):
                break
        return None

    def test_curvature(self, direction: Vector, reach: float, curvature: float) -> Point | None:
        """Step both ways, ever shorter, until the objective rises as a parabola does.

        One pair will do if it shows the `curvature` that the gradients did, and next to no slope.
        If it rises in proportion to the distance over a 64-fold range, the point is on a kink.
        """
        further = math.nan
        for _ in range(3):
            rises = []
            for t in (reach, -reach):
                if self.is_lower(trial := self.at(direction, t)):
                    return self.extrapolate(direction, t, trial)
                rises.append(trial.f - self.point.f)
            rise = sum(rises)
            asymmetric = not abs(rises[0] - rises[1]) < SYMMETRIC * rise
            if not asymmetric and abs(rise - curvature * reach**2) < CONFIRMED * rise:
                self.curvature_confirmed = True
                return None
            # An eighth of the distance gives 1/64 of a parabola's rise, and 1/8 of a kink's. On a
            # parabola, an asymmetry that only the shorter pair shows is the slope that `tol` left.
            if rise <= self._faint or 32 * rise <= further < math.inf:
                return None
            if asymmetric and rise > 100 * self.measured_noise():
                self.found_asymmetry = True
            if further > 0 and rise <= 10 * self.measured_noise():
                return None
            further, reach = rise, reach / 8
        self.found_kink = True
        return None

    def backtrack(self, step: Vector, predicted: float, shortest: float) -> Point | None:
        """Try ever smaller parts of `step`, down to the share `shortest` of the scale."""
        length = largest(step / self.scale)
        if not 0 < length < math.inf:
            return None
        visible = min(VISIBLE * self.noise / predicted, FAR / length) if predicted > 0 else 0.0
        t, rises = min(1.0, max(1 / length, visible)), list[float]()
        while len(rises) < 2 or t * length > max(shortest, EPS):
            if self.is_lower(trial := self.at(step, t)):
                return trial if rises else self.extrapolate(step, t, trial)
            rises.append(trial.f - self.point.f)
            t /= 4
        # Past a smooth minimum the rise falls 16-fold with each quarter; at a kink only 4-fold.
        if not math.isfinite(rises[-1]):
            self.found_kink = True
        elif rises[-2] < 8 * rises[-1] and rises[-1] > self._faint:
            self.found_kink = rises[-1] > 10 * self.measured_noise()
        return None

    def is_lower(self, trial: Point) -> bool:
        """Whether `trial` is lower by more than rounding can explain."""
        fall = self.point.f - trial.f
        if not (fall > self.noise and fall > self.negligible):
            return False
        move = trial.x - self.point.x
        if self.is_excused(move, fall) or not fall > self.measured_noise():
            return False
        # Far away, larger terms may cancel, with larger errors.
        far = largest(move / self.scale) > 1
        return not far or fall > measure_noise(self.problem, trial, np.abs(move) + self.scale)

    def extrapolate(self, direction: Vector, t: float, best: Point) -> Point:
        """Go on along a direction that descends, while it does."""
        for _ in range(60):
            t *= 4
            trial = self.at(direction, t)
            if not trial.f < best.f:
                break
            best = trial
        return best
