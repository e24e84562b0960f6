"""Compiled scaling of a program, so that the method's few absolute constants suit any units.

A sparse matrix is ``(starts, columns, values)``. Bounds cover the variables, then the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import fused, kernel

#: Sweeps that bring geometric means to 1. One more then brings the largest entries towards 1.
SWEEPS = 4
#: The weight of a bound or a cost in those means, beside 1 for an entry of A.
VECTOR_WEIGHT = 0.3
#: The weight of the present unit, which decides only where there are no terms.
ANCHOR = 1e-9
#: An entry that is this many bits below 1 matters little to its row, so its weight falls.
SMALL_ENTRY_BITS = 4.0
#: Costs and bounds this far below both 1 and the largest are rounded zeros, which show no scale.
ROUNDED_ZERO = 1e-10


def equilibrate(P: Any, A: Any, vectors: Any) -> tuple[Vector, float]:
    """Scale a program in place; `vectors` are P's diagonal, q and the two bounds.

    Return the user's x and y for a scaled 1, and the user's objective for one. All are powers of
    two, so scaling rounds nothing.
    """
    n, size = vectors[0].size, vectors[2].size
    logs, unit = np.empty(2 * n + size + A[2].size), np.zeros(size)
    _sizes(vectors, A[2], logs)
    return unit, _scale(P, A, vectors, np.log2(logs, out=logs), unit, np.empty((2, size)))


@fused
def _scale(P: Any, A: Any, vectors: Any, logs: Vector, unit: Vector, work: Any) -> float:
    """Find the logarithms of units for the variables, rows and objective, and apply them.

    `logs` has those of P's diagonal, q, the bounds and A's entries; an absent one is infinite.
    Each sweep is a Gauss–Seidel step towards making all of them 0 in the least-squares sense, whose
    solution does not depend on the user's units.
    """
    n, first_entry = vectors[0].size, logs.size - A[2].size
    data = logs[:n], logs[n : 2 * n], logs[2 * n : first_entry]
    matrix = A[0], A[1], logs[first_entry:]
    for _ in range(SWEEPS):
        _average(matrix, data, _level(data, unit), unit, work[0], work[1])
    _ruiz(matrix, unit, work[0])
    return _apply(P, A, vectors, _level(data, unit), unit)


@kernel(bare=True, defer=True)
def _level(data: Any, unit: Vector) -> float:
    """Scale all units alike, which A cannot decide; return the objective's unit.

    The bounds decide it or, without any, the distance at which P balances q.
    """
    curvature, cost, bound = data
    shift = bounds = linear = linears = square = squares = value = values = 0.0
    for j in range(unit.size):
        if bound[j] < np.inf:
            shift, bounds = shift + bound[j] - unit[j], bounds + 1
        if j < cost.size and cost[j] < np.inf:
            linear, linears = linear + cost[j] + unit[j], linears + 1
        if j < cost.size and curvature[j] < np.inf:
            square, squares = square + curvature[j] + 2 * unit[j], squares + 1
    if bounds:
        shift /= bounds
    elif linears and squares:
        shift = linear / linears - square / squares
    for j in range(unit.size):
        unit[j] += shift
        if j < cost.size:
            linear, square = cost[j], curvature[j] + unit[j]
            slope = max(linear, square) if linear + square < np.inf else min(linear, square)
            if slope < np.inf:
                value, values = value + slope + unit[j], values + 1
    return value / max(values, 1.0)


@kernel(bare=True, defer=True)
def _average(A: Any, data: Any, value: float, unit: Vector, total: Vector, count: Vector) -> None:
    """Move each row's unit, and then each variable's, to the weighted mean of its terms."""
    (starts, columns, logs), (curvature, cost, bound) = A, data
    n = cost.size
    for j in range(unit.size):
        total[j], count[j] = 0.0, ANCHOR
        if bound[j] < np.inf:
            total[j], count[j] = VECTOR_WEIGHT * (bound[j] - unit[j]), VECTOR_WEIGHT
        if j < n and cost[j] < np.inf:
            total[j] += VECTOR_WEIGHT * (value - cost[j] - unit[j])
            count[j] += VECTOR_WEIGHT
        if j < n and curvature[j] < np.inf:
            total[j] += 2 * VECTOR_WEIGHT * (value - curvature[j] - 2 * unit[j])
            count[j] += 4 * VECTOR_WEIGHT
    for row in range(unit.size - n):
        i = np.uint64(n + row)
        own, pull, weights = unit[i], total[i], count[i]
        for k in range(starts[row], starts[row + 1]):
            entry = logs[k] + unit[columns[k]] - own
            weight = 1.0 if entry > -SMALL_ENTRY_BITS else SMALL_ENTRY_BITS**2 / (entry * entry)
            pull, weights = pull + weight * entry, weights + weight
        unit[i] = own = own + pull / weights
        for k in range(starts[row], starts[row + 1]):
            j = columns[k]
            entry = logs[k] + unit[j] - own
            weight = 1.0 if entry > -SMALL_ENTRY_BITS else SMALL_ENTRY_BITS**2 / (entry * entry)
            total[j] -= weight * entry
            count[j] += weight
    for j in range(n):
        unit[j] += total[j] / count[j]


@kernel(bare=True, defer=True)
def _ruiz(A: Any, unit: Vector, largest: Vector) -> None:
    """Divide each row and column by the square root of its largest entry."""
    starts, columns, logs = A
    n = unit.size + 1 - starts.size
    for j in range(unit.size):
        largest[j] = -np.inf
    for row in range(unit.size - n):
        own, top = unit[n + row], -np.inf
        for k in range(starts[row], starts[row + 1]):
            j = columns[k]
            entry = logs[k] + unit[j] - own
            top, largest[j] = max(top, entry), max(largest[j], entry)
        largest[n + row] = top
    for j in range(unit.size):
        if largest[j] > -np.inf:
            unit[j] += largest[j] * (-0.5 if j < n else 0.5)


@kernel(bare=True, defer=True)
def _sizes(vectors: Any, values: Vector, found: Vector) -> None:
    """Find the sizes whose logarithms `_scale` takes. Of two bounds, the nearer counts."""
    (curvature, q, lower, upper), n = vectors, vectors[0].size
    cost = bound = 0.0
    for j in range(lower.size):
        cost = max(cost, abs(q[j]) if j < n else 0.0)
        for size in (abs(lower[j]), abs(upper[j])):
            bound = max(bound, size if size < np.inf else 0.0)
    cost, bound = ROUNDED_ZERO * min(1.0, cost), ROUNDED_ZERO * min(1.0, bound)
    for j in range(lower.size):
        below, above = abs(lower[j]), abs(upper[j])
        found[2 * n + j] = min(
            below if below > bound else np.inf, above if above > bound else np.inf
        )
        if j < n:
            found[j] = curvature[j] if curvature[j] > 0 else np.inf
            found[n + j] = abs(q[j]) if abs(q[j]) > cost else np.inf
    for k in range(values.size):
        found[np.uint64(2 * n + lower.size + k)] = abs(values[k])


@kernel(bare=True, defer=True)
def _apply(P: Any, A: Any, vectors: Any, value: float, unit: Vector) -> float:
    """Turn the logarithms `unit` and `value` into what `equilibrate` returns; scale the data."""
    (curvature, q, lower, upper), n = vectors, vectors[0].size
    value = np.exp2(np.rint(value))
    for j in range(unit.size):
        unit[j] = np.exp2(np.rint(unit[j]))
        lower[j], upper[j] = lower[j] / unit[j], upper[j] / unit[j]
    for j in range(unit.size):
        (starts, columns, values), row = (P, j) if j < n else (A, j - n)
        weight = unit[j] / value if j < n else 1 / unit[j]
        for k in range(starts[row], starts[row + 1]):
            values[k] *= weight * unit[columns[k]]
        if j < n:
            q[j], curvature[j] = q[j] * weight, curvature[j] * (weight * unit[j])
        else:
            unit[j] = value * weight
    return value
