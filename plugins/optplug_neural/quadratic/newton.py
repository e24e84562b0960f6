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
        self.point = self.u, self.s, self.z = u, s, z
        size, count = u.size, s.size
        found = np.empty(size), np.empty(size), np.empty(count), np.empty(count), np.empty(count)
        self.rest, self.terms, self.slack, self.miss, self.theta = found
        self.primal, self.dual, self.worth, product, value, self.far = vectors.residuals(
            program.data, program.limits, self.point, floor, found, program.scratch
        )
        self.mu: float = product / (s.size or 1)
        self.gap: float = (product + self.worth) / (abs(value) + LEAST_VALUE)
        self.residual: float = max(self.primal, self.dual) if self.gap < math.inf else math.inf
        #: The largest of the relative residuals and the relative gap.
        self.error = max(self.residual, self.gap)


class Direction:
    """A step ``(du, ds, dz)``, how much of it keeps s and z positive, and ``sᵀz`` there.

    `du` holds dx and then −dy, and `error` is that of its linear solve.
    """

    __slots__ = ("dual", "error", "parts", "primal", "product")

    def __init__(
        self, parts: tuple[Vector, Vector, Vector], ends: tuple[float, float, float], error: float
    ) -> None:
        self.parts, self.error = parts, error
        self.primal, self.dual, self.product = ends

    @property
    def reach(self) -> float:
        return min(self.primal, 1.0) + min(self.dual, 1.0)


class Newton:
    """Newton's equations with the limits eliminated: one KKT matrix of fixed pattern."""

    def __init__(self, program: Program) -> None:
        self.program, self.n = program, program.n
        self.system = KKTSystem(program.P, program.A, convex=True)
        self.ridge = RIDGES[0]
        #: Whether the last factor was accurate without refinement.
        self.clean = True
        self.added, self.lift, self.rhs = np.empty((3, program.n + program.m))
        self.diagonals = self.added[: self.n], self.added[self.n :], self.lift

    def factor(
        self, here: Place, theta: Vector, rate: float = RATE, lift: float = 1.0, drag: float = 0.0
    ) -> None:
        """Factor for limits of stiffness `theta`, with `lift` times the present ridge.

        `rate` is 1/h, and `drag` adds to it for x.
        """
        program, (primal, dual, enough) = self.program, self.ridge
        shares = rate + drag, rate, lift * primal, lift * dual, lift * enough
        point, work = (here.u, here.terms, theta), (self.added, self.lift, program.scratch)
        vectors.diagonal(program.rows, point, shares, work)
        self.system.factor(*self.diagonals)
        self.stiffness = program.index, program.sign, program.outward, theta, self.added

    def solve(
        self, here: Place, aim: Vector, allowed: Vector | float, relax: float = 0.0
    ) -> Direction:
        """Return the step that removes the residuals, with ``ds + dz/θ = aim``."""
        equations, rhs = (*self.stiffness, here.rest, here.miss), self.rhs
        vectors.eliminate(equations, self.n, aim, relax, rhs)
        parts = self.system.solve(rhs, allowed), np.empty(aim.size), np.empty(aim.size)
        ends = vectors.recover(equations, self.n, aim, relax, rhs, (here.s, here.z), parts)
        return Direction(parts, ends, self.system.error)
