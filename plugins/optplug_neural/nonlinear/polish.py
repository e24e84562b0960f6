"""The last digits: put the active variables on their bounds, and solve for the rest by Newton."""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.hessians import Hessian
from optplug_neural.nonlinear.model import Iterate, Site
from optplug_neural.nonlinear.newton import Aim, Newton

ROUNDS = 5
#: The stiffness that holds an active variable still.
RIGID = 1e30
#: An error that another round could only round differently.
EXACT = 1e-13
#: A shift that hides rounding in a singular Hessian, but not real negative curvature.
SLIGHT = 1e-7
#: It grows by this factor each round, so that the moves along flat directions die out.
FIRMER = 30.0


def guess_active(iterate: Iterate, newton: Newton) -> Any:
    """Return the bounds whose gap falls faster than their multiplier as μ goes to zero.

    Unlike a comparison of the gap with the multiplier, this does not depend on units.
    """
    site = iterate.site
    affine = newton.step(iterate, Aim(0.0), site.r, rough=True)
    return affine.dgap < -0.5 * site.gap


def polish(iterate: Iterate, active: Any, hessian: Hessian, newton: Newton) -> Iterate | None:
    """Return a point on the `active` bounds with a smaller error, if a few rounds find one."""
    site, y = iterate.site, iterate.y
    model, box = site.model, site.model.box
    best, least, last = None, iterate.error(), np.inf
    for k in range(ROUNDS):
        held = box.index[active]
        stiffness, onto = np.zeros(model.size), np.zeros(model.size)
        stiffness[held], onto[held] = RIGID, box.limit[active] - site.v[held]
        newton.load(site, hessian.at(site, y))
        if not (newton.attempt(stiffness, 0.0) or newton.attempt(stiffness, SLIGHT * FIRMER**k)):
            break
        dv, dy = _step(site, y, onto, stiffness > 0, newton)
        if not largest(dv) + largest(dy) < np.inf:
            break
        v = site.v + dv
        v[held] = box.limit[active]
        crossed = box.sign * (v[box.index] - box.limit) < 0
        site, y = model.site(np.minimum(np.maximum(v, box.lower), box.upper)), y + dy
        if not site.smooth:
            break
        loose = stiffness[model.n :] == 0
        y[model.slack[loose]] = site.g[model.n :][loose]
        if not site.g.any():  # any feasible point is stationary, and rounding is all that y holds
            y[:] = 0.0
        pressure = box.rates(site.g + site.pull(y))
        polished = Iterate(site, y, np.where(active | crossed, np.maximum(pressure, 0.0), 0.0))
        error = polished.residual
        if error < least:
            best, least = polished, error
        if error <= EXACT or error > 0.5 * last:
            break
        active, last = (active & (pressure >= 0)) | crossed, error
    return best


def _step(site: Site, y: Vector, onto: Vector, held: Any, newton: Newton) -> tuple[Vector, Vector]:
    """Return Newton's step for the free variables, given that the held ones move by `onto`."""
    model, n, H = site.model, site.model.n, newton.curvature.matrix
    top, bottom = -site.g - site.pull(y), -site.r - site.push(onto)
    if H is not None:
        top[:n] -= H @ onto[:n]
    top[held] = 0.0
    loose = ~held[n:]
    # A loose slack's price is its row's multiplier. Saying so here spares the solve a huge term.
    rows, dropped = model.slack[loose], np.zeros(model.m)
    dropped[rows] = y[rows] - site.g[n:][loose]
    top += site.pull(dropped)
    top[n:] = 0.0
    dv, dy = newton.solve(top, bottom)
    return dv, dy - dropped
