"""Calls to the user's functions: copies, checks, counts, budgets and the last point."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from optplug.arrays import EPS, EPS32, Matrix, Vector, real_array, real_matrix, real_vector
from optplug.numerics.differences import Differences
from optplug.options import Options
from optplug.result import Status
from optplug.workers import Workers

if TYPE_CHECKING:
    from optplug.problem import Problem

_DEFAULTS = Options()
_FLOAT64 = np.dtype(np.float64)


class BudgetSpent(BaseException):
    """Unwinds a method whose evaluations or time have run out; `except Exception` lets it by."""

    def __init__(self, owner: Evaluator, status: Status) -> None:
        self.owner, self.status = owner, status


class Point:
    """A place `x` and what is known there. Each quantity is computed once, on first use.

    The arrays are read-only, because the driver and the method share them.
    """

    __slots__ = ("_evaluator", "_f", "_g", "_jacobian", "_rows", "_violation", "x")

    def __init__(self, evaluator: Evaluator, x: Vector, f: float | None) -> None:
        self.x = x
        self._evaluator = evaluator
        self._f = f
        self._g: Vector | None = None
        self._rows: Vector | None = None
        self._jacobian: Matrix | None = None
        self._violation: float | None = None

    @property
    def f(self) -> float:
        """The objective's value, which may be NaN or infinite."""
        return self._evaluator.fill_value(self) if self._f is None else self._f

    @property
    def g(self) -> Vector:
        """The objective's gradient."""
        if self._g is None:
            self._g = self._evaluator.gradient(self)
        return self._g

    @property
    def rows(self) -> Vector:
        """The values of all rows, the linear ones first."""
        if self._rows is None:
            self._rows = self._evaluator.rows(self.x)
        return self._rows

    @property
    def jacobian(self) -> Matrix:
        """The rows' Jacobian: CSR, or dense if the nonlinear rows give theirs dense."""
        if self._jacobian is None:
            self._jacobian = self._evaluator.jacobian(self)
        return self._jacobian

    @property
    def violation(self) -> float:
        """The largest violation of a row or a bound; infinite if a row is NaN."""
        if self._violation is None:
            problem, worst = self._evaluator.problem, 0.0
            if problem.m:
                rows = self.rows
                finite = np.isfinite(rows).all()
                worst = _excess(rows, problem.row_lower, problem.row_upper) if finite else math.inf
            if problem.bounded:
                worst = max(worst, _excess(self.x, problem.lower, problem.upper))
            self._violation = worst
        return self._violation


def _excess(values: Vector, lower: Vector, upper: Vector) -> float:
    return float(np.maximum(lower - values, values - upper).max(initial=0.0))


