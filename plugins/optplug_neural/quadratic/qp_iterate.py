"""A primal-dual point with its residuals."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from optplug import Vector
from optplug_neural.quadratic import kernels
from optplug_neural.quadratic.standard_form import StandardQP

#: The gap is measured against the scaled objective plus this, so that an optimum of 0 is reached.
LEAST_VALUE = 1e-3


class QPIterate(NamedTuple):
    """A point ``(u, s, z)``, five vectors from `kernels.residuals`, and their sizes.

    ``iterate[:3]`` is the point, ``iterate[:8]`` all the vectors, and ``iterate[8:]`` the numbers.
    """

    u: Vector
    s: Vector
    z: Vector
    kkt_residual: Vector
    terms: Vector
    slack: Vector
    slack_residual: Vector
    theta: Vector
    #: The largest relative primal and dual residuals, and the larger of the two.
    primal: float
    dual: float
    residual: float
    #: The residuals' part of the duality gap, and the whole gap relative to the objective.
    residual_gap: float
    gap: float
    #: The larger of `residual` and `gap`.
    error: float
    mu: float
    #: The largest entry of u.
    far: float


def blank(like: QPIterate) -> Any:
    """Return new vectors for an iterate, with nothing in them."""
    return _vectors(np.empty(like.u.size), np.empty(like.s.size), np.empty(like.s.size))


def iterate_at(program: StandardQP, u: Vector, s: Vector, z: Vector) -> QPIterate:
    return measured(program.arrays, _vectors(u, s, z), 1.0)


def _vectors(u: Vector, s: Vector, z: Vector) -> Any:
    new, size, count = np.empty, u.size, s.size
    return u, s, z, new(size), new(size), new(count), new(count), new(count)


def measured(program: Any, vectors: Any, floor: float) -> QPIterate:
    """Fill the vectors after ``(u, s, z)``, and return the iterate."""
    primal, dual, residual_gap, product, value, far = kernels.residuals(program, vectors, floor)
    gap = (product + residual_gap) / (abs(value) + LEAST_VALUE)
    residual = max(primal, dual) if gap < math.inf else math.inf
    mu = product / max(vectors[1].size, 1)
    error = gap if gap > residual else residual
    return QPIterate(*(vectors + (primal, dual, residual, residual_gap, gap, error, mu, far)))  # noqa: RUF005
