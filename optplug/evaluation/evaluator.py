"""Points, and the evaluator that fills them in: values, derivatives and the last point."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from optplug.arrays import Matrix, Vector, real_matrix, real_vector
from optplug.evaluation.calls import FLOAT64, UNDEFINED, Calls
from optplug.options import Options
from optplug.parts import Objective
from optplug.problem_data import ProblemData

if TYPE_CHECKING:
    from optplug.evaluation.differences import Differences
    from optplug.evaluation.noise import Batch

_DEFAULTS = Options()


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
            return self._evaluator.fill_gradient(self)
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
    excess = np.maximum(lower - values, values - upper)
    return max(excess.item(excess.argmax()), 0.0)


class Evaluator(Calls):
    """The mutable side of one solve of one problem: its points, and their derivatives."""

    root: Evaluator

    def __init__(self, problem: ProblemData, options: Options = _DEFAULTS) -> None:
        super().__init__(problem, options)
        self.last: Point | None = None
        #: The lowest point that the method has evaluated, differences and checks aside.
        self.lowest: Point | None = None
        self.lowest_value = math.inf
        #: The evaluations that a global search must leave for the check of its answer.
        self.reserved = 0
        #: Whether each run that is under way, from the outermost in, is of a local method.
        self.runs: list[bool] = []
        #: Whether all the methods of this solve together have long stopped improving.
        self.stagnated = False
        #: The cutting planes that `numerics.bundle` has sampled.
        self.planes: list[Any] = []
        #: The last point that passed the KKT check, and its verdict, so that it is checked once.
        self.accepted: tuple[Any, Any] | None = None
        #: See `Problem.unobserved`.
        self.unobserved = False
        rows = problem.nonlinear
        if self.objective.gradient is not None:
            self.differences = None
        if rows is None or rows.jacobian is not None:
            self.row_differences = None
        self.differenced = self.objective.gradient is None or bool(rows and rows.jacobian is None)

    @functools.cached_property
    def differences(self) -> Differences | None:
        """The objective's differences; None if it has a gradient."""
        return self.new_differences(lambda points: self.values(points)[:, None], is_objective=True)

    @functools.cached_property
    def row_differences(self) -> Differences | None:
        """The nonlinear rows' differences; None if they need none."""
        return self.new_differences(self.nonlinear_rows)

    def use_differences(self, objective: Objective) -> None:
        """Go on with `objective`, which is the same function without its gradient."""
        self.objective, self.differenced, self.accepted = objective, True, None
        del self.differences
        self.forget_derivatives()

    def new_differences(
        self, function: Batch, options: Options | None = None, is_objective: bool = False
    ) -> Differences:
        """Return the differences of a function of this problem's variables."""
        from optplug.evaluation.differences import Differences  # these load numba
        from optplug.evaluation.sampling import Sampler

        return Differences(
            Sampler(function, self.problem, self.root, is_objective), options or self.options
        )

    def point(self, x: Vector, f: float | None) -> Point:
        """Return the last point if `x` is the same place, else a new one with a copy of `x`."""
        n = self.problem.n
        if type(x) is not np.ndarray or x.dtype is not FLOAT64 or x.shape != (n,):
            x = real_vector(x, n, "the point to evaluate")
        elif x.flags.writeable or x.base is not None:
            x = x.copy()
        point = self.adopt(x)
        if point._f is None:
            point._f = f
        return point

    def adopt(self, x: Vector) -> Point:
        """Like `point`, for a vector that nobody else can change."""
        last = self.last
        if last is not None and (
            x.tobytes() == last.x.tobytes() if x.size <= 256 else _same(x, last.x)
        ):
            return last
        x.setflags(write=False)
        self.last = point = Point(self, x, None)
        return point

    def fill_value(self, point: Point) -> float:
        """Evaluate the objective at `point`."""
        if self.nfev < self.maxfev and self.deadline == math.inf:  # the usual case, inline
            self.nfev += 1
        else:
            self.spend(1)
        try:
            value = self.objective.value(point.x.copy())
            f = float(value) if isinstance(value, float) else self._scalar(value)
        except UNDEFINED as error:
            point._f, point._g = self._after_error(error), np.full(point.x.size, np.nan)
            return point._f
        if self.root.is_probing:
            f = math.nan if f == -math.inf else f
        elif f < self.lowest_value:
            self.lowest, self.lowest_value = point, f
        point._f = f
        if self.objective.paired:
            self.fill_gradient(point, fetch=True)
        return f

    def _salvage(self, points: Vector, values: Vector) -> None:
        if (values < self.lowest_value).any():
            k = int(np.nanargmin(values))
            self.lowest, self.lowest_value = self.point(points[k], values[k]), values[k]

    def fill_gradient(self, point: Point, fetch: bool = False) -> Vector:
        """Find the gradient at `point`; `fetch` says that a paired objective was just there."""
        objective, x = self.objective, point.x
        if objective.paired and not fetch:
            self.fill_value(point)
            return point.g
        if self.deadline < math.inf and not fetch:
            self.check_time()
        self.njev += 1
        if objective.gradient is None:
            g = self.differenced_gradient(point)
        else:
            g = self._given_gradient(x if fetch else x.copy()).copy()
        g.setflags(write=False)
        point._g = g
        return g

    def differenced_gradient(self, point: Point, order: int | None = None) -> Vector:
        """Return the gradient by differences, of at least this `order` if one is given."""
        assert self.differences is not None
        if not math.isfinite(point.f):
            return np.full(point.x.size, np.nan)
        if self.options.differences == "cs":
            return self._complex_step(point.x, 1e-20 * self.differences.steps.lengths(point.x))
        return self.differences.derivative(point.x, np.array([point.f]), order)[:, 0].copy()

    def _complex_step(self, x: Vector, h: Vector) -> Vector:
        g = np.zeros(x.size)
        for i in np.flatnonzero(self.problem.lower < self.problem.upper):
            z = x.astype(complex)
            z[i] += 1j * h[i]
            self.spend(1)
            value = np.asarray(self.objective.value(z))  # type: ignore[arg-type]
            if value.dtype.kind != "c":
                raise ValueError("differences='cs' needs an objective that keeps complex numbers")
            g[i] = value.imag.item() / h[i]
        return g

    def gradients(self, points: Vector) -> Vector:
        """Return the user's gradient at each row of `points`, which it may overwrite."""
        if self.objective.paired or self.objective.gradient is None:
            return np.array([self.point(x, None).g for x in points])
        found = np.empty(points.shape)
        for k in range(len(points)):
            self.check_time()
            self.njev += 1
            found[k] = self._given_gradient(points[k])
        return found

    def rows(self, x: Vector) -> Vector:
        """Return the values of all rows."""
        linear, nonlinear = self.problem.linear, self.problem.nonlinear
        values = np.empty(0) if linear is None else linear.A @ x
        if nonlinear is not None:
            values = np.concatenate([values, self.nonlinear_rows(x[None])[0]])
        values.setflags(write=False)
        return values

    def jacobian(self, point: Point, order: int | None = None) -> Matrix:
        """Return the Jacobian of all rows; any differences have at least this `order`."""
        n, linear, nonlinear = self.problem.n, self.problem.linear, self.problem.nonlinear
        if nonlinear is None:
            return sparse.csr_array((0, n)) if linear is None else linear.A
        size = nonlinear.lower.size
        if self.row_differences is not None:
            order = order or (2 if self.root.is_probing else None)  # a probe has no run behind it
            J = self.row_differences.derivative(point.x, point.rows[-size:], order).T.copy()
        else:
            assert nonlinear.jacobian is not None
            self.check_time()
            try:
                given = nonlinear.jacobian(point.x.copy())
            except UNDEFINED as error:
                given = np.full((size, n), self._after_error(error))
            J = real_matrix(given, (size, n), "the constraints' Jacobian")
        if not sparse.issparse(J):
            if linear is None:
                return J
            if linear.lower.size <= max(size, _DENSE_ROWS):
                return np.vstack([linear.A.toarray(), J])
            J = sparse.csr_array(J)
        return J.copy() if linear is None else _stack(linear.A, J)

    def secants(self, point: Point, h: Vector) -> Vector:
        """Return the gradient above the dense Jacobian; differences are forward, with steps `h`."""
        x, found = point.x, np.empty((1 + self.problem.m, point.x.size))
        own, of_rows = self.differences, self.row_differences
        found[0] = point.g if own is None else own.secants(x, np.array([point.f]), h)[:, 0]
        known = self.problem.m
        if of_rows is not None and self.problem.nonlinear is not None:
            known -= self.problem.nonlinear.lower.size
            found[1 + known :] = of_rows.secants(x, point.rows[known:], h).T
        if known:
            J = self.problem.linear.A if of_rows and self.problem.linear else point.jacobian
            found[1 : 1 + known] = J.toarray() if sparse.issparse(J) else J
        return found

    @property
    def is_noisy(self) -> bool:
        """Whether differences have found noise beyond rounding."""
        both = self.differences, self.row_differences
        return self.differenced and any(d is not None and d.noisy is not None for d in both)

    @property
    def is_refined(self) -> bool:
        """Whether there are differences, and all have become central or better."""
        schemes = [s for s in (self.differences, self.row_differences) if s is not None]
        return bool(schemes) and all(scheme.is_refined for scheme in schemes)

    def measure_noise(self, point: Point, long: bool = False) -> bool:
        """Measure the noise at `point`, on `long` lines too; return whether there is any."""
        was_noisy, rows = self.is_noisy, self.problem.nonlinear
        if self.differences is not None and math.isfinite(point.f):
            self.differences.measure_noise(point.x, np.array([point.f]), long)
        if self.row_differences is not None and rows and point.violation < math.inf:
            self.row_differences.measure_noise(point.x, point.rows[-rows.lower.size :], long)
        if was_noisy or self.is_noisy:
            self.forget_derivatives()
        return self.is_noisy

    def refine(self) -> bool:
        """Move every set of differences to its next order; say whether any had one."""
        owners = {self, self.root}
        schemes = [s for e in owners for s in (e.differences, e.row_differences) if s is not None]
        refined = [scheme.refine() for scheme in schemes]
        if any(refined):
            for owner in owners:
                owner.forget_derivatives()
        return any(refined)

    def forget_derivatives(self) -> None:
        """Keep only the value of the last point, since the differences have changed."""
        if self.last is not None:
            self.last = Point(self, self.last.x, self.last._f)


#: Up to this many linear rows join a dense Jacobian as dense rows; more make it sparse.
_DENSE_ROWS = 200


def _same(a: Vector, b: Vector) -> bool:
    return a is b or (a[0] == b[0] and a[-1] == b[-1] and np.array_equal(a, b))


def _stack(top: Matrix, bottom: Matrix) -> Matrix:
    """Stack two CSR arrays, keeping explicit zeros so that the pattern stays fixed."""
    parts = (
        np.concatenate([top.data, bottom.data]),
        np.concatenate([top.indices, bottom.indices]),
        np.concatenate([top.indptr, bottom.indptr[1:] + top.indptr[-1]]),
    )
    return sparse.csr_array(parts, shape=(top.shape[0] + bottom.shape[0], top.shape[1]))
