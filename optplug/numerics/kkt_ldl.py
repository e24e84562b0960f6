"""A compiled, left-looking ``LDLᵀ`` factorisation that updates by supernodes.

A `matrix` is ``(order, starts, rows, values, diagonal)``: the elimination order, and in that order
the strict lower triangle by columns and the diagonal. `factors` are L in the same form and the
pivots' reciprocals. Results go into the caller's arrays, since returning one costs a microsecond.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug.arrays import EPS, Vector
from optplug.numerics import kernel

#: A pivot below this share of the terms that were summed for it is rounding noise.
NOISE = 4 * EPS
#: What replaces such a pivot, as a share of those terms: enough that its column cannot blow up.
MENDED = 1e-10
_ONE, _TWO, _THREE, _FOUR = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)


@kernel(reorder=True)
def factor(matrix: Any, diagonals: Any, plan: Any, factors: Any) -> tuple[int, int]:
    """Fill the matrix's diagonal and its factors; count the positive and negative pivots.

    `shift` joins the diagonal and `ridge` only the factors; both are in the caller's order. Where
    `signs` is not zero, it is the sign that the pivot must have.
    """
    order, Kp, Ki, Kx, diagonal = matrix
    unshifted, shift, ridge, signs = diagonals
    Lp, Li, L, D = factors
    starts, first, at, stop = plan
    column, block, pivots = np.empty(D.size), np.empty(D.size), np.empty(D.size)
    for j in range(D.size):
        column[j] = block[j] = 0.0
    positive = negative = 0
    for j in range(D.size):
        for k in range(Kp[j], Kp[j + 1]):
            column[Ki[k]] = Kx[k]
        diagonal[j] = unshifted[j] + shift[order[j]]
        pivot = diagonal[j] + ridge[order[j]]
        terms = abs(pivot)
        for item in range(starts[j], starts[j + 1]):
            c, p = np.uint64(first[item]), np.uint64(at[item])
            end, below = min(np.uint64(stop[c]), np.uint64(j)), Lp[c + _ONE] - p - _ONE
            rows = p + _ONE
            if end - c >= _FOUR:  # sum four columns at a time in a dense block, and scatter once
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
                    block[i] = 0.0
            while c < end:
                p0 = Lp[c + _ONE] - below
                w0 = L[p0 - _ONE] * pivots[c]
                pivot -= w0 * L[p0 - _ONE]
                terms += abs(w0 * L[p0 - _ONE])
                for i in range(below):
                    column[Li[rows + i]] -= w0 * L[p0 + i]
                c += _ONE
        if signs[j] != 0 and signs[j] * pivot <= NOISE * terms:
            pivot = signs[j] * max(abs(pivot), MENDED * terms)
        positive += 0 < pivot < np.inf
        negative += -np.inf < pivot < 0
        pivots[j] = pivot
        D[j] = reciprocal = 1.0 / pivot
        for k in range(Lp[j], Lp[j + 1]):
            L[k] = column[Li[k]] * reciprocal
            column[Li[k]] = 0.0
    return positive, negative


@kernel
def solve(factors: Any, order: Any, rhs: Vector, x: Vector) -> None:
    """Solve for `x`. It and `rhs` are in the caller's order."""
    Lp, Li, L, D = factors
    work = np.empty(D.size)
    for j in range(D.size):
        work[j] = rhs[order[j]]
    for j in range(D.size):
        value = work[j]
        for k in range(Lp[j], Lp[j + 1]):
            work[Li[k]] -= L[k] * value
    for back in range(D.size):
        c = np.uint64(D.size - 1 - back)
        value = work[c] * D[c]
        for k in range(Lp[c], Lp[c + _ONE]):
            value -= L[k] * work[Li[k]]
        x[order[c]] = work[c] = value


@kernel
def subtract_product(matrix: Any, x: Vector, allowed: Vector, rest: Vector) -> float:
    """Subtract ``Kx`` from `rest`; return the largest entry left, in units of `allowed`."""
    order, Kp, Ki, Kx, diagonal = matrix
    error = 0.0
    for j in range(x.size):
        own = order[j]
        value, total = x[own], rest[own] - diagonal[j] * x[own]
        for k in range(Kp[j], Kp[j + 1]):
            other = order[Ki[k]]
            total -= Kx[k] * x[other]
            rest[other] -= Kx[k] * value
        rest[own] = total
        if not abs(total) <= error * allowed[own]:
            error = abs(total) / allowed[own] if abs(total) < np.inf else np.inf
    return error
