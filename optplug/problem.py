"""The problem that every front end builds and every method receives."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from optplug.arrays import (
    Matrix,
    Vector,
    check_limits,
    largest,
    limit_vector,
    real_array,
    real_matrix,
    real_vector,
)
from optplug.evaluation import Evaluator, Point
from optplug.options import Options
from optplug.parts import LinearRows, NonlinearRows, Objective, Quadratic, Scaling

FEATURES = ("bounds", "fixed", "linear", "nonlinear", "integers")
_ARGUMENTS = [
    "objective",
    "x0",
    "lower",
    "upper",
    "linear",
    "nonlinear",
    "integer",
    "names",
    "name",
    "maximize",
    "multipliers",
    "bound_multipliers",
    "scaling",
]
_NONE = np.empty(0)


class Problem:
    """Minimise an objective subject to bounds, linear rows and nonlinear rows.

    Rows are numbered with the linear ones first. Multipliers follow one convention:
    ``∇f = Jᵀy + z``, so each is the change of the optimum per unit of its bound, positive at a
    lower bound and negative at an upper one.

    Parameters
    ----------
    objective : callable, Objective or Quadratic
    x0 : array_like
        The start. The attribute `x0` is moved into the bounds; `given_x0` is not.
    lower, upper : array_like, optional
        Bounds on the variables.
    linear : LinearRows, optional
    nonlinear : NonlinearRows, optional
    integer : array_like of bool, optional
        Which variables take whole values.
    names : sequence of str, optional
        The variables' names, for messages.
    name : str, optional
    maximize : bool
        Whether `objective` is the negative of what the user maximises. Methods minimise either
        way; a `Result` reports its value, gradient and multipliers in the user's sense.
    multipliers, bound_multipliers : array_like, optional
        A warm start for `y` and `z`, in the minimising sense.
    scaling : Scaling, optional
    """

    def __init__(
        self,
        objective: Callable[[Vector], Any] | Objective | Quadratic,
        x0: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        linear: LinearRows | None = None,
        nonlinear: NonlinearRows | None = None,
        integer: Any = None,
        names: Sequence[str] | None = None,
        name: str = "",
        maximize: bool = False,
        multipliers: Any = None,
        bound_multipliers: Any = None,
        scaling: Scaling | None = None,
    ) -> None:
        if not isinstance(objective, Objective | Quadratic):
            if not callable(objective):
                raise TypeError(f"the objective must be a function, not {objective!r}")
            objective = Objective(objective)
        self.objective = objective
        self.name, self.names, self.maximize, self.scaling = name, names, maximize, scaling
        self.given_x0 = self.x0 = _checked_start(x0)
        self.n: int = self.x0.size
        if isinstance(objective, Quadratic) and objective.q.size != self.n:
            raise ValueError(f"q has {objective.q.size} entries, but x0 has {self.n}")
        self._set_bounds(lower, upper)
        #: Where the whole solve began, which `starting_at` keeps.
        self._origin = self.x0
        self._set_rows(linear, nonlinear)
        whole = None if integer is None else limit_vector(integer, self.n, 0, "integer") != 0
        self.integer = whole if whole is not None and whole.any() else None
        self.multipliers = _optional(multipliers, self.m, "multipliers")
        self.bound_multipliers = _optional(bound_multipliers, self.n, "bound_multipliers")
        self._evaluator = Evaluator(self)

    def _set_bounds(self, lower: Any, upper: Any) -> None:
        self.bounded = False
        if lower is not None or upper is not None:
            self.lower = limit_vector(lower, self.n, -np.inf, "the lower bound")
            self.upper = limit_vector(upper, self.n, np.inf, "the upper bound")
            check_limits(self.lower, self.upper, "variable", self.names)
            self.bounded = bool(np.count_nonzero((self.lower > -np.inf) | (self.upper < np.inf)))
        #: The bounds for a compiled kernel: two plain arrays, which are empty if there are none.
        self._box = (self.lower, self.upper) if self.bounded else (_NONE, _NONE)
        if self.bounded:
            self.x0 = self.project(self.x0)
        else:  # views of one number, so that a large free problem stores no bounds
            self.lower, self.upper = _constant(-np.inf, self.n), _constant(np.inf, self.n)
        self.x0.setflags(write=False)

    def _set_rows(self, linear: LinearRows | None, nonlinear: NonlinearRows | None) -> None:
        if linear is not None and linear.A.shape[1] != self.n:
            raise ValueError(f"A has {linear.A.shape[1]} columns, but x0 has {self.n} entries")
        self.linear = linear if linear is not None and linear.lower.size else None
        self.nonlinear = nonlinear if nonlinear is not None and nonlinear.lower.size else None
        blocks = [rows for rows in (self.linear, self.nonlinear) if rows is not None]
        self.row_lower = np.concatenate([rows.lower for rows in blocks]) if blocks else _NONE
        self.row_upper = np.concatenate([rows.upper for rows in blocks]) if blocks else _NONE
        self.m: int = self.row_lower.size

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.n} variables, {self.m} rows>"

    @property
    def features(self) -> frozenset[str]:
        """Which of "bounds", "fixed", "linear", "nonlinear" and "integers" a method must handle."""
        present = (
            self.bounded,
            self.bounded and np.count_nonzero(self.lower == self.upper),
            self.linear is not None,
            self.nonlinear is not None,
            self.integer is not None,
        )
        return frozenset(itertools.compress(FEATURES, present))

    def variable_name(self, i: int | np.integer[Any]) -> str:
        """Return what the user calls variable `i`."""
        return f"x[{i}]" if self.names is None else str(self.names[int(i)])

    def row_name(self, i: int) -> str:
        """Return what the user calls row `i`."""
        split = 0 if self.linear is None else self.linear.lower.size
        rows, k = (self.linear, i) if i < split else (self.nonlinear, i - split)
        return f"row {i}" if rows is None or rows.names is None else str(rows.names[k])

    def project(self, x: Vector) -> Vector:
        """Return the nearest point inside the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def point(self, x: Vector, f: float | None = None) -> Point:
        """Return a copy of `x` as a `Point`, evaluating nothing yet. Give `f` if it is known."""
        return self._evaluator.point(x, f)

    def evaluate(self, x: Vector) -> Point:
        """Return a copy of `x` as a `Point` with its value; the rest is computed on first use."""
        point = self._evaluator.point(x, None)
        if point._f is None:
            self._evaluator.fill_value(point)
        return point

    def values(self, points: Vector) -> Vector:
        """Return the objective at each row of `points`, with the user's workers if any."""
        return self._evaluator.values(points)

    def hessian(self, x: Vector) -> Matrix | None:
        """Return the objective's Hessian (dense, CSR or a ``LinearOperator``), or None."""
        if self.objective.hessian is None:
            return None
        self._evaluator.nhev += 1
        return self._square(self.objective.hessian(x.copy()), "the Hessian")

    def hessian_product(self, x: Vector, v: Vector) -> Vector | None:
        """Return the objective's Hessian times `v`, or None if no such product was given."""
        if self.objective.hessian_product is None:
            return None
        self._evaluator.nhev += 1
        product = self.objective.hessian_product(x.copy(), v.copy())
        return real_vector(product, self.n, "the Hessian product")

    def lagrangian_hessian(self, x: Vector, y: Vector) -> Matrix | None:
        """Return the Hessian of ``f − yᵀc``, where `y` covers all rows; None if it is not known."""
        rows = self.nonlinear
        if rows is None:
            return self.hessian(x)
        weights = -y[self.m - rows.lower.size :]
        if rows.lagrangian is not None:
            self._evaluator.nhev += 1
            return self._square(rows.lagrangian(x.copy(), weights), "the Lagrangian's Hessian")
        if rows.hessian is None or self.objective.hessian is None:
            return None
        terms: list[Matrix] = [
            self.hessian(x),
            self._square(rows.hessian(x.copy(), weights), "the rows' Hessian"),
        ]
        if any(isinstance(term, LinearOperator) for term in terms):
            terms = [sparse.linalg.aslinearoperator(term) for term in terms]
        return terms[0] + terms[1]

    def _square(self, matrix: Matrix, what: str) -> Matrix:
        shape = (self.n, self.n)
        if type(matrix) is np.ndarray or not isinstance(matrix, LinearOperator):
            return real_matrix(matrix, shape, what)
        if matrix.shape != shape:
            raise ValueError(f"{what} has shape {matrix.shape}; it must have shape {shape}")
        return matrix

    @property
    def nfev(self) -> int:
        """How often the user's objective has been evaluated in this solve."""
        return self._evaluator.root.nfev

    @property
    def spare_evaluations(self) -> float:
        """How many more a global method may make, leaving room for the check of its answer."""
        from optplug.verify.poll import cost

        root = self._evaluator.root
        left, check = root.maxfev - root.nfev, cost(self.n)
        return left - check if check <= left / 4 else left

    @property
    def precision(self) -> float:
        """The relative precision of the objective's values: 1.2e-7 for a float32 function."""
        return self._evaluator.root.precision

    @property
    def differenced(self) -> bool:
        """Whether the gradient or the Jacobian comes from finite differences."""
        return self._evaluator.differenced or self._evaluator.root.differenced

    def refine_differences(self) -> bool:
        """Use more exact differences from now on; return False if there are none."""
        return self._evaluator.refine()

    def replace(self, **changes: Any) -> Problem:
        """Return an independent problem with some of the constructor's arguments changed."""
        arguments = {name: getattr(self, name) for name in _ARGUMENTS}
        arguments["x0"] = self.given_x0
        if not self.bounded:
            arguments["lower"] = arguments["upper"] = None
        return Problem(**arguments | changes)

    def derive(self, **changes: Any) -> Problem:
        """Like `replace`, for a transform or a subproblem whose functions call this problem's.

        The two share `nfev`, `precision` and the state of the finite differences.
        """
        problem = self.replace(**changes)
        problem._evaluator.root = self._evaluator.root
        return problem

    def starting_at(self, x: Vector) -> Problem:
        """Return this problem with another start; points, counts and budgets are shared."""
        problem = self._twin()
        problem.x0 = problem.given_x0 = self.point(self.project(x)).x
        return problem

    def _for_one_solve(self, options: Options) -> Problem:
        """Return a twin with its own counts, so that solves never share mutable state."""
        problem = self._twin()
        problem._evaluator = Evaluator(problem, options)
        return problem

    def _twin(self) -> Problem:
        problem = object.__new__(Problem)
        problem.__dict__.update(self.__dict__)
        return problem


def _checked_start(x0: Any) -> Vector:
    x = real_array(x0, "x0")
    if not x.ndim:
        x = x.reshape(1).copy()
    if x.ndim != 1:
        raise ValueError(f"x0 has shape {x.shape}; it must have one dimension: pass x0.ravel()")
    if not largest(x) < np.inf:
        i = int(np.argmin(np.isfinite(x)))
        raise ValueError(f"x0[{i}] is {x[i]}, NaN or infinite; give a finite start")
    return x


@functools.lru_cache(maxsize=64)
def _constant(value: float, size: int) -> Vector:
    view = np.ndarray((size,), np.float64, np.array([value]), strides=(0,))
    view.flags.writeable = False
    return view


def _optional(values: Any, size: int, what: str) -> Vector | None:
    return None if values is None else real_vector(values, size, what)
