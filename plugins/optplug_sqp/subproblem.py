"""The quadratic subproblem at one point."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from optplug import Matrix, Point, Problem, Vector
from optplug.numerics import largest
from optplug.numerics.active_set import solve_qp
from optplug.numerics.differences import estimates

#: A row's value is uncertain by this share of its terms.
ROUNDING = 1e-15
#: A step removes the linearised constraints' violation, or half if they are inconsistent (Powell).
RELAXATIONS = (1.0, 0.5)


class Step(NamedTuple):
    """The step `d`, the rows' multipliers, ``dᵀBd``, and the share of the violation it removes."""

    d: Vector
    y: Vector
    curvature: float
    share: float


class Linearisation:
    """The objective and the constraints to first order at `point`."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem, self.point = problem, point
        self.is_defined = math.isfinite(point.f + point.violation)
        if not self.is_defined:
            return
        J: Matrix = point.jacobian if problem.m else np.empty((0, problem.n))
        self.g, self.J = point.g, J.toarray() if sparse.issparse(J) else J
        self.is_defined = math.isfinite(largest(self.g) + largest(self.J.ravel()))
        self.estimates = estimates(problem, point.x)
        self.violations = violations(problem, point)

    def solve(self, B: Vector) -> Step | None:
        """Minimise ``gᵀd + ½ dᵀBd`` within the bounds and the linearised constraints."""
        problem, x, c = self.problem, self.point.x, self.point.rows
        unit = B.diagonal() ** -0.5  # the solver tells dependent rows best in these units
        A = self.J * unit
        norms = np.sqrt(np.square(A).sum(axis=1))
        norms[norms == 0] = 1.0
        divisors = np.concatenate([unit, norms])
        lower = np.concatenate([problem.lower - x, problem.row_lower - c]) / divisors
        upper = np.concatenate([problem.upper - x, problem.row_upper - c]) / divisors
        slack = ROUNDING * np.concatenate([np.abs(x), self.row_terms()]) / divisors
        scaled = B * unit * unit[:, None], self.g * unit, A / norms[:, None]
        for share in RELAXATIONS:
            kept = (1 - share) * (np.maximum(lower, 0) + np.minimum(upper, 0)) if share < 1 else 0
            try:
                found = solve_qp(*scaled, lower - kept, upper - kept, slack)
            except np.linalg.LinAlgError:
                return None
            if found is not None:
                d, z, y = found[0] * unit, found[1][: x.size], found[1][x.size :] / norms
                if problem.bounded:  # so that a unit step ends on its bounds
                    d = np.where(z == 0, d, np.where(z > 0, problem.lower, problem.upper) - x)
                curvature = float(d @ B @ d)
                return Step(d, y, curvature, share) if math.isfinite(curvature) else None
        return None

    def row_terms(self) -> Vector:
        """Return the size of the terms in each row's value."""
        return np.abs(self.J) @ np.abs(self.point.x) + np.abs(self.point.rows)


def violations(problem: Problem, point: Point) -> Vector:
    """Return each row's distance from its bounds."""
    c = point.rows
    return np.maximum(np.maximum(problem.row_lower - c, c - problem.row_upper), 0.0)
