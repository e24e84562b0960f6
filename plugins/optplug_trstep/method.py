"""The trust-region iteration."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from optplug import Point, Problem, State, Vector
from optplug_trstep.box import Box
from optplug_trstep.curvature import Curvature, norm
from optplug_trstep.models import Model, choose_model
from optplug_trstep.options import Options
from optplug_trstep.radius import RULES, Region, RelativeRegion
from optplug_trstep.ratio import GuardedRatio, Ratio

FIRST = 0.5
FIRST_H = 1.0
LEARN = 0


def iterate(problem: Problem, options: Options) -> Iterator[State]:
    """Trust region with step-function radius updates; uses Hessians, dense or sparse, if given."""
    point = problem.evaluate(problem.x0)
    if not (math.isfinite(point.f) and norm(point.g) < math.inf):
        yield State(point, radius=0.0)
        return
    rule = options.rule or RULES[options.variant]
    if options.published:
        region, reduction_ratio = Region(rule, 1.0), Ratio(problem, point, rule.accept)
    else:
        region = RelativeRegion(rule, first_radius(problem, point))
        reduction_ratio = GuardedRatio(problem, point, rule.accept)
    model = choose_model(problem, options, point, region.radius)
    here = Subproblem(problem, model, point)
    while True:
        saddle = options.gtol is not None and here.is_saddle(options.gtol)
        yield State(point, settled=False if saddle else None, radius=region.radius)
        x, length, predicted = here.solve(region.radius)
        if not (length > 0 and 0 < predicted < math.inf):
            return
        trial = problem.evaluate(x)
        ratio = reduction_ratio(point, trial, predicted)
        region.update(ratio, length, norm(point.x))
        if ratio >= rule.accept:
            if trial.f > -math.inf:
                model.learn(point, trial)
            point, here = trial, Subproblem(problem, model, trial)
        elif LEARN and problem.objective.hessian is None and trial.f - point.f < LEARN * predicted and norm(trial.g) < math.inf:
            model.learn(point, trial)
            here = Subproblem(problem, model, point)


def first_radius(problem: Problem, point: Point) -> float:
    """Return a length in the units of x."""
    size, slope = norm(point.x), norm(point.g)
    if size > 0:
        return (FIRST if problem.objective.hessian is None else FIRST_H) * size
    reach = abs(point.f) / slope if slope > 0 else 0.0
    return min(reach, 1.0) if reach > 0 else 1.0


class Subproblem:
    """The model at one point. Its matrix is evaluated only when it is needed."""

    def __init__(self, problem: Problem, model: Model, point: Point) -> None:
        self.problem, self.model, self.point = problem, model, point
        self._quadratic: Box | Curvature | None = None
        self._indefinite: bool | None = None

    def quadratic(self) -> Box | Curvature:
        if self._quadratic is None:
            problem, point = self.problem, self.point
            B = self.model.at(point)
            self._quadratic = B
            if problem.bounded:
                self._quadratic = Box(B, point.g, problem.lower - point.x, problem.upper - point.x)
        return self._quadratic

    def is_saddle(self, gtol: float) -> bool:
        """Whether the projected gradient is within `gtol`, and yet some direction curves down."""
        if self._indefinite is None:
            problem, x, g = self.problem, self.point.x, self.point.g
            if problem.bounded:
                g = np.minimum(np.maximum(g, x - problem.upper), x - problem.lower)
            if abs(g[blas.idamax(g)]) > gtol:
                return False
            self._indefinite = self.quadratic().is_indefinite()
        return self._indefinite

    def solve(self, radius: float) -> tuple[Vector, float, float]:
        """Return the trial point, its distance, and the predicted reduction."""
        problem, x, quadratic = self.problem, self.point.x, self.quadratic()
        if not radius > 0:
            return x, 0.0, 0.0
        if isinstance(quadratic, Box):
            with np.errstate(all="ignore"):
                s, predicted = quadratic.minimize(radius)
            trial = problem.project(x + s)
            # x + (bound − x) may round to a point just short of the bound.
            np.copyto(trial, problem.lower, where=s <= quadratic.lower)
            np.copyto(trial, problem.upper, where=s >= quadratic.upper)
        else:
            s, predicted = quadratic.minimize(self.point.g, radius)
            trial = x + s
        if not predicted > 0 and self._indefinite is None and self.is_saddle(math.inf):
            return self.solve(radius)
        return trial, norm(s) if norm(trial - x) else 0.0, predicted
