"""The update of the barrier parameter μ: Ipopt's adaptive strategy.

In free mode, Mehrotra's probing chooses μ at each step, for as long as the error falls. In monotone
mode (Fiacco and McCormick), μ is fixed until its barrier problem is solved.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from optplug_neural.nonlinear.newton_step import PrimalDualSystem, Step, Target
from optplug_neural.nonlinear.standard_form import Iterate

MU_INIT, MU_MIN = 0.1, 1e-30
#: The range of the fraction-to-the-boundary parameter τ. At 1, a gap could become zero.
TAU_MIN, TAU_MAX = 0.99, 1 - 1e-8
#: A barrier problem is solved when its error is this many times μ, or its Newton step predicts a
#: change below this share of the duality gap. The second test serves large problems, whose largest
#: residual says little.
BARRIER_TOL_FACTOR, CENTRED = 10.0, 0.1
#: An inertia correction δ_w above this shortens Newton's step too much for the second test.
CENTRED_MAX_DELTA_W = 1e-3
#: A δ_w above this shows a nonconvex region, where a smaller μ would leave the iterates with short
#: steps along their bounds. There, this tolerance factor applies, and free mode ends after this
#: many steps.
NONCONVEX_DELTA_W, NONCONVEX_TOL_FACTOR, NONCONVEX_STEPS = 1e-6, 1e-2, 6
#: In monotone mode, μ shrinks by the factor min(LINEAR_DECREASE, μ^(SUPERLINEAR_POWER − 1)). In
#: either mode, the factor is at least MIN_RATIO.
LINEAR_DECREASE, SUPERLINEAR_POWER, MIN_RATIO = 0.2, 1.5, 1e-4
#: Free mode lasts while the error is below this share of one of its last few values.
PROGRESS, REFERENCE_ERRORS = 0.9999, 4
#: In free mode, μ stays above this share of the expected change of f per bound, and where the
#: problem is not convex above this share of the mean gap·z. Without these floors it collapses far
#: from the solution, and the bounds cut every step short.
CHANGE_FLOOR, NONCONVEX_FLOOR = 1e-2, 0.5
#: Monotone mode starts from these shares of the mean gap·z and of that expected change.
MONOTONE_INIT_FACTOR, MONOTONE_CHANGE_FACTOR = 0.8, 0.1
#: μ never exceeds the first mean gap·z by more than this factor.
MU_MAX_FACTOR = 1e3
#: After this many steps that the bounds cut below this length, μ rises by this factor.
#: A μ that fell too early otherwise leaves the iterates to creep along their bounds.
BLOCKED_STEPS, BLOCKED_LENGTH, INCREASE = 6, 0.5, 10.0
#: It does so only a few times, so that it still goes to zero.
MAX_INCREASES = 4


class BarrierParameter:
    """Holds μ, and chooses it anew with each step."""

    def __init__(self, adaptive: bool) -> None:
        self.mu, self.adaptive, self.free_mode = MU_INIT, adaptive, adaptive
        #: Falls with each solved barrier problem, so that the two modes cannot alternate for ever.
        self.mu_max = math.inf
        self.errors: list[float] = []
        self.expected_change, self.centred = 0.0, False
        self.blocked_steps = self.increases = self.nonconvex_steps = 0

    @property
    def tau(self) -> float:
        """The fraction to the boundary: the share of the way to a bound that a step may go."""
        return min(max(TAU_MIN, 1 - self.mu), TAU_MAX)

    def centre_first(self) -> None:
        """Begin in monotone mode, with a μ at which the start does not count as centred."""
        self.mu, self.free_mode = LINEAR_DECREASE * MU_INIT, False

    def steps(self, iterate: Iterate, newton: PrimalDualSystem) -> Iterator[tuple[Step, bool]]:
        """Update μ; yield Mehrotra's corrected step if it is the longer, then Newton's.

        The flag is True for Newton's step, the only one along which the search may backtrack.
        """
        primal = iterate.primal
        self.nonconvex_steps = (
            self.nonconvex_steps + 1 if newton.delta_w >= NONCONVEX_DELTA_W else 0
        )
        self._choose_mode(iterate)
        if self.free_mode:
            affine = newton.step(iterate, Target(0.0), primal.r, rough=True)
            self._probe(iterate, affine, convex=newton.delta_w == 0)
            if newton.delta_w == 0:
                step = newton.step(iterate, Target(self.mu, affine.dgap * affine.dz), primal.r)
                if min(step.lengths()) >= min(affine.lengths()):
                    yield step, False
        step = newton.step(iterate, Target(self.mu), primal.r)
        if not self.free_mode and newton.delta_w < CENTRED_MAX_DELTA_W:
            decrease = abs(step.slope) + np.abs(iterate.y + step.dy) @ np.abs(primal.r)
            small = decrease < CENTRED * iterate.z.size * self.mu
            self.centred = small and min(step.lengths()) > BLOCKED_LENGTH
        if not self.free_mode and iterate.z.size:
            self._count_blocked(iterate, step)
        yield step, True

    def _count_blocked(self, iterate: Iterate, step: Step) -> None:
        """Count the steps that the bounds cut, yet that predict a decrease above μ per bound."""
        blocked = step.lengths()[0] < BLOCKED_LENGTH
        decrease = -step.slope / iterate.z.size
        self.blocked_steps = (
            self.blocked_steps + 1
            if blocked and decrease > self.mu
            else max(0, self.blocked_steps - 1)
        )

    def _probe(self, iterate: Iterate, affine: Step, convex: bool) -> None:
        """Mehrotra's probing: set μ to the mean gap·z times (its ratio after the affine step)³."""
        primal, z, mean = iterate.primal, iterate.z, _mean_complementarity(iterate)
        alpha, alpha_z = affine.lengths()
        products = (primal.gap + alpha * affine.dgap) @ (z + alpha_z * affine.dz)
        ratio = float(products) / z.size / mean
        change = abs(primal.g @ affine.dv) + np.abs(iterate.y) @ np.abs(primal.r)
        self.expected_change = float(change) / z.size
        self.mu_max = min(self.mu_max, MU_MAX_FACTOR * mean)
        if convex and not iterate.y.size and len(self.errors) > 1:
            self.mu_max = self.mu  # with no rows to meet, a rise only pushes x back uphill
        floor = max(0.0 if convex else NONCONVEX_FLOOR * mean, CHANGE_FLOOR * self.expected_change)
        self._set(max(mean * max(MIN_RATIO, min(1.0, ratio) ** 3), min(self.mu, floor)))

    def _choose_mode(self, iterate: Iterate) -> None:
        error = iterate.error()
        progress = len(self.errors) < REFERENCE_ERRORS or error <= PROGRESS * max(self.errors)
        if self.blocked_steps >= BLOCKED_STEPS and self.increases < MAX_INCREASES:
            self.mu = self.mu_max = max(self.mu, min(MU_INIT, INCREASE * self.mu))
            self.blocked_steps, self.increases, self.centred = 0, self.increases + 1, False
        elif self.free_mode and (not progress or self.nonconvex_steps >= NONCONVEX_STEPS):
            self.enter_monotone_mode(iterate)
        else:
            while (
                not self.free_mode and self.mu > MU_MIN and self._is_barrier_problem_solved(iterate)
            ):
                self.centred, self.mu_max = False, LINEAR_DECREASE * self.mu
                self.free_mode = self.adaptive and progress
                if not self.free_mode:
                    factor = min(self.mu, 1.0) ** (SUPERLINEAR_POWER - 1)
                    self._set(self.mu * max(factor, MIN_RATIO))
        if self.free_mode:
            self.errors = [*self.errors[1 - REFERENCE_ERRORS :], error]

    def _is_barrier_problem_solved(self, iterate: Iterate) -> bool:
        allowed = NONCONVEX_TOL_FACTOR if self.nonconvex_steps else BARRIER_TOL_FACTOR
        return self.centred or iterate.error(self.mu) <= allowed * self.mu

    def _set(self, mu: float) -> None:
        self.mu = max(MU_MIN, min(self.mu_max, mu))

    def enter_monotone_mode(self, iterate: Iterate) -> None:
        """Leave free mode, and fix μ until its barrier problem is solved."""
        if self.free_mode:
            floor = min(MU_INIT, MONOTONE_CHANGE_FACTOR * self.expected_change)
            self._set(max(MONOTONE_INIT_FACTOR * _mean_complementarity(iterate), floor))
        self.free_mode = self.centred = False

    def reopen(self, fall: float) -> None:
        """Raise μ after a move that has lowered the objective by `fall` for each bound."""
        self.mu = self.mu_max = max(self.mu, CHANGE_FLOOR * fall)
        self.errors, self.free_mode, self.centred = [], False, False


def _mean_complementarity(iterate: Iterate) -> float:
    return max(MU_MIN, float(iterate.primal.gap @ iterate.z) / iterate.z.size)
