"""The formulas for β in ``d⁺ = −g⁺ + βd``, on the inner products of the last step.

With a preconditioner they are the same formulas, in its metric.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True)
class Step:
    """Inner products of ``s = αd``, ``y = g − g₀`` and z, where g is the new gradient."""

    alpha: float
    ss: float
    sy: float
    sg: float
    yy: float
    yg: float
    gg: float
    g0g0: float
    sz: float
    zg: float
    zz: float

    @property
    def sg0(self) -> float:
        """The slope at the start of the step."""
        return self.sg - self.sy


def modified_secant(p: Step, gamma1: float, gamma2: float) -> float:
    """Abdollahi and Fatemi's β, which ensures ``d⁺ᵀg ≤ −(1 − γ1 − γ2)‖g‖²``.

    It minimises ``gᵀd⁺ + M[(ĝᵀs)² + (d⁺ᵀy)²]`` with ``ĝ = g + tBd⁺`` and ``Bs = z``, and is
    truncated from below by Hager and Zhang's ``0.4 g₀ᵀd / ‖d‖²``.
    """
    t = min(p.alpha, p.sy * math.sqrt(gamma2 / (p.ss * p.zz)))
    lam = min(2 * t * p.sz / p.sy, 2 * p.sy / p.ss)
    inverse_m = max(p.yy - lam * p.sy + 0.25 * lam * lam * p.ss, 0.0) / (2 * gamma1)
    tz = t * p.sz
    numerator = -0.5 * inverse_m * p.sg + tz * (t * p.zg - p.sg) + p.sy * p.yg
    return p.alpha * max(numerator / (tz * tz + p.sy * p.sy), 0.4 * p.sg0 / p.ss)


def _hager_zhang(p: Step, t: float) -> float:
    return p.alpha * max((p.yg - 2 * p.yy * p.sg / p.sy) / p.sy, 0.4 * p.sg0 / p.ss)


#: Each takes the step and the parameter t.
CLASSICAL: dict[str, Callable[[Step, float], float]] = {
    "hs": lambda p, t: p.alpha * p.yg / p.sy,
    "fr": lambda p, t: p.gg / p.g0g0,
    "prp": lambda p, t: p.yg / p.g0g0,
    "prp+": lambda p, t: max(p.yg / p.g0g0, 0.0),
    "cd": lambda p, t: -p.alpha * p.gg / p.sg0,
    "ls": lambda p, t: -p.alpha * p.yg / p.sg0,
    "dy": lambda p, t: p.alpha * p.gg / p.sy,
    "dl": lambda p, t: p.alpha * (max(p.yg, 0.0) - t * p.sg) / p.sy,
    "yt": lambda p, t: p.alpha * (max(p.zg / p.sz, 0.0) - t * p.sg / p.sz),
    "hz": _hager_zhang,
    "zero": lambda p, t: 0.0,
}
