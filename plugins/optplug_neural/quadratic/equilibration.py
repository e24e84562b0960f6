"""Compiled scaling of a program, so that the flow's few absolute constants suit any units.

A sparse matrix is ``(starts, columns, values)``. Limits cover the variables, then the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel

#: Sweeps that bring geometric means to 1. One more then brings the largest entries towards 1.
SWEEPS = 4
#: The weight of a limit or a cost in those means, beside 1 for an entry of A.
ANCHOR = 0.3
#: An entry that is this many bits below 1 matters little to its row, so its weight falls.
SLIGHT = 4.0
#: Costs and limits this far below both 1 and the largest are rounded zeros, which show no scale.
JUNK = 1e-10


def log_units(A: Any, sizes: Vector, n: int, m: int) -> tuple[Vector, float]:
    """Return the logarithms of units for the variables and rows, and of one for the objective.

    `sizes` has those of P's diagonal, q, the limits and A's entries; an absent one is infinite.
    Each sweep is a Gauss–Seidel step towards making all of their logarithms 0 in the least-squares
    sense, whose solution does not depend on the user's units.
    """
    logs, (unit, total, count) = np.log2(sizes), np.zeros((3, n + m))
    anchors, entries = (logs[:n], logs[n : 2 * n], logs[2 * n : 3 * n + m]), logs[3 * n + m :]
    matrix = A[0], A[1], entries
    for _ in range(SWEEPS):
        _average(matrix, anchors, _level(anchors, unit), unit, total, count)
    _ruiz(matrix, unit, total)
    return unit, _level(anchors, unit)


@kernel(bare=True)
def _level(anchors: Any, unit: Vector) -> float:
    """Scale all units alike, which A cannot decide; return the objective's unit.

    The limits decide it or, without any, the distance at which P balances q.
    """
    curvature, cost, limit = anchors
    shift = limits = linear = linears = square = squares = value = values = 0.0
    for j in range(unit.size):
        if limit[j] < np.inf:
            shift, limits = shift + limit[j] - unit[j], limits + 1
        if j < cost.size and cost[j] < np.inf:
            linear, linears = linear + cost[j] + unit[j], linears + 1
        if j < cost.size and curvature[j] < np.inf:
            square, squares = square + curvature[j] + 2 * unit[j], squares + 1
    if limits:
        shift /= limits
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


@kernel(bare=True)
def _average(
    A: Any, anchors: Any, value: float, unit: Vector, total: Vector, count: Vector
) -> None:
    """Move each row's unit, and then each variable's, to the weighted mean of its terms."""
    (starts, columns, logs), (curvature, cost, limit) = A, anchors
    n = cost.size
    for j in range(unit.size):
        total[j], count[j] = 0.0, 1e-9
        if limit[j] < np.inf:
            total[j], count[j] = ANCHOR * (limit[j] - unit[j]), ANCHOR
        if j < n and cost[j] < np.inf:
            total[j] += ANCHOR * (value - cost[j] - unit[j])
            count[j] += ANCHOR
        if j < n and curvature[j] < np.inf:
            total[j] += 2 * ANCHOR * (value - curvature[j] - 2 * unit[j])
            count[j] += 4 * ANCHOR
    for row in range(unit.size - n):
        i = np.uint64(n + row)
        own, pull, weights = unit[i], total[i], count[i]
        for k in range(starts[row], starts[row + 1]):
            entry = logs[k] + unit[columns[k]] - own
            weight = 1.0 if entry > -SLIGHT else SLIGHT**2 / (entry * entry)
            pull, weights = pull + weight * entry, weights + weight
        unit[i] = own = own + pull / weights
        for k in range(starts[row], starts[row + 1]):
            j = columns[k]
            entry = logs[k] + unit[j] - own
            weight = 1.0 if entry > -SLIGHT else SLIGHT**2 / (entry * entry)
            total[j] -= weight * entry
            count[j] += weight
    for j in range(n):
        unit[j] += total[j] / count[j]


@kernel(bare=True)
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


@kernel(bare=True)
def sizes(curvature: Vector, q: Vector, limits: Any, values: Vector, found: Vector) -> None:
    """Fill `found` with the sizes that `log_units` takes. Of two limits, the nearer counts."""
    (lower, upper), n = limits, q.size
    cost = limit = 0.0
    for j in range(lower.size):
        cost = max(cost, abs(q[j]) if j < n else 0.0)
        for size in (abs(lower[j]), abs(upper[j])):
            limit = max(limit, size if size < np.inf else 0.0)
    cost, limit = JUNK * min(1.0, cost), JUNK * min(1.0, limit)
    for j in range(lower.size):
        below, above = abs(lower[j]), abs(upper[j])
        found[2 * n + j] = min(
            below if below > limit else np.inf, above if above > limit else np.inf
        )
        if j < n:
            found[j] = curvature[j] if curvature[j] > 0 else np.inf
            found[n + j] = abs(q[j]) if abs(q[j]) > cost else np.inf
    for k in range(values.size):
        found[np.uint64(2 * n + lower.size + k)] = abs(values[k])


@kernel(bare=True)
def rescale(matrix: Any, left: Vector, right: Vector) -> None:
    """Multiply the rows by `left` and the columns by `right`, in place."""
    starts, columns, values = matrix
    for i in range(left.size):
        for k in range(starts[i], starts[i + 1]):
            values[k] *= left[i] * right[columns[k]]
