"""Certificates of infeasibility and unboundedness, taken from diverging iterates.

`program` is `StandardQP.arrays`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel

#: A proof must rule out every x, or every y, up to this many times as large as the present one.
REACH = 1e6
#: Its margin must be this share of its terms, which is far above their rounding.
MARGIN = 1e-11
#: Curvature along a ray below this share of its diagonal terms is none.
ROUNDING = 1e-15


@kernel(bare=True, defer=True)
def proves_infeasible(program: Any, y: Vector, x: Vector) -> bool:
    """Farkas's lemma: whether the rows, weighted by `y`, ask for more than the bounds can give."""
    (starts, columns, values), (_, lower, upper, _, weights), n = program[1], program[2], x.size
    largest = total = size = 0.0
    for j in range(n):
        weights[j], largest = 0.0, max(largest, abs(x[j]))
    for row in range(y.size):
        bound = lower[n + row] if y[row] > 0 else upper[n + row]
        if abs(bound) < np.inf:
            total, size = total + y[row] * bound, size + abs(y[row] * bound) + abs(y[row])
            for k in range(starts[row], starts[row + 1]):
                weights[columns[k]] -= y[row] * values[k]
    for j in range(n):
        bound = lower[j] if weights[j] > 0 else upper[j]
        if abs(bound) == np.inf:
            bound = math.copysign(REACH * (1 + largest), bound)
        total, size = total + weights[j] * bound, size + abs(weights[j] * bound)
    return total > MARGIN * size


@kernel(bare=True, defer=True)
def proves_ray(program: Any, start: Vector, end: Vector, y: Vector) -> bool:
    """Whether the objective falls without bound along ``end − start``, which no bound blocks."""
    (Pp, Pi, Px), (Ap, Ai, Ax), (q, lower, upper, diagonal, d), _ = program
    n, fall, size, length, own = q.size, 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        d[j] = end[j] - start[j]
        if abs(lower[j] if d[j] < 0 else upper[j]) < np.inf:
            d[j] = 0.0
        fall, size = fall - q[j] * d[j], size + abs(q[j] * d[j])
        length, own = max(length, abs(d[j])), own + d[j] * d[j] * diagonal[j]
    if not fall > MARGIN * size:
        return False
    curvature = blocked = largest = 0.0
    for j in range(n):
        total = 0.0
        for k in range(Pp[j], Pp[j + 1]):
            total += Px[k] * d[Pi[k]]
        curvature += d[j] * total
    for row in range(y.size):
        total, largest = 0.0, max(largest, abs(y[row]))
        for k in range(Ap[row], Ap[row + 1]):
            total += Ax[k] * d[Ai[k]]
        if abs(lower[n + row] if total < 0 else upper[n + row]) < np.inf:
            blocked += abs(total)
    is_flat = curvature <= ROUNDING * own + fall * length / (REACH * REACH * REACH)
    return is_flat and REACH * blocked * (1 + largest) < fall
