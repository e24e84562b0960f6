"""A quadratic model around a point, measured from differences of the gradient."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from optplug.arrays import EPS, Index, Vector, generic_direction, largest
from optplug.evaluation import Point
from optplug.numerics.hessians import (
    DENSE,
    KRYLOV,
    HessianProducts,
)
from optplug.problem import Problem
from optplug.verify.bounds.dense_hessian import WEAK, assemble, confine, solve_if_definite, spread

#: Curvature below this share of the largest cannot be told from none.
FLAT = 1e-13
#: Probes move this share of a variable's size. A kink then shows as a step of about that length,
#: which is far above the default tolerance.
PROBE = 1e-5
#: Truncation errors swamp the eigenvalues below this many times the probe's share of the largest.
SOFT = 100


NONE = np.empty(0, dtype=int)


@dataclass
class QuadraticModel:
    """Newton's step, and the directions in which the model cannot be trusted to rise."""

    step: Vector
    nonpositive: Sequence[Vector]
    #: Variables whose slope hardly changes over their own size, so that size says nothing.
    underscaled: Index
    #: The directions in which what passes for curvature could be an inflection's.
    near_inflection: Sequence[Vector] = ()
    #: The curvature along the free part of ``scale * generic_direction(n)``, if H is definite.
    generic_curvature: float = math.nan
    #: All directions, as rows, and their curvatures, if some of those are too small to measure.
    valley: tuple[Vector, Vector] | None = None
    #: Whether the whole Hessian was measured, and not only a Krylov space of it.
    complete: bool = True


