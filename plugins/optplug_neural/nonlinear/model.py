"""The form that the solver works on: minimise f(v) with r(v) = 0 and v inside a box.

`v` holds the scaled free variables, then a slack for each inequality. The Lagrangian is
``f + yᵀr − zᵀgap``, so `y` has the opposite sign to the problem's multipliers.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from optplug import Matrix, Point, Problem, State, Vector
from optplug_neural.nonlinear.box import Box
from optplug_neural.nonlinear.scaling import Scales, Submatrix

#: Multipliers whose mean is above this relax the optimality error (Wächter and Biegler's s_max).
LARGE_MULTIPLIER = 100.0


class Model:
    """A problem without its fixed variables and its unlimited rows, scaled, with slacks."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales, self.weight = problem, scales, scales.objective
        self.free = free = np.flatnonzero(problem.lower < problem.upper)
        limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        self.kept = kept = np.flatnonzero(limited)
        self.n, self.m = free.size, kept.size
        self.units, self.row_scales = scales.variables[free], scales.rows[kept]
        low, high = (
            self.row_scales * side[kept] for side in (problem.row_lower, problem.row_upper)
        )
        #: The rows that have a slack.
        self.slack = np.flatnonzero(low < high)
        self.target = np.where(low < high, 0.0, low)
        self.box = Box(
            np.concatenate([problem.lower[free] / self.units, low[self.slack]]),
            np.concatenate([problem.upper[free] / self.units, high[self.slack]]),
        )
        self.size = self.n + self.slack.size
        self.scale_jacobian = Submatrix(kept, free, self.row_scales, self.units)
        self.scale_hessian = Submatrix(free, free, self.weight * self.units, self.units)

    def locate(self, v: Vector) -> Point:
        """Return the problem's point at `v`, with nothing evaluated."""
        x = v[: self.n] * self.units
        if self.n < self.problem.n:
            x, values = self.problem.x0.copy(), x
            x[self.free] = values
        x.flags.writeable = False  # so that the problem need not copy it
        return self.problem.point(x)

    def site(self, v: Vector) -> Site:
        """Evaluate the functions at `v`."""
        return Site(self, v, self.locate(v))

    def variables(self, point: Point) -> Vector:
        """Return `v` for a point, with each slack at its row's value."""
        return np.concatenate([point.x[self.free] / self.units, self.rows(point)[self.slack]])

    def rows(self, point: Point) -> Vector:
        """Return the scaled values of the rows."""
        return self.row_scales * (point.rows if self.m == self.problem.m else point.rows[self.kept])

    def gradient(self, point: Point) -> Vector:
        """Return the scaled objective's gradient in the scaled variables."""
        return (
            self.weight * self.units * (point.g if self.n == point.x.size else point.g[self.free])
        )

    def outer_multipliers(self, y: Vector) -> Vector:
        """Return the problem's multipliers for the model's."""
        outer = np.zeros(self.problem.m)
        outer[self.kept] = y * self.row_scales / -self.weight
        return outer

    def inner_multipliers(self, outer: Vector) -> Vector:
        """Return the model's multipliers for the problem's."""
        return -self.weight * outer[self.kept] / self.row_scales


class Site:
    """The model's functions at one `v`. Derivatives are found on first use."""

    def __init__(self, model: Model, v: Vector, point: Point) -> None:
        self.model, self.v, self.point = model, v, point
        self.f = model.weight * point.f
        self.r = model.rows(point) - model.target
        self.r[model.slack] -= v[model.n :]
        #: The infeasibility that the filter sees.
        self.theta = float(np.abs(self.r).sum())
        self.defined = math.isfinite(self.f) and math.isfinite(self.theta)

    @cached_property
    def gap(self) -> Vector:
        """The distance to each finite bound."""
        return self.model.box.gaps(self.v)

    @cached_property
    def barrier(self) -> float:
        """The barrier term, which μ multiplies."""
        return self.model.box.barrier(self.gap)

    @cached_property
    def g(self) -> Vector:
        """The objective's gradient in `v`."""
        g = np.zeros(self.v.size)
        g[: self.model.n] = self.model.gradient(self.point)
        return g

    @cached_property
    def J(self) -> Matrix:
        """The rows' Jacobian in the variables alone; a slack's entry is −1."""
        return self.model.scale_jacobian(self.point.jacobian)

    @property
    def smooth(self) -> bool:
        """Whether the functions and their first derivatives are all finite."""
        return self.defined and all_finite(self.g) and all_finite(self.J)

    def push(self, dv: Vector) -> Vector:
        """Return the first-order change of `r` along `dv`."""
        change = self.J @ dv[: self.model.n]
        change[self.model.slack] -= dv[self.model.n :]
        return change

    def pull(self, y: Vector) -> Vector:
        """Return the gradient of ``yᵀr``."""
        return np.concatenate([y @ self.J, -y[self.model.slack]])


class Iterate:
    """A site with multipliers: `y` for the rows, and ``z > 0`` for the finite bounds."""

    def __init__(self, site: Site, y: Vector, z: Vector) -> None:
        self.site, self.y, self.z = site, y, z
        self._errors: dict[float, float] = {}

    @cached_property
    def reduced(self) -> Vector:
        """The gradient of ``f + yᵀr``."""
        return self.site.g + self.site.pull(self.y)

    @cached_property
    def relief(self) -> float:
        """What errors are divided by, because large multipliers bring large rounding errors."""
        total = float(np.abs(self.y).sum() + self.z.sum())
        return max(1.0, total / (LARGE_MULTIPLIER * max(1, self.y.size + self.z.size)))

    @cached_property
    def residual(self) -> float:
        """The largest error in stationarity and feasibility."""
        dual = largest(self.reduced - self.site.model.box.spread(self.z))
        return max(dual / self.relief, largest(self.site.r))

    def error(self, mu: float = 0.0) -> float:
        """Return the largest error in the optimality conditions of the barrier problem."""
        if mu not in self._errors:
            off_centre = self.site.model.box.off_centre(self.site.gap, self.z, mu)
            self._errors[mu] = max(self.residual, off_centre / self.relief)
        return self._errors[mu]

    def state(self, settled: bool = False, **info: Any) -> State:
        """Return what the driver is told."""
        y = self.site.model.outer_multipliers(self.y)
        return State(self.site.point, y, settled=settled, error=self.error(), **info)


def largest(values: Vector) -> float:
    """Return the infinity norm."""
    return float(np.abs(values).max(initial=0.0))


def all_finite(matrix: Matrix) -> bool:
    """Whether a dense or sparse array holds no NaN or infinity."""
    return bool(np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all())
