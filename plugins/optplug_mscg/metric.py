"""The metric in which directions are conjugate: Euclid's, or a quasi-Newton matrix's."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import ddot, idamax

from optplug import Point, Problem, Vector
from optplug.numerics.linesearch import Trial
from optplug_mscg import kernels
from optplug_mscg.beta import Step

#: θ is rounding noise unless f has changed by this many units of rounding.
RESOLVED = 1e6
#: The preconditioner takes z only while θ is at most this share of sᵀy.
MILD = 0.5
#: Variables whose starting sizes differ by more than this are taken to be in different units.
SPREAD = 1e3
#: The first matrix keeps this power of its past generosity. BFGS mends steps that are too long
#: much sooner than steps that are too short.
KEEP = 0.9


def theta(before: Point, after: Point, sy: float, sg: float, precision: float) -> float:
    """Return ``θ = 6(f₀ − f) + 3(g₀ + g)ᵀs``, which is 0 for a quadratic."""
    fall = before.f - after.f
    return 6 * fall + 3 * (2 * sg - sy) if abs(fall) > RESOLVED * precision * abs(after.f) else 0.0


def first_step(point: Point, d: Vector, slope: float, share: float) -> float:
    """Return a step that moves x by `share` of its size, or less if a parabola says f is spent."""
    size, length = abs(point.x.item(idamax(point.x))), abs(d.item(idamax(d)))
    return min(2 * abs(point.f) / -slope or math.inf, share * (size or 1.0) / length)


class Euclidean:
    """The paper's metric, with ``z = y + ρθ/(sᵀs) s``."""

    #: γ1 and γ2 of the descent bound.
    gammas = (0.98, 0.01)
    #: Conjugacy needs a nearly exact line search.
    curvature = 0.1

    def __init__(self, problem: Problem, rho: float) -> None:
        self.problem, self.rho = problem, rho
        self.fall: float | None = None

    @property
    def is_fresh(self) -> bool:
        """Whether nothing has been learnt since the start or the last reset."""
        return self.fall is None

    def reset(self, point: Point) -> None:
        """Forget all steps."""
        self.fall = None

    def update(self, before: Point, found: Trial, mask: Vector) -> tuple[Vector, Step | None]:
        """Learn from a step; return the new gradient in this metric, and the step's products."""
        after = found.point
        ss, sy, sg, yy, yg, gg = kernels.products(before.x, after.x, before.g, after.g, mask)
        self.fall = max(sy - sg, 0.0)
        if not (sy > 0 and ss > 0):
            return self.gradient(after, mask), None
        c = self.rho * theta(before, after, sy, sg, self.problem.precision) / ss
        z = sy + c * ss, yg + c * sg, yy + c * (2 * sy + c * ss)
        step = Step(found.alpha, ss, sy, sg, yy, yg, gg, gg - 2 * yg + yy, *z)
        return self.gradient(after, mask), step

    def gradient(self, point: Point, mask: Vector) -> Vector:
        """Return the gradient in the free variables."""
        return point.g * mask if mask.size else point.g

    def step_length(self, point: Point, d: Vector, slope: float) -> float:
        """Return the minimiser of a parabola through one value, as CG_DESCENT does."""
        guess = self.fall / -slope if self.fall else first_step(point, d, slope, 0.01)
        fall = -slope * guess
        if not fall > RESOLVED * self.problem.precision * abs(point.f):
            return guess
        x = guess * d
        x += point.x
        bend = self.problem.evaluate(self.problem.project(x)).f - point.f + fall
        if not 0 < bend < math.inf:
            return 2 * guess if bend <= 0 else 0.1 * guess
        return guess * min(max(0.5 * fall / bend, 0.01), 1000.0)


class QuasiNewton:
    """The limited-memory BFGS matrix P of the pairs (s, z), with ``z = y + ρθ/(sᵀy) y``.

    Since ``Pz = s``, every product that β needs in this metric follows from sᵀy and sᵀg.
    """

    #: These make β vanish when z = y and the step is not short, for P is then conjugate already.
    gammas = (0.25 * 0.99**2 / 0.9901, 1e-4)
    curvature = 0.9

    def __init__(self, problem: Problem, start: Point, rho: float, memory: int) -> None:
        self.problem, self.rho, self.memory = problem, rho, memory
        # One spare slot receives each pair before it is known to be usable. The last is D and Pg.
        self.pairs, self.table = np.empty((memory + 2, 2, problem.n)), np.empty((memory + 1, 4))
        self.D, self.Pg = self.pairs[-1]
        self.newest, self.differenced = 0, problem.differenced
        self.reset(start)

    @property
    def is_fresh(self) -> bool:
        """Whether nothing has been learnt since the start or the last reset."""
        return self.count == 0

    def reset(self, point: Point) -> None:
        """Forget all steps."""
        self.count, self.boost = 0, 1.0
        self.D[:] = _first_diagonal(point)

    def update(self, before: Point, found: Trial, mask: Vector) -> tuple[Vector, Step | None]:
        """Learn from a step; return the new gradient in this metric, and the step's products."""
        after, k = found.point, (self.newest + 1) % (self.memory + 1)
        g = after.g
        sy, sg, stiff, soft = kernels.store_pair(before.x, after.x, before.g, g, self.pairs, k)
        if not 0 < sy < math.inf:
            return self.gradient(after, mask), None
        if self.memory >= g.size and 0 < stiff * soft < math.inf:
            kept = (self.boost * stiff) ** KEEP if self.count else 1.0
            # With differences, a step that is too long costs one value and one too short costs n.
            self.boost = max(kept, soft * stiff if self.differenced else 1.0)
        ratio = theta(before, after, sy, sg, self.problem.precision) / sy
        tau = 1 + self.rho * ratio if abs(ratio) * max(self.rho, 1) <= MILD else 1.0
        self.table[k, 0], self.table[k, 1] = sy, tau
        self.newest, self.count = k, min(self.count + 1, self.memory)
        Pg = self.gradient(after, mask)
        sz, yy, yg, gg = tau * sy, sy / tau, sg / tau, ddot(Pg, g)
        return Pg, Step(found.alpha, sz, sy, sg, yy, yg, gg, gg - 2 * yg + yy, sz, sg, sz)

    def gradient(self, point: Point, mask: Vector) -> Vector:
        """Return Pg in the free variables; the next call overwrites it."""
        kernels.precondition(
            self.pairs, self.table, self.newest, self.count, self.boost, mask, point.g
        )
        return self.Pg

    def step_length(self, point: Point, d: Vector, slope: float) -> float:
        """Return the unit step, once P knows the problem's scale."""
        return 1.0 if self.count else first_step(point, d, slope, 0.5)


def _first_diagonal(point: Point) -> Vector | float:
    """Weight the variables by their sizes if they seem to be in different units.

    They do if their sizes differ widely and the gradient is large where they are small.
    """
    size = np.abs(point.x)
    telling = size * point.g != 0
    sizes = size[telling]
    if sizes.size and sizes.max() > SPREAD * sizes.min():
        log_g = np.log(np.abs(point.g[telling]))
        if np.std(log_g + np.log(sizes)) < np.std(log_g):
            return np.where(size > 0, np.maximum(size / size.max(), 1e-20), 1.0) ** 2
    return 1.0