class Evaluator:
    """The mutable side of one solve of one problem."""

    def __init__(self, problem: Problem, options: Options = _DEFAULTS) -> None:
        self.problem, self.options = problem, options
        self.root = self
        self.nfev = self.njev = self.nhev = 0
        self.precision = EPS
        self.last: Point | None = None
        #: The lowest point that the method has evaluated, differences and checks aside.
        self.lowest: Point | None = None
        self.lowest_value = math.inf
        self.maxfev = math.inf if options.maxfev is None else options.maxfev
        self.deadline = math.inf
        if options.time_limit is not None:
            self.deadline = time.perf_counter() + options.time_limit
        self.objective = problem.objective
        self.workers: Workers | None = None
        if options.workers is not None:
            self.workers = Workers(self.objective.value, options.workers)
        self.differences = self.row_differences = None
        if self.objective.gradient is None:
            self.differences = Differences(problem, options)
        if problem.nonlinear is not None and problem.nonlinear.jacobian is None:
            self.row_differences = Differences(problem, options)
        self.differenced = self.differences is not None or self.row_differences is not None

    def point(self, x: Vector, f: float | None) -> Point:
        """Return the last point if `x` is the same place, else a new one."""
        last, n = self.last, self.problem.n
        if type(x) is not np.ndarray or x.dtype is not _FLOAT64 or x.shape != (n,):
            x = real_vector(x, n, "the point to evaluate")
        if last is not None and (x is last.x or _same(x, last.x)):
            if last._f is None:
                last._f = f
            return last
        if x.flags.writeable or x.base is not None:
            x = x.copy()
            x.setflags(write=False)
        self.last = point = Point(self, x, f)
        return point

    def spend(self, count: int) -> None:
        """Count evaluations that are about to be made, unless the budget forbids them."""
        if self.nfev + count > self.maxfev:
            raise BudgetSpent(self, Status.EVALUATION_LIMIT)
        if self.deadline < math.inf and time.perf_counter() >= self.deadline:
            raise BudgetSpent(self, Status.TIME_LIMIT)
        self.nfev += count

    def lift_budgets(self) -> None:
        """Allow the evaluations that a result needs."""
        self.maxfev = self.deadline = math.inf

    def fill_value(self, point: Point) -> float:
        """Evaluate the objective at `point`."""
        if self.nfev < self.maxfev and self.deadline == math.inf:  # the usual case, inline
            self.nfev += 1
        else:
            self.spend(1)
        value = self.objective.value(point.x.copy())
        point._f = f = float(value) if isinstance(value, float) else self._scalar(value)
        if f < self.lowest_value:
            self.lowest, self.lowest_value = point, f
        if self.objective.paired:
            point._g = self._given_gradient(point.x)
        return f

    def _scalar(self, value: Any) -> float:
        if getattr(value, "dtype", None) == np.float32:
            self.precision = EPS32
        array = real_array(value, "what the objective returns")
        if array.size != 1:
            raise ValueError(
                f"the objective must return a scalar, but it returned shape {array.shape}; "
                "for a least-squares fit, return the sum of the squared residuals"
            )
        return array.item()

    def values(self, points: Vector) -> Vector:
        """Evaluate the objective at each row of `points`."""
        batch, count = self.objective.batch, len(points)
        if batch is not None:
            self.spend(count)
            return real_vector(batch(points.copy()), count, "what the vectorised objective returns")
        if self.workers is not None:
            self.spend(count)
            return np.array([self._scalar(value) for value in self.workers.map(points)])
        values, function = np.full(count, np.inf), self.objective.value
        try:
            for k, x in enumerate(points.copy()):
                self.spend(1)
                value = function(x)
                values[k] = value if isinstance(value, float) else self._scalar(value)
        except (BudgetSpent, KeyboardInterrupt):  # the caller will never see these values
            if (values < self.lowest_value).any():
                k = int(np.nanargmin(values))
                self.lowest, self.lowest_value = self.point(points[k], values[k]), values[k]
            raise
        return values

    def gradient(self, point: Point) -> Vector:
        """Return the gradient at `point`, as an array that nobody else can change."""
        if self.objective.paired:
            self.fill_value(point)
            assert point._g is not None
            return point._g
        if self.differences is None:
            return self._given_gradient(point.x)
        self.njev += 1
        g = self.differences.gradient(point.x, point.f)
        g.setflags(write=False)
        return g

    def _given_gradient(self, x: Vector) -> Vector:
        assert self.objective.gradient is not None
        self.njev += 1
        g = self.objective.gradient(x if self.objective.paired else x.copy())
        if type(g) is np.ndarray and g.dtype is _FLOAT64 and g.shape == x.shape:
            g = g.copy()
        else:
            g = real_vector(g, x.size, "the gradient")
        g.setflags(write=False)
        return g

    def rows(self, x: Vector) -> Vector:
        """Return the values of all rows."""
        linear, nonlinear = self.problem.linear, self.problem.nonlinear
        values = np.empty(0) if linear is None else linear.A @ x
        if nonlinear is not None:
            values = np.concatenate([values, self._nonlinear_rows(x)])
        values.setflags(write=False)
        return values

    def _nonlinear_rows(self, x: Vector) -> Vector:
        rows = self.problem.nonlinear
        assert rows is not None
        return real_vector(rows.values(x.copy()), rows.lower.size, "the constraints' value")

    def jacobian(self, point: Point) -> Matrix:
        """Return the Jacobian of all rows."""
        n, linear, nonlinear = self.problem.n, self.problem.linear, self.problem.nonlinear
        if nonlinear is None:
            return sparse.csr_array((0, n)) if linear is None else linear.A
        size = nonlinear.lower.size
        if self.row_differences is not None:
            J = self.row_differences.jacobian(self._nonlinear_rows, point.x, point.rows[-size:])
        else:
            assert nonlinear.jacobian is not None
            given = nonlinear.jacobian(point.x.copy())
            J = real_matrix(given, (size, n), "the constraints' Jacobian")
        if not sparse.issparse(J):
            if linear is None:
                return J
            if linear.lower.size <= max(size, _DENSE_ROWS):
                return np.vstack([linear.A.toarray(), J])
            J = sparse.csr_array(J)
        return J.copy() if linear is None else _stack(linear.A, J)

    def refine(self) -> bool:
        """Move every set of differences to its next order; say whether any had one."""
        owners = {self, self.root}
        schemes = [s for e in owners for s in (e.differences, e.row_differences) if s is not None]
        refined = [scheme.refine() for scheme in schemes]
        if any(refined):
            for owner in owners:
                if owner.last is not None:  # its derivatives are of the old order
                    owner.last = Point(owner, owner.last.x, owner.last._f)
        return any(refined)

    def close(self) -> None:
        """Stop the workers that this solve started."""
        if self.workers is not None:
            self.workers.close()


#: Up to this many linear rows join a dense Jacobian as dense rows; more make it sparse.
_DENSE_ROWS = 200


def _same(a: Vector, b: Vector) -> bool:
    if a.size <= 256:
        return a.tobytes() == b.tobytes()
    return a[0] == b[0] and a[-1] == b[-1] and np.array_equal(a, b)


def _stack(top: Matrix, bottom: Matrix) -> Matrix:
    """Stack two CSR arrays, keeping explicit zeros so that the pattern stays fixed."""
    parts = (
        np.concatenate([top.data, bottom.data]),
        np.concatenate([top.indices, bottom.indices]),
        np.concatenate([top.indptr, bottom.indptr[1:] + top.indptr[-1]]),
    )
    return sparse.csr_array(parts, shape=(top.shape[0] + bottom.shape[0], top.shape[1]))
