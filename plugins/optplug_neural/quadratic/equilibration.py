"""Compiled scaling of a program, so that the flow's few absolute constants suit any units.

A sparse matrix is ``(starts, columns, values)``. Limits cover the variables, then the rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel

SWEEPS, RUIZ = 6, 2
ANCHOR = 0.05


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


@kernel
def log_scales(
    A: Any, logs: Vector, curvature: Vector, cost: Vector, limit: Vector, sweeps: int, ruiz: int, anchor: float, hub: float
) -> tuple[Vector, float]:
    """Return the binary logarithms of the units of the variables and rows, and of the objective."""
    starts, columns, _ = A
    n, size = cost.size, limit.size
    unit, total, count = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        unit[j] = 0.0
    value = 0.0
    for sweep in range(sweeps + ruiz + 1):
        # Scaling all the units alike leaves A as it is; the limits decide that factor.
        shift, terms = 0.0, 1e-9
        for j in range(size):
            if abs(limit[j]) < np.inf:
                shift, terms = shift + limit[j] - unit[j], terms + 1
        shift /= terms
        if terms < 1:
            linear, square, linears, squares = 0.0, 0.0, 0, 0
            for j in range(n):
                if cost[j] > -np.inf:
                    linear, linears = linear + cost[j] + unit[j], linears + 1
                if curvature[j] > -np.inf:
                    square, squares = square + curvature[j] + 2 * unit[j], squares + 1
            shift = linear / linears - square / squares if linears and squares else 0.0
        value, terms = 0.0, 1e-9
        for j in range(size):
            unit[j] += shift
            if j < n and max(cost[j], curvature[j]) > -np.inf:
                value, terms = value + max(cost[j], curvature[j] + unit[j]) + unit[j], terms + 1
        value /= terms
        if sweep == sweeps + ruiz:
            break
        for j in range(size):
            total[j], count[j] = 0.0, 1e-9
            if abs(limit[j]) < np.inf:
                total[j], count[j] = anchor * (limit[j] - unit[j]), anchor
            if j < n and cost[j] > -np.inf:
                total[j] += anchor * (value - cost[j] - unit[j])
                count[j] += anchor
            if j < n and curvature[j] > -np.inf:
                total[j] += anchor * 2 * (value - curvature[j] - 2 * unit[j])
                count[j] += anchor * 4
            if sweep >= sweeps:
                total[j] = -np.inf
        for i in range(n, size):
            row = range(starts[i - n], starts[i - n + 1])
            if sweep < sweeps:
                for k in row:
                    entry = logs[k] + unit[columns[k]] - unit[i]
                    weight = 1.0 if entry > -hub else (hub / entry) ** 2
                    total[i] += weight * entry
                    count[i] += weight
                unit[i] += total[i] / count[i]
                for k in row:
                    entry = logs[k] + unit[columns[k]] - unit[i]
                    weight = 1.0 if entry > -hub else (hub / entry) ** 2
                    total[columns[k]] -= weight * entry
                    count[columns[k]] += weight
            elif len(row):
                for k in row:
                    entry = logs[k] + unit[columns[k]] - unit[i]
                    total[i], total[columns[k]] = max(total[i], entry), max(total[columns[k]], entry)
                unit[i] += 0.5 * total[i]
        for j in range(n):
            if sweep < sweeps:
                unit[j] += total[j] / count[j]
            elif total[j] > -np.inf:
                unit[j] -= 0.5 * total[j]
    return unit, value


@kernel
def rescale(matrix: Any, left: Vector, right: Vector) -> None:
    """Multiply the rows by `left` and the columns by `right`, in place."""
    starts, columns, values = matrix
    for i in range(left.size):
        for k in range(starts[i], starts[i + 1]):
            values[k] *= left[i] * right[columns[k]]
