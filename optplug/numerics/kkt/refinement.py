"""Iterative refinement with any factor. It makes no array, so a `fused` function can call it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optplug.arrays import Vector
from optplug.compiler import kernel

#: Refinement ends after this many rounds, or once three in a row have not halved the residual.
ROUNDS = 15


def solve(factor: Any, rhs: Vector, allowed: Vector, x: Vector) -> float:
    """Solve for `x`; return its largest residual in units of `allowed`."""
    factor.substitute(rhs, x)
    error: float = factor.residual(rhs, x, allowed, factor.rest)
    return _refine(factor, rhs, allowed, x, error) if 1 < error < math.inf else error


def _refine(factor: Any, rhs: Vector, allowed: Vector, x: Vector, before: float) -> float:
    """Try one plain round; then minimise the weighted residual by conjugate residuals.

    Those need only one round for each direction that the factor has wrong, however wrong it is.
    """
    (vectors, basis), rest = factor.workspace(), factor.rest
    trial, zero, spare = vectors[0], vectors[1], vectors[2]
    factor.substitute(rest, basis[0])
    _move(x, 1.0, basis[0], trial)
    error: float = factor.residual(rhs, trial, allowed, spare)
    if not error <= 1:
        size, sizes = _begin(x, allowed, rest, trial, zero), (math.inf, math.inf, math.inf)
        for k in range(ROUNDS):
            sizes = sizes[1], sizes[2], size
            factor.residual(zero, basis[2 * k], allowed, basis[2 * k + 1])
            size, worst = _minimise(basis[: 2 * k + 2], allowed, rest, trial)
            if not worst > 1 or size > 0.5 * sizes[0] or k == ROUNDS - 1:
                break
            factor.substitute(rest, basis[2 * k + 2])
        error = factor.residual(rhs, trial, allowed, spare)
    if not error < before:
        return before
    _move(trial, 0.0, trial, x)
    return error


@kernel(bare=True, defer=True)
def _move(start: Vector, length: float, step: Vector, end: Vector) -> None:
    for i in range(end.size):
        end[i] = start[i] + length * step[i]


@kernel(bare=True, defer=True)
def _begin(x: Vector, allowed: Vector, rest: Vector, trial: Vector, zero: Vector) -> float:
    """Put `trial` back at `x`; return the norm of the weighted residual there."""
    squares = 0.0
    for i in range(x.size):
        trial[i], zero[i], weighted = x[i], 0.0, rest[i] / allowed[i]
        squares += weighted * weighted
    return math.sqrt(squares)


@kernel(bare=True, defer=True)
def _minimise(basis: Any, allowed: Vector, rest: Vector, x: Vector) -> tuple[float, float]:
    """Move `x` along the newest direction; return the weighted residual's norm and largest entry.

    The rows of `basis` are directions d, each followed by its image ``−Kd / allowed``. The last
    image comes unweighted, and is made orthonormal to the others. If that fails, return zeros.
    """
    step, image = basis[-2], basis[-1]
    for i in range(x.size):
        image[i] /= allowed[i]
    for k in range(0, basis.shape[0] - 2, 2):
        share = 0.0
        for i in range(x.size):
            share += basis[k + 1, i] * image[i]
        for i in range(x.size):
            step[i], image[i] = step[i] - share * basis[k, i], image[i] - share * basis[k + 1, i]
    squares = along = 0.0
    for i in range(x.size):
        squares, along = squares + image[i] * image[i], along + image[i] * rest[i] / allowed[i]
    if not 0 < squares < np.inf:
        return 0.0, 0.0
    scale, squares, worst = 1 / math.sqrt(squares), 0.0, 0.0
    for i in range(x.size):
        step[i], image[i] = scale * step[i], scale * image[i]
        x[i] -= scale * along * step[i]
        rest[i] -= scale * along * image[i] * allowed[i]
        weighted = abs(rest[i]) / allowed[i]
        squares, worst = squares + weighted * weighted, max(worst, weighted)
    return math.sqrt(squares), worst


class Refinable:
    """A factor that is a Python object. It has `factor`, `substitute` and `residual`."""

    rest: Vector
    solve = solve

    def workspace(self) -> Any:
        """Return three vectors, and a direction and its image for each round."""
        return np.empty((3, self.rest.size)), np.empty((2 * ROUNDS, self.rest.size))

    def in_place(self) -> Any:
        return self
