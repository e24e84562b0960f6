"""One implicit step of the smoothed flow, with Mehrotra's choice of the smoothing μ."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optplug import Vector
from optplug_neural.quadratic import vectors
from optplug_neural.quadratic.newton import Newton, Place
from optplug_neural.quadratic.program import T


class Direction(NamedTuple):
    """A step, how much of it keeps s and z positive, and ``sᵀz`` after that much."""

    du: Vector
    dz: Vector
    ds: Vector
    primal: float
    dual: float
    product: float

    @property
    def reach(self) -> float:
        return min(self.primal, 1.0) + min(self.dual, 1.0)


def advance(newton: Newton, here: Place) -> Place:
    """Return the next point."""
    program, s, z = newton.program, here.s, here.z
    rest, miss, allowed = here.rest, s - here.slack, _allowed(here, program.n)

    def toward(change: Vector, allowed: Vector | float) -> Direction:
        """Remove the residuals, and add `change` to the products of s and z."""
        du, dz = newton.solve(rest, miss + change / z, allowed)
        return Direction(du, dz, *vectors.slack_steps(s, z, change, dz))

    newton.factor(here, z / s, T["ridge"])
    change = -s * z
    step = toward(change, math.inf if s.size else allowed)
    if here.mu > 0:
        mu = here.mu * min(step.product / (here.mu * s.size), 1.0) ** 3
        mu = max(mu, min(0.5 * here.mu, T["hold"] * here.worth / s.size))
        miss -= T["kappa"] * mu
        rest = rest - (T["kx"] * mu) * program.outward
        change += mu - step.ds * step.dz
        step = toward(change, allowed)
        if newton.system.error > T["bad"]:
            newton.factor(here, z / s, T["ridge2"])
            step = toward(change, allowed)
        for _ in range(int(T["gondzio"])):
            if min(step.primal, step.dual) > T["good"]:
                break
            change = change + _centring(here, step, mu)
            error, other = newton.system.error, toward(change, allowed)
            if other.reach < 1.01 * step.reach or newton.system.error > 10 * max(error, 1.0):
                break
            step = other
    share = min(max(T["tau"], 1 - math.sqrt(here.error)), 0.9999)
    lengths = min(1.0, share * step.primal), min(1.0, share * step.dual)
    if T["same"] and program.P is not None:
        lengths = (min(lengths),) * 2
    moved = vectors.moved(here.u, s, z, (step.du, step.ds, step.dz), program.n, *lengths)
    new = Place(program, *moved)
    if T["verbose"]:
        n = program.n
        print(f"p {new.primal:.1e} d {new.dual:.1e} gap {new.gap:.1e} mu {new.mu:.1e} a {lengths[0]:.3f} {lengths[1]:.3f} err {newton.system.error:.1e} x {abs(new.u[:n]).max():.1e} y {abs(new.u[n:]).max(initial=0):.1e}")
    return new


def _allowed(here: Place, n: int) -> Vector:
    """Return the errors that the linear solve may leave: a share of the present residuals."""
    least = max(T["lag"] * min(here.error, 1.0), T["least"])
    allowed = here.terms * (T["ref"] * max(here.primal, least))
    allowed[:n] *= max(here.dual, least) / max(here.primal, least)
    return allowed


def _centring(here: Place, step: Direction, mu: float) -> Vector:
    """Gondzio's corrector: pull the products that a longer step would give towards `mu`."""
    s = here.s + min(1.0, 1.3 * step.primal + 0.2) * step.ds
    products = s * (here.z + min(1.0, 1.3 * step.dual + 0.2) * step.dz)
    return np.maximum(np.minimum(np.maximum(products, 0.1 * mu), 10 * mu) - products, -10 * mu)
