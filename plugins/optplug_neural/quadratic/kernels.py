"""The compiled vector work of one step.

`u` holds x and then the rows' multipliers y. `s` and `z` are the slacks and multipliers of the
one-sided bounds, and `theta` is each bound's ``z/s``. `program` is `StandardQP.arrays`, whose last
part is `bounds`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel

#: A product sz within this factor of μ is central enough (Gondzio, 1996).
SPREAD = 10.0


@kernel(bare=True, defer=True)
def residuals(program: Any, vectors: Any, floor: float) -> Any:
    """Set the inequalities' y from z, and measure how far the point is from a solution.

    Fill the vectors after u, s and z with ``Aᵀy + z − Px − q`` followed by ``b − Ax``; `floor` plus
    the size of each one's terms; each bound's true slack; by how much s misses that; and θ. Return
    the largest relative primal and dual residuals, their part of the duality gap, ``sᵀz``, the
    objective and the largest entry of u. An infinite s switches a bound off.
    """
    (Pp, Pi, Px), (Ap, Ai, Ax), (q, b, _, _, v), (index, sign, bound, _, _) = program
    u, s, z, kkt_residual, terms, slack, slack_residual, theta = vectors
    n = q.size
    primal = dual = residual_gap = product = value = far = 0.0
    for j in range(n):
        total, size = q[j], abs(q[j]) + floor
        for k in range(Pp[j], Pp[j + 1]):
            term = Px[k] * u[Pi[k]]
            total, size = total + term, size + abs(term)
        kkt_residual[j], terms[j], v[j] = -total, size, u[j]
        value += 0.5 * (total + q[j]) * u[j]
    for k in range(s.size):
        i = index[k]
        if i < n:
            kkt_residual[i] += sign[k] * z[k]
        else:  # a row's two bounds are neighbours
            u[i] = sign[k] * z[k] + (u[i] if k and index[k - 1] == i else 0.0)
    for row in range(u.size - n):
        i = np.uint64(n + row)
        total, size, y = 0.0, floor, u[i]
        for k in range(Ap[row], Ap[row + 1]):
            j, a = Ai[k], Ax[k]
            term = a * u[j]
            total, size = total + term, size + abs(term)
            kkt_residual[j] += a * y
            terms[j] += abs(a * y)
        kkt_residual[i], terms[i], v[i] = b[i] - total, size, total
    for k in range(s.size):
        i = index[k]
        slack[k] = true = sign[k] * (v[i] - bound[k])
        size, off = abs(bound[k]) + floor + abs(v[i]), 0.0
        if i >= n:
            size, kkt_residual[i] = abs(bound[k]) + terms[i], 0.0
        if s[k] < np.inf:
            off = s[k] - true
            residual_gap, product = residual_gap + abs(z[k] * off), product + s[k] * z[k]
        slack_residual[k], theta[k] = off, z[k] / s[k]
        if abs(off) > primal * size:
            primal = abs(off) / size
    for j in range(u.size):
        size = abs(kkt_residual[j])
        residual_gap, far = residual_gap + size * abs(u[j]), max(far, abs(u[j]))
        if j < n and size > dual * terms[j]:
            dual = size / terms[j]
        elif j >= n and size > primal * terms[j]:
            primal = size / terms[j]
    return primal, dual, residual_gap, product, value, far


@kernel(bare=True, defer=True)
def diagonal(program: Any, point: Any, shares: Any, work: Any) -> None:
    """Find what the bounds and 1/h add to the KKT diagonal, and the static regularisation.

    `proximal_x` and `proximal` are 1/h for x and for y. They and the regularisations are relative
    to each equation's terms over its own unknown. A row's regularisation need not exceed the share
    `enough` of what its variables add to its pivot.
    """
    (Ap, Ai, Ax), curvature, index, (u, terms, theta) = (
        program[1],
        program[2][3],
        program[3][0],
        point,
    )
    (proximal_x, proximal, primal, dual, enough), (added, static, inverse) = shares, work
    n = curvature.size
    for j in range(u.size):
        added[j] = 0.0
    for k in range(theta.size):
        added[index[k]] += theta[k]
    for j in range(n):
        natural = terms[j] / (1 + abs(u[j]))
        added[j], static[j] = added[j] + proximal_x * natural, primal * natural
        inverse[j] = 1 / (added[j] + static[j] + curvature[j])
    for row in range(u.size - n):
        i, pivot = np.uint64(n + row), 0.0
        for k in range(Ap[row], Ap[row + 1]):
            pivot += Ax[k] * Ax[k] * inverse[Ai[k]]
        natural = terms[i] / (1 + abs(u[i]))
        added[i] = -1 / added[i] if added[i] > 0 else -proximal * natural
        static[i] = -min(dual * natural, enough * pivot)


@kernel(bare=True, defer=True)
def eliminate(bounds: Any, equations: Any, kkt_residual: Vector) -> None:
    """Eliminate ds and dz from Newton's equations.

    They are ``ds = sign·dv − slack_residual`` and ``dz = θ(target − ds)``.
    """
    (index, sign, _, _, n), (theta, added, slack_residual, target, rhs) = bounds, equations
    for j in range(rhs.size):
        rhs[j] = kkt_residual[j]
    for k in range(target.size):
        i = index[k]
        term = sign[k] * theta[k] * (target[k] + slack_residual[k])
        rhs[i] += term if i < n else -term * added[i]


@kernel(bare=True, defer=True)
def recover(bounds: Any, equations: Any, point: Any, step: Any) -> Any:
    """Find ds and dz from the solution; return how far s and z can go, and ``sᵀz`` there."""
    (index, sign, _, is_one_sided, n), (theta, added, slack_residual, target, rhs) = (
        bounds,
        equations,
    )
    (s, z), (du, ds, dz) = point, step
    primal = dual = 0.5  # the reciprocals; a step of 2 is as good as any longer one
    neither = by_s = by_z = both = 0.0
    for k in range(target.size):
        i = index[k]
        a = sign[k] * (du[i] if i < n else rhs[i] - added[i] * du[i]) - slack_residual[k]
        # A huge θ magnifies the rounding in `a`, and a row with one bound has its dz in dy.
        b = -sign[k] * du[i] if i >= n and is_one_sided[i] else theta[k] * (target[k] - a)
        ds[k], dz[k] = a, b
        neither, both = neither + s[k] * z[k], both + a * b
        by_s, by_z = by_s + a * z[k], by_z + s[k] * b
        if -a > primal * s[k]:
            primal = -a / s[k]
        if -b > dual * z[k]:
            dual = -b / z[k]
    a, b = 1 / max(primal, 1.0), 1 / max(dual, 1.0)
    return 1 / primal, 1 / dual, abs(neither + a * by_s + b * (by_z + a * both))


@kernel(bare=True, defer=True)
def correct(s: Vector, z: Vector, step: Any, mu: float, target: Vector) -> None:
    """Mehrotra's corrector: aim at products of `mu`, allowing for the predictor's second order."""
    _, ds, dz = step
    for k in range(s.size):
        target[k] = (mu - ds[k] * dz[k]) / z[k] - s[k]


@kernel(bare=True, defer=True)
def centre(s: Vector, z: Vector, step: Any, lengths: Any, mu: float, target: Vector) -> None:
    """Gondzio's corrector: pull the products after a longer step to within `SPREAD` of `mu`."""
    (_, ds, dz), (primal, dual) = step, lengths
    for k in range(s.size):
        product = (s[k] + primal * ds[k]) * (z[k] + dual * dz[k])
        aim = min(max(product, mu / SPREAD), SPREAD * mu)
        target[k] += max(aim - product, -SPREAD * mu) / z[k]


