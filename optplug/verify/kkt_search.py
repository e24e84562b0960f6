"""The search for a lower feasible point near one that meets the first-order conditions."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optplug.arrays import EPS, Vector, largest
from optplug.evaluation import Point
from optplug.numerics.restoration import restore
from optplug.verify.curvature import scramble
from optplug.verify.diagnosis import measure_noise
from optplug.verify.idle import idle_moves
from optplug.verify.kkt_cone import Cone
from optplug.verify.kkt_curvature import SMALL, Curvature, Variation
from optplug.verify.kkt_dual import SUSPECT, Balance
from optplug.verify.kkt_face import DenseFace, Face, Model
from optplug.verify.kkt_newton import ROUNDING, balanced
from optplug.verify.kkt_primal import ROUNDINGS

#: Curvature below this, beside the gradient's terms, may be an inflection or a measuring error.
DOUBTFUL = 1e-3
#: So may curvature that explains less than this share of the objective's variation.
SLIGHT = 1e-4
#: Curvature below this is none.
LEVEL = 1e-9
#: A variable with this share of the median weight in the objective may be at an inflection.
FAINT = 1e-2
#: So many doubtful directions are explored, on so many ever narrower faces.
EXPLORED, FACES = 3, 6
#: A walk's first step, the growth of its steps and its last one, in the variables' lengths.
FIRST, GROWTH, LAST = 1e-3, 20.0, 1e3
#: Once the value has fallen, a walk takes up to this many more steps.
ONWARDS = 8
#: A variable that starts at zero has shown no length; it may be this much longer.
UNSHOWN = 1e9
#: The length of a leap, and the share of its promised fall that it must keep.
REACH = 1e-2
#: A rise of this many negligible ones is real.
CLEAR = 1e3
#: Steps back to the held rows, with the Jacobian of the place.
RETURNS = 8


class Lower(NamedTuple):
    """A point that refutes the place, and whether the gradient there leads to it."""

    point: Point
    downhill: bool


class Lead(NamedTuple):
    """A direction to explore, its curvature if known, and whether it is free of stiff ones."""

    direction: Vector
    bend: float
    pure: bool


class Search:
    """Looks among the points near a place that keep its firmly active limits."""

    def __init__(
        self, balance: Balance, curvature: Curvature, terms: Vector, negligible: float
    ) -> None:
        self.balance, self.curvature, self.terms = balance, curvature, terms
        self.place, self.problem = balance.place, balance.place.problem
        self.negligible, self.scale = negligible, balanced(self.place.length, terms)
        self.cone = Cone(balance, curvature, self.scale)
        self.noise: float | None = None

    def lower_point(self, variation: Variation, limit: float) -> Lower | None:
        """Look along Newton's step if it is longer than `limit`, and where nothing curves up."""
        face, inward = self.cone.firm_face(self.terms, self.negligible / FIRST), self.cone.inward()
        for k in range(FACES):
            if not face.dense and face.held.sum() == face.free.sum():
                break  # as many equations as unknowns; a factorisation would only confirm that
            model = face.model(self.curvature, self.balance.residual, inward)
            if not model.values.size:
                break
            if not k and (lower := self._descend(face, model.step, limit, variation.made)):
                return Lower(lower, True)
            if not k and (lower := self._glance(face, model)):
                return Lower(lower, False)
            for lead in self._doubtful(face, model, inward, variation):
                if lower := self._walk(face, lead, 1) or self._walk(face, lead, -1):
                    return Lower(lower, False)
            if model.values[0] > -DOUBTFUL:
                break
            # Limits without multipliers bar the steepest way down, which may hide a gentler one.
            sides = [self.cone.narrowed(face, sign * model.modes[0]) for sign in (1, -1)]
            if face in sides:
                break
            face = max(sides, key=lambda side: side.free.sum() - side.held.sum())
        return self._leap()

    def _leap(self) -> Lower | None:
        """Step downhill and back to the rows with fresh Jacobians, where theirs may mislead.

        Rows with a vanishing gradient, as ``xy = 0`` has at 0, get huge multipliers and curvature.
        """
        place, problem, g = self.place, self.problem, self.balance.g
        sharp = self.terms > SUSPECT * np.abs(g)
        move = -REACH * sharp * np.sign(g) * place.length * np.abs(scramble(g.size))
        enough = REACH * abs(g @ move)
        if problem.nonlinear is None or g.size > SMALL or not enough > self.negligible:
            return None
        x = restore(problem, place.point.x + move, place.length)
        if x is None or self._length(x - place.point.x) > 10 * REACH:
            return None
        trial = problem.evaluate(x)
        return Lower(trial, False) if self._is_real(place.point.f - trial.f, enough) else None

    def _descend(self, face: Face, step: Vector, limit: float, made: float) -> Point | None:
        """Backtrack along Newton's step, while it is long or promises much beside `made`.

        A variable with a large offset, such as a date, can matter in its last digits.
        """
        t, worth = 1 / max(self._length(step), 1.0), self.negligible + 10 * self.place.tol * made
        slope = -float(self.balance.residual @ step)

        def is_promising() -> bool:
            long = t * self._length(step) > limit
            return t * slope > (self.negligible if long else 2 * worth)

        if is_promising():
            face, step = self.cone.admitted(face, step)
        while is_promising():
            trial, fall = self._try(face, t * step)
            if self._is_real(fall, self.negligible if t * self._length(step) > limit else worth):
                return trial
            t /= 8
        return None

    def _glance(self, face: Face, model: Model) -> Point | None:
        """Look both ways along an arbitrary direction, which shows a gradient that is wrong."""
        if self.curvature.constant or (self.curvature.H is not None and not face.dense):
            return None
        direction = (scramble(len(model.modes)) / self._lengths(model.modes)) @ model.modes
        for sign in (1, -1):
            move = direction * (sign * FIRST / GROWTH / self._length(direction))
            trial, fall = self._try(face, move)
            if self._is_real(fall, self._slight(move)):
                return trial
        return None

    def _doubtful(
        self, face: Face, model: Model, inward: Vector, variation: Variation
    ) -> Iterator[Lead]:
        """Yield the softest directions, then blends of them: ``xyz`` is level along each axis."""
        rises = model.values / self._lengths(model.modes) ** 2
        if face.dense:
            least = max(SLIGHT * variation.overall, CLEAR * self.negligible / FIRST**2)
            soft = (rises < least) | (model.values < DOUBTFUL)
        else:  # the smooth modes of any fine mesh are soft beside its terms
            share = SLIGHT / np.sqrt(self.problem.n)
            soft = rises < max(share * variation.made, CLEAR * self.negligible)
        order = np.r_[0, 1 + np.argsort(rises[1:])]  # the next face depends on the first
        for k in order[soft[order]][: EXPLORED if face.dense else 1]:
            yield Lead(model.modes[k], model.values[k], face.dense)
        blended = 1
        for flat in (LEVEL, DOUBTFUL):
            modes = model.modes[soft & (np.abs(model.values) < flat)]
            if len(modes) > blended:
                blended = len(modes)
                yield Lead((modes @ (inward / self.scale)) @ modes, 0.0, face.dense)
        if not face.dense:
            yield from self._weakest(face)
        place = self.place
        moves = idle_moves(self.problem, place.point.x, self.balance.g, place.length)
        for move in itertools.islice(moves, 1 if face.dense else None):
            yield Lead(face.tangent(move), 0.0, True)

    def _weakest(self, face: Face) -> Iterator[Lead]:
        """Yield moves of the variables that weigh far less in the objective than most do.

        In the units `scale` an inflection looks as stiff as any, so a sampled model passes it by.
        """
        weight = self.terms * self.place.length
        candidates = np.flatnonzero(face.free & (self.balance.g != 0) & (weight > 0))
        candidates = candidates[np.argsort(weight[candidates])]
        for j in candidates[:EXPLORED]:
            if weight[j] < FAINT * weight[candidates[candidates.size // 2]]:
                yield Lead(face.tangent(self.scale * (np.arange(weight.size) == j)), 0.0, True)

    def _walk(self, face: Face, lead: Lead, sign: int) -> Point | None:
        """Take ever longer steps, until the value clearly falls or clearly rises.

        A clearly negative curvature tells where the fall should show, whatever the lengths.
        """
        place, falls = self.place, lead.bend < -DOUBTFUL
        face, direction = self.cone.admitted(face, sign * lead.direction)
        if not 0 < self._length(direction) < np.inf:
            return None
        origin, before = self.problem._origin, place.point
        unshown = falls | (origin == 0)
        last = np.maximum(LAST * place.length * np.where(unshown, UNSHOWN, 1.0), np.abs(origin))
        first = min(FIRST / self._length(direction), self.cone.room(direction) / GROWTH)
        if falls and self.negligible > 0:
            first = min(first, np.sqrt(CLEAR * self.negligible / -lead.bend))
        move = first * direction
        while (np.abs(move) <= last).all():
            trial, fall = self._step(face, move)
            if trial is None or (before is not place.point and (trial.x == before.x).all()):
                break
            slight = self._slight(move)
            if self._is_real(fall, slight):
                return self._further(face, move, trial, fall)
            rises = -fall > slight + CLEAR * self.negligible
            if rises and (lead.pure or self._length(move) > 1):  # stiff parts rise first
                break
            move, before = GROWTH * move, trial
        return None

    def _further(self, face: Face, move: Vector, lowest: Point, fall: float) -> Point:
        """Go on while the value falls, since a method that starts too near would return."""
        for _ in range(ONWARDS):
            trial, more = self._step(face, move := 4 * move)
            if trial is None or not fall < more < np.inf:
                break
            lowest, fall = trial, more
        return lowest

    def _step(self, face: Face, move: Vector) -> tuple[Point | None, float]:
        """Try a move; where a row curves away, hold the leading variable and move the rest."""
        place, problem = self.place, self.problem
        trial, fall = self._try(face, move)
        if trial is not None or problem.nonlinear is None or problem.n * problem.m > SMALL**2:
            return trial, fall
        lengths = place.length * face.free
        lengths[np.abs(move / place.length).argmax()] = 0.0
        if (x := restore(problem, place.point.x + move, lengths)) is None:
            return None, 0.0
        return self._with_fall(problem.point(x))

    def _with_fall(self, trial: Point) -> tuple[Point, float]:
        """Add how much lower `trial` is, less what it gains by the rows' drift."""
        point = self.place.point
        fall = point.f - trial.f
        return trial, min(fall, fall + float(self.balance.y @ (trial.rows - point.rows)))

    def _try(self, face: Face, move: Vector) -> tuple[Point | None, float]:
        """Move and return to the held rows; give the feasible point, and how much lower it is."""
        place, problem, point = self.place, self.problem, self.place.point
        rounding = place.rounding + ROUNDING * (place.terms + place.J.row_sizes(np.abs(move)))
        trial, worst = problem.point(problem.project(point.x + move)), np.inf
        for _ in range(RETURNS):
            drift = (trial.rows - point.rows)[face.held]
            previous, worst = worst, largest(drift / rounding[face.held])
            if not 1 < worst < previous:
                break
            trial = problem.point(problem.project(trial.x - face.lift(drift)))
        slack = np.minimum(trial.rows - problem.row_lower, problem.row_upper - trial.rows)
        loss = np.minimum(np.minimum(place.below, place.above), 0.0) - slack
        broken = ~(loss <= rounding + np.where(face.held, place.allowed, 0.0))
        if broken.any():
            held = face.held | (broken & (self.balance.may_rise | self.balance.may_fall))
            if face.dense and (held != face.held).any():
                return self._try(DenseFace(place, held, face.free, self.scale), move)
            return None, 0.0
        return self._with_fall(trial)

    def _slight(self, move: Vector) -> float:
        """Return the fall over `move` that the tolerance and rounding explain."""
        place, length, size = self.place, self._length(move), np.abs(move)
        rounding = ROUNDINGS * EPS * length * float(self.terms @ size)
        # Huge multipliers have huge terms, which excuse no plain fall of the objective.
        plain = DOUBTFUL * length * float(np.abs(self.balance.g) @ place.length)
        return self.negligible + rounding + min(place.tol * float(self.balance.terms @ size), plain)

    def _is_real(self, fall: float, slight: float) -> bool:
        if not fall > slight:
            return False
        if self.noise is None:
            self.noise = measure_noise(self.problem, self.place.point, self.place.length)
        return fall > self.noise

    def _length(self, move: Vector) -> float:
        return largest(move / self.place.length)

    def _lengths(self, moves: Vector) -> Vector:
        return np.abs(moves / self.place.length).max(axis=1)
