"""Elastic rows: each may be missed, at the price ρ for a unit, and ρ rises until none is.

The elastic problem always has an interior and multipliers, which are at most ρ, and it never loses
sight of the objective. So it serves where the rows are degenerate, or the way to them is deceptive.
"""

from __future__ import annotations

import numpy as np

from optplug.numerics import largest
from optplug_neural.nonlinear.model import Iterate, Site

#: The first and the greatest price, beside an objective whose slopes start between 1 and 100.
FIRST, GREATEST, RISE = 100.0, 1e10, 10.0
#: A row is missed for want of a higher price once its multiplier is this share of the price,
#: and the iterate's error is this share of what the miss costs.
PRESSED, SETTLED = 0.9, 0.1
#: A run whose misses grow to this multiple of the first has left the rows for a lower objective.
ASTRAY = 10.0
#: A miss below this is rounding.
ROUNDING = 1e-14


def absorbed(site: Site, mu: float) -> Site:
    """Return `site` with the misses, which were zero, that minimise ``ρ·|e| − μ·log|e|``."""
    model, v = site.model, site.v.copy()
    t, k = model.signs * site.r[model.elastic_rows], mu / model.penalty
    root = np.hypot(t, k)
    v[model.misses] = model.signs * 0.5 * (k + np.where(t > 0, t + root, k * k / (root - t)))
    return Site(model, v, site.point)


def too_soft(first: Iterate, current: Iterate, mu: float) -> Iterate | None:
    """If the price is too low, return the iterate to go on from with a higher one."""
    model = current.site.model
    miss, price = largest(current.site.v[model.misses]), model.penalty
    if miss > ASTRAY * max(1.0, largest(first.site.v[model.misses])):
        return first
    pressed = miss > ROUNDING and largest(current.y) > PRESSED * price
    settled = current.error(mu) < SETTLED * min(1.0, price * miss / current.relief)
    return current if pressed and settled else None


def stiffened(iterate: Iterate) -> Iterate:
    """Raise the price, and the multipliers of the misses' bounds with it."""
    site, model = iterate.site, iterate.site.model
    model.penalty *= RISE
    site, z = Site(model, site.v, site.point), iterate.z.copy()
    pressure = model.box.rates(site.g + site.pull(iterate.y))
    z[model.elastic_bounds] = np.maximum(pressure, z)[model.elastic_bounds]
    return Iterate(site, iterate.y, z)
