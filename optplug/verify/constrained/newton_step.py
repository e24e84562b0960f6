"""Newton's step on the active set: small residuals can still leave a point far from a solution."""

from __future__ import annotations

import numpy as np

from optplug.arrays import EPS, Vector, largest
from optplug.numerics.kkt.system import SMALL, KKTSystem
from optplug.verify.constrained.lagrangian_hessian import LagrangianHessian
from optplug.verify.constrained.stationarity import Stationarity
from optplug.verify.scales import NEAR_ZERO, equilibrated
from optplug.verify.tolerances import ROUNDING_RESIDUAL


def newton_step_length(
    dual: Stationarity, hessian: LagrangianHessian, terms: Vector, limit: float
) -> float:
    """Return the length of Newton's step, in units of the variables' lengths.

    Its normal part meets the active rows. If the Hessian is constant, a tangential part removes
    the residual; where the problem is flat, a residual that is rounding
    beside `terms` gives a step of `limit`.
    """
    primal, problem = dual.primal, dual.primal.problem
    miss = np.minimum(primal.above, 0.0) - np.minimum(primal.below, 0.0)
    active = (dual.y != 0) | (problem.row_lower == problem.row_upper) | (miss != 0)
    if problem.nonlinear is not None:  # near a cusp, a tiny slack is a long way from the tip
        miss = np.where(dual.y > 0, -primal.below, np.where(dual.y < 0, primal.above, miss))
    excused = np.maximum(ROUNDING_RESIDUAL * primal.J.row_sizes(primal.length), primal.rounding)
    miss[np.abs(miss) <= np.maximum(excused, primal.trace)] = 0
    infeasible = miss.any()
    rounding = ROUNDING_RESIDUAL * (terms + NEAR_ZERO * dual.leak)
    descend = hessian.constant and (np.abs(dual.residual) > rounding).any()
    if not (infeasible or descend):
        return 0.0
    scale, H = primal.length, None
    if descend and hessian.H is not None:
        scale = equilibrated(primal.length, terms)
        H = hessian.H.congruent(scale)
    J, norms = primal.J.normalised(active, scale)
    system = KKTSystem(H, J, convex=sum(J.shape) > SMALL)  # LAPACK's pivoting is the safer
    stiff = np.where(np.abs(dual.z) > primal.tol * terms, EPS**-2, 0.0)
    step = np.zeros(scale.size + norms.size)
    if infeasible:
        system.factor(stiff + 1.0, 10 * EPS)
        step += system.solve(np.concatenate([0 * scale, miss[active] / norms]))
    if descend:
        system.factor(stiff + ROUNDING_RESIDUAL / limit, ROUNDING_RESIDUAL / limit)
        step += system.solve(np.concatenate([-dual.residual * scale, 0 * norms]))
    return largest(step[: scale.size] * scale / primal.length)
