"""The main loop of ``sqp``."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from optplug import Options, Problem, State, Status, Stop
from optplug.numerics import largest, require_memory
from optplug.numerics.differences import estimates
from optplug.numerics.kinks import has_kink
from optplug_sqp import nonsmooth
from optplug_sqp.hessian import ScaledBFGS
from optplug_sqp.line_search import Merit, search
from optplug_sqp.subproblem import Linearisation, Step

#: An iteration holds about this many copies of the dense Hessian and of the dense Jacobian.
MATRICES = 5
#: It takes some n³ operations.
LARGEST = 5000
#: A step cut to this share of its length suggests a kink, noise or a wrong model.
JAMMED = 1e-2
#: So many jammed steps in a row count as a failed line search.
JAMS = 5
#: One is enough if it promised less than this share of the decrease so far, and a hundredth of
#: that of |f|. Slight kinks, as in an EGARCH likelihood, would hold the run up for long.
LITTLE = 3e-6
#: So many steps may promise less than the noise in the values, unless one is `VISIBLE`.
BLIND_STEPS = 3
#: The check may refuse so many points, each after a step that is ten times smaller than the last.
REFUSALS = 4
#: A promised decrease of this many times the noise is beyond doubt.
VISIBLE = 100


def iterate(problem: Problem, options: Options) -> Generator[State, None, Stop | None]:
    """Solve a quadratic model, search along its step by values alone, and update the model."""
    if problem.n > LARGEST:
        raise ValueError(f"sqp keeps n-by-n matrices, and n is {problem.n}; use 'mscg' or 'neural'")
    what = f"sqp with {problem.n:,} variables and {problem.m:,} constraints"
    require_memory(MATRICES * problem.n * (problem.n + problem.m), what, "use 'mscg' or 'neural'")
    start = problem.evaluate(problem.x0)
    if not (here := Linearisation(problem, start)).is_defined:
        yield State(start, settled=False)
        return Stop(Status.NAN)
    hessian, merit = ScaledBFGS(here), Merit(problem)
    refusals, blind, jams, refined = 0, 0, 0, False
    # Aim beyond a loose tolerance: a refusal costs more than the steps that it would save.
    tol = min(options.tol, math.sqrt(1e-8 * options.tol), 1e-6)
    while here.is_defined:
        if (step := here.solve(hessian.matrix)) is None:
            yield State(here.point, settled=False)
            trial, alpha = None, 0.0
        else:
            settled = is_negligible(step, here, hessian, start.f, tol / 10**refusals)
            yield State(here.point, step.y, settled=settled)
            merit.prepare(here, step)
            refusals += settled
            blind = (
                0 if -merit.slope > VISIBLE * merit.noise else blind + (-merit.slope <= merit.noise)
            )
            if blind > BLIND_STEPS or refusals > REFUSALS or not step.d.any():
                return None
            trial, alpha = search(here, step, merit)
            if alpha < JAMMED and -merit.slope <= VISIBLE * merit.noise and not merit.is_noisy:
                return None  # a long sum rounds more coarsely than one number
        point, jams = trial or here.point, jams + 1 if alpha < JAMMED else 0
        if jams and has_kink(problem, point):
            yield from nonsmooth.iterate(problem, point, options)
            return None
        little = min(LITTLE * abs(start.f - point.f), 1e-2 * LITTLE * abs(point.f))
        if jams and not merit.is_noisy and -merit.slope < little:
            if refined:
                yield State(point, step and step.y, settled=False)
                return None
            jams = JAMS
        if jams and estimates(problem, point.x).noise.any() > here.estimates.noise.any():
            here = Linearisation(problem, problem.point(point.x, point.f))
            hessian = ScaledBFGS(here)
        elif step is not None and trial is not None and jams < JAMS:
            here, before = Linearisation(problem, trial), here
            hessian.update(before, here, step.y)
        elif step is not None and problem.refine_differences():
            here, jams, refined = Linearisation(problem, problem.point(point.x, point.f)), 0, True
        elif hessian.updates > JAMS * (trial is not None) + 1 and not blind:
            hessian, jams = ScaledBFGS(here), 0
        else:
            break
    return None


def is_negligible(
    step: Step, here: Linearisation, hessian: ScaledBFGS, first_value: float, tol: float
) -> bool:
    """Whether the model's minimum is so near that the point is worth a check.

    Each inequality is one of the check's own, with a margin so that a refusal is rare.
    """
    point, known = here.point, here.estimates
    if known.noise.any():
        return False
    size, made = np.maximum(np.abs(point.x), 1e-2 * known.lengths), abs(first_value - point.f)
    if (here.violations > 0.3 * tol * (np.abs(here.J) @ size)).any():
        return False
    if step.curvature <= 1e-5 * tol**2 * min(made, 1.0):  # at a singular minimum x lags behind f
        return True
    factor = min(max(size.size, 5), 30) if here.problem.differenced else 1  # as the check allows
    if not largest(step.d / size) <= 0.01 * factor * math.sqrt(tol):
        return False
    scale = min(made or math.inf, float(hessian.diagonal @ size**2), max(1e3 * abs(point.f), 1.0))
    return 0.5 * step.curvature <= (0.7 * factor * tol) ** 2 * scale
