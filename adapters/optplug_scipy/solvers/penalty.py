"""Rows as a penalty, for the global solvers. It only has to find the right basin."""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from optplug import Problem, Vector
from optplug_scipy.solvers.functions import Functions

#: Random points of the box that show how much the objective and each row vary.
SAMPLES = 16
#: A violation of 1/√weight of a row's variation costs as much as the objective's. A heavy weight
#: makes valleys too narrow to search, so each is tried only if the last found nothing feasible.
WEIGHTS = (10.0, 1e4)


class Penalised(Functions):
    """The objective plus the weighted squares of the violations of the `chosen` rows."""

    def __init__(
        self,
        problem: Problem,
        chosen: npt.NDArray[np.bool_],
        weight: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(problem)
        places = rng.uniform(problem.lower, problem.upper, (SAMPLES, problem.n))
        points = [problem.evaluate(rounded(problem, x)) for x in places]
        spread = [_spread(column) for column in np.array([[p.f, *p.rows] for p in points]).T]
        self.weights = chosen * weight * spread[0] / np.square(spread[1:])

    def value(self, x: Vector) -> float:
        """Return the penalised objective."""
        excess = self._excess(x)
        defined = np.isfinite(excess).all()
        return super().value(x) + float(self.weights @ excess**2) if defined else math.inf

    def gradient(self, x: Vector) -> Vector:
        """Return its gradient."""
        with np.errstate(invalid="ignore"):
            pull = (2 * self.weights * self._excess(x)) @ self.point(x).jacobian
        return super().gradient(x) + np.where(np.isfinite(pull), pull, 0.0)

    def _excess(self, x: Vector) -> Vector:
        rows = self.point(x).rows
        with np.errstate(invalid="ignore"):
            return rows - np.clip(rows, self.problem.row_lower, self.problem.row_upper)


def rounded(problem: Problem, x: Vector) -> Vector:
    """Return `x` with each integer variable at the nearest whole value in its bounds."""
    if problem.integer is None:
        return x
    whole = np.clip(np.round(x), np.ceil(problem.lower), np.floor(problem.upper))
    return np.where(problem.integer, whole, x)


def _spread(values: Vector) -> float:
    """Return the typical distance from the median, which one huge value does not change."""
    known = values[np.isfinite(values)]
    return (float(np.median(np.abs(known - np.median(known)))) if known.size else 0.0) or 1.0
