"""The compiled vector work of one step.

`u` holds x and then the rows' multipliers y. `s` and `z` are the slacks and multipliers of the
one-sided `limits`, which are ``(index, sign, bound)``. `theta` is each limit's stiffness ``z/s``.
Results go into the caller's arrays, since returning one costs more than a small problem's loop.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel


@kernel
def residuals(data: Any, limits: Any, point: Any, floor: float, found: Any) -> Any:
    """Set the inequalities' y from z, and measure how far the point is from an equilibrium.

    Fill `found` with ``Aᵀy + z − Px − q`` followed by ``b − Ax``; `floor` plus the size of each
    one's terms; and each limit's true slack. Return the largest relative primal and dual
    residuals, what they are all worth in the objective, ``sᵀz`` and the objective. An infinite s
    switches a limit off.
    """
    Pp, Pi, Px, Ap, Ai, Ax, q, b = data
    index, sign, bound = limits
    (u, s, z), (rest, terms, slack) = point, found
    n, v = q.size, np.empty(u.size)
    primal = dual = worth = product = value = 0.0
    for j in range(n):
        total, size = q[j], abs(q[j]) + floor
        for k in range(Pp[j], Pp[j + 1]):
            total += Px[k] * u[Pi[k]]
            size += abs(Px[k] * u[Pi[k]])
        rest[j], terms[j], v[j] = -total, size, u[j]
        value += 0.5 * (total + q[j]) * u[j]
    for k in range(s.size):
        if index[k] >= n:
            u[index[k]] = 0.0
    for k in range(s.size):
        if index[k] >= n:
            u[index[k]] += sign[k] * z[k]
        else:
            rest[index[k]] += sign[k] * z[k]
    for row in range(u.size - n):
        total, size, y = 0.0, floor, u[n + row]
        for k in range(Ap[row], Ap[row + 1]):
            total += Ax[k] * u[Ai[k]]
            size += abs(Ax[k] * u[Ai[k]])
            rest[Ai[k]] += Ax[k] * y
            terms[Ai[k]] += abs(Ax[k] * y)
        rest[n + row], terms[n + row], v[n + row] = b[n + row] - total, size, total
    for k in range(s.size):
        i = index[k]
        slack[k] = sign[k] * (v[i] - bound[k])
        if s[k] < np.inf:
            size = abs(bound[k]) + (floor + abs(v[i]) if i < n else terms[i])
            primal = max(primal, abs(s[k] - slack[k]) / size)
            worth += abs(z[k] * (s[k] - slack[k]))
            product += s[k] * z[k]
        if i >= n:
            rest[i] = 0.0
    for j in range(u.size):
        worth += abs(rest[j] * u[j])
        if j < n:
            dual = max(dual, abs(rest[j]) / terms[j])
        else:
            primal = max(primal, abs(rest[j]) / terms[j])
    return primal, dual, worth, product, value


@kernel
def diagonal(data: Any, index: Any, curvature: Vector, point: Any, shares: Any, work: Any) -> None:
    """Find what the limits and the time step add to the KKT matrix's diagonal, and a ridge.

    `rate` is 1/h. It and the ridges are relative to each equation's terms over its own unknown.
    A row's ridge need not exceed the share `enough` of what its variables add to its pivot.
    """
    _, _, _, Ap, Ai, Ax, _, _ = data
    (u, terms), (rate, primal, dual, enough), (theta, added, ridge) = point, shares, work
    n, give = curvature.size, np.empty(curvature.size)
    for j in range(u.size):
        added[j] = 0.0
    for k in range(theta.size):
        added[index[k]] += theta[k]
    for j in range(n):
        natural = terms[j] / (1 + abs(u[j]))
        added[j], ridge[j] = added[j] + rate * natural, primal * natural
        give[j] = 1 / (added[j] + ridge[j] + curvature[j])
    for row in range(u.size - n):
        i, pivot = n + row, 0.0
        for k in range(Ap[row], Ap[row + 1]):
            pivot += Ax[k] * Ax[k] * give[Ai[k]]
        natural = terms[i] / (1 + abs(u[i]))
        added[i] = 1 / added[i] if added[i] > 0 else rate * natural
        ridge[i] = -min(dual * natural, enough * pivot)


@kernel
def eliminate(limits: Any, n: int, work: Any, t: Vector, rhs: Vector) -> None:
    """Put ``dz = θ(t − sign·dv)`` into Newton's equations, whose right side is `rhs`."""
    index, sign, _ = limits
    theta, added, _ = work
    for k in range(t.size):
        i = index[k]
        rhs[i] += sign[k] * theta[k] * t[k] * (1.0 if i < n else added[i])


@kernel
def recover(limits: Any, n: int, work: Any, t: Vector, rhs: Vector, du: Vector) -> None:
    """Turn `t` into dz. The solution `du` holds −dy, and leaves with dy."""
    index, sign, _ = limits
    theta, added, _ = work
    for k in range(t.size):
        i = index[k]
        t[k] = theta[k] * (t[k] - sign[k] * (du[i] if i < n else rhs[i] + added[i] * du[i]))
    for i in range(n, du.size):
        du[i] = -du[i]


@kernel(reorder=True)
def slack_steps(s: Vector, z: Vector, change: Vector, dz: Vector, ds: Vector) -> Any:
    """Find ds from ``z·ds + s·dz = change``; return how far s and z can go, and ``sᵀz`` there."""
    primal, dual, product = 0.5, 0.5, 0.0
    for k in range(s.size):
        ds[k] = (change[k] - s[k] * dz[k]) / z[k]
    for k in range(s.size):
        if -ds[k] > primal * s[k]:
            primal = -ds[k] / s[k]
        if -dz[k] > dual * z[k]:
            dual = -dz[k] / z[k]
    primal, dual = 1 / primal, 1 / dual
    for k in range(s.size):
        product += (s[k] + min(primal, 1.0) * ds[k]) * (z[k] + min(dual, 1.0) * dz[k])
    return primal, dual, product


@kernel
def arrive(start: Any, step: Any, n: int, primal: float, dual: float) -> None:
    """Turn a step into its end. x and s take the share `primal` of it, and y and z `dual`."""
    (u, s, z), (du, ds, dz) = start, step
    for j in range(u.size):
        du[j] = u[j] + (primal if j < n else dual) * du[j]
    for k in range(s.size):
        ds[k], dz[k] = s[k] + primal * ds[k], z[k] + dual * dz[k]


@kernel
def unscaled(data: Any, units: Any, u: Vector, x: Vector, y: Vector) -> float:
    """Find x, moved into its bounds, and y in the user's units; return the scaled objective."""
    Pp, Pi, Px, _, _, _, q, lower = data
    upper, unit, fixed = units
    n = q.size
    inside, value = np.empty(n), 0.0
    for j in range(n):
        inside[j] = min(max(u[j], lower[j]), upper[j])
        x[j] = fixed[j] + unit[j] * inside[j]
    for j in range(n):
        total = 0.0
        for k in range(Pp[j], Pp[j + 1]):
            total += Px[k] * inside[Pi[k]]
        value += (0.5 * total + q[j]) * inside[j]
    for i in range(y.size):
        y[i] = u[n + i] * unit[n + i]
    return value
