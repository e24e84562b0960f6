"""The acceleration of each ball on the planes that join it to lower balls. Compiled."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from optplug import Vector
from optplug.numerics import kernel

#: Differences of height are held within these sizes, so that their squares are normal numbers.
HUGE, TINY = 1e150, 1e-150


def acceleration(x: Vector, f: Vector) -> Vector:
    """Return ``a[i,d] = Σ sin(atan((f[j] − f[i]) / (x[i,d] − x[j,d])))`` over lower balls j."""
    order = np.argsort(f, kind="stable")
    a = np.empty_like(x)
    a[order] = _over_lower(x[order].ravel(), _tiled(f[order], x), x.shape[1], 1).reshape(x.shape)
    return a


def ranked_acceleration(x: Vector, others: int) -> Vector:
    """Like `acceleration`, for balls in order whose heights are their ranks, from 0 to 1.

    Each sees at most `others` lower ones, evenly spaced in rank.
    """
    count, n = x.shape
    heights = (np.arange(count) / count).repeat(n)
    return _over_lower(x.ravel(), heights, n, math.ceil((count - 1) / others)).reshape(x.shape)


def local_acceleration(x: Vector, f: Vector, neighbours: NDArray[np.intp]) -> Vector:
    """Like `acceleration`, where ball i sees only the balls ``neighbours[i]``."""
    a = np.zeros(x.size)
    for j in neighbours.T:
        _add_slopes(a, x.flatten(), _tiled(f, x), x[j].ravel(), _tiled(f[j], x))
    return a.reshape(x.shape)


def _tiled(f: Vector, x: Vector) -> Vector:
    """Return a finite height beside each coordinate, so that one flat loop covers all balls."""
    return np.repeat(np.minimum(f, np.finfo(float).max), x.shape[1])


@kernel
def _add_slopes(a: Vector, x: Vector, f: Vector, x_seen: Vector, f_seen: Vector) -> None:
    for k in range(a.size):
        drop, run = f[k] - f_seen[k], x_seen[k] - x[k]
        pull = min(max(drop, TINY), HUGE)
        sine = math.copysign(pull / math.sqrt(pull * pull + run * run), run)
        a[k] += sine if (drop > 0) & (run != 0) else 0.0


@kernel
def _over_lower(x: Vector, f: Vector, n: int, stride: int) -> Vector:
    """Pair every ball with the one k places lower, for each k: long loops with no sum in them."""
    a = np.zeros(x.size)
    for k in range(n, x.size, n * stride):
        _add_slopes(a[k:], x[k:], f[k:], x, f)
    return a
