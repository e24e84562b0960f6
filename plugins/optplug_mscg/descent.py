"""The main loop of ``mscg``."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from optplug import Problem, State
from optplug.numerics.linesearch import wolfe_search
from optplug_mscg.direction import Direction
from optplug_mscg.euclidean import Euclidean
from optplug_mscg.options import Options
from optplug_mscg.quasi_newton import QuasiNewton
from optplug_mscg.spells import Spells


def iterate(problem: Problem, options: Options) -> Iterator[State]:
    """Search along ``d = −Pg + βd``, in the variables that no bound holds."""
    point = problem.evaluate(problem.x0)
    yield State(point)
    pairs, rho = options.pairs(problem.n), options.rho
    metric = QuasiNewton(problem, point, rho, pairs) if pairs else Euclidean(problem, rho)
    direction, spells = Direction(problem, point, options, metric), Spells(problem, metric, rho)
    for k in itertools.count():
        if k == spells.due and spells.review(k, point):
            direction = Direction(problem, point, options, metric := spells.metric)
        d, slope, found = direction.d, direction.slope, None
        if -math.inf < slope < 0:
            alpha = metric.step_length(point, d, slope)
            found = wolfe_search(problem, point, d, slope, alpha, metric.curvature)
        if found is None:
            if spells.end(k):
                direction = Direction(problem, point, options, metric := spells.metric)
            elif metric.is_fresh:
                return
            else:
                metric.reset(point)
                direction.restart(point)
            continue
        same_face = direction.update_face(found.point) and not found.bent
        gradient = metric.update(point, found, direction.mask)
        point = found.point
        direction.turn(point, gradient, conjugate=same_face)
        yield State(point, settled=True) if direction.is_negligible else State(point)
