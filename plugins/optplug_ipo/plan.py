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
#: A gain below this share of the value, and of the whole fall, is the same minimum found again.
SAME = 1e-12
#: The share of a cycle for each kind of round. One that ends early leaves the rest to others.
SHARES = {
    "scout": 0.025,
    "polish": 0.05,
    "lines": 0.2,
    "main": 0.45,
    "swarm": 0.25,
    "hop": 0.15,
    "cloud": 0.3,
}
#: The share of a cycle, and the evaluations a variable, that are kept for its end.
FINISH, LEAST_FINISH = 0.03, 30
#: With fewer evaluations a variable than these, a line or a local descent achieves little.
LEAST_ON_A_LINE, LEAST_POLISH = 30, 100
#: A shape takes n² evaluations to learn, so the main round's share grows with n: all at this n.
FULL_CLOUD = 25
#: A cloud needs about this many generations, and so many more a variable, to settle in a basin.
GENERATIONS, GENERATIONS_A_VARIABLE = 60, 11
#: A cloud's first width, in a box of width 2: when it explores, and when it refines.
WIDE, NARROW = 0.4, 1e-3
#: A swarm has as many balls as the root of its allowance; the main one has this many times more.
CROWD = 1.5
#: A polish that leads and still gains steadily may take this many times its share.
OVERTIME = 4
#: A hop is a cloud around the best ball, narrower than a wide one by up to this factor.
HOP = 1 / 30
#: The end of a cycle is repeated, at most this often, while the compass finds better points.
REPEATS = 5
#: One stage makes at most this many shifts, since each is a whole run of a local method.
SHIFTS = 40

