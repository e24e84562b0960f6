"""The form that the solver works on: minimise f(v) with r(v) = 0 and v inside a box.

`v` holds the scaled free variables, then a slack for each inequality and, if the rows are elastic,
a miss for each of their limits. The Lagrangian is ``f + yᵀr − zᵀgap``, so `y` has the opposite sign
to the problem's multipliers.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum

from optplug import Matrix, Point, Problem, State, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.box import Box
from optplug_neural.nonlinear.scaling import Scales, Submatrix

#: Multipliers whose mean is above this relax the optimality error (Wächter and Biegler's s_max).
LARGE_MULTIPLIER = 100.0
#: With up to this many variables and rows together, a dense product is quicker than a sparse one.
DENSE = 150


class Model:
    """A problem without its fixed variables and its unlimited rows, scaled, with slacks.

    With a `penalty`, the rows are elastic: a unit of each miss adds that much to the objective.
    """

    def __init__(self, problem: Problem, scales: Scales, penalty: float = 0.0) -> None:
        self.problem, self.scales, self.penalty = problem, scales, penalty
        self.free = free = np.flatnonzero(problem.lower < problem.upper)
        limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        self.kept = kept = np.flatnonzero(limited)
        self.n, self.m = free.size, kept.size
        self.units, self.row_scales = scales.variables[free], scales.rows[kept]
        self.weight, self.slope_scales = scales.objective, scales.objective * self.units
        self._add_slacks(
            *(self.row_scales * b[kept] for b in (problem.row_lower, problem.row_upper))
        )
        dense = self.n + self.m <= DENSE
        self.scale_jacobian = Submatrix(kept, free, (self.row_scales, self.units), dense)
        self.scale_hessian = Submatrix(free, free, (self.slope_scales, self.units), dense)
        self._constant_jacobian: Matrix | None = None

    def _add_slacks(self, low: Vector, high: Vector) -> None:
        problem, ranged = self.problem, np.flatnonzero(low < high)
        lower = [problem.lower[self.free] / self.units, low[ranged]]
        upper = [problem.upper[self.free] / self.units, high[ranged]]
        #: The rows that have a slack, and what each row less its slacks and misses must equal.
        self.ranged_rows, self.target = ranged, np.where(low < high, 0.0, low)
        #: The row of each entry of `v` after the variables.
        self.slack = ranged
        if self.penalty:
            over, under = np.flatnonzero(high < np.inf), np.flatnonzero(low > -np.inf)
            self.elastic_rows = np.concatenate([over, under])
            self.signs = np.repeat([1.0, -1.0], [over.size, under.size])
            self.slack = np.concatenate([ranged, self.elastic_rows])
            lower.append(np.where(self.signs > 0, 0.0, -np.inf))
            upper.append(np.where(self.signs > 0, np.inf, 0.0))
        self.size, end = self.n + self.slack.size, self.n + ranged.size
        self.slacks, self.misses = slice(self.n, end), slice(end, self.size)
        self.box = Box(np.concatenate(lower), np.concatenate(upper))
        self.elastic_bounds = self.box.index >= end

    def locate(self, v: Vector) -> Point:
        """Return the problem's point at `v`, with nothing evaluated."""
        x = v[: self.n] * self.units
        if self.n < self.problem.n:
            x, values = self.problem.x0.copy(), x
            x[self.free] = values
        x.setflags(write=False)  # so that the problem need not copy it
        return self.problem.point(x)

    def site(self, v: Vector) -> Site:
        """Evaluate the functions at `v`."""
        return Site(self, v, self.locate(v))

    def rows(self, point: Point) -> Vector:
        """Return the scaled values of the rows."""
        return self.row_scales * (point.rows if self.m == self.problem.m else point.rows[self.kept])

    def gradient(self, point: Point) -> Vector:
        """Return the objective's gradient in `v`."""
        g = np.zeros(self.size)
        g[: self.n] = self.slope_scales * (
            point.g if self.n == point.x.size else point.g[self.free]
        )
        if self.penalty:
            g[self.misses] = self.penalty * self.signs
        return g

    def jacobian(self, point: Point) -> Matrix:
        """Return the rows' Jacobian in the variables alone; a slack's or a miss's entry is −1."""
        if self.problem.nonlinear is not None:
            return self.scale_jacobian(point.jacobian)
        if self._constant_jacobian is None:
            self._constant_jacobian = self.scale_jacobian(point.jacobian)
        return self._constant_jacobian

    def add_to_rows(self, rows: Vector, values: Vector) -> Vector:
        """Add each slack's and each miss's value to its entry of `rows`, and return that."""
        if self.penalty:
            np.add.at(rows, self.slack, values)
        elif values.size:
            rows[self.slack] += values
        return rows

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

    _g: Vector | None = None
    _J: Matrix | None = None

    def __init__(self, model: Model, v: Vector, point: Point) -> None:
        self.model, self.v, self.point = model, v, point
        self.f = model.weight * point.f
        if model.penalty:
            self.f += model.penalty * float(model.signs @ v[model.misses])
        self.r = model.add_to_rows(model.rows(point) - model.target, -v[model.n :])
        #: The infeasibility that the filter sees.
        self.theta = total(self.r)
        self.defined = math.isfinite(self.f) and math.isfinite(self.theta)
        #: The distance to each finite bound, and the barrier term, which μ multiplies.
        self.gap, self.barrier = model.box.measure(v)

    @property
    def g(self) -> Vector:
        """The objective's gradient."""
        if self._g is None:
            self._g = self.model.gradient(self.point)
        return self._g

    @property
    def J(self) -> Matrix:
        """The rows' Jacobian."""
        if self._J is None:
            self._J = self.model.jacobian(self.point)
        return self._J

    @property
    def smooth(self) -> bool:
        """Whether the functions and their first derivatives are all finite."""
        return self.defined and all_finite(self.g) and all_finite(self.J)

    def push(self, dv: Vector) -> Vector:
        """Return the first-order change of `r` along `dv`."""
        return self.model.add_to_rows(self.J @ dv[: self.model.n], -dv[self.model.n :])

    def pull(self, y: Vector) -> Vector:
        """Return the gradient of ``yᵀr``."""
        slack = self.model.slack
        return np.concatenate([y @ self.J, -y[slack]]) if slack.size else y @ self.J


