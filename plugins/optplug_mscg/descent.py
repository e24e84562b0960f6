"""The main loop of ``mscg``."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from optplug import Point, Problem, State, Vector
from optplug.numerics.linesearch import Trial, wolfe_search
from optplug_mscg import kernels
from optplug_mscg.beta import CLASSICAL, Step, modified_secant
from optplug_mscg.metric import Euclidean, QuasiNewton
from optplug_mscg.options import Options


def iterate(problem: Problem, options: Options) -> Iterator[State]:
    """Search along ``d = −Pg + βd``, in the variables that no bound holds."""
    point = problem.evaluate(problem.x0)
    yield State(point)
    pairs, rho = options.pairs(problem.n), options.rho
    metric = QuasiNewton(problem, point, rho, pairs) if pairs else Euclidean(problem, rho)
    direction = Direction(problem, point)
    direction.restart(point, metric.gradient(point, direction.mask))
    while True:
        d, slope, found = direction.d, direction.slope, None
        if -math.inf < slope < 0:
            alpha = metric.step_length(point, d, slope)
            found = wolfe_search(problem, Trial(0.0, point, slope), d, alpha, metric.curvature)
        if found is None:
            if metric.is_fresh:
                return
            metric.reset(point)
            direction.restart(point, metric.gradient(point, direction.mask))
            continue
        same_face = direction.update_face(found.point) and not found.bent
        gradient, step = metric.update(point, found, direction.mask)
        point = found.point
        beta = choose_beta(step, options, metric.gammas) if step and same_face else 0.0
        direction.turn(point, gradient, beta)
        yield State(point)


def choose_beta(step: Step, options: Options, gammas: tuple[float, float]) -> float:
    """Return β, or 0 where its formula breaks down."""
    try:
        if options.beta == "mscg":
            beta = modified_secant(step, *gammas)
        else:
            beta = CLASSICAL[options.beta](step, options.t)
    except (ZeroDivisionError, ValueError):  # products underflow at extreme scales
        return 0.0
    return beta if math.isfinite(beta) else 0.0


class Direction:
    """The search direction, its slope, and the face of the box that it lies in."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem = problem
        self.d, self.slope = np.zeros(problem.n), 0.0
        self.mask = np.ones(problem.n if problem.bounded else 0)
        self.update_face(point)

    def update_face(self, point: Point) -> bool:
        """Choose the free variables at `point`; return whether they are the same as before."""
        box = self.problem
        return not (
            box.bounded and kernels.mark_free(point.x, point.g, box.lower, box.upper, self.mask)
        )

    def restart(self, point: Point, gradient: Vector) -> None:
        """Point straight downhill."""
        self.d.fill(0.0)
        self.turn(point, gradient, 0.0)

    def turn(self, point: Point, gradient: Vector, beta: float) -> None:
        """Set ``d = −gradient + βd``, or restart if that does not descend."""
        self.slope = kernels.combine(self.d, beta, gradient, point.g)
        if self.problem.bounded:
            box = self.problem
            self.slope = kernels.block(self.d, point.x, point.g, box.lower, box.upper)
        if beta and not self.slope < 0:
            self.restart(point, gradient)
