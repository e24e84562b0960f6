"""Evidence that the objective falls without limit."""

from __future__ import annotations

import numpy as np

from optplug import Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.model import Site

#: Iterates this many times further out than the start are worth extrapolating.
FAR = 1e6
#: The ray is followed to this size, which modellers write for infinity, in strides of this factor.
ENDLESS, STRIDE = 1e22, 1e4
#: A row holds along the ray if its violation is this small beside its terms.
ROUNDING = 1e-9
#: The relative error of a row's value.
NOISE = 1e-14


def falls_for_ever(first: Site, before: Site, site: Site) -> bool:
    """Whether the line through two far iterates stays feasible, with f falling in proportion."""
    model, box = site.model, site.model.box
    scale, size = max(1.0, largest(first.v)), largest(site.v[: model.n])
    if size < FAR * scale or not site.f < min(first.f, before.f):
        return False
    d = site.v - before.v
    if min(size / scale, largest(site.point.x)) > ENDLESS:  # the path may be curved
        return first.f - site.f > NOISE * _exposure(site, site.v) and _holds(site)
    if largest(d) < 0.1 * size or before.f - site.f < ROUNDING * _exposure(site, d):
        return False
    length = 1.0
    while length * size < ENDLESS * max(scale, 1 / model.units.min()):
        length *= STRIDE
        far = model.site(box.moved(site.v, d, length))
        if not (far.f <= site.f + 0.1 * length * (site.f - before.f) and _holds(far)):
            return False
    return True


def _exposure(site: Site, v: Vector) -> float:
    """Return the change of f that errors as large as the terms of the rows at `v` could buy.

    Far along a direction that changes nothing, rounding in the rows alone can lower f.
    """
    n, J = site.model.n, abs(site.J)
    size, squares = np.abs(v[:n]), np.ones(J.shape[0]) @ (J * J)
    return float(np.abs(site.g[:n]) @ (size + ((J @ size) @ J) / np.maximum(squares, 1e-300)))


def _holds(site: Site) -> bool:
    model, n = site.model, site.model.n
    rows = model.rows(site.point)
    excess = np.abs(rows - model.target)
    slack = rows[model.slack]
    excess[model.slack] = np.maximum(model.box.lower[n:] - slack, slack - model.box.upper[n:])
    return bool((excess <= ROUNDING * (1 + abs(site.J) @ np.abs(site.v[:n]))).all())
