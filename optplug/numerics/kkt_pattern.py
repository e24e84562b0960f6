"""Compiled work on the pattern of a KKT matrix, done once before its factorisations."""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug.numerics import kernel


@kernel
def upper_triangle(Hp: Any, Hi: Any, Jp: Any, Ji: Any) -> tuple[Any, Any, Any, Any]:
    """Return the identity on the upper triangle's pattern, by columns, and each entry's source.

    A source is an index into the values of H, then those of J, then one zero.
    """
    n, size = Hp.size - 1, Hp.size + Jp.size - 2
    room = Hi.size + Ji.size + size
    values, source = np.empty(room), np.empty(room, np.uint32)
    rows, starts = np.empty(room, np.int32), np.empty(size + 1, np.int32)
    count = starts[0] = 0
    for j in range(size):
        diagonal = Hi.size + Ji.size
        if j < n:
            for k in range(Hp[j], Hp[j + 1]):
                if Hi[k] == j:
                    diagonal = np.int64(k)
                elif Hi[k] < j:
                    values[count], rows[count], source[count] = 0.0, Hi[k], k
                    count += 1
        else:
            for k in range(Jp[j - n], Jp[j - n + 1]):
                values[count], rows[count], source[count] = 0.0, Ji[k], Hi.size + np.int64(k)
                count += 1
        values[count], rows[count], source[count] = 1.0, j, diagonal
        starts[j + 1] = count = count + 1
    return values[:count], rows[:count], starts, source


@kernel
def reorder(starts: Any, rows: Any, source: Any, order: Any) -> tuple[Any, Any, Any]:
    """Return the permuted strict lower triangle by columns; its sources, then the diagonal's."""
    size = order.size
    strict = rows.size - size
    place, ends = np.empty(size, np.uint32), np.empty(size + 2, np.uint32)
    new_rows, new_source = np.empty(strict, np.uint32), np.empty(rows.size, np.uint32)
    ends[0] = ends[1] = 0
    for j in range(size):
        place[order[j]], ends[j + 2] = j, 0
    for j in range(size):
        for k in range(starts[j], starts[j + 1] - 1):
            ends[min(place[j], place[rows[k]]) + 2] += 1
    for j in range(size):
        ends[j + 2] += ends[j + 1]
    for j in range(size):
        new_source[strict + place[j]] = source[starts[j + 1] - 1]
        for k in range(starts[j], starts[j + 1] - 1):
            column = min(place[j], place[rows[k]])
            slot = ends[column + 1]
            new_rows[slot], new_source[slot] = max(place[j], place[rows[k]]), source[k]
            ends[column + 1] += 1
    return ends[: size + 1], new_rows, new_source


@kernel
def plan_updates(Lp: Any, Li: Any) -> tuple[Any, Any, Any, Any]:
    """List, for each column j of L, the supernodes that have an entry in row j.

    A supernode is a run of columns that share their pattern below the run. The list for j is
    ``starts[j]:starts[j + 1]``. Each item has the supernode's `first` column and the position
    `at` of row j in that column; the supernode ends before column ``stop[first]``.
    """
    size = Lp.size - 1
    stop, ends = np.empty(size, np.uint32), np.empty(size + 2, np.uint32)
    ends[0] = ends[1] = 0
    for j in range(size - 1, -1, -1):
        length = np.int64(Lp[j + 1]) - np.int64(Lp[j])
        joined = length > 0 and Li[Lp[j]] == j + 1 and Lp[j + 2] == Lp[j + 1] + length - 1
        stop[j], ends[j + 2] = j + 1, 0
        if joined:
            stop[j] = stop[j + 1]
    for j in range(size):
        if j == 0 or stop[j - 1] == j:
            for k in range(Lp[j], Lp[j + 1]):
                ends[Li[k] + 2] += 1
    for j in range(size):
        ends[j + 2] += ends[j + 1]
    first, at = np.empty(np.int64(ends[-1]), np.uint32), np.empty(np.int64(ends[-1]), np.uint32)
    for j in range(size):
        if j == 0 or stop[j - 1] == j:
            for k in range(Lp[j], Lp[j + 1]):
                slot = ends[Li[k] + 1]
                first[slot], at[slot] = j, k
                ends[Li[k] + 1] += 1
    return ends[: size + 1], first, at, stop
