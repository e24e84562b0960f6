"""Compiled removal of fixed variables and free rows, in place, and the list of bounds.

A sparse matrix is ``(starts, columns, values)``. Bounds cover the variables, then the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel

#: Modelling tools write a missing bound as 1e20 or 1e30.
ABSENT = 1e20
#: A row of fixed variables is violated if it misses by this share of its terms plus a rounded zero.
CONTRADICTION, ROUNDED_ZERO = 1e-7, 1e-13


@kernel(bare=True, defer=True)
def objective(P: Any, q: Vector, bounds: Any, fixed: Vector, curvature: Vector) -> float:
    """Move the fixed variables to 0, find P's diagonal and return what they add to the value."""
    (starts, columns, values), (lower, upper) = P, bounds
    for j in range(lower.size):
        if lower[j] < upper[j]:
            lower[j] = lower[j] if lower[j] > -ABSENT else -np.inf
            upper[j] = upper[j] if upper[j] < ABSENT else np.inf
        if j < q.size:
            fixed[j] = 0.0
            if lower[j] == upper[j]:
                fixed[j], lower[j], upper[j] = lower[j], 0.0, 0.0
    constant, kept, start = 0.0, 0, starts[0]
    for i in range(q.size):
        pull, movable = 0.0, lower[i] < upper[i]
        for k in range(start, starts[i + 1]):
            j, value = columns[k], values[k]
            pull += value * fixed[j]
            if movable and value != 0 and lower[j] < upper[j]:
                columns[kept], values[kept] = j, value
                kept += 1
                if j == i:
                    curvature[i] = value
        start, starts[i + 1] = starts[i + 1], kept
        constant += fixed[i] * (q[i] + 0.5 * pull)
        q[i] = (q[i] + pull) * movable
    return constant


@kernel(bare=True, defer=True)
def rows(A: Any, bounds: Any, fixed: Vector) -> bool:
    """Shift the rows' bounds by the fixed variables; return whether those alone violate a row."""
    (starts, columns, values), (lower, upper) = A, bounds
    contradicted, kept, start = False, 0, starts[0]
    for row in range(starts.size - 1):
        i, taken, terms = fixed.size + row, 0.0, 0.0
        binding = lower[i] > -np.inf or upper[i] < np.inf
        for k in range(start, starts[row + 1]):
            j, value = columns[k], values[k]
            taken, terms = taken + value * fixed[j], terms + abs(value * fixed[j])
            if binding and value != 0 and lower[j] < upper[j]:
                columns[kept], values[kept] = j, value
                kept += 1
        start, starts[row + 1] = starts[row + 1], kept
        lower[i], upper[i] = lower[i] - taken, upper[i] - taken
        if starts[row] == kept:
            contradicted |= max(lower[i], -upper[i]) > CONTRADICTION * terms + ROUNDED_ZERO
            lower[i] = upper[i] = 0.0
    return contradicted


@kernel(bare=True, defer=True)
def bounds(lower: Vector, upper: Vector, found: Any, is_one_sided: Any) -> int:
    """List the one-sided bounds as ``(index, sign, bound)``, and return how many there are."""
    (index, sign, bound), count = found, 0
    for i in range(lower.size):
        for side, value in ((1.0, lower[i]), (-1.0, upper[i])):
            if lower[i] < upper[i] and abs(value) < np.inf:
                index[count], sign[count], bound[count] = i, side, value
                is_one_sided[i] = not is_one_sided[i]
                count += 1
    return count
