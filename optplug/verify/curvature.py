"""A quadratic model around a point, measured from differences of the gradient."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from optplug.arrays import EPS, Index, Vector, largest
from optplug.evaluation import Point
from optplug.problem import Problem

#: Up to this many free variables, the whole Hessian is measured.
DENSE = 30
#: Beyond that, this many conjugate-gradient steps are taken.
KRYLOV = 20
#: Curvature below this share of the largest cannot be told from none.
FLAT = 1e-13
#: Probes move this share of a variable's size. A kink then shows as a step of about that length,
#: which is far above the default tolerance.
PROBE = 1e-5


@dataclass
class Model:
    """Newton's step, and the directions in which the model cannot be trusted to rise."""

    step: Vector
    doubtful: list[Vector] = field(default_factory=list)
    #: Variables whose slope hardly changes over their own size, so that size says nothing.
    neglected: Index = field(default_factory=lambda: np.empty(0, dtype=int))
    #: The directions of least curvature, where noise misleads the model most.
    softest: Sequence[Vector] = ()


@dataclass
class Probe:
    """Measures curvature at `x` by moving each variable at most `h` times its `scale`."""

    problem: Problem
    gradient: Callable[[Vector], Vector]
    x: Vector
    base: Vector
    scale: Vector
    h: float

    def product(self, v: Vector) -> Vector:
        """Return the Hessian times `v`, stepping backwards in variables that are at a bound."""
        length = largest(v / self.scale) / self.h
        if not 0 < length < np.inf:
            return np.zeros(v.size)
        there = self.x + v / length
        if not self.problem.bounded:
            return (self.gradient(there) - self.base) * length
        inside = there == self.problem.project(there)
        change = np.zeros(v.size)
        for part, sign in ((inside, 1.0), (~inside, -1.0)):
            if v[part].any():
                moved = self.problem.project(self.x + sign * np.where(part, v, 0.0) / length)
                change += sign * (self.gradient(moved) - self.base)
        return change * length

    def model(self, g: Vector, free: Index) -> Model:
        """Return the model in the variables that are `free`, for the gradient `g`."""
        index = np.flatnonzero(free)
        if not index.size:
            return Model(np.zeros(g.size))
        return self._dense(g, index) if index.size <= DENSE else self._krylov(g, free)

    def _dense(self, g: Vector, index: Index) -> Model:
        x, k = self.x, index.size
        offsets = self.h * self.scale[index]
        if self.problem.bounded:
            offsets[x[index] + offsets > self.problem.upper[index]] *= -1
        points = np.repeat(x[None], k, axis=0)
        points[np.arange(k), index] += offsets
        gradients = np.array([self.gradient(point) for point in self.problem.project(points)])
        with np.errstate(all="ignore"):
            H = (gradients - self.base)[:, index] / offsets[:, None]
            H[~np.isfinite(H)] = 0.0
            diagonal = np.abs(H.diagonal())
            flat = diagonal == 0
            unit = np.where(flat, 0.0, diagonal**-0.5)
            H = unit[:, None] * (H + H.T) * (0.5 * unit)
        values, vectors, _ = lapack.dsyev(H)
        basis = np.zeros((k, x.size))
        basis[:, index] = vectors.T * unit
        # Truncation errors of the order of h swamp small eigenvalues: measure those again.
        soft = int(np.searchsorted(values, 100 * self.h * values[-1]))
        if soft and not flat.all():
            products = np.array([self.product(v) for v in basis[:soft]])
            products[~np.isfinite(products)] = 0.0
            T, block = np.diag(values), products @ basis[:soft].T
            T[:soft, :soft] = 0.5 * (block + block.T)
            values, vectors, _ = lapack.dsyev(T)
            basis = vectors.T @ basis
        floor = FLAT * max(values[-1], 1.0)
        step = -((basis @ g) / np.maximum(np.abs(values), floor)) @ basis
        doubtful = [basis[k] for k, value in enumerate(values[:2]) if value < -floor]
        for i in index[flat]:
            step[i] = -np.sign(g[i]) * self.scale[i]
            doubtful.append(np.where(np.arange(x.size) == i, 1.0, 0.0))
        neglected = index[np.abs(g[index]) > diagonal * self.scale[index]]
        return Model(step, doubtful, neglected, list(basis[: min(soft, 2)]))

    def _krylov(self, g: Vector, free: Index) -> Model:
        """Take conjugate-gradient steps, each variable weighted by its own stiffness."""
        weight = np.abs(self.product(np.where(free, self.scale * scramble(g.size), 0.0)))
        neglected = np.flatnonzero(np.abs(g) > weight)
        np.maximum(weight, np.abs(g), out=weight)
        weight = np.divide(self.scale, weight, out=np.zeros(g.size), where=free & (weight > 0))
        r = np.where(free, -g, 0.0)
        stationary = not r.any()
        if stationary:  # only a saddle is left to find, and any start will show it
            r = np.divide(self.scale * scramble(g.size), weight, out=r, where=weight > 0)
        step, d = np.zeros(g.size), weight * r
        rho = first = float(r @ d)
        doubtful = []
        for _ in range(KRYLOV):
            if not rho > 1e-8 * first:
                break
            Hd = self.product(d)
            curvature = float(d @ Hd)
            if not curvature > 0:
                doubtful.append(d)
                break
            step += (rho / curvature) * d
            r -= (rho / curvature) * Hd
            del Hd
            rho, previous = float(r @ (weight * r)), rho
            d *= rho / previous
            d += weight * r
        return Model(0 * step if stationary else step, doubtful, neglected)


def probe_at(problem: Problem, point: Point, size: Vector) -> tuple[Probe, Vector]:
    """Return a probe for variables of these sizes, and the most exact gradient there is."""
    x, differences = point.x, problem._evaluator.differences
    h = PROBE if problem.precision == EPS else 1e-2
    if differences is None:
        g = base = point.g
        # A size that is zero but for rounding is no guide to a probe's length.
        unit = min(largest(size) or 1.0, 1.0)
        scale = np.where(size > 1e-12 * unit, size, 1e-2 * unit)

        def gradient(x: Vector) -> Vector:
            return problem.point(x).g

    else:  # secants of one length have one bias, which cancels in their differences
        g, steps = differences.gradient(x, point.f, 4), differences.steps(x, 2)
        base, h = differences.secants(x, point.f, steps), max(h, 10 * PROBE)
        scale = np.maximum(differences.lengths(x), steps / h)

        def gradient(x: Vector) -> Vector:
            return differences.secants(x, problem.evaluate(x).f, steps)

    if problem.bounded:
        width = problem.upper - problem.lower
        scale = np.where(width > 0, np.minimum(scale, 0.25 * width / h), scale)
    return Probe(problem, gradient, x, base, scale, h), g


def scramble(n: int) -> Vector:
    """Return fixed numbers between ½ and 1 in size, with signs that follow no simple pattern."""
    return _FIRST[:n] if n <= _FIRST.size else _scramble(n)


def _scramble(n: int) -> Vector:
    wave = np.sin(np.arange(1.0, n + 1) ** 1.5 * 2.3)
    return 0.5 * (wave + np.sign(wave))


_FIRST = _scramble(256)
_FIRST.setflags(write=False)
