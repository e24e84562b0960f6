"""The cloud: balls thrown afresh around a centre that slides downhill, in a shape that is learnt.

The shape and the width follow covariance matrix adaptation, with the weights and rates of
N. Hansen, "The CMA Evolution Strategy: A Tutorial". A Cholesky factor stands in for the principal
axes, at a twentieth of their cost. Keeping no ball lets a large cloud feel the trend beneath
ripples and noise, where the swarm is caught by them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas, lapack

from optplug import Vector
from optplug_ipo.box import Box
from optplug_ipo.rounds import Heights, Round

#: The covariance's diagonal is raised by this share, so that rounding leaves it positive definite.
RIDGE = 1e-14
#: A cloud that gains nothing for this many generations, and 2n more, has lost its way.
PATIENCE = 30
#: The shape is learnt this much faster than in the tutorial, which a large cloud can afford.
FAST = 1.5
#: A cloud narrower than this is in one basin. It gives up if that lies above its rival by this
#: many times the differences between its balls.
ONE_BASIN, HOPELESS = 1e-3, 1e3
#: A cloud this narrow, in a box of width 2, has nothing left to resolve.
FINEST = 1e-13


def fewest_balls(n: int) -> int:
    return 4 + int(3 * math.log(n))


class Cloud(Round):
    """Balls ``centre + sigma·y`` with y from N(0, C), trying to get below the value `rival`.

    The balls become fewer as the allowance runs out: many choose a basin well, and few descend it
    cheaply.
    """

    def __init__(
        self, centre: Vector, sigma: float, balls: int, allowance: float, rival: float
    ) -> None:
        super().__init__(allowance)
        n = centre.size
        self.centre, self.sigma, self.rival = centre, sigma, rival
        #: The shape, and its factor: ``C = LLᵀ``.
        self.C, self.L = np.eye(n), np.eye(n)
        self.path, self.white_path = np.zeros(n), np.zeros(n)
        self.generation = self.improved_at = 0
        self.record = np.full(2, np.inf)
        self.size = balls
        self._set_rates(balls, n)

    def _set_rates(self, balls: int, n: int) -> None:
        w = math.log((balls + 1) / 2) - np.log(np.arange(1.0, balls + 1))
        good, bad = w[w > 0], w[w <= 0]
        self.mass = mass = float(good.sum() ** 2 / (good @ good))
        self.c_path = (4 + mass / n) / (n + 4 + 2 * mass / n)
        self.c_sigma = (mass + 2) / (n + mass + 5)
        self.c_one = 2 / ((n + 1.3) ** 2 + mass)
        self.c_all = min(
            1 - self.c_one, FAST * 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass)
        )
        against = min(
            1 + self.c_one / self.c_all,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mass + 2),
            (1 - self.c_one - self.c_all) / (n * self.c_all),  # keeps C positive definite
        )
        self.weights = np.concatenate([good / good.sum(), -against * bad / bad.sum()])

    def ask(self, box: Box, rng: np.random.Generator) -> Vector:
        z = rng.standard_normal((self.weights.size, box.n))
        return box.clip(self.centre + z @ (self.sigma * self.L.T))

    def tell(self, box: Box, u: Vector, heights: Heights) -> None:
        order, n = heights.order(), box.n
        y = (u[order] - self.centre) / self.sigma
        z = blas.dtrsm(1.0, self.L, y.T, lower=True).T
        # A bound can push a ball far across a narrow cloud; it must not count for more than others.
        length = np.sqrt(np.einsum("ij,ij->i", z, z))
        shrink = 1 / np.maximum(1.0, length / (math.sqrt(n) + 3))
        pull = np.maximum(self.weights, 0.0) * shrink
        step = pull @ y
        self.centre = box.clip(self.centre + self.sigma * step)
        self.generation += 1
        speed = self._adapt_width(pull @ z)
        scale = np.where(self.weights > 0, shrink, math.sqrt(n) / np.maximum(length, 1e-3))
        self._adapt_shape(y * scale[:, None], step if speed < 1.4 + 2 / (n + 1) else 0 * step)
        self._notice_end(box, heights, order[len(order) // 4])
        left = max(0.0, 1 - self.spent / self.allowance)
        balls = 2 * math.ceil((fewest_balls(n) + (self.size - fewest_balls(n)) * left) / 2)
        if balls < self.weights.size:
            self._set_rates(balls, n)

    def _adapt_width(self, white_step: Vector) -> float:
        """Widen if successive steps agree. Return their length over that of random steps."""
        c, n = self.c_sigma, white_step.size
        self.white_path = (1 - c) * self.white_path + math.sqrt(
            c * (2 - c) * self.mass
        ) * white_step
        random_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        speed = math.sqrt(self.white_path @ self.white_path) / random_length
        damping = 1 + c + 2 * max(0.0, math.sqrt((self.mass - 1) / (n + 1)) - 1)
        self.sigma *= math.exp(min(1.0, c / damping * (speed - 1)))
        return speed / math.sqrt(1 - (1 - c) ** (2 * self.generation))

    def _adapt_shape(self, y: Vector, step: Vector) -> None:
        """Stretch along the centre's path and the lower balls; shrink along the higher ones."""
        c = self.c_path
        self.path = (1 - c) * self.path + math.sqrt(c * (2 - c) * self.mass) * step
        self.C *= 1 - self.c_one - self.c_all * self.weights.sum()
        self.C += (self.c_one * self.path)[:, None] * self.path
        self.C += (y.T * (self.c_all * self.weights)) @ y
        # The factor costs n³, and changes little until the shape has had time to.
        if self.generation % math.ceil(0.5 / ((self.c_one + self.c_all) * step.size)) == 0:
            self.C.flat[:: step.size + 1] *= 1 + RIDGE
            L, failed = lapack.dpotrf(self.C, lower=True)
            self.L = self.L if failed else np.ascontiguousarray(L)

    def _notice_end(self, box: Box, heights: Heights, quartile: int) -> None:
        height = heights.excess[quartile], heights.f[quartile]
        if height < tuple(self.record) or heights.slack:
            self.record, self.improved_at = np.array(height), self.generation
        lost = self.generation - self.improved_at > PATIENCE + 2 * box.n
        width, lowest = self.sigma * math.sqrt(self.C.trace()), float(heights.f.min())
        behind = lowest - self.rival > HOPELESS * (float(height[1]) - lowest)
        settled = not width > FINEST or (width < ONE_BASIN and behind) or heights.is_level()
        self.done = bool(lost or settled)
        self.unfinished = not self.done
