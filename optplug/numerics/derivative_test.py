"""The derivative test: compares the user's gradient with differences, to name a wrong entry."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optplug.arrays import Vector, dot, generic_direction, largest
from optplug.evaluation import Point
from optplug.evaluation.noise import OFFSETS, deviation
from optplug.evaluation.steps import StepLengths
from optplug.options import Options
from optplug.parts import Objective
from optplug.problem import Problem

__all__ = ["replace_wrong_gradient"]

#: At most this many entries of a gradient are compared with differences.
_SAMPLE = 50
#: The screening step, as a share of the variables. Even a float32 function resolves it to 1%.
_SCREEN = 1e-4
#: A bound on the noise is this many of its standard deviations.
_DEVIATIONS = 5


def measure_noise(problem: Problem, point: Point, scale: Vector) -> float:
    """Return a bound on the objective's rounding errors at `point`, from a very short line.

    The line grows until the values on it differ, since a function may round coarsely.
    """
    direction = scale * generic_direction(scale.size)
    for reach in (1e-10, 1e-8, 1e-6, 1e-4):
        held = problem.project(point.x + reach * direction) != point.x + reach * direction
        line = point.x + OFFSETS[1:, None] * np.where(held, 0.0, reach * direction)
        values = np.array([point.f] + [problem.evaluate(x).f for x in line])
        if not np.isfinite(values).all():
            return 0.0
        if np.unique(values).size > OFFSETS.size // 2:
            break
    return _DEVIATIONS * float(deviation(values))


def replace_wrong_gradient(problem: Problem, point: Point, screen: bool = False) -> str:
    """Let the rest of a solve use differences if the gradient is wrong at `point`.

    A gradient stays if an entry is right but for its sign: that is a mistake, which the run's
    failure should name.

    Parameters
    ----------
    problem : Problem
        The one that the method was given.
    point : Point
    screen : bool
        Whether to take a closer look only if one directional derivative is off by over 1%. That
        costs two values, where the closer look costs 12 for each of up to 50 variables.

    Returns
    -------
    str
        A sentence that names a wrong entry, or "" if the gradient stays.
    """
    evaluator, x = problem._evaluator, point.x
    if evaluator.root is not evaluator or not isinstance(problem.objective, Objective):
        return ""
    if (
        problem.objective.gradient is None
        or not np.isfinite(point.f)
        or not largest(point.g) < np.inf
    ):
        return ""
    move = _SCREEN * np.abs(x) * np.abs(generic_direction(x.size))
    move *= np.sign(point.g) * (move <= np.minimum(problem.upper - x, x - problem.lower))
    rise = (
        0.5 * (problem.evaluate(x + move).f - problem.evaluate(x - move).f) if move.any() else 0.0
    )
    predicted, rounding = dot(point.g, move), 100 * problem.precision * abs(point.f)
    evaluator.last = point  # the method will ask for it next
    if screen and not (rise > 0 and abs(rise - predicted) > 1e-2 * predicted + rounding):
        return ""
    with evaluator.probing():
        wrong = next(_wrong_entries(problem, point, np.inf), None)
    if wrong is None or abs(point.g[wrong.variable] + wrong.slope) <= 1e-2 * abs(wrong.slope):
        return ""
    problem.objective = dataclasses.replace(problem.objective, gradient=None, paired=False)
    evaluator.use_differences(problem.objective)
    return f"{_sentence(problem, point, wrong)} Differences were used in its place."


def suspect_gradient(problem: Problem, point: Point, sizes: Vector | float = np.inf) -> str:
    """Return a sentence that names a wrong entry of the user's gradient, or nothing.

    It compares up to 50 entries with differences at several steps, so that neither noise nor a
    kink is blamed on the gradient. That takes about 12 values for each.

    `sizes` limits the distances over which the objective is thought to vary.
    """
    if problem.objective.gradient is None or problem._evaluator.root.differences or not problem.n:
        return ""
    with problem._evaluator.probing():
        worst = max(_wrong_entries(problem, point, sizes), default=None)
    return "" if worst is None else _sentence(problem, point, worst)


class _WrongEntry(NamedTuple):
    """The error times the variable's length, the variable, and the slope that differences give."""

    weight: float
    variable: int
    slope: float


def _sentence(problem: Problem, point: Point, wrong: _WrongEntry) -> str:
    i = wrong.variable
    return (
        f"The gradient looks wrong: its component {i}, for {problem.variable_name(i)}, is "
        f"{point.g[i]:.6g}, but differences give {wrong.slope:.6g}. Correct it, or leave it out."
    )


def _wrong_entries(problem: Problem, point: Point, sizes: Vector | float) -> Iterator[_WrongEntry]:
    g, x = point.g, point.x
    chosen = np.arange(x.size)
    if x.size > _SAMPLE:  # the largest entries, and others spread evenly
        spread = np.linspace(0, x.size - 1, _SAMPLE // 2).astype(int)
        chosen = np.union1d(np.argsort(-np.abs(g))[: _SAMPLE // 2], spread)
    lengths = np.minimum(StepLengths(problem, Options()).lengths(x), sizes)
    noise = max(100 * problem.precision * abs(point.f), measure_noise(problem, point, lengths))
    for i in chosen.tolist():
        slope = _contradiction(problem, point, i, problem.precision ** (1 / 3) * lengths[i], noise)
        if not np.isnan(slope):
            yield _WrongEntry(abs(g[i] - slope) * lengths[i], i, slope)


def _contradiction(problem: Problem, point: Point, i: int, h: float, noise: float) -> float:
    """Return a slope that refutes entry `i` of the gradient, or NaN if any step bears it out."""
    refuting = np.nan
    for step in (10 * h, h / 10, h / 1000, 1e3 * h, 1e5 * h, h / 1e5):
        if step > 10 * h and np.isnan(refuting):
            break  # the rest only test a refutation; the last suits an offset, such as a date
        secants = np.array([_slope(problem, point, i, t * step) for t in (1, -1, 0.5, -0.5)])
        secants = secants[np.isfinite(secants)]
        if secants.size < 2:
            continue
        # The true slope lies among the secants, whether they differ by curvature, kinks or noise.
        slope = float(secants.mean())
        doubt = 2 * np.ptp(secants) + 2 * noise / step
        if abs(point.g[i] - slope) > doubt + 1e-3 * abs(slope):
            refuting = slope if np.isnan(refuting) else refuting
        elif doubt < 0.5 * np.fmax(abs(slope), abs(point.g[i] - refuting)):
            return np.nan
    return refuting


def _slope(problem: Problem, point: Point, i: int, h: float) -> float:
    x = point.x.copy()
    x[i] += h
    if x[i] == point.x[i] or not problem.lower[i] <= x[i] <= problem.upper[i]:
        return np.nan
    return (problem.evaluate(x).f - point.f) / float(x[i] - point.x[i])
