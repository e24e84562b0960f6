"""Starting points: a cold one after Mehrotra, and a warm one from the user's multipliers."""

from __future__ import annotations

import math

import numpy as np

from optplug import Vector
from optplug.numerics import kernel
from optplug_neural.quadratic.newton_system import NewtonSystem, factor, solve
from optplug_neural.quadratic.qp_iterate import QPIterate, iterate_at
from optplug_neural.quadratic.standard_form import StandardQP

#: A scaled bound further than this from the origin is likely a stand-in for none; it pulls less.
FAR = 30.0
#: The first barrier parameter is this share of Mehrotra's, whose start is further inside than most
#: programs need. That is 0 if the first solve meets every bound, so there is a floor.
MU_SHARE, LEAST_MU = 0.1, 1e-3
#: Mehrotra (1992) shifts s and z by this many times their most negative entries.
SHIFT = 1.5


def origin(program: StandardQP) -> QPIterate:
    """Return the iterate where everything is zero."""
    none = np.zeros(program.index.size)
    return iterate_at(program, np.zeros(program.n + program.m), none, none)


def cold_start(program: StandardQP, newton: NewtonSystem, mu_factor: float = 1.0) -> QPIterate:
    """Start from the minimum of the objective plus a quadratic pull towards each near bound."""
    current, newton.regularisation[0], step = origin(program), 0, newton.steps[0]
    _pull(current.slack, current.theta, newton.target)
    factor(newton, current, 0.0, 1.0)
    solve(newton, current, step, False)
    u, slack = step[0].copy(), step[1]  # from s = 0, ds is the slack
    u[program.n :] *= -1
    mu = max(MU_SHARE * _shifted_product(slack, current.slack), LEAST_MU)
    return centred(program, u, slack, mu_factor * mu)


def given_start(program: StandardQP) -> QPIterate | None:
    """Return the user's point with the multipliers that it implies, if the user gave any."""
    problem, n = program.problem, program.n
    if (problem.multipliers if problem.m else problem.bound_multipliers) is None:
        return None
    y = np.empty(0) if problem.multipliers is None else problem.multipliers
    u = np.concatenate([problem.x0 - program.fixed, y]) / program.unit
    on_row, none = program.index >= n, np.zeros(program.index.size)
    z = np.maximum(program.sign * u[program.index], 0.0) * on_row
    current = iterate_at(program, u, none, z)
    z = np.where(on_row, z, np.maximum(-program.sign * current.kkt_residual[program.index], 0.0))
    current = iterate_at(program, u, np.maximum(current.slack, 0.0), z)
    return current if current.error < math.inf else None


def centred(program: StandardQP, u: Vector, lead: Vector, mu: float) -> QPIterate:
    """Return the iterate with ``s − z = lead`` and ``sz = mu``, so that it is perfectly centred."""
    s, z = np.empty(lead.size), np.empty(lead.size)
    _split(lead, mu, s, z)
    return iterate_at(program, u, s, z)


@kernel(bare=True, defer=True)
def _split(lead: Vector, mu: float, s: Vector, z: Vector) -> None:
    for k in range(lead.size):
        larger = 0.5 * (abs(lead[k]) + math.sqrt(lead[k] * lead[k] + 4 * mu))
        s[k] = larger if lead[k] > 0 else mu / larger
        z[k] = mu / s[k]


@kernel(bare=True, defer=True)
def _pull(at_origin: Vector, theta: Vector, target: Vector) -> None:
    """Pull towards each near bound with weight 1, and more weakly towards 0 for a far one."""
    for k in range(theta.size):
        weight = FAR / max(at_origin[k], FAR)
        theta[k], target[k] = weight * weight, at_origin[k] if at_origin[k] > FAR else 0.0


@kernel(bare=True, defer=True)
def _shifted_product(slack: Vector, at_origin: Vector) -> float:
    """Return the mean of sz over the near bounds after Mehrotra's shifts of ``s = −z = slack``.

    A far bound is taken as met: its slack is made positive.
    """
    low = high = total = squares = count = 0.0
    for k in range(slack.size):
        if at_origin[k] > FAR:
            slack[k] = abs(slack[k])
        else:
            low, high = max(low, -SHIFT * slack[k]), max(high, SHIFT * slack[k])
            total, squares, count = total + slack[k], squares + slack[k] * slack[k], count + 1
    return low * high + ((high - low) * total - squares) / count if count else 1 / MU_SHARE
