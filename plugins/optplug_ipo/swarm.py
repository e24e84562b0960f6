"""The swarm: balls that slide down their slopes and towards the leaders, and keep what is lower."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from optplug import Vector
from optplug_ipo.box import Box
from optplug_ipo.rounds import Heights, Round, axes_period
from optplug_ipo.slopes import acceleration

#: The best share of the balls, one of which draws each of the others.
LEADERS = 0.15
#: The swarm drops its worst balls as its allowance runs out, down to this many.
FEWEST = 8
#: A ball feels at most this many lower ones, so a generation's cost is linear in their number.
SEEN = 16
#: How far each generation moves the settings towards those that succeeded.
LEARNING = 0.15
#: The scatter of each ball's settings around the swarm's.
SCATTER = 0.1
#: Neither the coordinates nor the principal axes are ever used less often than this.
LEAST_SHARE = 0.1
#: A swarm of this width, in a box of width 2, has found its basin.
COLLAPSED = 1e-7
#: The mean slope is a step of this many spreads; k1 then takes from none to all of it.
STRIDE = 2.0


class Swarm(Round):
    """Each ball tries ``x + k1·a + k2·(leader − x + x′ − x″)`` along some of the axes.

    The slopes `a` take heights from ranks and lengths from the swarm's spread. The axes are the
    coordinates or the swarm's principal axes. k1, k2 and the share of the axes that a ball moves
    along follow the values that succeeded, as in Tanabe and Fukunaga's SHADE.
    """

    def __init__(self, u: Vector, allowance: float, slopes: bool) -> None:
        super().__init__(allowance)
        self.u, self.f, self.v = u, np.empty(0), np.empty(0)
        self.size, self.slopes = len(u), slopes
        #: k1, k2 and the share of the axes, in one row for coordinates and one for principal axes.
        self.settings = np.array([[0.3, 0.5, 0.5], [0.3, 0.5, 0.8]])
        self.success = np.full(2, 0.2)
        self.axes, self.generation = np.eye(u.shape[1]), 0
        self.covariance = self.axes / 3
        self.tried, self.turned = np.empty((0, 3)), np.empty(0, bool)

    def ask(self, box: Box, rng: np.random.Generator) -> Vector:
        if not self.f.size:
            return self.u
        u, (count, n) = self.u, self.u.shape
        self._draw_settings(rng)
        k1, k2, share = self.tried.T[:, :, None]
        leader = rng.integers(max(2, round(LEADERS * count)), size=count)
        one, other = rng.integers(count, size=count), rng.integers(1, count, size=count)
        pull = k2 * (u[leader] - u + u[one] - u[one - other])
        moves = rng.random((count, n)) < share
        moves[np.arange(count), rng.integers(n, size=count)] = True
        if self.generation % axes_period(n) == 0:
            self.axes = np.linalg.eigh(self.covariance)[1]
        axes, self.generation = self.axes, self.generation + 1
        along_coordinates = moves * (pull + k1 * self._slope(u))
        along_axes = (moves * (pull @ axes + k1 * self._slope(u @ axes))) @ axes.T
        trial = u + np.where(self.turned[:, None], along_axes, along_coordinates)
        inside = box.clip(trial)
        return np.where(inside == trial, trial, 0.5 * (u + inside))

    def _draw_settings(self, rng: np.random.Generator) -> None:
        count = len(self.u)
        turning = np.clip(self.success[1] / self.success.sum(), LEAST_SHARE, 1 - LEAST_SHARE)
        self.turned = rng.random(count) < turning
        scatter = rng.standard_normal((count, 3))
        scatter[:, 1] = rng.standard_cauchy(count)  # an occasional long pull keeps the swarm wide
        tried = self.settings[self.turned.astype(int)] + SCATTER * scatter
        tried[:, 1] = np.abs(tried[:, 1])
        self.tried = np.clip(tried, 0.0, 1.0)

    def _slope(self, u: Vector) -> Vector | float:
        """Return each ball's acceleration as a step. The balls are in order of rank."""
        if not self.slopes:
            return 0.0
        count = len(u)
        centred = u - u.mean(axis=0)
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / count) + np.finfo(float).tiny
        a = acceleration(centred / spread, np.arange(count) / count, SEEN)
        return a * (spread * (STRIDE / min(count, SEEN)))

    def tell(self, box: Box, u: Vector, heights: Heights) -> None:
        if not self.f.size:
            self.f, self.v = heights.f, heights.v
        else:
            before = Heights(self.f, self.v, heights.slack)
            self._learn(heights.beats(before))
            kept = before.beats(heights)  # a tie moves the ball, so that it can cross a plateau
            self.u = np.where(kept[:, None], self.u, u)
            self.f, self.v = np.where(kept, self.f, heights.f), np.where(kept, self.v, heights.v)
        left = max(0.0, 1 - self.spent / self.allowance)
        count = max(FEWEST, round(FEWEST + (self.size - FEWEST) * left))
        order = Heights(self.f, self.v, heights.slack).order()[:count]
        self.u, self.f, self.v = self.u[order], self.f[order], self.v[order]
        better = self.u[: max(2, len(order) // 2)]
        centred = better - better.mean(axis=0)
        rate = min(0.5, len(better) / box.n**2)
        self.covariance += rate * (centred.T @ centred / len(better) - self.covariance)
        self.done = bool(np.abs(self.u - self.u[0]).max() < COLLAPSED)
        self.done |= self.spent > 10 * self.size and Heights(self.f, self.v).is_level()

    def _learn(self, improved: NDArray[np.bool_]) -> None:
        for frame, used in enumerate((~self.turned, self.turned)):
            if not (tries := np.count_nonzero(used)):
                continue
            good = self.tried[used & improved]
            self.success[frame] += LEARNING * ((len(good) + 0.01) / tries - self.success[frame])
            if len(good):
                # Short steps succeed most often, so the mean leans towards the longer ones.
                target = (good * good).sum(axis=0) / (good.sum(axis=0) + np.finfo(float).tiny)
                self.settings[frame] += LEARNING * (target - self.settings[frame])
