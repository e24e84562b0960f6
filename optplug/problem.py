"""The problem that every front end builds and every method receives."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from optplug.arrays import (
    Matrix,
    Vector,
    real_matrix,
    real_vector,
)
from optplug.evaluation import Evaluator, Point
from optplug.options import Options
from optplug.problem_data import ProblemData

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


class Problem(ProblemData):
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

    @functools.cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self)

    def point(self, x: Vector, f: float | None = None) -> Point:
        """Return a copy of `x` as a `Point`, evaluating nothing yet. Give `f` if it is known."""
        return self._evaluator.point(x, f)

    def evaluate(self, x: Vector) -> Point:
        """Return a copy of `x` as a `Point` with its value; the rest is computed on first use."""
        point = self._evaluator.point(x, None)
        if point._f is None:
            self._evaluator.fill_value(point)
        return point

    def values(self, points: Vector, partial: Vector | None = None) -> Vector:
        """Return the objective at each row of `points`, with the user's workers if any.

        If a budget or Ctrl-C cuts this short, the values that are known go into the array
        `partial`, which should be NaN beforehand.
        """
        return self._evaluator.values(points, partial)

    def hessian(self, x: Vector) -> Matrix | None:
        """Return the objective's Hessian (dense, CSR or a ``LinearOperator``), or None."""
        if self.objective.hessian is None:
            return None
        self._evaluator.count_hessian()
        return self._square(self.objective.hessian(x.copy()), "the Hessian")

    def hessian_product(self, x: Vector, v: Vector) -> Vector | None:
        """Return the objective's Hessian times `v`, or None if no such product was given."""
        if self.objective.hessian_product is None:
            return None
        self._evaluator.count_hessian()
        product = self.objective.hessian_product(x.copy(), v.copy())
        return real_vector(product, self.n, "the Hessian product")

    def lagrangian_hessian(self, x: Vector, y: Vector) -> Matrix | None:
        """Return the Hessian of ``f − yᵀc``, where `y` covers all rows; None if it is not known."""
        rows = self.nonlinear
        if rows is None:
            return self.hessian(x)
        weights = -y[self.m - rows.lower.size :]
        if rows.lagrangian is not None:
            self._evaluator.count_hessian()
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
        root = self._evaluator.root
        left, check = root.maxfev - root.nfev, root.reserved
        return left - check if check <= left / 4 else left

    @property
    def precision(self) -> float:
        """The relative precision of the objective's values: 1.2e-7 for a float32 function."""
        return self._evaluator.root.precision

    @property
    def differenced(self) -> bool:
        """Whether the gradient or the Jacobian comes from finite differences."""
        return self._evaluator.differenced or self._evaluator.root.differenced

    @property
    def unobserved(self) -> bool:
        """Whether no callback, observer, history or `maxiter` needs a state for each iteration.

        A compiled method may then make many quick ones at a time; see `State.stride`.
        """
        return self._evaluator.unobserved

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
        start = self.point(self.project(x))
        problem = self._twin()
        problem.x0 = problem.given_x0 = start.x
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
