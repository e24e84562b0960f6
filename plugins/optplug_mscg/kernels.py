"""The passes over memory that an iteration makes.

A mask is 1 for a free variable and 0 for one held at a bound; an empty mask holds none.
"""

from __future__ import annotations

import numpy as np

from optplug import Vector
from optplug.numerics import kernel


@kernel
def mark_free(x: Vector, g: Vector, lower: Vector, upper: Vector, mask: Vector) -> bool:
    """Hold each variable that its gradient presses against a bound; say whether `mask` changed."""
    changes = 0
    for i in range(x.size):
        held = (x[i] <= lower[i] and g[i] >= 0) or (x[i] >= upper[i] and g[i] <= 0)
        free = 0.0 if held else 1.0
        changes += free != mask[i]
        mask[i] = free
    return changes > 0


@kernel
def block(d: Vector, x: Vector, g: Vector, lower: Vector, upper: Vector) -> float:
    """Zero the entries of `d` that point out of the bounds, and return ``gᵀd``."""
    slope = 0.0
    for i in range(x.size):
        if (x[i] <= lower[i] and d[i] < 0) or (x[i] >= upper[i] and d[i] > 0):
            d[i] = 0.0
        slope += g[i] * d[i]
    return slope


@kernel(reorder=True)
def combine(d: Vector, beta: float, v: Vector, g: Vector) -> float:
    """Set ``d = βd − v`` and return ``gᵀd``."""
    slope = 0.0
    for i in range(d.size):
        d[i] = beta * d[i] - v[i]
        slope += g[i] * d[i]
    return slope


@kernel(reorder=True)
def products(x0: Vector, x: Vector, g0: Vector, g: Vector, mask: Vector) -> tuple[float, ...]:
    """Return sᵀs, sᵀy, sᵀg, yᵀy, yᵀg and gᵀg over the free variables."""
    ss = sy = sg = yy = yg = gg = 0.0
    for i in range(x.size):
        free = mask[i] if mask.size else 1.0
        s, y, new = x[i] - x0[i], free * (g[i] - g0[i]), free * g[i]
        ss += s * s
        sy += s * y
        sg += s * new
        yy += y * y
        yg += y * new
        gg += new * new
    return ss, sy, sg, yy, yg, gg


@kernel(reorder=True)
def store_pair(
    x0: Vector, x: Vector, g0: Vector, g: Vector, pairs: Vector, k: int
) -> tuple[float, float, float, float]:
    """Store s and y as pair `k`, and update the diagonal D of the first matrix.

    Returns sᵀy, sᵀg, and the old D's ratios ``yᵀDy / sᵀy`` and ``sᵀD⁻¹s / sᵀy``.
    D is rescaled so that ``yᵀDy = sᵀy``, then becomes the inverse of the diagonal of its own
    BFGS update (Gilbert and Lemaréchal, 1989, equation 4.9).
    """
    s, y, D = pairs[k, 0], pairs[k, 1], pairs[-1, 0]
    sy = sg = yDy = sBs = 0.0
    for i in range(x.size):
        s[i] = x[i] - x0[i]
        y[i] = g[i] - g0[i] if s[i] != 0 else 0.0
        sy += s[i] * y[i]
        sg += s[i] * g[i]
        yDy += y[i] * D[i] * y[i]
        sBs += s[i] * s[i] / D[i]
        y[i] = g[i] - g0[i]
    if 0 < sy < np.inf and 0 < yDy < np.inf and 0 < sBs < np.inf:
        stiffen = yDy / sy
        for i in range(x.size):
            B = 1 / D[i]
            change = (y[i] * y[i] * D[i] / yDy if s[i] != 0 else 0.0) - s[i] * s[i] * B / sBs
            D[i] = 1 / (stiffen * B * max(1 + change, 1e-3))
    return sy, sg, yDy / sy, sBs / sy


@kernel(reorder=True)
def precondition(
    pairs: Vector, table: Vector, newest: int, count: int, boost: float, mask: Vector, g: Vector
) -> None:
    """Find Pg by the two-loop recursion, in the free variables.

    ``pairs[k]`` holds pair k's s and y, and ``pairs[-1]`` the diagonal D and the result. Row k of
    `table` holds sᵀy and the ratio ``τ = sᵀz / sᵀy``, then two scratch cells. Rows are indexed
    rather than sliced, since at small n a slice costs more than its arithmetic.
    """
    n, slots, masked = g.size, table.shape[0], mask.size > 0
    D, q = pairs[slots, 0], pairs[slots, 1]
    for i in range(n):
        q[i] = g[i] * mask[i] if masked else g[i]
    for age in range(count):
        k = newest - age if age <= newest else newest - age + slots
        sq, sy = 0.0, table[k, 0]
        for i in range(n):
            sq += pairs[k, 0, i] * q[i]
        if masked:
            sy = 0.0
            for i in range(n):
                sy += pairs[k, 0, i] * pairs[k, 1, i] * mask[i]
        table[k, 2] = 1 / sy if sy > 1e-8 * table[k, 0] else 0.0
        table[k, 3] = a = sq * table[k, 2]
        for i in range(n):
            q[i] -= a * (pairs[k, 1, i] * mask[i] if masked else pairs[k, 1, i])
    for i in range(n):
        q[i] *= boost * D[i]
    for age in range(count - 1, -1, -1):
        k = newest - age if age <= newest else newest - age + slots
        yq = 0.0
        for i in range(n):
            yq += pairs[k, 1, i] * q[i]
        b = table[k, 3] / table[k, 1] - yq * table[k, 2]
        for i in range(n):
            q[i] += b * (pairs[k, 0, i] * mask[i] if masked else pairs[k, 0, i])
