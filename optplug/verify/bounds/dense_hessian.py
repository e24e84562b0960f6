"""The passes that measure a small Hessian and solve with it."""

from __future__ import annotations

import math

import numpy as np

from optplug.arrays import Index, Vector
from optplug.compiler import kernel
from optplug.problem import Problem

#: At an inflection, a probe rises about its own share as much as elsewhere, which is far less.
WEAK = 1e-3


def spread(problem: Problem, x: Vector, offsets: Vector, index: Index) -> tuple[Vector, Vector]:
    """Return points whose row k is `x` with variable ``index[k]`` moved, and the exact moves.

    An offset is turned round if two of it would cross a bound; `confine` has left room for that.
    """
    points, moves = np.empty((index.size, x.size)), np.zeros(x.size)
    _spread(x, offsets, problem._box[1], index, points, moves)
    return points, moves


@kernel(bare=True, defer=True)
def _spread(
    x: Vector, offsets: Vector, upper: Vector, index: Index, points: Vector, moves: Vector
) -> None:
    for k in range(index.size):
        i = index[k]
        for j in range(x.size):
            points[k, j] = x[j]
        crosses = upper.size > 0 and x[i] + 2 * offsets[i] > upper[i]
        points[k, i] += -offsets[i] if crosses else offsets[i]
        moves[i] = points[k, i] - x[i]


def confine(problem: Problem, scale: Vector, h: float) -> None:
    """Shorten `scale` so that a probe spans at most a quarter of the room between the bounds."""
    room = (problem.upper - problem.lower) * (0.25 / h)
    np.minimum(scale, room, out=scale, where=room > 0)


@kernel(bare=True, defer=True)
def assemble(
    changes: Vector, offsets: Vector, index: Index, wave: Vector, H: Vector
) -> tuple[float, float, int]:
    """Fill the symmetric Hessian `H` from the gradient's `changes` at the `offsets`.

    Returns the second difference along ``|offsets| * wave``; the largest error that a lack of
    symmetry shows, beside a unit diagonal; and the variable whose probe rises least, if that is
    `WEAK` beside another's, or else −1.
    """
    along, skew, near_inflection, least, most = 0.0, 0.0, -1, math.inf, 0.0
    for a in range(index.size):
        i = index[a]
        for b in range(a, -1, -1):
            j = index[b]
            one, other = changes[a, j] / offsets[i], changes[b, i] / offsets[j]
            entry = 0.5 * one + 0.5 * other
            H[a, b] = H[b, a] = entry if abs(entry) < math.inf else 0.0
            along += (1 + (a != b)) * abs(offsets[i]) * wave[i] * entry * abs(offsets[j]) * wave[j]
            error = abs(one - other) / math.sqrt(abs(H[a, a])) / math.sqrt(abs(H[b, b]))
            skew = error if skew < error < math.inf else skew
        rise = abs(changes[a, i] * offsets[i])
        if rise < least:
            near_inflection, least = i, rise
        most = rise if rise > most else most
    return along, skew, near_inflection if least < WEAK * most else -1


@kernel(bare=True, defer=True)
def solve_if_definite(
    H: Vector, g: Vector, scale: Vector, index: Index, soft: float, L: Vector, step: Vector
) -> bool:
    """Put Newton's step in ``step[index]``, unless a variable is underscaled or H is too soft.

    Too soft is an eigenvalue that may be below the share `soft` of the largest, at a unit diagonal.
    Returns whether there is a step. `L` receives Cholesky's factor.
    """
    k, widest = index.size, 0.0
    for a in range(k):
        if not H[a, a] * scale[index[a]] > abs(g[index[a]]):
            return False
        L[a, a] = math.sqrt(H[a, a])
    for a in range(k):  # Gershgorin's bound on the largest eigenvalue
        row = 0.0
        for b in range(k):
            row += abs(H[a, b]) / L[b, b]
        widest = max(widest, row / L[a, a])
    for kept in (1 - soft * widest, 1.0):  # the share of the diagonal: first to test, then to solve
        for a in range(k):
            for b in range(a + 1):
                rest = H[a, b] if b < a else kept * H[a, a]
                for c in range(b):
                    rest -= L[a, c] * L[b, c]
                if b == a and not rest > 0:
                    return False
                L[a, b] = rest / L[b, b] if b < a else math.sqrt(rest)
    for a in range(k):
        rest = -g[index[a]]
        for b in range(a):
            rest -= L[a, b] * step[index[b]]
        step[index[a]] = rest / L[a, a]
    for a in range(k - 1, -1, -1):
        rest = step[index[a]]
        for b in range(a + 1, k):
            rest -= L[b, a] * step[index[b]]
        step[index[a]] = rest / L[a, a]
    return True
