"""The finite bounds as one list, and the barrier that keeps iterates strictly inside them."""

from __future__ import annotations

import numpy as np

from optplug import Vector

EPS = float(np.finfo(float).eps)
#: A linear term stops the barrier from driving a variable with one bound to infinity.
DAMPING = 1e-5
#: How far a bound's multiplier may stray from μ / gap, as a factor.
STRAY = 1e10


class Box:
    """Bound k holds where ``gap[k] = sign[k]·(v[index[k]] − limit[k])`` is positive."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        self.limit = np.concatenate([lower[below], upper[above]])
        self.count = self.index.size
        width = (upper - lower)[self.index]
        self.damping = np.where(np.isfinite(width), 0.0, DAMPING)
        #: The smallest gap that rounding can tell from zero.
        self.floor = np.maximum(2 * EPS * np.abs(self.limit), 1e-100)
        self.blur = 2 * self.floor
        inner = self.limit + self.sign * np.minimum(self.floor, width / 2)
        self.inner_lower, self.inner_upper = lower.copy(), upper.copy()
        self.inner_lower[below], self.inner_upper[above] = inner[: below.size], inner[below.size :]

    def measure(self, v: Vector) -> tuple[Vector, float]:
        """Return the distance to each bound, and the barrier term."""
        if not self.count:
            return self.floor, 0.0
        gap = np.maximum(self.sign * (v[self.index] - self.limit), self.floor)
        return gap, float(self.damping @ gap - np.log(gap).sum())

    def rates(self, dv: Vector) -> Vector:
        """Return how each gap changes along `dv`."""
        return self.sign * dv[self.index]

    def spread(self, z: Vector) -> Vector:
        """Return the gradient of ``zᵀgap``."""
        return self._sum(self.sign * z)

    def stiffness(self, gap: Vector, z: Vector) -> Vector:
        """Return the diagonal that the bounds add to the Hessian."""
        return self._sum(z / gap)

    def _sum(self, values: Vector) -> Vector:
        return np.bincount(self.index, values, self.lower.size).astype(float, copy=False)

    def force(self, gap: Vector, mu: float) -> Vector:
        """Return how fast μ times the barrier term falls as each gap grows."""
        return mu * (1 / gap - self.damping)

    def products(self, gap: Vector, z: Vector) -> tuple[float, float]:
        """Return the least and the greatest gap·z, each with the benefit of its rounding error."""
        if not self.count:
            return np.inf, -np.inf
        return _least((gap + self.blur) * z), -_least((self.blur - gap) * z)

    def moved(self, v: Vector, dv: Vector, alpha: float) -> Vector:
        """Return ``v + α·dv``, kept strictly inside despite rounding."""
        return np.minimum(np.maximum(v + alpha * dv, self.inner_lower), self.inner_upper)

    def tethered(self, gap: Vector, z: Vector, mu: float) -> Vector:
        """Return `z` within a factor of μ / gap, as the convergence theory needs."""
        central = mu / gap
        return np.minimum(np.maximum(z, central / STRAY), central * STRAY)


def reach(values: Vector, rates: Vector) -> float:
    """Return the length of the step at which the first of some positive values falls to zero."""
    worst = _least(rates / values) if values.size else 0.0
    return -1 / worst if worst < 0 else np.inf


def longest(values: Vector, rates: Vector, tau: float) -> float:
    """Return the longest step, at most 1, that takes no more than the share τ of any value."""
    return min(1.0, tau * reach(values, rates))


def _least(values: Vector) -> float:
    return float(values.item(values.argmin()))  # a third of the cost of `min` for a short vector


def pushed(v: Vector, lower: Vector, upper: Vector, share: float) -> Vector:
    """Return `v` moved inside the bounds by a share of their size, or of their distance apart."""
    width = upper - lower
    # An absent bound gives NaN, which fmax and fmin skip.
    v = np.fmax(v, lower + share * np.minimum(np.maximum(np.abs(lower), 1.0), width))
    return np.fmin(v, upper - share * np.minimum(np.maximum(np.abs(upper), 1.0), width))
