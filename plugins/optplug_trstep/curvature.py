"""What the subproblem needs from the model's matrix, and the vector operations of its solvers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas

from optplug import Vector
from optplug.numerics import dot

EPS = float(np.finfo(float).eps)

# BLAS's norm does not overflow.
norm: Callable[[Vector], float] = blas.dnrm2
Solve = Callable[[Vector], Vector]


class Step(NamedTuple):
    """A step `s`, and the reduction ``−gᵀs − ½sᵀBs`` that the model predicts for it."""

    s: Vector
    predicted: float


class Curvature(Protocol):
    """The symmetric matrix B of a quadratic model."""

    def times(self, v: Vector) -> Vector:
        """Return Bv."""

    def restricted(self, free: Any) -> Curvature:
        """Return the rows and columns that a boolean mask selects."""

    def minimize(self, g: Vector, radius: float) -> Step:
        """Return a step that nearly minimises the model within ``‖s‖ ≤ radius``."""

    def is_indefinite(self) -> bool:
        """Whether B has negative curvature beyond its rounding errors."""


def to_boundary(s: Vector, d: Vector, radius: float) -> float:
    """Return the ``t ≥ 0`` with ``‖s + td‖ = radius``, for an `s` inside the region."""
    length, inside = norm(d), norm(s) / radius
    along, room = dot(s, d) / length / radius, max(1.0 - inside * inside, 0.0)
    root = math.sqrt(along * along + room)
    return (room / (along + root) if along > 0 else root - along) * radius / length


def generic_vector(n: int) -> Vector:
    """Return a fixed unit vector that is orthogonal to no eigenvector, except by chance."""
    v = np.sin(np.arange(1.0, n + 1) ** 2)
    return v / norm(v)
