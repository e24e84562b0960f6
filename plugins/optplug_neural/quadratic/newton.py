"""A point of the flow, and the linear system of an implicit step from it."""

from __future__ import annotations

import math

from optplug import Vector
from optplug.numerics.kkt import KKTSystem
from optplug_neural.quadratic import vectors
from optplug_neural.quadratic.program import Program, T

#: 1/h, relative to each equation's terms. It is as small as rounding allows, since it only has to
#: give dependent rows and flat directions a step.
RATE = 1e-14
#: The gap is measured against the scaled objective plus this, so that an optimum of 0 is reached.
LEAST_VALUE = 1e-3


class Place:
    """A point ``(u, s, z)`` with its residuals; see `vectors.residuals`."""

    def __init__(self, program: Program, u: Vector, s: Vector, z: Vector, floor: float = 1.0):
        self.u, self.s, self.z = u, s, z
        found = vectors.residuals(program.data, program.limits, u, s, z, floor)
        self.rest, self.terms, self.slack, self.primal, self.dual, self.worth = found[:6]
        product, value = found[6:]
        self.mu: float = product / (s.size or 1)
        self.gap = gap = (product + self.worth) / (abs(value) + LEAST_VALUE)
        #: The largest of the relative residuals and the relative gap.
        self.error: float = max(self.primal, self.dual, gap) if gap < math.inf else math.inf


class Newton:
    """Newton's equations with the limits eliminated: one KKT matrix of fixed pattern."""

    def __init__(self, program: Program) -> None:
        self.program, self.n = program, program.n
        self.system = KKTSystem(program.P, program.A, convex=True)
        self.count = T["count"]

    def factor(self, here: Place, theta: Vector, ridge: float, rate: float = RATE) -> None:
        """Factor for limits of stiffness `theta`; `ridge` steadies the factor and no more."""
        n, index, self.theta = self.n, self.program.index, theta
        self.added, extra = vectors.diagonal(index, theta, n, here.u, here.terms, rate, ridge)
        self.system.factor(self.added[:n], self.added[n:], extra)
        self.count[0] += 1

    def solve(self, rest: Vector, t: Vector, allowed: Vector | float) -> tuple[Vector, Vector]:
        """Return du and dz that remove the residuals `rest`, with ``sign·dv + dz/θ = t``."""
        limits, n, added, theta = self.program.limits, self.n, self.added, self.theta
        rhs = vectors.right_side(limits, n, added, rest, theta, t)
        du = self.system.solve(rhs, allowed)
        self.count[1] += 1
        return du, vectors.limit_steps(limits, n, added, rhs, du, theta, t)
