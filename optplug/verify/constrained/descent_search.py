"""The search for a lower feasible point near one that meets the first-order conditions."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optplug.arrays import EPS, Vector, generic_direction, largest
from optplug.evaluation import Point
from optplug.numerics.restoration import restore
from optplug.verify.constrained.critical_cone import CriticalCone
from optplug.verify.constrained.lagrangian_hessian import SMALL, LagrangianHessian, Variation
from optplug.verify.constrained.null_space import NullSpace, ReducedModel
from optplug.verify.constrained.stationarity import Stationarity
from optplug.verify.directions import unmoved_directions
from optplug.verify.noise import ROUNDINGS, measure_noise
from optplug.verify.scales import equilibrated
from optplug.verify.tolerances import LARGE_MULTIPLIERS, ROUNDING_RESIDUAL

#: Curvature below this, beside the gradient's terms, may be an inflection or a measuring error.
LOW_CURVATURE = 1e-3
#: So may curvature that explains less than this share of the objective's variation.
SLIGHT = 1e-4
#: The same for second differences of values, whose steps alone give an inflection this much.
SLIGHT_BY_VALUES = 3e-3
#: About the share of a length by which a central difference steps.
DIFFERENCE_STEP = 1e-5
#: Curvature below this is none.
LEVEL = 1e-9
#: A variable with this share of the median weight in the objective may be at an inflection.
FAINT = 1e-2
#: So many directions of low curvature are explored, in so many ever smaller null spaces.
EXPLORED, SUBSPACES = 3, 6
#: An expanding search's first step, its growth and its last step, in the variables' lengths.
FIRST, GROWTH, LAST = 1e-3, 20.0, 1e3
#: Once the value has fallen, a search takes up to this many more steps.
EXTRAPOLATIONS = 8
#: A variable that starts at zero has shown no length; it may be this much longer.
UNKNOWN_SCALE = 1e9
#: The length of a projected gradient step, and the share of its predicted decrease to be made.
GRADIENT_STEP = 1e-2
#: Newton's step holds a constraint if leaving it would cost this share of the predicted decrease.
COSTLY = 0.1
#: A rise of this many negligible ones is real.
CLEAR = 1e3
#: Second-order corrections back to the active rows, all with the first Jacobian.
CORRECTIONS = 8


class LowerPoint(NamedTuple):
    """A point that refutes the checked one, and whether the gradient there leads to it."""

    point: Point
    downhill: bool


class Direction(NamedTuple):
    """A direction to explore, its curvature if known, and whether it is free of stiff ones."""

    direction: Vector
    curvature: float
    pure: bool


class FeasibleDescentSearch:
    """Searches the critical cone of a point that meets the first-order conditions."""

    def __init__(
        self, dual: Stationarity, hessian: LagrangianHessian, terms: Vector, negligible: float
    ) -> None:
        self.dual, self.hessian, self.terms = dual, hessian, terms
        self.primal, self.problem = dual.primal, dual.primal.problem
        self.negligible, self.scale = negligible, equilibrated(self.primal.length, terms)
        self.cone = CriticalCone(dual, hessian, self.scale)
        self.noise: float | None = None

    def lower_point(self, variation: Variation, limit: float) -> LowerPoint | None:
        """Search along Newton's step if it is longer than `limit`, then along low curvature."""
        # A differenced gradient is uncertain by the noise over its step.
        shortest = DIFFERENCE_STEP if self.problem.differenced else FIRST
        space = self.cone.strongly_active_space(self.terms, self.negligible / shortest)
        inward = self.cone.inward()
        for k in range(SUBSPACES):
            if not space.dense and space.active.sum() == space.free.sum():
                break  # as many equations as unknowns; a factorisation would only confirm that
            model = space.model(self.hessian, self.dual.residual, inward)
            if not model.values.size:
                break
            if not k and (lower := self._backtrack(space, model.step, limit, variation.made)):
                return LowerPoint(lower, True)
            if not k and (lower := self._test_generic_direction(space, model)):
                return LowerPoint(lower, False)
            for candidate in self._low_curvature_directions(space, model, inward, variation):
                for sign in (1, -1):
                    if lower := self._expanding_search(space, candidate, sign):
                        return LowerPoint(lower, False)
            if model.values[0] > -LOW_CURVATURE:
                break
            # Weakly active constraints bar the steepest way down, which may hide a gentler one.
            sides = [self.cone.with_blocking(space, sign * model.modes[0]) for sign in (1, -1)]
            if space in sides:
                break
            space = max(sides, key=lambda side: side.free.sum() - side.active.sum())
        return self._projected_gradient_step()

    def _projected_gradient_step(self) -> LowerPoint | None:
        """Step downhill and back to the rows with fresh Jacobians, where theirs may mislead.

        Rows with a vanishing gradient, as ``xy = 0`` has at 0, get huge multipliers and curvature.
        """
        primal, problem, g = self.primal, self.problem, self.dual.g
        sharp = self.terms > LARGE_MULTIPLIERS * np.abs(g)
        lengths = primal.length * np.abs(generic_direction(g.size))
        move = -GRADIENT_STEP * sharp * np.sign(g) * lengths
        move = problem.project(primal.point.x + move) - primal.point.x  # or it would promise more
        enough = GRADIENT_STEP * abs(float(g @ move))
        if problem.nonlinear is None or g.size > SMALL or not enough > self.negligible:
            return None
        x = restore(problem, primal.point.x + move, primal.length)
        if x is None or self._length(x - primal.point.x) > 10 * GRADIENT_STEP:
            return None
        trial = problem.evaluate(x)
        return LowerPoint(trial, False) if self._is_real(primal.point.f - trial.f, enough) else None

    def _backtrack(self, space: NullSpace, step: Vector, limit: float, made: float) -> Point | None:
        """Backtrack along Newton's step, while it is long or promises much beside `made`.

        A variable with a large offset, such as a date, can matter in its last digits.
        """
        residual, worth = self.dual.residual, self.negligible + 10 * self.primal.tol * made

        def is_promising(move: Vector) -> bool:
            enough = self.negligible if self._length(move) > limit else 2 * worth
            return -float(residual @ move) > enough

        # The model knows nothing of weakly active constraints. A step that is cut off at one need
        # not descend, nor one that leaves it against its multiplier: hold those, and solve again.
        for _ in range(SUBSPACES):
            if not is_promising(step):
                return None
            held = self.cone.with_blocking(space, step, -COSTLY * float(residual @ step))
            if held is space:
                break
            space, step = held, held.model(self.hessian, residual, self.cone.inward()).step
        move = step / max(self._length(step), 1.0)
        while is_promising(move):
            trial, fall = self._try(space, move)
            if self._is_real(fall, self.negligible if self._length(move) > limit else worth):
                return trial
            move = move / 8
        return None

    def _test_generic_direction(self, space: NullSpace, model: ReducedModel) -> Point | None:
        """Step both ways along a generic direction, which shows a gradient that is wrong."""
        if self.hessian.constant or (self.hessian.H is not None and not space.dense):
            return None
        direction = (generic_direction(len(model.modes)) / self._lengths(model.modes)) @ model.modes
        for sign in (1, -1):
            move = direction * (sign * FIRST / GROWTH / self._length(direction))
            trial, fall = self._try(space, move)
            if self._is_real(fall, self._insignificant(move)):
                return trial
        return None

    def _low_curvature_directions(
        self, space: NullSpace, model: ReducedModel, inward: Vector, variation: Variation
    ) -> Iterator[Direction]:
        """Yield the least curved directions, then blends: ``xyz`` is level along each axis."""
        rises = model.values / self._lengths(model.modes) ** 2
        if model.complete:
            share = SLIGHT_BY_VALUES if self.hessian.by_values else SLIGHT
            least = max(share * variation.overall, CLEAR * self.negligible / FIRST**2)
            soft = (rises < least) | (model.values < LOW_CURVATURE)
        else:  # the smooth modes of any fine mesh are soft beside its terms
            share = SLIGHT / np.sqrt(self.problem.n)
            soft = rises < max(share * variation.made, CLEAR * self.negligible)
        order = np.r_[0, 1 + np.argsort(rises[1:])]  # the next space depends on the first
        for k in order[soft[order]][: EXPLORED if model.complete else 1]:
            yield Direction(model.modes[k], model.values[k], model.complete)
        blended = 1
        for flat in (LEVEL, LOW_CURVATURE):
            modes = model.modes[soft & (np.abs(model.values) < flat)]
            if len(modes) > blended:
                blended = len(modes)
                yield Direction((modes @ (inward / self.scale)) @ modes, 0.0, model.complete)
        if not model.complete:
            # Convergence to an inflection is only linear, so what is left of the step points there.
            if self._length(model.step) > self.primal.tol:
                yield Direction(model.step, 0.0, False)
            yield from self._least_weighted_variables(space)
        primal = self.primal
        moves = unmoved_directions(self.problem, primal.point.x, self.dual.g, primal.length)
        for move in itertools.islice(moves, 1 if model.complete else None):
            yield Direction(space.tangent(move), 0.0, True)

    def _least_weighted_variables(self, space: NullSpace) -> Iterator[Direction]:
        """Yield moves of the variables that weigh far less in the objective than most do.

        In the units `scale` an inflection looks as stiff as any, so a sampled model passes it by.
        """
        weight = self.terms * self.primal.length
        candidates = np.flatnonzero(space.free & (self.dual.g != 0) & (weight > 0))
        candidates = candidates[np.argsort(weight[candidates])]
        for j in candidates[:EXPLORED]:
            if weight[j] < FAINT * weight[candidates[candidates.size // 2]]:
                yield Direction(
                    space.tangent(self.scale * (np.arange(weight.size) == j)), 0.0, True
                )

    def _expanding_search(self, space: NullSpace, candidate: Direction, sign: int) -> Point | None:
        """Take ever longer steps, until the value clearly falls or clearly rises.

        A clearly negative curvature tells where the fall should show, whatever the lengths.
        """
        primal, falls = self.primal, candidate.curvature < -LOW_CURVATURE
        space, direction = self.cone.project(space, sign * candidate.direction)
        if not 0 < self._length(direction) < np.inf:
            return None
        origin, before = self.problem._origin, primal.point
        unscaled = falls | (origin == 0)
        last = np.maximum(
            LAST * primal.length * np.where(unscaled, UNKNOWN_SCALE, 1.0), np.abs(origin)
        )
        first = min(FIRST / self._length(direction), self.cone.step_to_boundary(direction) / GROWTH)
        if falls and self.negligible > 0:
            first = min(first, np.sqrt(CLEAR * self.negligible / -candidate.curvature))
        move = first * direction
        while (np.abs(move) <= last).all():
            trial, fall = self._step(space, move)
            if trial is None or (before is not primal.point and (trial.x == before.x).all()):
                break
            slight = self._insignificant(move)
            if self._is_real(fall, slight):
                return self._extrapolate(space, move, trial, fall)
            rises = -fall > slight + CLEAR * self.negligible
            if rises and (candidate.pure or self._length(move) > 1):  # stiff parts rise first
                break
            move, before = GROWTH * move, trial
        return None

    def _extrapolate(self, space: NullSpace, move: Vector, lowest: Point, fall: float) -> Point:
        """Go on while the value falls, since a method that starts too near would return."""
        for _ in range(EXTRAPOLATIONS):
            trial, more = self._step(space, move := 4 * move)
            if trial is None or not fall < more < np.inf:
                break
            lowest, fall = trial, more
        return lowest

    def _step(self, space: NullSpace, move: Vector) -> tuple[Point | None, float]:
        """Try a move; where a row curves away, hold a leading variable and move the rest."""
        primal, problem = self.primal, self.problem
        trial, fall = self._try(space, move)
        if trial is not None or problem.nonlinear is None or problem.n * problem.m > SMALL**2:
            return trial, fall
        # The first may be near the end of its range, as y is near 0 on y = x².
        for held in np.argsort(-np.abs(move / primal.length), kind="stable")[:2]:
            lengths = primal.length * space.free * (np.arange(move.size) != held)
            if (x := restore(problem, primal.point.x + move, lengths)) is not None:
                return self._with_fall(problem.point(x))
        return None, 0.0

    def _with_fall(self, trial: Point) -> tuple[Point, float]:
        """Add how much lower `trial` is, less what it gains by the rows' drift."""
        point = self.primal.point
        fall = point.f - trial.f
        return trial, min(fall, fall + float(self.dual.y @ (trial.rows - point.rows)))

    def _try(self, space: NullSpace, move: Vector) -> tuple[Point | None, float]:
        """Move and return to the active rows; give the feasible point, and how much lower it is."""
        primal, problem, point = self.primal, self.problem, self.primal.point
        rounding = primal.rounding + ROUNDING_RESIDUAL * (
            primal.terms + primal.J.row_sizes(np.abs(move))
        )
        trial, worst = problem.point(problem.project(point.x + move)), np.inf
        for _ in range(CORRECTIONS):
            drift = (trial.rows - point.rows)[space.active]
            previous, worst = worst, largest(drift / rounding[space.active])
            if not 1 < worst < previous:
                break
            trial = problem.point(problem.project(trial.x - space.normal_step(drift)))
        slack = np.minimum(trial.rows - problem.row_lower, problem.row_upper - trial.rows)
        loss = np.minimum(np.minimum(primal.below, primal.above), 0.0) - slack
        if not (loss <= rounding + np.where(space.active, primal.allowed, 0.0)).all():
            return None, 0.0
        return self._with_fall(trial)

    def _insignificant(self, move: Vector) -> float:
        """Return the fall over `move` that the tolerance and rounding explain."""
        primal, length, size = self.primal, self._length(move), np.abs(move)
        rounding = ROUNDINGS * EPS * length * float(self.terms @ size)
        # Huge multipliers have huge terms, which excuse no plain fall of the objective.
        plain = LOW_CURVATURE * length * float(np.abs(self.dual.g) @ primal.length)
        return self.negligible + rounding + min(primal.tol * float(self.dual.terms @ size), plain)

    def _is_real(self, fall: float, slight: float) -> bool:
        if not fall > slight:
            return False
        if self.noise is None:
            self.noise = measure_noise(self.problem, self.primal.point, self.primal.length)
        return fall > self.noise

    def _length(self, move: Vector) -> float:
        return largest(move / self.primal.length)

    def _lengths(self, moves: Vector) -> Vector:
        return np.abs(moves / self.primal.length).max(axis=1)
