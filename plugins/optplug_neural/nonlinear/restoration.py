"""The feasibility phase: Levenberg and Marquardt's method on ½‖r‖², inside the bounds."""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from optplug import State, Vector
from optplug_neural.nonlinear.box import longest
from optplug_neural.nonlinear.hessians import Curvature, Hessian
from optplug_neural.nonlinear.model import Site, largest
from optplug_neural.nonlinear.newton import Newton
from optplug_neural.nonlinear.saddle import escape

#: The barrier's total weight, as a share of ‖r‖²: at first, and when ‖r‖ counts as least.
FIRST_WEIGHT, LAST_WEIGHT = 1e-1, 1e-9
#: The damping of relative changes, likewise.
FIRST_DAMPING, LEAST_DAMPING = 1e-2, 1e-12
#: Gauss and Newton's model serves while each step leaves less than this share of ‖r‖².
FAST = 0.8
ARMIJO, HALVINGS, TAU = 1e-4, 30, 0.99
#: The phase gives up when ‖r‖ falls by less than a thousandth in this many steps.
PATIENCE = 50
STAY = 10


def restore(
    site: Site, hessian: Hessian, newton: Newton, enough: Callable[[Site, bool], bool]
) -> Generator[State, None, tuple[Site, bool]]:
    """Lower the infeasibility until it is `enough`; also say whether it reached a local minimum."""
    box, zeros = site.model.box, np.zeros(site.model.size)
    weight, damping, slow = FIRST_WEIGHT, FIRST_DAMPING, False
    z, history = None, []
    while (square := float(site.r @ site.r)) > 0:
        history.append(square)
        if len(history) > PATIENCE and square > 0.998 * history[-PATIENCE]:
            break
        mu = weight * square / max(box.count, 1)
        z = mu / site.gap if z is None else box.tethered(site.gap, z, mu)
        # Dividing the function by ‖r‖ keeps the matrix well scaled as r vanishes.
        norm = square**0.5
        newton.load(site, hessian.of_rows(site, site.r / norm) if slow else Curvature())
        stiffness = box.stiffness(site.gap, z) + damping * square / np.maximum(site.v**2, 1.0)
        if not newton.factor(stiffness / norm, dual=norm):
            break
        force = box.force(site.gap, mu)
        dv, _ = newton.solve(zeros + box.spread(force) / norm, -site.r)
        dgap = box.rates(dv)
        slope = float(site.pull(site.r) @ dv - force @ dgap)

        def merit(trial: Site, mu: float = mu) -> float:
            return 0.5 * float(trial.r @ trial.r) + mu * trial.barrier

        trial, halvings = _backtrack(site, dv, slope, merit)
        if trial is None or -slope <= weight * square:
            away = escape(site, newton, merit) if slow else None
            if away is not None:
                trial = away
            elif slow and weight <= LAST_WEIGHT:
                return site, -slope <= 1e-6 * square
            elif slow:
                weight *= 0.1
        dz = force - z - z * dgap / site.gap
        if largest(dz) < np.inf:
            z = z + longest(z, dz, TAU) * dz
        damping = max(LEAST_DAMPING, damping * (4.0 ** min(halvings, 3) if halvings else 0.1))
        site = trial or site
        slow = float(site.r @ site.r) > FAST * square
        yield State(site.point, settled=False, phase="feasibility")
        if enough(site, slow and len(history) >= STAY):
            break
    return site, False


def _backtrack(
    site: Site, dv: Vector, slope: float, merit: Callable[[Site], float]
) -> tuple[Site | None, int]:
    box = site.model.box
    if not -np.inf < slope < 0:
        return None, 0
    alpha, level = longest(site.gap, box.rates(dv), TAU), merit(site)
    for halvings in range(HALVINGS):
        trial = site.model.site(box.moved(site.v, dv, alpha))
        if trial.defined and merit(trial) <= level + ARMIJO * alpha * slope and trial.smooth:
            return trial, halvings
        alpha /= 2
    return None, HALVINGS
