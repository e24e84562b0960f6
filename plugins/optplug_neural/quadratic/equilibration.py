"""Compiled scaling of a program, so that the flow's few absolute constants suit any units.

A sparse matrix is ``(starts, columns, values)``. Limits cover the variables, then the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel

#: Sweeps that bring geometric means to 1, and then sweeps that bring the largest entries to 1.
SWEEPS, RUIZ = 4, 2
#: The weight of a limit or a cost in those means, beside 1 for an entry of A.
ANCHOR = 0.3
#: An entry that is this many bits below 1 matters little to its row, so its weight falls.
SLIGHT = 4.0


@kernel
def without_fixed(matrix: Any, keep_row: Any, keep_column: Any, x: Vector) -> tuple[Any, Vector]:
    """Return the nonzero entries in the kept rows and columns, and the whole matrix times `x`."""
    starts, columns, values = matrix
    new_starts, product = np.empty(starts.size, np.int32), np.empty(starts.size - 1)
    new_columns, new_values = np.empty(values.size, np.int32), np.empty(values.size)
    count = new_starts[0] = 0
    for i in range(product.size):
        product[i] = 0.0
        for k in range(starts[i], starts[i + 1]):
            product[i] += values[k] * x[columns[k]]
            if keep_row[i] and keep_column[columns[k]] and values[k] != 0:
                new_columns[count], new_values[count] = columns[k], values[k]
                count += 1
        new_starts[i + 1] = count
    return (new_starts, new_columns[:count], new_values[:count]), product


def log_units(
    A: Any, logs: Vector, curvature: Vector, cost: Vector, limit: Vector
) -> tuple[Vector, float]:
    """Return the logarithms of units for the variables and rows, and of one for the objective.

    The arguments are the binary logarithms of the sizes of A's entries, P's diagonal, q and the
    limits; infinite ones are absent. Each sweep is a Gauss–Seidel step towards making all of them
    0 in the least-squares sense, whose solution does not depend on the user's units.
    """
    unit = np.zeros(limit.size)
    for sweep in range(SWEEPS + RUIZ):
        value = _level(curvature, cost, limit, unit)
        if sweep < SWEEPS:
            _average(A, logs, (curvature, cost, limit), value, unit)
        else:
            _ruiz(A, logs, unit)
    return unit, _level(curvature, cost, limit, unit)


@kernel
def _level(curvature: Vector, cost: Vector, limit: Vector, unit: Vector) -> float:
    """Scale all units alike, which A cannot decide; return the objective's unit.

    The limits decide it or, without any, the distance at which P balances q.
    """
    shift = limits = linear = linears = square = squares = value = values = 0.0
    for j in range(unit.size):
        if limit[j] < np.inf:
            shift, limits = shift + limit[j] - unit[j], limits + 1
        if j < cost.size and cost[j] > -np.inf:
            linear, linears = linear + cost[j] + unit[j], linears + 1
        if j < cost.size and curvature[j] > -np.inf:
            square, squares = square + curvature[j] + 2 * unit[j], squares + 1
    if limits:
        shift /= limits
    elif linears and squares:
        shift = linear / linears - square / squares
    for j in range(unit.size):
        unit[j] += shift
        if j < cost.size and max(cost[j], curvature[j]) > -np.inf:
            value, values = value + max(cost[j], curvature[j] + unit[j]) + unit[j], values + 1
    return value / max(values, 1.0)


@kernel
def _average(A: Any, logs: Vector, anchors: Any, value: float, unit: Vector) -> None:
    """Move each row's unit, and then each variable's, to the weighted mean of its terms."""
    (starts, columns, _), (curvature, cost, limit) = A, anchors
    n, total, count = cost.size, np.empty(unit.size), np.empty(unit.size)
    for j in range(unit.size):
        total[j], count[j] = 0.0, 1e-9
        if limit[j] < np.inf:
            total[j], count[j] = ANCHOR * (limit[j] - unit[j]), ANCHOR
        if j < n and cost[j] > -np.inf:
            total[j] += ANCHOR * (value - cost[j] - unit[j])
            count[j] += ANCHOR
        if j < n and curvature[j] > -np.inf:
            total[j] += 2 * ANCHOR * (value - curvature[j] - 2 * unit[j])
            count[j] += 4 * ANCHOR
    for i in range(n, unit.size):
        for of_row in (True, False):
            for k in range(starts[i - n], starts[i - n + 1]):
                entry = logs[k] + unit[columns[k]] - unit[i]
                weight = 1.0 if entry > -SLIGHT else (SLIGHT / entry) ** 2
                owner = i if of_row else columns[k]
                total[owner] += weight * (entry if of_row else -entry)
                count[owner] += weight
            if of_row:
                unit[i] += total[i] / count[i]
    for j in range(n):
        unit[j] += total[j] / count[j]


@kernel
def _ruiz(A: Any, logs: Vector, unit: Vector) -> None:
    """Divide each row and column by the square root of its largest entry."""
    starts, columns, _ = A
    n, largest = unit.size + 1 - starts.size, np.empty(unit.size)
    for j in range(unit.size):
        largest[j] = -np.inf
    for i in range(n, unit.size):
        for k in range(starts[i - n], starts[i - n + 1]):
            entry = logs[k] + unit[columns[k]] - unit[i]
            largest[i], largest[columns[k]] = (
                max(largest[i], entry),
                max(largest[columns[k]], entry),
            )
    for j in range(unit.size):
        if largest[j] > -np.inf:
            unit[j] += largest[j] * (-0.5 if j < n else 0.5)


@kernel
def rescale(matrix: Any, left: Vector, right: Vector) -> None:
    """Multiply the rows by `left` and the columns by `right`, in place."""
    starts, columns, values = matrix
    for i in range(left.size):
        for k in range(starts[i], starts[i + 1]):
            values[k] *= left[i] * right[columns[k]]
