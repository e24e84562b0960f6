"""Where the flow starts."""

from __future__ import annotations

import math

import numpy as np

from optplug import Vector
from optplug_neural.quadratic.newton import RIDGES, Newton, Place
from optplug_neural.quadratic.program import Program

#: A scaled limit further than this from the origin is likely a stand-in for none; it pulls less.
FAR = 1e2
#: 1/h for the first solve, and the least smoothing after it.
FIRST_RATE, LEAST_MU = 1e-8, 1e-2
#: A second try starts this much smoother, and so further inside the limits.
CAUTION = 1e3


def cold_start(newton: Newton, cautious: bool = False) -> Place:
    """Start from the minimum of the objective plus a quadratic pull towards each near limit."""
    program, newton.ridge = newton.program, RIDGES[0]
    none = np.zeros(program.index.size)
    origin = Place(program, np.zeros(program.n + program.m), none, none)
    near = origin.slack <= FAR
    newton.factor(origin, np.maximum(origin.slack / FAR, 1.0) ** -2, FIRST_RATE)
    u = newton.solve(origin, origin.slack * ~near, math.inf).parts[0]
    u[program.n :] *= -1
    slack = Place(program, u, none, none).slack
    mu, pulled = 1.0, slack[near]
    if pulled.size:  # Mehrotra's shifts, for slacks `pulled` and multipliers `-pulled`
        s, z = pulled + max(-1.5 * pulled.min(), 0.0), max(1.5 * pulled.max(), 0.0) - pulled
        mu = max(float(s @ z) / s.size, LEAST_MU)
    return smoothed(program, u, np.where(near, slack, np.abs(slack)), mu * CAUTION**cautious)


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
    larger = 0.5 * (np.abs(lead) + np.sqrt(lead * lead + 4 * mu))
    s = np.where(lead > 0, larger, mu / larger)
    return Place(program, u.copy(), s, mu / s)
