"""A point of the flow, and the linear system of an implicit step from it."""

from __future__ import annotations

import math

import numpy as np

from optplug import Vector
from optplug.numerics.kkt import KKTSystem
from optplug_neural.quadratic import vectors
from optplug_neural.quadratic.program import Program

#: 1/h, relative to each equation's terms. It is as small as rounding allows, since it only has to
#: give dependent rows and flat directions a step.
RATE = 1e-14
#: The gap is measured against the scaled objective plus this, so that an optimum of 0 is reached.
LEAST_VALUE = 1e-3
#: Ridges ``(primal, dual, enough)`` that steady the factor; see `vectors.diagonal`. Too small a one
#: drowns in rounding, and too large a one hides the soft directions. The first suits most steps.
RIDGES = (
    (1e-12, 1e-8, 1e-15),
    (1e-12, 1e-7, 1e-11),
    (1e-12, 1e-4, 1e-10),
    (1e-9, 1e-7, 1e-12),
    (1e-10, 1e-12, 1e-16),
)


class Place:
    """A point ``(u, s, z)`` with its residuals; see `vectors.residuals`."""

    def __init__(
        self, program: Program, u: Vector, s: Vector, z: Vector, floor: float = 1.0
    ) -> None:
        self.u, self.s, self.z = u, s, z
        self.rest, self.terms, self.slack = np.empty(u.size), np.empty(u.size), np.empty(s.size)
        self.primal, self.dual, self.worth, product, value = vectors.residuals(
            program.data, program.limits, (u, s, z), floor, (self.rest, self.terms, self.slack)
        )
        self.mu: float = product / (s.size or 1)
        self.gap: float = (product + self.worth) / (abs(value) + LEAST_VALUE)
        self.residual: float = max(self.primal, self.dual) if self.gap < math.inf else math.inf
        #: The largest of the relative residuals and the relative gap.
        self.error = max(self.residual, self.gap)


class Newton:
    """Newton's equations with the limits eliminated: one KKT matrix of fixed pattern."""

    def __init__(self, program: Program) -> None:
        self.program, self.n = program, program.n
        self.system = KKTSystem(program.P, program.A, convex=True)
        self.ridge = RIDGES[0]
        #: Whether the last factor was accurate without refinement.
        self.clean = True

    def factor(self, here: Place, theta: Vector, rate: float = RATE, lift: float = 1.0) -> None:
        """Factor for limits of stiffness `theta`, with `lift` times the present ridge."""
        program, (primal, dual, enough) = self.program, self.ridge
        added, ridge = np.empty(here.u.size), np.empty(here.u.size)
        self.work, shares = (theta, added, ridge), (rate, lift * primal, lift * dual, lift * enough)
        point = here.u, here.terms
        vectors.diagonal(program.data, program.index, program.curvature, point, shares, self.work)
        self.system.factor(added[: self.n], added[self.n :], ridge)

    def solve(self, rest: Vector, t: Vector, allowed: Vector | float) -> tuple[Vector, Vector]:
        """Return du and dz that remove the residuals `rest`, with ``sign·dv + dz/θ = t``."""
        limits, rhs, dz = self.program.limits, rest.copy(), t.copy()
        vectors.eliminate(limits, self.n, self.work, t, rhs)
        du = self.system.solve(rhs, allowed)
        vectors.recover(limits, self.n, self.work, dz, rhs, du)
        return du, dz
