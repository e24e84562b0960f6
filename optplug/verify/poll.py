"""The check of a global search, which may have no derivatives: no neighbour is better."""

from __future__ import annotations

import numpy as np

from optplug.evaluation import Point
from optplug.options import Options
from optplug.problem import Problem
from optplug.verify import kkt
from optplug.verify.verdict import Verdict

STEP = 1e-4


def check(problem: Problem, point: Point, options: Options) -> Verdict:
    """Check that `point` is feasible and that no step along one variable improves on it."""
    tol = max(options.tol, kkt.ACCEPTABLE)
    if not kkt.is_feasible(problem, point, tol):
        return Verdict(False, "No feasible point was found.")
    steps = STEP * kkt.sizes(problem, point.x)
    if problem.integer is not None:
        if (point.x != np.round(point.x))[problem.integer].any():
            return Verdict(False, "An integer variable has a fractional value.")
        steps[problem.integer] = 1.0
    for i, step in enumerate(steps):
        for sign in (1, -1):
            x = point.x.copy()
            x[i] += sign * step
            near = problem.point(x)
            noise = 8 * problem.precision * abs(point.f)
            if near.violation <= point.violation and near.f < point.f - noise:
                return Verdict(False, f"Moving {problem.variable_name(i)} improves it.", near)
    return Verdict(True, "This is the best point found; it is not proven to be the global optimum.")
