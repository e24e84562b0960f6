"""The formulas for β in ``d⁺ = −g⁺ + βd``, on the inner products of the last step.

With a preconditioner they are the same formulas, in its metric.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from optplug_mscg.secant import inlined

#: α, and the inner products of ``s = αd``, ``y = g − g₀`` and z, where g is the new gradient.
STEP = np.dtype([(name, float) for name in "alpha ss sy sg yy yg gg sz zg zz".split()])  # noqa: SIM905
#: One record of that type.
Step: TypeAlias = Any
#: The formula's place in `options.Beta`, its parameter t, and γ1 and γ2 of the descent bound.
Rule: TypeAlias = tuple[int, float, float, float]


@inlined
def choose_beta(p: Step, rule: Rule) -> float:
    """Return β, or 0 where its formula breaks down, as products do at extreme scales."""
    formula, t, gamma1, gamma2 = rule
    alpha, sg0, g0g0 = p.alpha, p.sg - p.sy, p.gg - 2 * p.yg + p.yy
    floor = 0.4 * sg0 / p.ss  # Hager and Zhang's truncation
    formulas = (
        alpha * max(modified_secant(p, gamma1, gamma2), floor),
        alpha * p.yg / p.sy,  # Hestenes–Stiefel
        p.gg / g0g0,  # Fletcher–Reeves
        p.yg / g0g0,  # Polak–Ribière–Polyak
        max(p.yg / g0g0, 0.0),  # the same, truncated
        -alpha * p.gg / sg0,  # conjugate descent
        -alpha * p.yg / sg0,  # Liu–Storey
        alpha * p.gg / p.sy,  # Dai–Yuan
        alpha * (max(p.yg, 0.0) - t * p.sg) / p.sy,  # Dai–Liao
        alpha * (max(p.zg / p.sz, 0.0) - t * p.sg / p.sz),  # Yabe–Takano
        alpha * max((p.yg - 2 * p.yy * p.sg / p.sy) / p.sy, floor),  # Hager–Zhang
        0.0,
    )
    beta: float = formulas[formula]
    return beta if abs(beta) < math.inf else 0.0


@inlined
def modified_secant(p: Step, gamma1: float, gamma2: float) -> float:
    """Return Abdollahi and Fatemi's β/α, which ensures ``d⁺ᵀg ≤ −(1 − γ1 − γ2)‖g‖²``.

    It minimises ``gᵀd⁺ + M[(ĝᵀs)² + (d⁺ᵀy)²]`` with ``ĝ = g + tBd⁺`` and ``Bs = z``.
    """
    t = min(p.alpha, p.sy * math.sqrt(gamma2 / (p.ss * p.zz)))
    lam = min(2 * t * p.sz / p.sy, 2 * p.sy / p.ss)
    inverse_m = max(p.yy - lam * p.sy + 0.25 * lam * lam * p.ss, 0.0) / (2 * gamma1)
    tz = t * p.sz
    numerator: float = -0.5 * inverse_m * p.sg + tz * (t * p.zg - p.sg) + p.sy * p.yg
    return numerator / (tz * tz + p.sy * p.sy)  # type: ignore[no-any-return]
