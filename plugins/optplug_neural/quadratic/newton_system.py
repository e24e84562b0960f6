"""The regularised Newton system at an iterate."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from optplug import Vector
from optplug.numerics.kkt import KKTSystem
from optplug_neural.quadratic import kernels
from optplug_neural.quadratic.qp_iterate import QPIterate
from optplug_neural.quadratic.standard_form import StandardQP

#: The proximal weight 1/h, relative to each equation's terms. It is as small as rounding allows,
#: since it only has to give dependent rows and flat directions a step.
PROXIMAL = 1e-14
#: Static regularisations ``(primal, dual, enough)`` of the factor, which iterative refinement
#: removes; see `kernels.diagonal`. Too small a one is lost in rounding, and too large a one hides
#: the directions of low curvature. The first suits most steps, the second nearly dependent rows,
#: and the third a nearly singular P.
REGULARISATIONS = (
    (1e-12, 1e-8, 1e-15),
    (1e-12, 1e-4, 1e-10),
    (1e-9, 1e-7, 1e-12),
)


class NewtonSystem(NamedTuple):
    """Newton's equations with the bounds eliminated: one KKT matrix of fixed pattern.

    It holds all the memory that a step needs, so that a step can be one `fused` call.
    """

    #: The `arrays`, `bounds` and `n` of a `StandardQP`, and the factor from `KKTSystem.in_place`.
    program: Any
    bounds: Any
    n: int
    kkt: Any
    #: Its one entry is the index of the present choice among `REGULARISATIONS`.
    regularisation: Any
    #: What the bounds and 1/h add to the KKT diagonal, and the static regularisation.
    added: Vector
    static: Vector
    rhs: Vector
    #: The caller sets these: the error that a solve may leave in each equation, and ``ds + dz/θ``.
    allowed: Vector
    target: Vector
    #: Room for two steps ``(du, ds, dz)``.
    steps: Any


class Direction(NamedTuple):
    """How much of a step keeps s and z positive, ``sᵀz`` there, and its linear solve's error."""

    primal: float
    dual: float
    product: float
    error: float


def newton_system(program: StandardQP) -> NewtonSystem:
    kkt = KKTSystem(program.P, program.A, convex=True).in_place()
    added, static, rhs, allowed, du, trial_du = np.empty((6, program.n + program.m))
    target, ds, dz, trial_ds, trial_dz = np.empty((5, program.index.size))
    steps = (du, ds, dz), (trial_du, trial_ds, trial_dz)
    work = np.zeros(1, np.intp), added, static, rhs, allowed, target, steps
    return NewtonSystem(program.arrays, program.bounds, program.n, kkt, *work)


def is_brief(newton: NewtonSystem) -> bool:
    """Whether the factor is so small that a step needs no look at the time."""
    return isinstance(newton.kkt, tuple)


def call(function: Any, newton: NewtonSystem, *args: Any) -> Any:
    """Call a `fused` function; with a large factor, as Python, so that the time limit can act."""
    return (function if is_brief(newton) else function.__wrapped__)(newton, *args)


def factor(newton: NewtonSystem, current: QPIterate, proximal_x: float, boost: float) -> None:
    """Factor at the iterate's θ, with `boost` times the static regularisation.

    `proximal_x` adds to 1/h for x.
    """
    primal, dual, enough = REGULARISATIONS[newton.regularisation[0]]
    shares = PROXIMAL + proximal_x, PROXIMAL, boost * primal, boost * dual, boost * enough
    point = current.u, current.terms, current.theta
    kernels.diagonal(newton.program, point, shares, (newton.added, newton.static, newton.rhs))
    newton.kkt.factor(newton.added, newton.static)


def solve(newton: NewtonSystem, current: QPIterate, step: Any, refine: bool) -> Direction:
    """Find the `step` ``(du, ds, dz)`` that removes the residuals. du holds dx and then −dy."""
    bounds, rhs, error = newton.bounds, newton.rhs, 0.0
    equations = current.theta, newton.added, current.slack_residual, newton.target, rhs
    kernels.eliminate(bounds, equations, current.kkt_residual)
    if refine:
        error = newton.kkt.solve(rhs, newton.allowed, step[0])
    else:
        newton.kkt.substitute(rhs, step[0])
    primal, dual, product = kernels.recover(bounds, equations, (current.s, current.z), step)
    return Direction(primal, dual, product, error)
