"""The compiled passes that measure a small Hessian and solve with it."""

from __future__ import annotations

import math

from optplug.arrays import Index, Vector
from optplug.numerics import kernel

#: At an inflection, a probe rises about its own share as much as elsewhere, which is far less.
WEAK = 1e-3


@kernel(bare=True)
def spread(
    x: Vector, offsets: Vector, index: Index, box: tuple[Vector, Vector], points: Vector
) -> None:
    """Make row k of `points` the place `x` with variable ``index[k]`` moved by its offset.

    An offset is turned round if two of it would cross a bound; `confine` has left room for that.
    """
    for k in range(index.size):
        moved = index[k]
        if box[1].size and x[moved] + 2 * offsets[moved] > box[1][moved]:
            offsets[moved] = -offsets[moved]
        for i in range(x.size):
            points[k, i] = x[i] + offsets[i] if i == moved else x[i]
        offsets[moved] = points[k, moved] - x[moved]  # as rounded


@kernel(bare=True)
def confine(scale: Vector, lower: Vector, upper: Vector, h: float) -> None:
    """Shorten `scale` so that a probe spans at most a quarter of the room between the bounds."""
    for i in range(scale.size):
        if 0 < 0.25 * (upper[i] - lower[i]) / h < scale[i]:
            scale[i] = 0.25 * (upper[i] - lower[i]) / h


@kernel(bare=True)
def assemble(
    changes: Vector, offsets: Vector, index: Index, wave: Vector, H: Vector
) -> tuple[float, float, int]:
    """Fill the symmetric Hessian `H` from the gradient's `changes` at the `offsets`.

    Returns the second difference along ``|offsets| * wave``; the largest error that a lack of
    symmetry shows, beside a unit diagonal; and the variable whose probe rises least, if that is
    `WEAK` beside another's, or else −1.
    """
    along, skew, weakest, least, most = 0.0, 0.0, -1, math.inf, 0.0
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
            weakest, least = i, rise
        most = rise if rise > most else most
    return along, skew, weakest if least < WEAK * most else -1


@kernel(bare=True)
def solve_if_firm(
    H: Vector, g: Vector, index: Index, scale: Vector, soft: float, A: Vector, step: Vector
) -> bool:
    """Find Newton's `step`, unless a variable is neglected or an eigenvalue may be too small.

    Too small is the share `soft` of the largest, at a unit diagonal. `A` is scratch, with one more
    column than `H`.
    """
    k, widest = index.size, 0.0
    for a in range(k):
        if not 0 < H[a, a] * scale[index[a]] >= abs(g[index[a]]):
            return False
        total = 0.0  # Gershgorin's bound on the largest eigenvalue
        for b in range(k):
            total += abs(H[a, b]) / math.sqrt(H[a, a]) / math.sqrt(H[b, b])
        widest = widest if total <= widest else total
    for shift in (soft * widest, 0.0):  # Gauss–Jordan elimination, to test and then to solve
        for a in range(k):
            for b in range(k):
                A[a, b] = H[a, b] * (1 - shift * (a == b))
            A[a, k] = -g[index[a]]
        for pivot in range(k):
            if not A[pivot, pivot] > 0:
                return False
            for a in range(k):
                share = A[a, pivot] / A[pivot, pivot] * (a != pivot)
                for b in range(pivot + 1, k + 1):
                    A[a, b] -= share * A[pivot, b]
    for a in range(k):
        step[index[a]] = A[a, k] / A[a, a]
    return True
