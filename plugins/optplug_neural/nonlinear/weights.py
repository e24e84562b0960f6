"""The proximal weights 1/h of the implicit step, for the variables and for the multipliers.

Large weights hold the step back. Small ones make a factor without pivoting inexact, and let the
multipliers of dependent rows grow. So each is kept as large as it can be without being felt.
"""

from __future__ import annotations

USUAL, LEAST, GREATEST = 1e-10, 1e-24, 1e-6
#: Along a chain of m rows the dual weight is felt m² times. Beyond this many it is kept lighter,
#: down to the other share.
CHAIN, LIGHTEST = 3000, 1e-3
#: A weight falls if its term leaves this share of the residual, and rises below the other share.
HELD, UNFELT = 1e-2, 1e-5
#: Rounding gives the factor a false curvature of about this over the dual weight.
NOISE = 3e-14
#: Residuals below the first are rounding; below the second, so is what dependent rows leave.
ROUNDING, DEPENDENT = 1e-13, 1e-9


class Weights:
    """The two weights."""

    def __init__(self, rows: int = 0) -> None:
        self.usual_dual = USUAL * max((CHAIN / max(rows, CHAIN)) ** 2, LIGHTEST)
        self.primal, self.dual = USUAL, self.usual_dual

    def steady(self) -> bool:
        """Raise both after an inexact factor; say whether they could rise."""
        if min(self.primal, self.dual) >= GREATEST:
            return False
        self.primal = min(GREATEST, max(100 * self.primal, NOISE))
        self.dual = min(GREATEST, max(100 * self.dual, NOISE))
        return True

    def adapt_primal(self, compliance: float) -> None:
        """Adapt to a step that moved the variables by `compliance` times the force on them."""
        if self.primal * compliance > HELD:
            self.primal = max(LEAST, 0.01 * self.primal)
        elif self.primal * compliance < UNFELT and self.primal < USUAL / 2:
            self.primal *= 10

    def adapt_dual(self, compliance: float, residual: float, shift: float) -> None:
        """Likewise for the multipliers. The `shift` of the Hessian may be due to rounding."""
        left = self.dual * compliance
        noisy = 0 < shift * self.dual < NOISE and self.dual < 0.1 * GREATEST
        if left > HELD:
            if residual > (ROUNDING if left < 0.9 else DEPENDENT):
                self.dual = max(LEAST, 0.01 * self.dual)
        elif left < (0.1 * HELD if noisy else UNFELT) and (
            noisy or self.dual < self.usual_dual / 2
        ):
            self.dual *= 10
