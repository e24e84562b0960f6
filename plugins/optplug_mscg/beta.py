"""The formulas for β in ``d⁺ = −g + βd``, on the inner products of the last step.

g is the new gradient and g₀ the one before. With a preconditioner the formulas are the same, in
its metric.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from optplug_mscg.secant import inlined

#: α, and the inner products of ``s = αd``, ``y = g − g₀``, z and g.
STEP = np.dtype([(name, float) for name in "alpha ss sy sg yy yg gg sz zg zz".split()])  # noqa: SIM905
#: One record of that type.
Step: TypeAlias = Any
#: The formulas' places in `options.Beta`.
MSCG, HS, FR, PRP, PRP_PLUS, CD, LS, DY, DL, YT, BK, HZ, ZERO = range(13)
#: The formula, its parameter t, and γ1 and γ2 of the descent bound.
Rule: TypeAlias = tuple[int, float, float, float]
#: η of Hager and Zhang's lower bound on β, at its value in CG_DESCENT.
ETA = 0.4


@inlined
def choose_beta(p: Step, rule: Rule) -> float:
    """Return β, or 0 where its formula breaks down, as products do at extreme scales."""
    formula, t, gamma1, gamma2 = rule
    beta: float = 0.0
    if formula == MSCG:
        beta = max(abdollahi_fatemi(p, gamma1, gamma2), lower_bound(p))
    elif formula == HS:
        beta = hestenes_stiefel(p)
    elif formula == FR:
        beta = fletcher_reeves(p)
    elif formula == PRP:
        beta = polak_ribiere_polyak(p)
    elif formula == PRP_PLUS:
        beta = max(polak_ribiere_polyak(p), 0.0)
    elif formula == CD:
        beta = conjugate_descent(p)
    elif formula == LS:
        beta = liu_storey(p)
    elif formula == DY:
        beta = dai_yuan(p)
    elif formula == DL:
        beta = dai_liao(p, t)
    elif formula == YT:
        beta = yabe_takano(p, t)
    elif formula == BK:
        beta = babaie_kafaki(p, t)
    elif formula == HZ:
        beta = max(hager_zhang(p), lower_bound(p))
    return beta if abs(beta) < math.inf else 0.0


@inlined
def abdollahi_fatemi(p: Step, gamma1: float, gamma2: float) -> float:
    """Minimise ``gᵀd⁺ + M[(ĝᵀs)² + (d⁺ᵀy)²]`` over β, with ``ĝ = g + tBd⁺`` and ``Bs = z``.

    These t and M ensure ``d⁺ᵀg ≤ −(1 − γ1 − γ2)‖g‖²``.
    """
    t = min(p.alpha, p.sy * math.sqrt(gamma2 / (p.ss * p.zz)))
    lam = min(2 * t * p.sz / p.sy, 2 * p.sy / p.ss)
    inverse_m = max(p.yy - lam * p.sy + lam * lam * p.ss / 4, 0.0) / (2 * gamma1)
    tz = t * p.sz
    numerator = -0.5 * inverse_m * p.sg + tz * (t * p.zg - p.sg) + p.sy * p.yg
    return p.alpha * (numerator / (tz * tz + p.sy * p.sy))


@inlined
def lower_bound(p: Step) -> float:
    """``η g₀ᵀd / ‖d‖²``."""
    return p.alpha * (ETA * (p.sg - p.sy) / p.ss)


@inlined
def hestenes_stiefel(p: Step) -> float:
    """``gᵀy / dᵀy``."""
    return p.alpha * p.yg / p.sy


@inlined
def fletcher_reeves(p: Step) -> float:
    """``‖g‖² / ‖g₀‖²``."""
    return p.gg / (p.gg - 2 * p.yg + p.yy)


@inlined
def polak_ribiere_polyak(p: Step) -> float:
    """``gᵀy / ‖g₀‖²``."""
    return p.yg / (p.gg - 2 * p.yg + p.yy)


@inlined
def conjugate_descent(p: Step) -> float:
    """Fletcher's ``−‖g‖² / dᵀg₀``."""
    return -p.alpha * p.gg / (p.sg - p.sy)


@inlined
def liu_storey(p: Step) -> float:
    """``−gᵀy / dᵀg₀``."""
    return -p.alpha * p.yg / (p.sg - p.sy)


@inlined
def dai_yuan(p: Step) -> float:
    """``‖g‖² / dᵀy``."""
    return p.alpha * p.gg / p.sy


@inlined
def dai_liao(p: Step, t: float) -> float:
    """``max(gᵀy / dᵀy, 0) − t gᵀs / dᵀy``."""
    return p.alpha * (max(p.yg, 0.0) - t * p.sg) / p.sy


@inlined
def yabe_takano(p: Step, t: float) -> float:
    """Dai and Liao's formula with z for y."""
    return p.alpha * (max(p.zg / p.sz, 0.0) - t * p.sg / p.sz)


@inlined
def babaie_kafaki(p: Step, t: float) -> float:
    """Dai and Liao's formula, with z for y only if ``θ > 0`` and ``‖s‖ ≤ 1``."""
    return yabe_takano(p, t) if p.sz > p.sy and p.ss <= 1 else dai_liao(p, t)


@inlined
def hager_zhang(p: Step) -> float:
    """``(y − 2d‖y‖² / dᵀy)ᵀg / dᵀy``."""
    return p.alpha * ((p.yg - 2 * p.yy * p.sg / p.sy) / p.sy)
