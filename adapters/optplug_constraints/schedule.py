"""The penalty and the accuracy of each round. All are in the problem's measured units."""

from __future__ import annotations

import math
from dataclasses import dataclass

#: Stiff enough to cut the residual about tenfold in a round, and still well conditioned.
FIRST_PENALTY = 10.0
#: The penalty grows by this factor unless a round cuts the residual to `PROGRESS` of the last.
GROWTH, PROGRESS = 10.0, 0.25
#: From the first of these a violation that stays suggests infeasibility; beyond the second the
#: objective is lost in the penalty's rounding errors.
STIFF_PENALTY, LAST_PENALTY = 1e4, 1e14
#: The gradient at which the first round ends, and the least that a round is asked for.
FIRST_ACCURACY, LAST_ACCURACY = 1e-2, 1e-14
#: Below this residual the active rows are taken as known.
NEAR = 1e-4
#: Below this residual, a round that ran out of iterations is continued with the same penalty.
SLOW = 1e-2
#: A residual and a gradient below this pass the default check; the second leaves only rounding.
ENOUGH, ROUNDING = 1e-9, 1e-11
#: Rounds beyond `ENOUGH` without a tenfold gain, after which the run ends.
PATIENCE = 5


@dataclass
class Schedule:
    """The penalty and the accuracy of the next round, and how the rounds so far have gone."""

    penalty: float = FIRST_PENALTY
    accuracy: float = FIRST_ACCURACY
    residual: float = math.inf
    best: float = math.inf
    idle: int = 0

    def stiffen(self) -> bool:
        """Raise the penalty; return whether it is still of use."""
        self.penalty *= GROWTH
        return self.penalty <= LAST_PENALTY

    def is_slow(self, residual: float) -> bool:
        """Whether a round has left too much of the last one's residual."""
        return residual > max(PROGRESS * self.residual, ROUNDING)

    def is_stuck(self, residual: float) -> bool:
        """Whether a stiff penalty has left the residual much as it was."""
        return self.penalty >= STIFF_PENALTY and residual > 0.9 * self.residual

    def advance(self, residual: float, finished: bool = True) -> bool:
        """Prepare the next round; return whether there should be one."""
        slow, self.residual = self.is_slow(residual), residual
        if not finished and residual <= SLOW:  # a stiffer penalty would only slow the method more
            return True
        if self.accuracy < ENOUGH and residual <= ENOUGH:
            self.idle = 0 if residual < self.best / 10 else self.idle + 1
            self.best = min(self.best, residual)
        # The accuracy keeps ahead of the residual, falling between 10-fold and 1000-fold.
        accuracy = min(self.accuracy / 10, max(residual / 10, self.accuracy / 1000))
        self.accuracy = max(accuracy, LAST_ACCURACY)
        return self.idle < PATIENCE and (not slow or self.stiffen())