class Iterate:
    """A site with multipliers: `y` for the rows, and ``z > 0`` for the finite bounds."""

    def __init__(self, site: Site, y: Vector, z: Vector) -> None:
        self.site, self.y, self.z, box = site, y, z, site.model.box
        #: The gradient of ``f + yᵀr``.
        self.reduced = site.g + site.pull(y)
        #: What errors are divided by, because large multipliers bring large rounding errors.
        self.relief = max(1.0, (total(y) + total(z)) / (LARGE_MULTIPLIER * (y.size + z.size or 1)))
        self.infeasibility = largest(site.r)
        self.imbalance = largest(self.reduced - box.spread(z)) / self.relief
        #: The largest error in stationarity and feasibility.
        self.residual = max(self.imbalance, self.infeasibility)
        self._products = box.products(site.gap, z)

    def error(self, mu: float = 0.0) -> float:
        """Return the largest error in the optimality conditions of the barrier problem."""
        least, greatest = self._products
        return max(self.residual, max(greatest - mu, mu - least) / self.relief)

    def state(self, settled: bool = False, **info: Any) -> State:
        """Return what the driver is told."""
        y = self.site.model.outer_multipliers(self.y)
        return State(self.site.point, y, settled=settled, error=self.error(), **info)


def total(values: Vector) -> float:
    """Return the 1-norm."""
    # From 256 entries up, OpenBLAS's sum depends on the array's address, so runs would differ.
    return float(dasum(values) if 0 < values.size < 256 else np.abs(values).sum())


def all_finite(matrix: Matrix) -> bool:
    """Whether a dense or sparse array holds no NaN or infinity."""
    return total((matrix if isinstance(matrix, np.ndarray) else matrix.data).ravel()) < math.inf
