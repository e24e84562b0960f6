"""Primal and dual regularisation of the KKT matrix: the proximal terms 1/h of the implicit step.

Large terms shorten the step. Small ones make a factor without pivoting inexact, and let the
multipliers of dependent rows grow. So each is kept as large as it can be without changing the step.
"""

from __future__ import annotations

USUAL, LEAST, GREATEST = 1e-10, 1e-24, 1e-6
#: Along a chain of m rows the dual term's effect grows as m². Beyond this many rows it is reduced
#: to match, by a factor no smaller than the second number.
CHAIN, MIN_CHAIN_FACTOR = 3000, 1e-3
#: A term falls if it leaves this share of the residual, and rises below the other share.
TOO_LARGE, NEGLIGIBLE = 1e-2, 1e-5
#: A term that is wrong changes by the first factor; a negligible one recovers by the second.
CORRECTION, RECOVERY = 100, 10
#: A step that leaves this share of the residual has met dependent rows.
STUCK = 0.9
#: Rounding gives the factor a false curvature of about this over the dual term.
NOISE = 3e-14
#: Residuals below the first are rounding; below the second, so is what dependent rows leave.
ROUNDING, DEPENDENT = 1e-13, 1e-9
#: Rows are relaxed to ``r = RELAXATION·μ·y``; 1e-6 solved fewer problems.
RELAXATION = 1e-8
#: The first barrier parameter; a larger μ relaxes the rows no further.
MAX_MU = 0.1


def relaxation(rows: int, mu: float) -> float:
    """Return δ for the relaxed rows ``r = δ·y``, which add ``‖r‖²/2δ`` to the barrier function.

    Where the rows and bounds leave no interior, the barrier problem has no solution, and gaps
    vanish while their multipliers diverge. Fiacco and McCormick's penalty-barrier function always
    has one. Along a long chain of rows the violations would add up, so that is not relaxed.
    """
    return RELAXATION * min(mu, MAX_MU) if rows <= CHAIN else 0.0


class Regularisation:
    """The sizes of the `primal` and the `dual` term."""

    def __init__(self, rows: int = 0) -> None:
        self.usual_dual = USUAL * max((CHAIN / max(rows, CHAIN)) ** 2, MIN_CHAIN_FACTOR)
        self.primal, self.dual = USUAL, self.usual_dual

    def increase(self) -> bool:
        """Raise both after an inexact factor; say whether they could rise."""
        if min(self.primal, self.dual) >= GREATEST:
            return False
        self.primal = min(GREATEST, max(CORRECTION * self.primal, NOISE))
        self.dual = min(GREATEST, max(CORRECTION * self.dual, NOISE))
        return True

    def adapt_primal(self, gain: float) -> None:
        """Adapt to a step whose length was `gain` times the dual infeasibility."""
        if self.primal * gain > TOO_LARGE:
            self.primal = max(LEAST, 1 / CORRECTION * self.primal)
        elif self.primal * gain < NEGLIGIBLE and self.primal < USUAL / 2:
            self.primal *= RECOVERY

    def adapt_dual(self, gain: float, residual: float, delta_w: float) -> None:
        """Likewise for the multipliers. The inertia correction `delta_w` may be due to rounding."""
        left = self.dual * gain
        noisy = 0 < delta_w * self.dual < NOISE and self.dual < 1 / RECOVERY * GREATEST
        if left > TOO_LARGE:
            if residual > (ROUNDING if left < STUCK else DEPENDENT):
                self.dual = max(LEAST, 1 / CORRECTION * self.dual)
        elif left < (1 / RECOVERY * TOO_LARGE if noisy else NEGLIGIBLE) and (
            noisy or self.dual < self.usual_dual / 2
        ):
            self.dual *= RECOVERY
