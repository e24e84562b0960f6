"""Rows as a penalty, for the global solvers. It only has to find the right basin."""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from optplug import Problem, Vector
from optplug_scipy.solvers.functions import Functions

#: Random points of the box that show how much the objective and each row vary.
SAMPLES = 16
#: A violation of 1/√WEIGHT of a row's variation costs as much as the objective's.
WEIGHT = 1e3
#: No polish can mend a wrong choice of integers, so there a violation must cost more.
INTEGER_WEIGHT = 1e7


class Penalised(Functions):
    """The objective plus the weighted squares of the violations of the `chosen` rows."""

    def __init__(
        self, problem: Problem, chosen: npt.NDArray[np.bool_], rng: np.random.Generator
    ) -> None:
        super().__init__(problem)
        places = rng.uniform(problem.lower, problem.upper, (SAMPLES, problem.n))
        if problem.integer is not None:
            places[:, problem.integer] = problem.x0[problem.integer]
        points = [problem.evaluate(x) for x in places]
        spread = [_spread(column) for column in np.array([[p.f, *p.rows] for p in points]).T]
        weight = WEIGHT if problem.integer is None else INTEGER_WEIGHT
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


def _spread(values: Vector) -> float:
    """Return the typical distance from the median, which one huge value does not change."""
    known = values[np.isfinite(values)]
    return (float(np.median(np.abs(known - np.median(known)))) if known.size else 0.0) or 1.0
