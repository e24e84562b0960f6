"""What a check concludes, and the residuals that all checks share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optplug.arrays import Vector, largest, transposed_times
from optplug.evaluation import Point
from optplug.problem import Problem

INFEASIBLE = "The point is not feasible."
NOT_SMOOTH = (
    "The objective is not smooth here: it has a jump, a kink or an undefined region. Write that "
    "as constraints, add bounds, or try a method without derivatives, such as 'ipo'."
)
TOO_FAR = "x has grown so large that rounding hides the problem; add bounds."
TOO_FLAT = (
    "The objective's changes are lost in its rounding errors; remove any large constant from it."
)


@dataclass(frozen=True)
class Verdict:
    """The result of checking one point.

    Attributes
    ----------
    solved : bool
    reason : str
        A sentence for the user.
    resume : Point, optional
        Where a refused run could usefully start again.
    y : array, optional
        The multipliers that the check used, if they are not the method's.
    point : Point, optional
        The neighbour that passed in place of the given point, if it meets the rows better.
    subgradient : array, optional
        On a kink, the Lagrangian's shortest subgradient, which stands for its gradient.
    """

    solved: bool
    reason: str
    resume: Point | None = None
    y: Vector | None = None
    point: Point | None = None
    subgradient: Vector | None = None


def projected(problem: Problem, x: Vector, g: Vector) -> Vector:
    """Return ``x − P(x − g)``, in a form that does not lose a small g beside a large x."""
    if not problem.bounded:
        return g
    return np.minimum(np.maximum(g, x - problem.upper), x - problem.lower)


def split_gradient(
    problem: Problem, point: Point, y: Vector | None, verdict: Verdict | None = None
) -> tuple[Vector, float]:
    """Return the bounds' multipliers, and the largest part of ``∇f − Jᵀy`` that they leave."""
    reduced = point.g
    if verdict is not None and verdict.subgradient is not None:
        reduced = verdict.subgradient
    elif y is not None and problem.m:
        reduced = reduced - transposed_times(point.jacobian, y)
    rest = projected(problem, point.x, reduced)
    z = np.where(rest == reduced, 0.0, reduced) if problem.bounded else np.zeros(problem.n)
    return z, largest(rest)