class Probe(HessianProducts):
    """Measures the quadratic model at a point."""

    def changes(self, points: Vector, offsets: Vector, index: Index) -> Vector:
        """Return the gradient's change at each of `spread`'s points."""
        g = self.base
        assert g is not None
        # A variable that is held may have an infinite slope.
        known = g if largest(g) < math.inf else np.where(np.isfinite(g), g, np.nan)
        return self.problem._evaluator.gradients(points) - known

    def model(self, g: Vector, free: Index) -> QuadraticModel:
        """Return the model in the variables that are `free`, for the gradient `g`."""
        index = free.nonzero()[0]
        if not index.size:
            return QuadraticModel(np.zeros(g.size), (), NONE)
        return self._dense(g, index) if index.size <= DENSE else self._krylov(g, free)

    def _dense(self, g: Vector, index: Index) -> QuadraticModel:
        """Measure the whole Hessian. If it is clearly definite, return Newton's step alone."""
        x, k = self.x, index.size
        points, offsets = spread(self.problem, x, self.h * self.scale, index)
        H, step, changes = np.empty((k, k)), np.zeros(x.size), self.changes(points, offsets, index)
        along, skew, near_inflection = assemble(
            changes, offsets, index, generic_direction(x.size), H
        )
        soft = max(SOFT * self.h, 30 * skew)
        if solve_if_definite(H, g, self.scale, index, soft, np.empty((k, k)), step):
            model = QuadraticModel(step, (), NONE, generic_curvature=along / self.h**2)
        else:
            model = self._spectral(H, g, index, soft)
        if near_inflection >= 0:
            model.near_inflection = [
                *model.near_inflection,
                1.0 * (np.arange(x.size) == near_inflection),
            ]
        return model

    def _spectral(self, H: Vector, g: Vector, index: Index, share: float) -> QuadraticModel:
        """Scale `H` to a unit diagonal, and doubt eigenvalues below `share` of the largest."""
        diagonal = np.abs(H.diagonal())
        flat = diagonal == 0
        unit = ~flat / np.sqrt(diagonal + flat)
        with np.errstate(all="ignore"):
            values, vectors, _ = lapack.dsyev(unit[:, None] * H * unit)
        basis = np.zeros((index.size, g.size))
        basis[:, index] = vectors.T * unit
        soft = int(values.searchsorted(share * values.item(-1)))
        if soft and not flat.all():  # measure those again
            products = np.array([self.product(v) for v in basis[:soft]])
            products[~np.isfinite(products)] = 0.0
            T, block = np.diag(values), products @ basis[:soft].T
            T[:soft, :soft] = 0.5 * (block + block.T)
            values, vectors, _ = lapack.dsyev(T)
            basis = vectors.T.dot(basis)
        floor = FLAT * max(values.item(-1), 1.0)
        step = (basis.dot(g) / -np.maximum(np.abs(values), floor)).dot(basis)
        nonpositive = [basis[j] for j, value in enumerate(values.tolist()[:2]) if value < -floor]
        for i in index[flat]:
            step[i] = -np.sign(g[i]) * self.scale[i]
            nonpositive.append(np.where(np.arange(g.size) == i, 1.0, 0.0))
        if np.count_nonzero(flat) > 1:  # a product of variables at zero is level along each
            together = np.zeros(g.size)
            together[index[flat]] = self.scale[index[flat]]
            nonpositive.append(np.where(self.x < self.problem.upper, together, -together))
        underscaled = index[np.abs(g[index]) > diagonal * self.scale[index]]
        level = values.item(0) <= SOFT * self.h**2 * values.item(-1)
        valley = (basis, np.maximum(np.abs(values), floor)) if level else None
        near_inflection = [basis[0]] if soft else []
        return QuadraticModel(step, nonpositive, underscaled, near_inflection, valley=valley)

    def _krylov(self, g: Vector, free: Index) -> QuadraticModel:
        """Take conjugate-gradient steps, with an estimate of the diagonal as preconditioner."""
        weight = np.abs(self.product(np.where(free, self.scale * generic_direction(g.size), 0.0)))
        underscaled = np.flatnonzero(np.abs(g) > weight)
        near_inflection = least_rise(weight * self.scale * free)
        np.maximum(weight, np.abs(g), out=weight)
        weight = np.divide(self.scale, weight, out=np.zeros(g.size), where=free & (weight > 0))
        r = np.where(free, -g, 0.0)
        stationary = not r.any()
        if stationary:  # only a saddle is left to find, and any start will show it
            r = np.divide(self.scale * generic_direction(g.size), weight, out=r, where=weight > 0)
        step, d = np.zeros(g.size), weight * r
        rho = first = float(r @ d)
        nonpositive = []
        for _ in range(KRYLOV):
            if not rho > 1e-8 * first:
                break
            Hd = self.product(d)
            curvature = float(d @ Hd)
            if not curvature > 0:
                nonpositive.append(d)
                break
            step += (rho / curvature) * d
            r -= (rho / curvature) * Hd
            del Hd
            rho, previous = float(r @ (weight * r)), rho
            d *= rho / previous
            d += weight * r
        del r, d, weight
        axes = [1.0 * (np.arange(g.size) == i) for i in near_inflection]
        return QuadraticModel(
            0 * step if stationary else step,
            nonpositive,
            underscaled,
            near_inflection=axes,
            complete=False,
        )


def least_rise(rises: Vector) -> list[int]:
    """Return the variable whose probe rises least, if it does so far less than is usual."""
    usual = rises.mean()
    rises[rises == 0] = math.inf
    return [int(rises.argmin())] if rises.min() < WEAK * usual else []


def probe_share(problem: Problem) -> float:
    """Return the share of its size by which a probe moves a variable."""
    if problem.precision > EPS:
        return 1e-2
    return PROBE if problem.objective.gradient is not None else 10 * PROBE


def gradient_probe(problem: Problem, point: Point, size: Vector, h: float) -> Probe:
    """Return a probe that differences the user's gradient, for variables of these sizes."""
    # A size that is zero but for rounding is no guide to a probe's length.
    unit, scale = min(largest(size) or 1.0, 1.0), size.copy()
    if size.item(size.argmin()) <= 1e-12 * unit:
        scale[size <= 1e-12 * unit] = 1e-2 * unit
    if problem.bounded:
        confine(problem, scale, h)
    return Probe(problem, lambda x: problem.point(x).g, point.x, point.g, scale, h)
