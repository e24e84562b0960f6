"""The compiled vector work of one step.

`u` holds x and then the rows' multipliers y. `s` and `z` are the slacks and multipliers of the
one-sided `limits`, which are ``(index, sign, bound)``. `theta` is each limit's stiffness ``z/s``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel


@kernel
def residuals(data: Any, limits: Any, u: Vector, s: Vector, z: Vector, floor: float) -> Any:
    """Set the inequalities' y from z, and measure how far the point is from an equilibrium.

    Return ``Aᵀy + z − Px − q`` followed by ``b − Ax``; `floor` plus the size of each one's terms;
    each limit's true slack; the largest relative primal and dual residuals; what the residuals
    are worth in the objective; ``sᵀz``; and the objective. An infinite s switches a limit off.
    """
    Pp, Pi, Px, Ap, Ai, Ax, q, b = data
    index, sign, bound = limits
    n = q.size
    rest, terms, v, slack = np.empty(u.size), np.empty(u.size), np.empty(u.size), np.empty(s.size)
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
    return rest, terms, slack, primal, dual, worth, product, value


@kernel
def diagonal(
    index: Any, theta: Vector, n: int, u: Vector, terms: Vector, rate: float, ridge: float
) -> tuple[Vector, Vector]:
    """Return what the limits and the time step add to the KKT matrix's diagonal, and a ridge.

    `rate` is 1/h. It and `ridge` are relative: each equation's terms over its own unknown.
    """
    added, extra = np.empty(u.size), np.empty(u.size)
    for j in range(u.size):
        added[j] = 0.0
    for k in range(theta.size):
        added[index[k]] += theta[k]
    for j in range(u.size):
        natural = terms[j] / (1 + abs(u[j]))
        if j < n:
            added[j], extra[j] = added[j] + rate * natural, ridge * natural
        else:
            added[j], extra[j] = 1 / added[j] if added[j] > 0 else rate * natural, -ridge * natural
    return added, extra


@kernel
def right_side(limits: Any, n: int, added: Vector, rest: Vector, theta: Vector, t: Vector) -> Any:
    """Eliminate ``dz = θ(t − sign·dv)`` from Newton's equations."""
    index, sign, _ = limits
    rhs = np.empty(rest.size)
    for j in range(rest.size):
        rhs[j] = rest[j]
    for k in range(t.size):
        i = index[k]
        rhs[i] += sign[k] * theta[k] * t[k] * (1.0 if i < n else added[i])
    return rhs


@kernel
def limit_steps(
    limits: Any, n: int, added: Vector, rhs: Vector, du: Vector, theta: Vector, t: Vector
) -> Vector:
    """Return dz. The solution `du` holds −dy, and leaves with dy."""
    index, sign, _ = limits
    dz = np.empty(t.size)
    for k in range(t.size):
        i = index[k]
        dz[k] = theta[k] * (t[k] - sign[k] * (du[i] if i < n else rhs[i] + added[i] * du[i]))
    for i in range(n, du.size):
        du[i] = -du[i]
    return dz


@kernel(reorder=True)
def slack_steps(s: Vector, z: Vector, change: Vector, dz: Vector) -> Any:
    """Return ds from ``z·ds + s·dz = change``, how far s and z can go, and ``sᵀz`` there."""
    ds, primal, dual, product = np.empty(s.size), 0.5, 0.5, 0.0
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
    return ds, primal, dual, product


@kernel
def moved(u: Vector, s: Vector, z: Vector, step: Any, n: int, primal: float, dual: float) -> Any:
    """Return u, s and z after a step, which x and s take by `primal`, and y and z by `dual`."""
    du, ds, dz = step
    new_u, new_s, new_z = np.empty(u.size), np.empty(s.size), np.empty(s.size)
    for j in range(u.size):
        new_u[j] = u[j] + (primal if j < n else dual) * du[j]
    for k in range(s.size):
        new_s[k], new_z[k] = s[k] + primal * ds[k], z[k] + dual * dz[k]
    return new_u, new_s, new_z


@kernel
def unscaled(data: Any, units: Any, u: Vector) -> tuple[Vector, Vector, float]:
    """Return x moved into its bounds and y, in the user's units, and the scaled objective at x."""
    Pp, Pi, Px, _, _, _, q, lower = data
    upper, unit, fixed = units
    n = q.size
    inside, x, y, value = np.empty(n), np.empty(n), np.empty(u.size - n), 0.0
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
    return x, y, value
