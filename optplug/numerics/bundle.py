"""A model of functions with kinks, by cutting planes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from optplug.arrays import Index, Vector, generic_direction, largest
from optplug.evaluation import Point
from optplug.numerics.active_set import solve_qp
from optplug.numerics.kinks import all_values, sampling_lengths
from optplug.problem import Problem

__all__ = ["Bundle"]

#: A point is a minimum if the planes show no decrease within this share of the lengths.
REACH = 1e-2
#: Forward differences should be right to this share of the slopes, and step at least this far.
_ACCURACY, _SHORTEST = 1e-5, 1e-11
#: Differences across a kink give no subgradient. They are taken so many steps from the trial point,
#: in a random direction, and then so many times further if they do cross one.
_ASIDE, _FURTHER = 100, 4
#: A run that starts at the minimum has made no decrease; its scale is this share of ``|g|·|x|``.
_FLOOR = 1e-2
#: The scale of a negligible decrease is at most this many times ``|f|``, or 1.
_OF_VALUE = 1e2
#: Planes that rise by more than this many times ``|f|``, or 1, over the lengths show nothing else.
_STEEPEST = 3e7
#: A decrease within this many roundings of f and its terms shows nothing.
_ROUNDINGS = 100
#: Forward differences straddle a kink if they mispredict a step back by this share of its terms.
#: So many places are tried.
_STRADDLED, _PLACES = 1e-4, 6
#: So many steps in a row with one prediction show that new planes no longer change the model.
_REPEATS = 3
#: Planes beyond this many for each variable, and 20 more, are dropped by their last use.
_KEPT = 3


@dataclass
class Planes:
    """The values and gradients of the objective and of each row at one place."""

    x: Vector
    values: Vector
    gradients: Vector
    #: How many steps ago one of them was active.
    age: int = 0


class BundleStep(NamedTuple):
    """A step `d` and the `decrease` of the objective's planes over it.

    `y` holds the rows' multipliers, and `subgradient` is the Lagrangian's, from the active planes.
    """

    d: Vector
    decrease: float
    y: Vector
    subgradient: Vector


class Bundle:
    """Cutting planes of the objective and the constraints, from gradients sampled near a point.

    All bundles of one solve share their planes, so the check of a method's answer reuses them.

    Parameters
    ----------
    problem : Problem
    start : Point
    tol : float
        The solve's option.

    Attributes
    ----------
    negligible : float
        A decrease of the objective that `tol` excuses.
    least_weight : float
        A point is a minimum if its `step` with this weight predicts a negligible decrease. Zero is
        then in the hull of the sampled gradients, as in Lewis and Overton's test (2013).
    is_too_steep : bool
        Whether the planes' errors could hide a slope along the kink that matters beside ``|f|``.
    """

    def __init__(self, problem: Problem, start: Point, tol: float) -> None:
        self.problem, self.tol = problem, min(max(tol, 1e-9), 1e-4)
        self.planes: list[Planes] = problem._evaluator.planes
        self._random = np.random.default_rng(len(self.planes))
        self._first_value = problem.evaluate(problem._origin).f
        self.lengths = usual = sampling_lengths(problem, start.x)
        self.negligible = self.least_weight = math.nan
        self.is_too_steep = False
        #: The shortest step of differences, as a share of the lengths.
        self._resolution = 1e-9
        self._last, self._repeats = math.nan, 0
        # A distant plane may be so steep that its rounding errors would excuse anything.
        if not (near := self._near(start) or (self.add(start, start) and self.planes[-1:])):
            return
        # A variable matters over the distance in which it would repeat the run's decrease.
        slopes = np.mean([np.abs(planes.gradients[0]) for planes in near], axis=0)
        with np.errstate(divide="ignore"):
            natural = np.maximum(self._scale(start, slopes) / slopes, self._sizes(start))
        natural = np.maximum(natural, np.abs(start.x - problem._origin))
        self.lengths = np.minimum(natural, np.maximum(10 * usual, min(largest(usual), 1.0)))
        self._set_scale(start, slopes)

    def _near(self, point: Point) -> list[Planes]:
        return [p for p in self.planes if largest((p.x - point.x) / self.lengths) < REACH]

    def _sizes(self, point: Point) -> Vector:
        """Return ``|x|``, less what may be an offset in a large variable that has hardly moved."""
        return np.minimum(np.abs(point.x), np.maximum(np.abs(point.x - self.problem._origin), 1))

    def _scale(self, centre: Point, slopes: Vector) -> float:
        """Return the decrease so far, unless the `slopes` here show that to be far off."""
        made = max(abs(self._first_value - centre.f), _FLOOR * float(slopes @ self._sizes(centre)))
        return min(made or math.inf, float(slopes @ self.lengths)) or 1.0

    def _set_scale(self, centre: Point, slopes: Vector) -> None:
        rounding = self.problem.precision * (abs(centre.f) + float(slopes @ np.abs(centre.x)))
        # A steep penalty inflates both the decrease and the slopes, and must excuse nothing.
        most = max(_OF_VALUE * abs(centre.f), 1.0)
        rise = float(slopes @ self.lengths)
        terms = min(rise, most) or 1.0
        self._resolution = min(max(rounding / (_ACCURACY * terms), _SHORTEST), 1e-6)
        tolerated = 2 * self.tol * min(self._scale(centre, slopes), most)
        self.negligible = tolerated + _ROUNDINGS * rounding
        self.least_weight = tolerated / REACH**2 + _ROUNDINGS * rounding
        steep = rise > _STEEPEST * max(abs(centre.f), 1.0)
        self.is_too_steep = steep and abs(centre.f) > self.negligible

    def is_feasible(self, point: Point) -> bool:
        """Whether each row holds to `tol` of its terms."""
        c, problem = point.rows, self.problem
        allowed = self.tol * (np.abs(self.planes[-1].gradients[1:]) @ np.abs(point.x))
        return bool((np.maximum(problem.row_lower - c, c - problem.row_upper) <= allowed).all())

    def add(self, centre: Point, trial: Point) -> bool:
        """Add the planes of the piece that holds `trial`; return False if it is undefined."""
        if not math.isfinite(trial.f + trial.violation):
            return False
        planes = self._by_differences(centre, trial) if self.problem.differenced else _given(trial)
        if planes is None or not np.isfinite(planes.gradients).all():
            return False
        if len(self.planes) >= _KEPT * self.problem.n + 20:
            self.planes.pop(max(range(len(self.planes)), key=lambda k: self.planes[k].age))
        self.planes.append(planes)
        return True

    def _by_differences(self, centre: Point, trial: Point) -> Planes | None:
        """Difference beside `trial`, again further away if one more value shows a kink between."""
        problem, evaluator, d = self.problem, self.problem._evaluator, trial.x - centre.x
        lengths, distance = self.lengths, largest(d / self.lengths)
        aside = max(
            _ASIDE * self._resolution, min(1e-2 * distance, max(1e-5, 1e3 * self._resolution))
        )
        h = min(aside / _ASIDE, max(10 * self._resolution, 1e-8)) * lengths
        for _ in range(_PLACES):
            beyond = d * max(3 * aside / distance, 1.0) if distance else d
            shake = aside * lengths * self._random.uniform(-1, 1, d.size)
            point = problem.point(problem.project(centre.x + beyond + shake))
            with evaluator.probing():
                values, gradients = all_values(point), evaluator.secants(point, h)
                back = problem.point(
                    problem.project(point.x - h * np.abs(generic_direction(d.size)))
                )
                error = np.abs(all_values(back) - values - gradients @ (back.x - point.x))
                terms = np.abs(gradients) @ h
                rounding = problem.precision * (
                    np.abs(values) + np.abs(gradients) @ np.abs(point.x)
                )
                if (error <= _STRADDLED * terms + 10 * math.sqrt(d.size) * rounding).all():
                    return Planes(point.x, values, gradients)
            aside, h = _FURTHER * aside, h / _FURTHER  # or it was curvature that spoilt them
        return None

    def step(self, centre: Point, weight: float) -> BundleStep | None:
        """Minimise the highest of the objective's planes plus ``½·weight·‖d / lengths‖²``.

        Returns None if the constraints' planes are inconsistent, or new planes have no effect.
        """
        if not (self.planes and 0 < weight < math.inf):
            return None
        problem, n, L = self.problem, self.problem.n, self.lengths
        moves = centre.x - np.array([p.x for p in self.planes])
        G = np.array([p.gradients for p in self.planes])
        errors = all_values(centre) - np.array([p.values for p in self.planes])
        errors -= np.einsum("kij,kj->ki", G, moves)
        distances = np.square(moves / L).sum(axis=1)
        # Where f is not convex, a distant plane may pass through the centre by chance.
        locality = np.maximum(np.abs(errors[:, 0]), 0.1 * self.least_weight * distances)
        place, row, low, high = self._row_planes(
            centre, G[:, 1:], errors[:, 1:], distances.argmin()
        )
        slope = math.sqrt(np.square(G[:, 0] * L).sum(axis=1).max()) or 1.0
        if not slope / weight < math.inf:
            return None
        A = np.zeros((len(G) + row.size, n + 1))  # the last variable is the highest plane's value
        A[: len(G), :n], A[: len(G), n], A[len(G) :, :n] = (
            G[:, 0] * L,
            -slope,
            G[place, 1 + row] * L,
        )
        norms = np.maximum(np.sqrt(np.square(A).sum(axis=1)), 1e-300)
        below, above = (problem.lower - centre.x) / L, (problem.upper - centre.x) / L
        lower = np.r_[below, -np.inf, np.r_[np.full(len(G), -np.inf), low] / norms]
        upper = np.r_[above, np.inf, np.r_[locality, high] / norms]
        # A slight curvature in the last variable changes only the weight, by a tenth at most.
        B, g = (
            np.diag(np.r_[np.ones(n), 0.1 * max(slope / weight, 1.0)]),
            np.r_[np.zeros(n), slope / weight],
        )
        found = solve_qp(B, g, A / norms[:, None], lower, upper, np.full(lower.size, 1e-13))
        if found is None:
            return None
        multipliers = weight * found[1][n + 1 :] / norms
        shares, of_rows = -multipliers[: len(G)], multipliers[len(G) :]
        used = (shares != 0) | (np.bincount(place, of_rows != 0, len(G)) > 0)
        for planes, active in zip(self.planes, used, strict=True):
            planes.age = 0 if active else planes.age + 1
        if (near := used & (np.abs(moves / L).max(axis=1) < REACH)).any():
            self._set_scale(centre, np.abs(G[near, 0]).mean(axis=0))
        total = shares.sum() or 1.0
        y = np.bincount(row, of_rows, problem.m) / total
        subgradient = -(multipliers @ A[:, :n]) / (total * L)
        self._repeats = (
            self._repeats + 1
            if abs(weight * found[0][n] - self._last) < 1e-6 * abs(self._last)
            else 0
        )
        self._last = weight * found[0][n]
        if self._repeats > _REPEATS:
            return None
        return BundleStep(found[0][:n] * L, -slope * found[0][n], y, subgradient)

    def _row_planes(
        self, centre: Point, G: Vector, errors: Vector, nearest: np.intp
    ) -> tuple[Index, Index, Vector, Vector]:
        """Return the place and the row of each plane that counts, and the bounds on its change.

        The nearest place gives each row's linearisation. Another gradient adds a plane on the side
        on which the row is convex.
        """
        problem, L = self.problem, self.lengths
        terms = np.abs(G[nearest]) @ L
        differs = np.abs(G - G[nearest]) @ L > _ACCURACY * terms
        convex = np.sign(np.where(differs, errors, 0.0).sum(axis=0))
        differs &= np.where(convex > 0, problem.row_upper, -problem.row_lower) < np.inf
        differs[nearest] = True
        place, row = np.nonzero(differs)
        below, above = (
            (problem.row_lower - centre.rows)[row],
            (problem.row_upper - centre.rows)[row],
        )
        error, own = np.where(place == nearest, 0.0, np.abs(errors[place, row])), place == nearest
        low = np.where(own | (convex[row] <= 0), below - error, -np.inf)
        return place, row, low, np.where(own | (convex[row] > 0), above + error, np.inf)


def _given(point: Point) -> Planes:
    J = point.jacobian.toarray() if sparse.issparse(point.jacobian) else point.jacobian
    return Planes(point.x, all_values(point), np.vstack([point.g, J]))


def is_sampled(problem: Problem, point: Point) -> bool:
    """Whether a bundle has sampled several planes within reach of `point`."""
    if len(planes := problem._evaluator.planes) < 2:
        return False
    distances = np.abs(np.array([p.x for p in planes]) - point.x) / sampling_lengths(
        problem, point.x
    )
    return bool(np.count_nonzero(distances.max(axis=1) < REACH) > 1)