OPENING = ("scout", "polish", "shift", "lines", "polish", "main", "polish", "shift")
RESTARTS = (
    *("sample", "polish") * 4,
    *("hop", "polish", "swarm", "polish", "shift", "cloud", "polish"),
)
ENDING = ("last polish", "refine", "polish", "compass", "shift", "repeat")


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
    constrained: bool
    has_equalities: bool
    stages: list[str] = field(default_factory=list)
    size: float = 0.0
    end: float = 0.0
    ending: bool = True
    hurried: bool = False
    idle: int = 0
    repeats: int = 0
    first_value: float = math.nan
    #: How many shifts have been made, and the count at which those around `centre` are all made.
    shifts: int = 0
    last_shift: int = 0
    centre: list[float] = field(default_factory=list)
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
            f, v = self.record
            slight = SAME * (abs(best.f) + abs(self.first_value - best.f))
            gained = best.v < 0.99 * v or best.f < f - slight
            self.idle, self.record = 0 if gained else self.idle + 1, [best.f, best.v]
            if self.idle >= IDLE_CYCLES:
                return False
        size = 2 * self.size or usual_size(box)
        self.size = left if left < 2 * size else size
        kept = min(0.25 * self.size, max(FINISH * self.size, LEAST_FINISH * box.n))
        self.stages, self.ending, self.end = list(OPENING), False, spent + self.size - kept
        return True

    def explore(
        self, stage: str, box: Box, rng: np.random.Generator, spent: int, best: Ball
    ) -> Round | None:
        """Return the round for a stage that searches the box."""
        left, n, place = self._left(box, spent), box.n, scatter(rng, 1, box.n)[0]
        if spent and left < min(LEAST_FINISH * n, FINISH * self.size):  # too few to be of use
            self.end = spent
            return None
        if stage == "sample":  # a start for a polish that is not drawn to the widest basin
            return Swarm(scatter(rng, FEWEST, n), 1, self.slopes)
        if stage == "lines":
            allowance = min(left, SHARES[stage] * min(self.size, PER_VARIABLE * n))
            useful = allowance >= LEAST_ON_A_LINE * n and not self.constrained
            return Lines(place, allowance) if useful else None
        share = SHARES[stage]
        if stage == "main":
            share = max(share, min(n / FULL_CLOUD, 1.0))
        allowance = left if left < 1.3 * share * self.size else share * self.size
        if stage in ("scout", "swarm"):
            balls = max(FEWEST, round(math.sqrt(allowance)))
            return Swarm(scatter(rng, balls, n), allowance, self.slopes)
        # A cloud sticks to the first wall that it meets, but only a cloud can follow an equality.
        if stage == "main" and self.constrained and not self.has_equalities:
            balls = max(FEWEST, round(CROWD * math.sqrt(allowance)))
            return Swarm(scatter(rng, balls, n), allowance, self.slopes)
        if stage == "hop":
            return _cloud(box.inward(best.x), WIDE * HOP ** rng.uniform(0.3, 1), allowance, best)
        return _cloud(0.5 * place, WIDE, allowance, best)

    def polish_lead(self, box: Box, spent: int, lead: Ball) -> Round | None:
        """Return a polish of the last round's best ball, if that is of any use."""
        left = self._left(box, spent)
        usual = max(SHARES["polish"] * self.size, min(LEAST_POLISH * box.n, 0.5 * left))
        return self._polish(box, lead, min(left, usual), min(left, OVERTIME * usual))

    def shift(self, box: Box, spent: int, best: Ball) -> Round | None:
        """Return a polish from the best ball with one integer moved by one, if any is untried.

        Where continuous variables must follow an integer, no step that leaves them can gain.
        """
        whole = box.free[box.cell > 0]
        if best.x[whole].tolist() != self.centre:
            self.centre, self.last_shift = best.x[whole].tolist(), self.shifts + 2 * whole.size
        if self.shifts >= self.last_shift:
            return None
        x, i = best.x.copy(), whole[self.shifts // 2 % whole.size]
        x[i] += 1 if self.shifts % 2 else -1
        self.shifts += 1
        if self.shifts % SHIFTS:
            self.stages.insert(0, "shift")
        inside = box.lower[i] <= x[i] <= box.upper[i]
        return self.polish_lead(box, spent, Ball(x, best.f, best.v)) if inside else None

    def _left(self, box: Box, spent: int) -> float:
        if self.ending:
            return min(self.limit - spent, max(self.size, usual_size(box)))
        return self.end - spent

    def finish(self, stage: str, box: Box, spent: int, best: Ball) -> Round | None:
        """Return the round for a stage of the end, which works on the best ball."""
        left, u = self._left(box, spent), box.inward(best.x)
        if best.v == math.inf:
            return None
        if stage == "last polish":
            return self._polish(box, best, 0.6 * left, 0.6 * left)
        rough = not best.verified and not box.cell.all()
        if stage == "refine" and rough and left >= LEAST_POLISH * box.n:
            return Cloud(u, NARROW, 2 * fewest_balls(box.n), 0.7 * left, math.inf)
        if stage == "compass":
            return Compass(box, best, left)
        if stage == "repeat" and not best.polished and self.repeats < REPEATS:
            self.repeats += 1
            self.stages = ["last polish", "compass", "shift", "repeat"] if self.polish else []
        return None

    def _polish(self, box: Box, ball: Ball, usual: float, most: float) -> Round | None:
        useful = self.polish and not ball.polished and ball.v < math.inf and not box.cell.all()
        allowance = usual if self.constrained else most
        return Polish(ball.x, usual, allowance) if useful and usual >= 1 else None


def _cloud(centre: Vector, sigma: float, allowance: float, best: Ball) -> Cloud:
    """Return the largest cloud that can settle within its allowance."""
    balls = allowance / (GENERATIONS + GENERATIONS_A_VARIABLE * centre.size)
    balls = 2 * math.ceil(max(fewest_balls(centre.size), balls) / 2)
    return Cloud(centre, sigma, balls, allowance, best.f if best.v == 0 else math.inf)


def usual_size(box: Box) -> int:
    return PER_VARIABLE * max(box.n, FEWEST_VARIABLES)


def scatter(rng: np.random.Generator, count: int, n: int) -> Vector:
    """Return a Latin hypercube of `count` places between −1 and 1."""
    strata = rng.random((count, n)).argsort(axis=0)
    return (strata + rng.random((count, n))) * (2 / count) - 1
