"""Which round comes next, and how many evaluations it may use."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from optplug import Vector
from optplug_ipo.box import Box
from optplug_ipo.cloud import Cloud, fewest_balls
from optplug_ipo.compass import Compass
from optplug_ipo.lines import Lines
from optplug_ipo.rounds import Ball, Polish, Round
from optplug_ipo.swarm import FEWEST, Swarm

#: The first cycle's evaluations: so many a variable, for no fewer variables than this.
PER_VARIABLE, FEWEST_VARIABLES = 2000, 3
#: With evaluations to spare, cycles double in size until this many in a row gain nothing.
IDLE_CYCLES = 2
#: Shares of a cycle, for the rounds of its opening and for its end.
SCOUT, POLISH, LINES, CLOUD, FINISH = 0.03, 0.15, 0.2, 0.5, 0.04
#: Each later round gets this share of the cycle, or all that is left if that is little more.
RESTART = 0.2
#: A cloud needs about this many generations, and so many more a variable, to settle in a basin.
GENERATIONS, GENERATIONS_A_VARIABLE = 60, 12
#: A cloud's first and last width, in a box of width 2: when it explores, and when it refines.
WIDE, NARROW = (0.4, 1e-9), (1e-3, 1e-13)
#: The end of a cycle is repeated, at most this often, while the compass finds better points.
REPEATS = 5

OPENING = ("scout", "polish", "lines", "polish", "cloud", "polish")
RESTARTS = ("swarm", "polish", "cloud", "polish")
ENDING = ("last polish", "refine", "compass", "repeat")


@dataclass
class Plan:
    """The search is a series of cycles: an opening, restarts, and an end that refines the best.

    Attributes
    ----------
    limit : float
        The evaluations that the whole search may use.
    stages : list of str
        The rounds that are due.
    size, end : float
        The current cycle's evaluations, and the count at which it is to stop exploring.
    """

    limit: float
    polish: bool
    slopes: bool
    stages: list[str] = field(default_factory=list)
    size: float = 0.0
    end: float = 0.0
    ending: bool = True
    hurried: bool = False
    idle: int = 0
    repeats: int = 0
    record: list[float] = field(default_factory=lambda: [math.inf, math.inf])

    def expected(self, box: Box) -> float:
        """Return the evaluations that the search will probably have used at its end."""
        return self.limit if self.limit < math.inf else self.size or usual_size(box)

    def hurry(self) -> None:
        """Go straight to the end, because the time or the iterations are running out."""
        self.hurried, self.end = True, 0.0

    def next_stage(self, box: Box, spent: int, best: Ball) -> str | None:
        """Return the name of the next round, or None if the search is over."""
        if spent >= self.limit:
            return None
        if not self.ending and spent >= self.end:
            self.stages, self.ending, self.repeats = list(ENDING), True, 0
        if not self.stages:
            if self.ending and not self._start_cycle(box, spent, best):
                return None
            self.stages = self.stages or list(RESTARTS)
        return self.stages.pop(0)

    def _start_cycle(self, box: Box, spent: int, best: Ball) -> bool:
        left = self.limit - spent
        if self.size:
            if self.hurried or self.limit == math.inf or left < 2 * FINISH * self.size:
                return False
            gained = best.gains_on(*self.record)
            self.idle, self.record = 0 if gained else self.idle + 1, [best.f, best.v]
            if self.idle >= IDLE_CYCLES:
                return False
        size = 2 * self.size or usual_size(box)
        self.size = left if left < 2 * size else size
        kept = min(0.5 * self.size, max(FINISH * self.size, 30 * box.n))
        self.stages, self.ending, self.end = list(OPENING), False, spent + self.size - kept
        return True

    def explore(
        self, stage: str, box: Box, rng: np.random.Generator, spent: int, last: Ball
    ) -> Round | None:
        """Return the round for a stage before the end; `last` is the last round's best ball."""
        left, n = self.end - spent, box.n
        if stage == "polish":
            return self._polish(box, last, min(left, POLISH * self.size))
        if stage == "lines":
            return Lines(scatter(rng, 1, n)[0], min(left, LINES * self.size))
        share = {"scout": SCOUT, "cloud": CLOUD}.get(stage, RESTART)
        allowance = left if left < 1.5 * share * self.size else share * self.size
        if stage == "cloud":
            balls = allowance / (GENERATIONS + GENERATIONS_A_VARIABLE * n)
            balls = 2 * round(max(fewest_balls(n), balls) / 2)
            return Cloud(0.5 * scatter(rng, 1, n)[0], WIDE[0], balls, allowance, WIDE[1])
        balls = max(FEWEST, round(SW * math.sqrt(allowance)))
        return Swarm(scatter(rng, balls, n), allowance, self.slopes)

    def finish(self, stage: str, box: Box, spent: int, best: Ball) -> Round | None:
        """Return the round for a stage of the end, which works on the best ball."""
        left, u = min(self.limit - spent, max(self.size, usual_size(box))), box.inward(best.x)
        if best.v == math.inf:
            return None
        if stage == "last polish":
            return self._polish(box, best, 0.6 * left)
        if stage == "refine" and not best.verified and not box.cell.all():
            return Cloud(u, NARROW[0], 2 * fewest_balls(box.n), 0.7 * left, NARROW[1])
        if stage == "compass":
            return Compass(box, best, left)
        if stage == "repeat" and not best.polished and self.repeats < REPEATS:
            self.repeats += 1
            self.stages = ["last polish", "compass", "repeat"] if self.polish else []
        return None

    def _polish(self, box: Box, ball: Ball, allowance: float) -> Round | None:
        useful = self.polish and not ball.polished and ball.v < math.inf and not box.cell.all()
        return Polish(ball.x, allowance) if useful and allowance >= 1 else None


SW = 1.0


def usual_size(box: Box) -> int:
    return PER_VARIABLE * max(box.n, FEWEST_VARIABLES)


def scatter(rng: np.random.Generator, count: int, n: int) -> Vector:
    """Return a Latin hypercube of `count` places between −1 and 1."""
    strata = rng.random((count, n)).argsort(axis=0)
    return (strata + rng.random((count, n))) * (2 / count) - 1