@kernel(bare=True, defer=True)
def take_step(start: Any, step: Any, n: int, lengths: Any, end: Any) -> None:
    """Take a step, which holds −dy. x and s go the first of `lengths`, and y and z the second."""
    (u, s, z), (du, ds, dz), (primal, dual), (new_u, new_s, new_z) = start, step, lengths, end
    for j in range(u.size):
        new_u[j] = u[j] + (primal if j < n else -dual) * du[j]
    for k in range(s.size):
        new_s[k], new_z[k] = s[k] + primal * ds[k], z[k] + dual * dz[k]


@kernel(bare=True, defer=True)
def multiply(factor: float, vector: Vector, product: Vector) -> None:
    for j in range(vector.size):
        product[j] = factor * vector[j]


@kernel(bare=True, defer=True)
def unscaled(units: Any, u: Vector, x: Vector, y: Vector, inside: Vector) -> Any:
    """Find x, moved into its bounds, and y in the user's units; return the scaled objective."""
    Pp, Pi, Px, q, lower, upper, unit, fixed = units
    n, value = q.size, 0.0
    for j in range(n):
        inside[j] = min(max(u[j], lower[j]), upper[j])
        x[j] = fixed[j] + unit[j] * inside[j]
    for j in range(n):
        total = 0.0
        for k in range(Pp[j], Pp[j + 1]):  # the lower triangle is enough
            if Pi[k] >= j:
                total += 0.5 * Px[k] * inside[j] * (Pi[k] == j)
                break
            total += Px[k] * inside[Pi[k]]
        value += (total + q[j]) * inside[j]
    for i in range(y.size):
        y[i] = u[n + i] * unit[n + i]
    return value
