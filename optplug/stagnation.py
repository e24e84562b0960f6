"""The one rule that ends a run which has stopped improving, whatever it is trying."""

from __future__ import annotations

import math

from optplug.problem import Problem

#: Iterations without progress, beyond one for each variable and row up to `LARGE`: with given
#: derivatives, and with differences, which cost far more.
PATIENCE = 200, 30
#: The same with constraints. An infeasible path, or one from a new start, long shows no progress.
PATIENCE_WITH_ROWS = 1000, 400
LARGE = 1000
#: So many iterations at one point use up the patience. A trust region shrinks to nothing in fewer.
REPEATS = 100
#: A run of other runs waits this many times as long, so that each of its fallbacks gets a turn.
FALLBACKS = 3
#: Checks and searches count as one iteration for the values of this many differenced gradients.
GRADIENTS = 3
#: With given derivatives and no constraints, noting every iteration adds 4% to 9% to a small solve.
#: So while such a run makes progress, only one iteration in so many is noted.
STRIDE = 16
#: A violation has improved once it is below this share of an earlier one, and above rounding.
REDUCED, ROUNDING = 0.9, 1e-14


class Stagnation:
    """Counts iterations since the last one that a filter (Fletcher and Leyffer, 2002) accepted.

    A pair of objective and violation is progress if, against each earlier such pair, it lowers
    the violation by a tenth or the objective by ``tol/100`` of the decrease so far, or of
    ``|f|/1000`` if that is less.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        usual = (PATIENCE_WITH_ROWS if problem.m else PATIENCE)[problem.differenced]
        self.patience = usual + min(problem.n + problem.m, LARGE)
        self.share, self.first_value = 1e-2 * min(tol, 1e-8), math.nan
        self.problem, self.nfev = problem, problem.nfev
        self.evaluations_per_iteration = GRADIENTS * (problem.n + 5)
        self.filter: list[tuple[float, float]] = []
        self.waited, self.last = 0.0, (math.nan, math.nan)
        self.stride = 1 if problem.m or problem.differenced else STRIDE

    def note(self, f: float, violation: float) -> None:
        """Take note of an iteration or a restart."""
        before, self.nfev = self.nfev, self.problem.nfev
        last, self.last = self.last, (f, violation)
        if f + violation < math.inf and self._accept(f, violation if violation > ROUNDING else 0.0):
            self.waited = 0
        elif self.last == last:
            self.waited += self.patience / REPEATS
        else:
            self.waited += max((self.nfev - before) / self.evaluations_per_iteration, 1.0)

    def _accept(self, f: float, violation: float) -> bool:
        """Add a pair to the filter if it is progress."""
        pairs, share = self.filter, self.share
        if not pairs:
            self.first_value = f
        made = abs(self.first_value - f)
        enough = f + share * max(min(1e-3 * abs(f), made), share * min(made, 1.0))
        for old_f, old_violation in pairs:
            if not (enough < old_f or violation < REDUCED * old_violation):
                return False
        self.filter = [pair for pair in pairs if pair[0] < f or pair[1] < violation]
        self.filter.append((f, violation))
        return True

    def has_ended(self, turns: int = 1) -> bool:
        """Whether so many methods in turn would have used up their patience."""
        return self.waited >= turns * self.patience
