"""Where the flow starts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optplug import Vector
from optplug.numerics import kernel
from optplug_neural.quadratic.newton import RIDGES, Newton, Place
from optplug_neural.quadratic.program import Program

#: A scaled limit further than this from the origin is likely a stand-in for none; it pulls less.
FAR = 30.0
#: 1/h for the first solve.
FIRST_RATE = 1e-8
#: The first smoothing is this share of Mehrotra's, whose start is further inside than most programs
#: need, but at least `LEAST_MU`.
BOLD, LEAST_MU = 0.1, 1e-3
#: A second try starts this much smoother, and so further inside the limits.
CAUTION = 1e4


def origin(program: Program) -> Place:
    """Return the place where everything is zero."""
    none = np.zeros(program.index.size)
    return Place(program, np.zeros(program.n + program.m), none, none)


def cold_start(newton: Newton, cautious: bool = False) -> Place:
    """Start from the minimum of the objective plus a quadratic pull towards each near limit."""
    program, newton.ridge = newton.program, RIDGES[0]
    here = origin(program)
    far, softness = here.slack > FAR, FAR / np.maximum(here.slack, FAR)
    newton.factor(here, softness * softness, FIRST_RATE)
    u, slack, _ = newton.solve(
        here, here.slack * far, math.inf
    ).parts  # from s = 0, ds is the slack
    u[program.n :] *= -1
    mu = max(BOLD * _shifted_product(slack, far), LEAST_MU)
    return smoothed(program, u, slack, mu * CAUTION**cautious)


def given_start(program: Program) -> Place | None:
    """Return the user's point with the multipliers that it implies, if the user gave any."""
    problem, n = program.problem, program.n
    if (problem.multipliers if problem.m else problem.bound_multipliers) is None:
        return None
    y = np.empty(0) if problem.multipliers is None else problem.multipliers
    u = np.concatenate([problem.x0 - program.fixed, y]) / program.unit
    on_row, none = program.index >= n, np.zeros(program.index.size)
    z = np.maximum(program.sign * u[program.index], 0.0) * on_row
    here = Place(program, u, none, z)
    z = np.where(on_row, z, np.maximum(-program.sign * here.rest[program.index], 0.0))
    here = Place(program, u, np.maximum(here.slack, 0.0), z)
    return here if here.error < math.inf else None


def smoothed(program: Program, u: Vector, lead: Vector, mu: float) -> Place:
    """Return the place with ``s − z = lead`` and ``sz = mu``: the smoothed activation."""
    s, z = np.empty(lead.size), np.empty(lead.size)
    _activate(lead, mu, s, z)
    return Place(program, u, s, z)


@kernel(bare=True)
def _activate(lead: Vector, mu: float, s: Vector, z: Vector) -> None:
    for k in range(lead.size):
        larger = 0.5 * (abs(lead[k]) + math.sqrt(lead[k] * lead[k] + 4 * mu))
        s[k] = larger if lead[k] > 0 else mu / larger
        z[k] = mu / s[k]


@kernel(bare=True)
def _shifted_product(slack: Vector, far: Any) -> float:
    """Return the mean of sz over the near limits after Mehrotra's shifts of ``s = −z = slack``.

    A far limit is taken as met: its slack is made positive.
    """
    low = high = total = squares = count = 0.0
    for k in range(slack.size):
        if far[k]:
            slack[k] = abs(slack[k])
        else:
            low, high = max(low, -1.5 * slack[k]), max(high, 1.5 * slack[k])
            total, squares, count = total + slack[k], squares + slack[k] * slack[k], count + 1
    return low * high + ((high - low) * total - squares) / count if count else 1 / BOLD
