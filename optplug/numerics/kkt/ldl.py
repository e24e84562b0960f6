"""A compiled, left-looking ``LDLᵀ`` factorisation that updates by supernodes.

`columns` and `plan` come from `pattern`. `factors` are the rows and values of L, the pivots and
their reciprocals.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug.arrays import EPS, Vector
from optplug.compiler import kernel

#: A pivot below this share of the terms that were summed for it is rounding noise.
NOISE = 4 * EPS
#: What replaces such a pivot, as a share of those terms: enough that its column cannot blow up.
REPLACED_PIVOT = 1e-10
_ONE, _TWO, _THREE, _FOUR = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)


@kernel(bare=True, defer=True)
def load(order: Any, entries: Any, shift: Vector, ridge: Vector, factors: Any) -> None:
    """Put the matrix where its factors will be. `shift` joins its diagonal; `ridge` only theirs."""
    (slots, values, unshifted, diagonal), (_, L, pivots, terms) = entries, factors
    for k in range(L.size):
        L[k] = 0.0
    for k in range(slots.size):
        L[slots[k]] = values[k]
    for j in range(order.size):
        i = order[j]
        diagonal[i] = unshifted[i] + shift[i]
        pivots[j] = diagonal[i] + ridge[i]
        terms[j] = abs(pivots[j])


@kernel(reorder=True, bare=True, defer=True)
def factor(columns: Any, plan: Any, factors: Any, signs: Vector, work: Any, span: Any) -> Any:
    """Factor the columns in `span`; count the positive and negative pivots.

    Where `signs` is not zero, it is the sign that the pivot must have. The first of `work` comes
    and leaves as zeros. Until its turn, a pivot's reciprocal holds the size of its terms.
    """
    (Lp, ends, stop), (items, first, belows), (Li, L, pivots, D) = columns, plan, factors
    column, block = work
    positive = negative = 0
    for j in range(np.uint64(span[0]), np.uint64(span[1])):
        pivot, terms = pivots[j], D[j]
        for item in range(items[j], items[j + _ONE]):
            c, below = np.uint64(first[item]), np.uint64(belows[item])
            end, rows = stop[c] if stop[c] < j else j, ends[c] - below
            if end - c >= _FOUR:  # sum four columns at a time in a dense block, and scatter once
                for i in range(below):
                    block[i] = 0.0
                while end - c >= _FOUR:
                    p0, p1 = Lp[c + _ONE] - below, Lp[c + _TWO] - below
                    p2, p3 = Lp[c + _THREE] - below, Lp[c + _FOUR] - below
                    l0, l1, l2, l3 = L[p0 - _ONE], L[p1 - _ONE], L[p2 - _ONE], L[p3 - _ONE]
                    w0, w1 = l0 * pivots[c], l1 * pivots[c + _ONE]
                    w2, w3 = l2 * pivots[c + _TWO], l3 * pivots[c + _THREE]
                    pivot -= w0 * l0 + w1 * l1 + w2 * l2 + w3 * l3
                    terms += abs(w0 * l0) + abs(w1 * l1) + abs(w2 * l2) + abs(w3 * l3)
                    for i in range(below):
                        block[i] += (
                            w0 * L[p0 + i] + w1 * L[p1 + i] + w2 * L[p2 + i] + w3 * L[p3 + i]
                        )
                    c += _FOUR
                for i in range(below):
                    column[Li[rows + i]] -= block[i]
            if end - c == _ONE:
                p0 = Lp[end] - below
                w0 = L[p0 - _ONE] * pivots[c]
                pivot -= w0 * L[p0 - _ONE]
                terms += abs(w0 * L[p0 - _ONE])
                for i in range(below):
                    column[Li[rows + i]] -= w0 * L[p0 + i]
            elif c < end:  # two or three are left
                p0, p1, p2 = Lp[c + _ONE] - below, Lp[c + _TWO] - below, Lp[end] - below
                l0, l1, l2 = L[p0 - _ONE], L[p1 - _ONE], L[p2 - _ONE]
                w0, w1 = l0 * pivots[c], l1 * pivots[c + _ONE]
                w2 = l2 * pivots[end - _ONE] if end - c == _THREE else 0.0
                pivot -= w0 * l0 + w1 * l1 + w2 * l2
                terms += abs(w0 * l0) + abs(w1 * l1) + abs(w2 * l2)
                for i in range(below):
                    column[Li[rows + i]] -= w0 * L[p0 + i] + w1 * L[p1 + i] + w2 * L[p2 + i]
        if signs[j] != 0 and signs[j] * pivot <= NOISE * terms:
            pivot = signs[j] * max(abs(pivot), REPLACED_PIVOT * terms)
        positive += 0 < pivot < np.inf
        negative += -np.inf < pivot < 0
        pivots[j] = pivot
        D[j] = reciprocal = 1.0 / pivot
        offset = ends[j] - np.uint64(Lp[j + _ONE])
        for k in range(Lp[j], Lp[j + _ONE]):
            L[k] = (L[k] + column[Li[offset + k]]) * reciprocal
            column[Li[offset + k]] = 0.0
    return positive, negative


@kernel(bare=True, defer=True)
def solve(order: Any, columns: Any, factors: Any, rhs: Vector, x: Vector, work: Vector) -> None:
    """Solve for `x`. It and `rhs` are in the caller's order."""
    (Lp, ends, _), (Li, L, _, D) = columns, factors
    n = np.uint64(D.size)
    for j in range(n):
        work[j] = rhs[order[j]]
    for j in range(n):
        value, offset = work[j], ends[j] - np.uint64(Lp[j + _ONE])
        for k in range(Lp[j], Lp[j + _ONE]):
            work[Li[offset + k]] -= L[k] * value
    for back in range(n):
        c = n - _ONE - back
        value, offset = work[c] * D[c], ends[c] - np.uint64(Lp[c + _ONE])
        for k in range(Lp[c], Lp[c + _ONE]):
            value -= L[k] * work[Li[offset + k]]
        x[order[c]] = work[c] = value


@kernel(bare=True, defer=True)
def residual(
    graph: Any, entries: Any, rhs: Vector, x: Vector, allowed: Vector, rest: Vector
) -> float:
    """Fill `rest` with ``rhs − Kx``; return its largest entry in units of `allowed`."""
    (starts, neighbours), (_, values, _, diagonal) = graph, entries
    error = 0.0
    for i in range(x.size):
        total = rhs[i] - diagonal[i] * x[i]
        for k in range(starts[i], starts[i + 1]):
            total -= values[k] * x[neighbours[k]]
        rest[i] = total
        if not abs(total) <= error * allowed[i]:
            error = abs(total) / allowed[i] if abs(total) < np.inf else np.inf
    return error
