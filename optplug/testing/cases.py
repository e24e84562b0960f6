"""Small problems whose solutions follow from a closed form."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optplug import LinearRows, Matrix, NonlinearRows, Objective, Problem, Vector


@dataclass(frozen=True)
class Case:
    """A problem, its solution, its rows' multipliers, and the box that a global search gets."""

    problem: Problem
    solution: Sequence[float]
    multipliers: Sequence[float] = ()
    box: tuple[float, float] | None = (-4.0, 5.0)

    def with_objective(self, **changes: Any) -> Case:
        """Return the case with some of the objective's functions replaced."""
        assert isinstance(self.problem.objective, Objective)
        objective = dataclasses.replace(self.problem.objective, **changes)
        return dataclasses.replace(self, problem=self.problem.replace(objective=objective))


def _squares(centre: Sequence[float], weights: Sequence[float] | float = 1.0) -> Objective:
    c, w = np.array(centre), np.ones(len(centre)) * weights
    return Objective(
        lambda x: float(w @ (x - c) ** 2), lambda x: 2 * w * (x - c), lambda x: np.diag(2 * w)
    )


def bowl() -> Case:
    """A convex quadratic."""
    name = "(x − 1)² + 3(y + 2)² + 7(z − 0.3)²"
    return Case(Problem(_squares([1, -2, 0.3], [1, 3, 7]), [3, 1, -1], name=name), [1, -2, 0.3])


def line() -> Case:
    """One variable, where shapes tend to collapse."""
    return Case(Problem(_squares([1.7]), [-1], name="(x − 1.7)²"), [1.7])


def valley() -> Case:
    """A gentle form of Rosenbrock's function; its Hessian is indefinite at the start."""
    objective = Objective(
        lambda x: (1 - x[0]) ** 2 + 5 * (x[1] - x[0] ** 2) ** 2,
        lambda x: np.array(
            [2 * x[0] - 2 - 20 * x[0] * (x[1] - x[0] ** 2), 10 * (x[1] - x[0] ** 2)]
        ),
        lambda x: np.array([[2 - 20 * x[1] + 60 * x[0] ** 2, -20 * x[0]], [-20 * x[0], 10]]),
    )
    return Case(Problem(objective, [-0.6, 1.1], name="(1 − x)² + 5(y − x²)²"), [1, 1])


def cliff() -> Case:
    """A step of unit length, a step by the gradient and Newton's step all land on NaN."""

    def defined(function: Callable[[float], float]) -> Callable[[Vector], float]:
        return lambda x: function(x[0]) if x[0] > 0 else math.nan

    objective = Objective(
        defined(lambda t: 10 * t - math.log(t)),
        defined(lambda t: 10 - 1 / t),
        defined(lambda t: 1 / t**2),
    )
    return Case(Problem(objective, [0.6], name="10x − log x, which is NaN for x ≤ 0"), [0.1])


def box() -> Case:
    """A lower bound, an upper bound and a free variable; the start is on another bound."""
    lower, upper = [2, -np.inf, -1], [np.inf, -3, 1]
    name = "a quadratic whose minimum lies beyond its bounds"
    return Case(
        bowl().problem.replace(x0=[3, -3.5, -1], lower=lower, upper=upper, name=name), [2, -3, 0.3]
    )


def fixed() -> Case:
    """A variable with equal bounds."""
    lower, upper, name = [-5, 1, -5], [5, 1, 5], "a quadratic with a fixed variable"
    return Case(bowl().problem.replace(lower=lower, upper=upper, name=name), [1, 1, 0.3])


def polyhedron() -> Case:
    """An equality, an active upper limit and an inactive range, from an infeasible start."""
    rows = LinearRows([[1, 1, 1], [1, -1, 0], [0, 0, 1]], [3, -np.inf, -3], [3, -2, 3])
    name = "x² + y² + z² with x + y + z = 3, x − y ≤ −2 and |z| ≤ 3"
    problem = Problem(_squares([0, 0, 0]), [2, -1, 0.5], linear=rows, name=name)
    return Case(problem, [0, 2, 1], [2, -2, 0])


def disc(form: Callable[[Vector], Matrix] = np.asarray) -> Case:
    """A curved upper limit and a curved lower one; `form` makes their Jacobian."""
    rows = NonlinearRows(
        lambda x: np.array([x @ x, x[0] * x[1]]),
        np.array([-np.inf, -1]),
        np.array([5, np.inf]),
        lambda x: form(np.array([2 * x, x[::-1]])),
        lambda x, v: np.array([[2 * v[0], v[1]], [v[1], 2 * v[0]]]),
    )
    name = "(x − 2)² + (y − 4)² with x² + y² ≤ 5 and xy ≥ −1"
    return Case(Problem(_squares([2, 4]), [2.5, 0.5], nonlinear=rows, name=name), [1, 2], [-1, 0])


def lattice() -> Case:
    """A whole variable beside a continuous one."""
    name = "(x − 1.6)² + (y − 0.3)² with a whole x"
    problem = Problem(_squares([1.6, 0.3]), [-2, 2], -4, 5, integer=[True, False], name=name)
    return Case(problem, [2, 0.3])


def wells() -> Case:
    """The start lies at the bottom of a well that is not the deepest."""
    objective = Objective(
        lambda x: float(np.sum((x - 1) ** 2 / 5 + 1 - np.cos(2 * (x - 1)))),
        lambda x: 0.4 * (x - 1) + 2 * np.sin(2 * (x - 1)),
    )
    name = "Σ (x − 1)²/5 + 1 − cos(2x − 2), which has several minima"
    return Case(Problem(objective, [-1.84, 3.84], name=name), [1, 1])
