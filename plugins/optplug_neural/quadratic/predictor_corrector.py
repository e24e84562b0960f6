"""One step: Mehrotra's predictor and corrector, and one of Gondzio's centrality corrections."""

from __future__ import annotations

import math
from typing import Any

from optplug_neural.quadratic import kernels
from optplug_neural.quadratic.newton_system import (
    REGULARISATIONS,
    Direction,
    NewtonSystem,
    factor,
    solve,
)
from optplug_neural.quadratic.qp_iterate import QPIterate, measured

#: The forcing term of an inexact Newton method: a solve may leave this share of the residual.
FORCING = 0.1
#: For that, a residual counts as at least `LAG` times the other one or the gap's part sᵀz, since it
#: need not run far ahead of them, and at least `LEAST`, below which refinement meets rounding. The
#: residuals' own part of the gap must not count: they would excuse themselves, and stay.
LAG, LEAST = 1e-3, 1e-12
#: A solve that leaves this many times what it may, half of the residual, is a failure.
POOR = 5.0
#: After a solve that leaves less than this share of what it may, the next need not be checked.
CLEAN = 0.03
#: A step shorter than this gets one centrality correction; a second costs more than it saves.
LONG = 0.8
#: The correction aims at `STRETCH` times the step plus `EXTRA`, and is kept if it lengthens the
#: step by the factor `GAIN`. The rule is Gondzio's (1996); the values are tuned.
STRETCH, EXTRA, GAIN = 1.3, 0.2, 1.01
#: 1/h for x is this times μ, so that errors cannot throw x far along a flat direction.
PROXIMAL_X = 1e-5
#: The fraction to the boundary τ. It rises to the second value as the error falls, so that the
#: last steps converge quickly.
TAU, LAST_TAU = 0.99, 0.9999


def advance(newton: NewtonSystem, current: QPIterate, vectors: Any) -> tuple[QPIterate, float]:
    """Return the next point, in `vectors`, and the longer of the primal and dual step lengths."""
    product, n = current.mu * current.s.size, newton.n
    own_gap = current.gap * product / (product + current.residual_gap) if product > 0 else 0.0
    least = max(LAG * min(max(current.residual, own_gap), 1.0), LEAST)
    kernels.multiply(FORCING * max(current.dual, least), current.terms[:n], newton.allowed[:n])
    kernels.multiply(FORCING * max(current.primal, least), current.terms[n:], newton.allowed[n:])
    tau = min(max(TAU, 1 - math.sqrt(current.error)), LAST_TAU)
    # An inaccurate step is made again with the other regularisations. The best serves later steps.
    best = first = newton.regularisation[0]
    error, primal, dual = math.inf, 0.0, 0.0
    for k in range(len(REGULARISATIONS)):
        newton.regularisation[0] = (first + k) % len(REGULARISATIONS)
        step, direction = _direction(newton, current)
        if k == 0 or direction.error < error:
            best, error = newton.regularisation[0], direction.error
            primal, dual = min(1.0, tau * direction.primal), min(1.0, tau * direction.dual)
            kernels.take_step(current[:3], step, n, (primal, dual), vectors[:3])
        if error <= (1.0 if k else POOR):
            break
    newton.regularisation[0] = best
    return measured(newton.program, vectors, 1.0), max(primal, dual)


def _direction(newton: NewtonSystem, current: QPIterate) -> tuple[Any, Direction]:
    """Predict with μ = 0, choose μ by how far that gets, and correct."""
    s, z, (step, trial) = current.s, current.z, newton.steps
    factor(newton, current, PROXIMAL_X * min(current.mu, 1.0), 1.0)
    kernels.multiply(-1.0, s, newton.target)
    has_barrier = current.mu > 0
    found = solve(newton, current, step, not has_barrier)
    if not has_barrier:
        return step, found
    left = min(found.product / (current.mu * s.size), 1.0)
    mu = current.mu * left * left * left
    kernels.correct(s, z, step, mu, newton.target)
    found = solve(newton, current, step, has_barrier)
    if min(found.primal, found.dual) > LONG or found.error > POOR:
        return step, found
    longer = min(1.0, STRETCH * found.primal + EXTRA), min(1.0, STRETCH * found.dual + EXTRA)
    kernels.centre(s, z, step, longer, mu, newton.target)
    corrected = solve(newton, current, trial, found.error > CLEAN)
    if _reach(corrected) > GAIN * _reach(found) and corrected.error <= POOR:
        return trial, corrected
    return step, found


def _reach(direction: Direction) -> float:
    return min(direction.primal, 1.0) + min(direction.dual, 1.0)
