"""A line search on the ℓ1 merit function that needs no derivatives at its trials.

A value costs 1/n of a differenced gradient, so it pays to come near the minimum along the line.
"""

from __future__ import annotations

import math

import numpy as np

from optplug import Point, Problem, Vector
from optplug.numerics import dot, largest
from optplug.numerics.projection import Projection
from optplug_sqp.subproblem import Linearisation, Step, violations

#: The share of the predicted decrease that a step must make.
DECREASE = 1e-4
#: The first trial moves no variable by more than this many times its length.
LONGEST = 2.0
#: Trials that shorten a step, by 2 to 10 times each; and that lengthen it, by up to 4 times.
BACKTRACKS, EXTRAPOLATIONS = 20, 20
#: The first so many trials get a second-order correction.
CORRECTED = 3
#: A step within this share of the parabola's minimum is good enough.
NEAR = 0.1
#: A penalty weight must exceed its multiplier, or the merit function is not exact.
MARGIN = 1.1
#: A differenced Jacobian lets a step drift from a linear constraint by this share of its terms.
DRIFT = 1e-8


class Merit:
    """``f + Σ wᵢ·violationᵢ``, with Powell's weights."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.weights = problem, np.zeros(problem.m)
        self.slope, self.noise, self.is_noisy = 0.0, 0.0, False

    def weigh(self, y: Vector) -> None:
        """Raise the weights above the multipliers `y`, or let them sink halfway to those."""
        least = MARGIN * np.abs(y)
        self.weights = np.maximum(least, 0.5 * (self.weights + least))

    def prepare(self, here: Linearisation, step: Step) -> None:
        """Set the weights for `step`, the `slope` along it, and the `noise` in the values."""
        known, precision = here.estimates.noise, self.problem.precision
        self.slope, self.noise = dot(here.g, step.d), known[0] + 2 * precision * abs(here.point.f)
        self.is_noisy = bool(known.any())
        if self.problem.m:
            self.weigh(step.y)
            self.slope -= step.share * dot(self.weights, here.violations)
            self.noise += dot(self.weights, known[1:] + 4e-16 * here.row_terms())

    def __call__(self, point: Point) -> float:
        if not self.problem.m:
            return point.f
        with np.errstate(all="ignore"):
            return point.f + dot(self.weights, violations(self.problem, point))


def search(here: Linearisation, step: Step, merit: Merit) -> tuple[Point | None, float]:
    """Return a point of lower merit and its step length, beside the first one tried."""
    problem, start = here.problem, merit(here.point)
    first = alpha = min(1.0, LONGEST / largest(step.d / here.estimates.lengths))
    for k in range(BACKTRACKS):
        trial = problem.point(problem.project(here.point.x + alpha * step.d))
        if (trial.x == here.point.x).all() or (
            k and merit.is_noisy and -alpha * merit.slope < merit.noise
        ):
            break
        enough = start + DECREASE * alpha * merit.slope + 2 * merit.noise
        if (value := merit(trial)) <= enough:
            trial, alpha = _refine(here, step, merit, trial, alpha)
            return trial, alpha / first
        corrected = _correct(here, step, trial, alpha) if k < CORRECTED else None
        if corrected is not None and merit(corrected) <= enough:
            return corrected, alpha / first
        share = -0.5 * alpha * merit.slope / (value - start - alpha * merit.slope)
        alpha *= min(max(share, 0.1), 0.5) if math.isfinite(value) else 0.1
    return None, 0.0


def _refine(
    here: Linearisation, step: Step, merit: Merit, best: Point, alpha: float
) -> tuple[Point, float]:
    """Move to the minimum of the Lagrangian's parabola, while that lowers the merit."""
    problem, point, y = here.problem, here.point, step.y
    slope, shortened = dot(here.g - y @ here.J, step.d), 0
    tolerated = max(point.violation, DRIFT * largest(here.row_terms())) if problem.m else 0.0
    for _ in range(EXTRAPOLATIONS):
        if shortened == 2 or not -alpha * min(slope, merit.slope) > 10 * merit.noise:
            break
        change = best.f - point.f - (dot(y, best.rows - point.rows) if y.size else 0.0)
        bend = change - alpha * slope
        factor = min(-0.5 * alpha * slope / bend, 4.0) if bend > 0 else 4.0
        if abs(factor - 1) < NEAR or not factor > 0:
            break
        # The unit step is the one that meets the linearised constraints.
        longer = min(factor * alpha, 1.0) if alpha < 1 and y.any() else factor * alpha
        trial = problem.point(problem.project(point.x + longer * step.d))
        # Far from the constraints the merit may fall without end, as the weights are only local.
        strays = longer > max(alpha, 1) and trial.violation > max(best.violation, tolerated)
        if strays or not merit(trial) < merit(best):
            break
        best, alpha, shortened = trial, longer, shortened + (factor < 4)
    return best, alpha


def _correct(here: Linearisation, step: Step, trial: Point, alpha: float) -> Point | None:
    """Return `trial` with a second-order correction back to the active rows, if they curve."""
    problem, active = here.problem, step.y != 0
    if problem.nonlinear is None or not active.any():
        return None
    drift = (trial.rows - here.point.rows - here.J @ (trial.x - here.point.x))[active]
    if (
        not 1e-9 * largest(here.row_terms()[active]) * largest(alpha * step.d)
        < largest(drift)
        < math.inf
    ):
        return None
    unit = here.estimates.lengths * ((problem.lower < trial.x) & (trial.x < problem.upper))
    A = here.J[active] * unit
    norms = np.maximum(np.abs(A).max(axis=1), 1e-300)
    move = unit * Projection(A / norms[:, None], 1e-8).step(drift / norms)
    return problem.point(problem.project(trial.x - move))
