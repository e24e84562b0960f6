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
        inner = self.limit + self.sign * np.minimum(self.floor, width / 2)
        self.inner_lower, self.inner_upper = lower.copy(), upper.copy()
        self.inner_lower[below], self.inner_upper[above] = inner[: below.size], inner[below.size :]

    def gaps(self, v: Vector) -> Vector:
        """Return the distance to each bound."""
        return np.maximum(self.sign * (v[self.index] - self.limit), self.floor)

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

    def barrier(self, gap: Vector) -> float:
        """Return the barrier term."""
        return float(self.damping @ gap - np.log(gap).sum())

    def force(self, gap: Vector, mu: float) -> Vector:
        """Return how fast μ times the barrier term falls as each gap grows."""
        return mu * (1 / gap - self.damping)

    def off_centre(self, gap: Vector, z: Vector, mu: float) -> float:
        """Return the largest difference of gap·z from μ that is not due to rounding."""
        return float((np.abs(gap * z - mu) - 2 * self.floor * z).max(initial=0.0))

    def moved(self, v: Vector, dv: Vector, alpha: float) -> Vector:
        """Return ``v + α·dv``, kept strictly inside despite rounding."""
        return np.minimum(np.maximum(v + alpha * dv, self.inner_lower), self.inner_upper)

    def tethered(self, gap: Vector, z: Vector, mu: float) -> Vector:
        """Return `z` within a factor of μ / gap, as the convergence theory needs."""
        central = mu / gap
        return np.minimum(np.maximum(z, central / STRAY), central * STRAY)


def longest(values: Vector, rates: Vector, tau: float) -> float:
    """Return the longest step, at most 1, that takes no more than the share τ of any value."""
    worst = -float((rates / values).min(initial=0.0))
    return tau / worst if worst > tau else 1.0


def pushed(v: Vector, lower: Vector, upper: Vector, share: float) -> Vector:
    """Return `v` moved inside the bounds by a share of their size, or of their distance apart."""
    width = upper - lower
    # An absent bound gives NaN, which fmax and fmin skip.
    v = np.fmax(v, lower + share * np.minimum(np.maximum(np.abs(lower), 1.0), width))
    return np.fmin(v, upper - share * np.minimum(np.maximum(np.abs(upper), 1.0), width))
