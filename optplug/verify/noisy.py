"""The check of a point whose functions are noisy, with or without constraints.

The differences then take steps long enough to stand out from the noise. With such steps the check
measures a quadratic model in the null space of the active constraints. It searches along that
model's step and its flattest directions, where the noise hides most. The point passes if no mean of
several values is lower by three standard deviations of one value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from optplug.arrays import Matrix, Vector, generic_direction, largest
from optplug.evaluation import Point
from optplug.evaluation.noise import roughness
from optplug.numerics.active_set import solve_qp
from optplug.numerics.differences import estimates
from optplug.numerics.hessians import SubspaceHessian, central_model
from optplug.numerics.projection import Projection
from optplug.problem import Problem
from optplug.resources.memory import require_memory
from optplug.verify.constrained.feasibility import Feasibility
from optplug.verify.noise import rounding_error
from optplug.verify.scales import is_far_out, units
from optplug.verify.terms import Terms
from optplug.verify.tolerances import ACCEPTABLE
from optplug.verify.verdict import INFEASIBLE, TOO_FAR, Verdict

#: A change of this many standard deviations is real.
CLEAR = 3.0
#: Values in one mean.
REPEATS = 4
#: The model's steps raise the objective by about this many standard deviations.
RISE = 100.0
#: Up to this many free directions, the model has the whole Hessian.
DENSE = 100
#: So many of its flattest directions are searched.
FLATTEST = 4
#: A curvature below this many standard deviations is lost in the noise. Its direction is stretched
#: by `STRETCH` and the model measured again, at most `ROUNDS` times: 1e9 in all, which is as narrow
#: a valley as rounding lets one see.
RESOLVED, STRETCH, ROUNDS = 10.0, 30.0, 6
#: No step of the model is longer than this share of the variables' lengths.
LONGEST = 0.2
#: A model's centre is so many of its steps from the bounds: two, and a margin for rounding.
CLEARANCE = 2.1
#: A search ends at this share of the variables' lengths.
FURTHEST = 0.9
#: Second-order corrections follow each move, until the active constraints hold to this share of
#: what they are allowed.
CORRECTIONS, CORRECTED = 8, 0.3
#: Differences of noisy constraints cannot tell singular values below this from zero.
DEPENDENT = 1e-6
#: A mean's values lie within this share of the model's steps, where f rises by a hundredth of σ.
SHAKE = 1e-2
#: At a rough minimum, a fall matters above this share of the run's decrease, or this one of |f|.
OF_DECREASE, OF_VALUE = 1e-6, 1e-8
#: Such a function's values stray from a cubic by at least this share of that fall.
ROUGH = 1e-3


def check(problem: Problem, point: Point) -> Verdict:
    """Check `point`, after measuring the noise there."""
    verdict = _NoisyTest(problem, problem.point(point.x, point.f)).verdict()
    # Far out, the rounding of x makes noise of a smooth function such as sin(x).
    return Verdict(False, TOO_FAR) if verdict.solved and is_far_out(problem, point.x) else verdict


def check_rough(problem: Problem, point: Point) -> Verdict | None:
    """Pass a point if its model neither predicts nor finds a decrease that matters.

    This serves a function that is smooth but for kinks too slight to detect, such as a likelihood
    with the absolute value of each residual. Those spoil its differences as noise would.
    """
    made = problem.evaluate(problem._origin).f - point.f
    negligible = min(OF_DECREASE * abs(made), OF_VALUE * abs(point.f))
    if problem.n > DENSE or not negligible > 100 * problem.precision * abs(point.f):
        return None
    test = _NoisyTest(problem, point, negligible / CLEAR)
    verdict = test.verdict()
    curved = test.known.curvature[1:][test.active].any()  # then the rows may be what is rough
    if curved or not (verdict.solved and test.predicted <= negligible):
        return None
    move = test.steps * test.free * generic_direction(problem.n)
    level = roughness(lambda points: problem.values(points)[:, None], point.x, move)
    if not level.item() > ROUGH * negligible:  # a smooth function must pass the strict check
        return None
    reason = f"The point is a local minimum to within {negligible:.1e} in the objective"
    return Verdict(True, f"{reason}, which is too rough for more digits.", y=verdict.y)


class _NoisyTest:
    def __init__(self, problem: Problem, point: Point, least_noise: float = 1e-300) -> None:
        self.problem, self.point = problem, point
        self.g = point.g
        what, remedy = "checking a point of a noisy function", "give exact derivatives"
        require_memory(5 * problem.n * (problem.n + problem.m), what, remedy)
        J: Matrix = point.jacobian if problem.m else np.empty((0, problem.n))
        self.J = J.toarray() if sparse.issparse(J) else J
        self.known = known = estimates(problem, point.x)
        unit = units(problem, point.x)
        self.primal = Feasibility(problem, point, ACCEPTABLE, unit, Terms(self.J))
        self.allowed = CLEAR * known.noise[1:] + self.primal.allowed
        self.sigma = max(known.noise[0], rounding_error(problem, point.f), least_noise)
        self.y, self.active = np.zeros(problem.m), np.zeros(problem.m, dtype=bool)
        self.free = problem.lower < problem.upper
        #: Whether the objective was seen to change at all.
        self.varies = False
        #: The largest decrease that a model has predicted.
        self.predicted = 0.0

    def verdict(self) -> Verdict:
        problem, point, known = self.problem, self.point, self.known
        if not all(np.isfinite(part).all() for part in (point.f, self.g, self.J, known.curvature)):
            return Verdict(False, "A derivative is NaN or infinite at the point.")
        if self._leans_on_wrong_jacobian():
            return Verdict(False, INFEASIBLE)
        if not self._is_feasible(point) or (step := self._find_active_set()) is None:
            return Verdict(False, INFEASIBLE)
        y = self.y if problem.m else None
        self.sigma += float(np.abs(self.y) @ known.noise[1:])
        self.value = self._mean(point.x)
        for direction in self._directions(step):
            if lower := self._search(direction):
                fall = f"A point nearby is lower by {self.value - lower.f:.2g}"
                return Verdict(False, f"{fall}, against {self._noise()}.", lower, y)
        if not (self.varies or self._has_changed()):
            return Verdict(False, f"The objective's changes are lost in {self._noise()}.", y=y)
        return Verdict(True, f"The point is a local minimum to within {self._noise()}.", y=y)

    def _noise(self) -> str:
        own, of_rows = self.known.noise[0], self.known.noise[1:].max(initial=0.0)
        parts = [f"{own:.1e} in the objective"] * bool(own)
        parts += [f"{of_rows:.1e} in the constraints"] * bool(of_rows)
        return f"noise of about {' and '.join(parts)}"

    def _has_changed(self) -> bool:
        slope = float(np.abs(self.g) @ self.known.lengths)
        made = self.problem.evaluate(self.problem._origin).f - self.value
        steep = slope > 10 * float(self.known.gradient_noise @ self.known.lengths)
        return steep or abs(made) > 2 * CLEAR * self.sigma

    def _leans_on_wrong_jacobian(self) -> bool:
        """Whether wild differences of a constraint without noise may excuse its violation."""
        if self.known.noise[1:].any() or self.point.violation <= ACCEPTABLE:
            return False
        return self.primal.wrong_jacobian_row(np.zeros(self.problem.m, dtype=bool)) is not None

    def _is_feasible(self, point: Point) -> bool:
        problem, c = self.problem, point.rows
        inside = np.array_equal(point.x, problem.project(point.x))
        return inside and bool(
            (np.maximum(problem.row_lower - c, c - problem.row_upper) <= self.allowed).all()
        )

    def _find_active_set(self) -> Vector | None:
        """Solve the model with a diagonal Hessian; set the multipliers and the model's `steps`."""
        problem, x, c, known = self.problem, self.point.x, self.point.rows, self.known
        bends = np.abs(known.curvature[0])
        floor = (np.abs(self.g) * known.lengths + self.sigma) / known.lengths**2
        unit = np.maximum(bends, floor) ** -0.5
        A = self.J * unit
        norms = np.maximum(np.linalg.norm(A, axis=1), 1e-300)
        divisors = np.concatenate([unit, norms])
        lower = np.minimum(np.concatenate([problem.lower - x, problem.row_lower - c]), 0) / divisors
        upper = np.maximum(np.concatenate([problem.upper - x, problem.row_upper - c]), 0) / divisors
        slack = np.full(lower.size, 1e-9 * math.sqrt(self.sigma))
        found = solve_qp(np.eye(x.size), self.g * unit, A / norms[:, None], lower, upper, slack)
        if found is None:
            return None
        self.y = found[1][x.size :] / norms
        self.active = (self.y != 0) | (problem.row_lower == problem.row_upper)
        # A bound holds its variable if the way to it is worth less than the noise, and its
        # multiplier more than the slope that an error within the noise leaves across a valley.
        z = np.abs(found[1][: x.size])
        weak = z <= 2 * CLEAR * math.sqrt(self.sigma)
        self.free &= weak | (z * np.abs(found[0]) > self.sigma)
        bends = np.maximum(bends + np.abs(self.y) @ np.abs(known.curvature[1:]), 1e-300)
        self.steps = np.minimum(np.sqrt(2 * RISE * self.sigma / bends), LONGEST * known.lengths)
        A = self.J[self.active] * (self.steps * self.free)
        self.norms = np.maximum(np.linalg.norm(A, axis=1), 1e-300)
        self.normals = A / self.norms[:, None]
        self.projection = Projection(self.normals, DEPENDENT)
        return np.asarray(found[0] * unit)

    def _directions(self, step: Vector) -> Iterator[Vector]:
        self.predicted = -0.5 * float(self.g @ step)
        yield step
        problem, x, free = self.problem, self.point.x, self.free
        Z = np.zeros((0, x.size))
        if free.any():
            basis = (
                null_space(self.normals[:, free], DEPENDENT).T
                if self.active.any()
                else np.eye(free.sum())
            )
            Z = np.zeros((len(basis), x.size))
            Z[:, free] = basis * self.steps[free]
        if 0 < len(Z) <= DENSE:
            # Opposite steps cancel each other's truncation errors.
            ahead, behind = (
                SubspaceHessian(problem, self._lagrangian, x, s * Z, self.steps) for s in (1, -1)
            )
            yield from self._of_model(Z, Z @ self.g, 0.5 * (ahead.matrix() + behind.matrix()))
        elif len(Z):
            yield (x - problem._origin) * free

    def _of_model(self, Z: Vector, slopes: Vector, H: Vector) -> Iterator[Vector]:
        """Yield Newton's step and the flattest directions of a model along the rows of `Z`.

        In a narrow valley, a direction that is nearly flat meets the wall before f has fallen.
        Principal axes with ever longer steps along the flat ones find the floor (Brent, 1973).
        """
        problem, x = self.problem, self.point.x
        room, centred = (problem.upper - problem.lower) / (2 * CLEARANCE), True
        longest = np.maximum(np.minimum(LONGEST * self.known.lengths, room), 1e-300)
        for rounds_left in range(ROUNDS, -1, -1):
            values, vectors = np.linalg.eigh(H)
            modes, slopes = vectors.T @ Z, slopes @ vectors
            shares = slopes / np.maximum(np.abs(values), RESOLVED * self.sigma)
            if centred:
                self.predicted = max(self.predicted, 0.5 * float(slopes @ shares))
                yield -shares @ modes
            for mode in modes[:FLATTEST][values[:FLATTEST] < 0.5 * RISE * self.sigma]:
                yield from (mode, -mode)
            wanted = np.where(np.abs(values) < RESOLVED * self.sigma, STRETCH, 1.0)
            stretch = np.minimum(wanted, 1 / np.abs(modes / longest).max(axis=1))
            if not (rounds_left and (stretch > 2).any()):
                return
            Z = modes * stretch[:, None]
            # Where a valley meets a bound, its axes are measured as near as their steps fit.
            reach = CLEARANCE * np.abs(Z).max(axis=0)
            centre = np.clip(x, problem.lower + reach, problem.upper - reach)
            slopes, H = central_model(self._lagrangian, centre, Z)
            centred = np.array_equal(centre, x)

    def _lagrangian(self, points: Vector) -> Vector:
        values, problem = self.problem.values(points), self.problem
        if problem.nonlinear is None or not self.y.any():
            return values
        return (
            values
            - problem._evaluator.nonlinear_rows(points) @ self.y[-problem.nonlinear.lower.size :]
        )

    def _search(self, direction: Vector) -> Point | None:
        """Double the step until the objective clearly rises; return a clearly lower point."""
        length, furthest = largest(direction / self.steps), largest(direction / self.known.lengths)
        if not 0 < length < math.inf:
            return None
        t, best = 0.25 / max(length, 1.0), None
        while t * furthest <= FURTHEST and (trial := self._at(t * direction)):
            best = trial if best is None or trial.f < best.f else best
            if not trial.f < best.f + 2 * CLEAR * self.sigma:
                break
            t *= 2 if t * length > 0.1 else 8
        self.varies |= t * furthest <= FURTHEST
        if best is None or not best.f < self.value - (CLEAR - 1) * self.sigma:
            return None
        mean = self._mean(best.x)  # afresh, since the lowest of several values is a lucky one
        return self.problem.point(best.x, mean) if mean < self.value - CLEAR * self.sigma else None

    def _at(self, move: Vector) -> Point | None:
        """Move, and correct back to the active rows; return the point if it is feasible."""
        problem, active = self.problem, self.active
        trial = problem.point(problem.project(self.point.x + move))
        target = np.where(self.y > 0, problem.row_lower, problem.row_upper)[active]
        for _ in range(CORRECTIONS):
            drift = trial.rows[active] - target
            if not (np.abs(drift) > CORRECTED * self.allowed[active]).any():
                break
            back = self.steps * self.free * self.projection.step(drift / self.norms)
            trial = problem.point(problem.project(trial.x - back))
        return trial if self._is_feasible(trial) and math.isfinite(trial.f) else None

    def _mean(self, x: Vector) -> float:
        """Average around `x`, since noise that depends on x alone repeats at one place."""
        inside = (x - self.problem.lower > self.steps) & (self.problem.upper - x > self.steps)
        shake = SHAKE * self.steps * inside * generic_direction(x.size)
        return float(self.problem.values(x + np.outer(np.linspace(-1, 1, REPEATS), shake)).mean())
