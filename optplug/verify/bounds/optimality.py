"""The optimality test of one point of a problem with at most bounds, in any units.

A small gradient proves nothing by itself, so the check measures the curvature and asks how far
Newton's method would move. If that is not negligible, or the curvature is not positive, it searches
along those directions for a lower point. One that it finds refutes the run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from optplug.arrays import Index, Vector, dot, generic_direction, largest
from optplug.compiler import kernel
from optplug.evaluation import Point
from optplug.numerics.derivative_test import suspect_gradient
from optplug.numerics.hessians import DENSE
from optplug.problem import Problem
from optplug.verify.bounds.descent_search import LONG_MOVES, DescentSearch
from optplug.verify.bounds.differenced_model import DifferencedProbe
from optplug.verify.bounds.ill_conditioning import search_valley
from optplug.verify.bounds.quadratic_model import QuadraticModel, gradient_probe, probe_share
from optplug.verify.directions import unmoved_directions
from optplug.verify.noise import VISIBLE
from optplug.verify.scales import FAR, NEAR_ZERO, is_within, start_floor, variable_sizes
from optplug.verify.tolerances import Accuracy, capped_depth
from optplug.verify.verdict import NOT_SMOOTH, TOO_FLAT, Verdict

#: Times that the model is measured again, when bounds bar its negative curvature.
CORNERS = 6
#: At most this many edges of the box are then tried one by one.
EDGES = 500
#: Where to look for a lower point, as shares of the variables' sizes. Long ones cross a plateau.
NEAREST, MIDDLE = 1e-5, 3e-2
NEAR_AND_FAR: tuple[float, ...] = (1e-3, 1e-4, NEAREST, MIDDLE, 0.5, 0.9, 0.99, 30.0)

SOLVED = Verdict(True, "The point is a local minimum to within the tolerance.")
_AT_PRECISION = Verdict(True, "The point is a local minimum to the precision of the objective.")
_DIVERGED = (
    "The objective levels off as x grows, so it may have no minimiser in this direction; "
    "add bounds, or start elsewhere."
)


class OptimalityTest:
    """One check of one point. `caps` are the sizes of variables that have a large offset."""

    def __init__(
        self, problem: Problem, point: Point, accuracy: Accuracy, caps: Vector | None, zoom: float
    ) -> None:
        self.problem, self.point = problem, point
        self.xtol, self.made = accuracy.xtol, accuracy.made
        self.size = variable_sizes(point.x, start_floor(problem.x0), caps)
        self.caps = math.inf if caps is None else caps
        differences, h = problem._evaluator.differences, probe_share(problem)
        if differences is None:
            self.probe, self.g = gradient_probe(problem, point, self.size, h), point.g
        else:
            self.g = problem._evaluator.differenced_gradient(point, max(differences.order, 2))
            self.probe = DifferencedProbe(problem, point, h)
        self.zoom = zoom
        #: The fall that the model predicts.
        self.predicted = math.nan
        self.probe.h *= zoom
        self.search = DescentSearch(problem, point, self.probe.scale, accuracy.negligible)
        size, depth = self.size, min(accuracy.made, 1.0)
        if differences and differences.curvature is not None:
            size = np.maximum(size, NEAR_ZERO * self.probe.scale)
            depth = min(accuracy.made, float(np.abs(differences.curvature[:, 0]) @ size**2))
        decrease = accuracy.decrease * capped_depth(depth, point.f)
        self.search.excuse(size, accuracy.distance, decrease)

    def verdict(self) -> Verdict:
        """Measure the model, look for a lower point, and conclude."""
        problem, search = self.problem, self.search
        g, free, gain = self._fix_active_bounds()
        if not largest(g) < math.inf:
            name = problem.variable_name(int(np.argmin(np.isfinite(g))))
            return Verdict(False, f"The gradient for {name} is NaN or infinite.")
        model = self._model(g, free)
        predicted = gain - 0.5 * dot(g, model.step)
        self.predicted = predicted
        close = self._is_step_negligible(model.step, predicted)
        if not close and (lower := search.backtrack(model.step, predicted, self.xtol)):
            return self._refuted(lower)
        if lower := self._search_negative_curvature(model, free, close):
            # The gradient did not lead there, so it may be to blame.
            suspicion = suspect_gradient(problem, self.point, self.caps)
            return Verdict(False, suspicion) if suspicion else self._refuted(lower)
        if self._has_diverged():
            return Verdict(False, _DIVERGED)
        if model.underscaled.size and problem.differenced:
            # Their steps shrink to fit beside an undefined region, and so does the model's.
            downhill = search.at(-np.sign(g) * self.size, 10 * self.xtol)
            search.found_kink |= not math.isfinite(downhill.f)
        # A kink may be a ridge that falls along its length, unless there is only one direction.
        if search.found_kink and not (close and free.sum() == 1):
            return Verdict(False, suspect_gradient(problem, self.point, self.caps) or NOT_SMOOTH)
        if close:
            return SOLVED
        if self._is_lost_in_rounding(model, predicted):
            return Verdict(False, TOO_FLAT)
        # A fall that is predicted on a plateau, as where a likelihood underflows, is no rounding.
        on_plateau = predicted > VISIBLE * search.noise and self._is_level()
        if on_plateau and (suspicion := suspect_gradient(problem, self.point, self.caps)):
            return Verdict(False, suspicion)
        return _AT_PRECISION

    def _fix_active_bounds(self) -> tuple[Vector, Index, float]:
        """Return the free variables' gradient, their mask, and the decrease left to the others."""
        problem, free = self.problem, np.empty(self.g.size, dtype=bool)
        if not problem.bounded:
            free.fill(True)
            return self.g, free, 0.0
        g, reach = self.g.copy(), self.xtol * self.size
        slight = max(self.xtol * self.made, self.search.noise, self.search.negligible)
        return g, free, _fix_active(self.point.x, g, problem._box, reach, slight, free)

    def _model(self, g: Vector, free: Index) -> QuadraticModel:
        """Measure the model, on a longer scale for variables whose own size shows no curvature.

        A scale may grow to 1, or far beyond if the start was zero and so said nothing of units.
        """
        problem, probe = self.problem, self.probe
        while (model := probe.model(g, free)).underscaled.size:
            which = model.underscaled
            scale = probe.scale[which]
            longer = np.maximum(FAR * scale, np.minimum(np.cbrt(scale), 1 / FAR))
            room = 0.25 * (problem.upper[which] - problem.lower[which]) / probe.h
            allowed = longer <= np.minimum(room, np.where(problem.x0[which] == 0, FAR**3, 1.0))
            if allowed.any():  # a fall that shows at the present scale needs no longer one
                unseen = max(self.search.measured_noise(), self.search.negligible)
                allowed &= np.abs(g[which]) * scale <= VISIBLE * unseen
            if not allowed.any():
                break
            probe.scale[which[allowed]] = longer[allowed]
        return model

    def _is_step_negligible(self, step: Vector, predicted: float) -> bool:
        if predicted <= self.search.negligible:
            return True
        if is_within(step, np.abs(self.point.x), self.xtol):
            # A variable with a large offset, such as a date, can matter in its eighth digit.
            return predicted <= max(self.xtol * self.made, self.search.noise)
        return self.search.is_excused(step, predicted)

    def _search_negative_curvature(
        self, model: QuadraticModel, free: Index, close: bool
    ) -> Point | None:
        """Search where the curvature is not clearly positive, then in a generic direction.

        The last shows a gradient that vanishes in the wrong place.
        """
        search = self.search
        from_gradient = not (model.complete or self.problem.differenced) and model.step.any()
        if from_gradient and not model.nonpositive:
            # Steps that start from the gradient keep its symmetries, and so can miss a saddle.
            model.nonpositive = self.probe.model(np.zeros(free.size), free).nonpositive
        for direction in self._units(model.nonpositive):
            if lower := self._search_line(direction):
                return lower
        if free.size > DENSE or not model.complete:
            for move in unmoved_directions(self.problem, self.point.x, self.g, self._spans()):
                if lower := search.expanding(move, NEAREST):
                    return lower
        if self.problem.bounded and (lower := self._search_critical_cone(model, free)):
            return lower
        if model.valley is not None:
            with np.errstate(all="ignore"):
                if lower := search_valley(search, *model.valley, self._spans()):
                    return lower
        if not np.count_nonzero(free):
            return None
        # A loose tolerance leaves a slope, which must not be taken for asymmetry.
        error = min(largest(model.step / self.probe.scale), 100 * self.xtol)
        reach = max(self.probe.h, max(10 * self.xtol, 100 * error) * self.zoom)
        direction = self.probe.scale * generic_direction(free.size)
        if self.problem.bounded:
            direction *= free
        if lower := search.test_curvature(
            direction, reach, model.generic_curvature if close else math.nan
        ):
            return lower
        doubted = () if search.curvature_confirmed else (model.step,)
        for direction in self._units([*model.near_inflection, *doubted]):
            if lower := search.past_inflection(direction):
                return lower
        # Differences of a noisy or stepped function say little, but long moves still show a slope.
        if self.problem.differenced and not search.curvature_confirmed and free.size <= DENSE:
            for direction in self._units(np.eye(free.size)[free]):
                if lower := search.two_sided(direction, LONG_MOVES):
                    return lower
        return None

    def _search_line(self, direction: Vector) -> Point | None:
        """Search near and far; and further along variables whose start, zero, gave them no unit."""
        lower = self.search.two_sided(direction, NEAR_AND_FAR)
        unscaled = direction * (self.problem._origin == 0)
        if lower is None and largest(unscaled / self._spans()) > 0.5:
            return self.search.expanding(unscaled, NEAR_AND_FAR[-1])
        return lower

    def _search_critical_cone(self, model: QuadraticModel, free: Index) -> Point | None:
        """Search for negative curvature that leaves weakly active bounds.

        Where bounds bar the most negative direction, fix those variables and measure again.
        """
        problem, search, probe, x = self.problem, self.search, self.probe, self.point.x
        if not model.nonpositive and np.count_nonzero(free) == free.size:
            return None
        faint = VISIBLE * max(search.noise, search.negligible) / probe.h
        weak = np.abs(self.g) * probe.scale <= faint
        if (differences := problem._evaluator.differences) and differences.curvature is not None:
            # Where f bends down within their step, one-sided differences can have the wrong sign.
            weak |= np.abs(self.g) <= -differences.curvature[:, 0] * differences.step_sizes(x, 2)
        weak &= ~free & (problem.lower < problem.upper)
        if not (model.nonpositive or np.count_nonzero(weak)):
            return None
        spans, free = self._spans(), free | weak
        reach = probe.h * spans
        inward = 1.0 * (x - problem.lower <= reach) - (problem.upper - x <= reach)
        cornered = np.flatnonzero(inward * free)
        for _ in range(CORNERS if cornered.size else 0):
            directions = list(self._units(probe.model(self.g * free, free).nonpositive))
            for direction in directions:
                if lower := self._search_line(direction):
                    return lower
            if not directions:
                break
            entering = directions[0] / spans * inward
            barred = min(entering > 1e-3, entering < -1e-3, key=np.count_nonzero)
            if not barred.any():
                break
            free = free & ~barred
        # A sampled model may have hidden an open edge among the barred directions.
        for i in cornered[:EDGES] if model.nonpositive and cornered.size > DENSE else ():
            if lower := search.two_sided((np.arange(x.size) == i) * spans, (MIDDLE,)):
                return lower
        return None

    def _spans(self) -> Vector:
        # Differences lengthen their scale on a plateau, whose edge is better sought by size.
        return np.where(self.size > 0, self.size, np.minimum(self.probe.scale, 1.0))

    def _units(self, directions: Iterable[Vector]) -> Iterator[Vector]:
        """Scale each direction so that it moves no variable by more than its size."""
        for direction in directions:
            if 0 < (length := largest(direction / self._spans())) < math.inf:
                yield direction / length

    def _has_diverged(self) -> bool:
        """Whether the run has gone far, and the objective does not rise as far again."""
        x, x0 = self.point.x, self.problem._origin
        if (size := largest(x)) <= FAR or size <= FAR * largest(x0):
            return False
        beyond = self.search.at(x - x0, 1.0)
        moved = largest(beyond.x - x) > 0.5 * size
        return moved and beyond.f <= self.point.f + self.search.noise

    def _is_level(self) -> bool:
        across = self.search.at(self._spans() * generic_direction(self.size.size), NEAREST)
        return across.f == self.point.f

    def _is_lost_in_rounding(self, model: QuadraticModel, predicted: float) -> bool:
        """Whether rounding hides not just the last digits of the minimum but the whole function."""
        search, scale = self.search, self.probe.scale
        if largest(model.step / scale) <= 1e-2 or min(predicted, search.noise) <= 1e-6 * self.made:
            return False
        if not predicted <= search.measured_noise():
            return False
        # On the floor of a level valley, the values still rise across it.
        across = search.at(scale * generic_direction(scale.size), 1e-3)
        return abs(across.f - self.point.f) <= 100 * search.noise

    def _refuted(self, lower: Point) -> Verdict:
        fall = self.point.f - lower.f
        reason = f"A point nearby is lower by {fall:.2g}; start again from x, or change the method."
        return Verdict(False, reason, resume=lower)


@kernel(bare=True, defer=True)
def _fix_active(
    x: Vector, g: Vector, box: tuple[Vector, Vector], reach: Vector, slight: float, free: Index
) -> float:
    """Fix the variables that `g` presses to within `reach` of a bound, and zero their slopes.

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
