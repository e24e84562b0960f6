"""Which round comes next, and how many evaluations it may use."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from optplug import Vector
from optplug_ipo.cma_es import CMAES, min_population
from optplug_ipo.compass import CompassSearch
from optplug_ipo.coordinate_search import CoordinateSearch
from optplug_ipo.domain import Domain
from optplug_ipo.rounds import Ball, Polish, Round
from optplug_ipo.swarm import FEWEST, Swarm

#: The first cycle's evaluations: so many a variable, for no fewer variables than this.
PER_VARIABLE, FEWEST_VARIABLES = 2000, 3
#: With evaluations to spare, cycles double in size until this many in a row gain nothing.
IDLE_CYCLES = 2
#: A gain below this share of the value, and of the whole fall, is the same minimum found again.
SAME = 1e-12
#: Likewise for a violation above this share of the last cycle's.
SAME_VIOLATION = 0.99
#: The share of a cycle for each stage. One that ends early leaves the rest to others. Checkpoints
#: store the stages' names: "scout" is a small swarm, "lines" the coordinate search, "cloud" CMA-ES,
#: "hop" CMA-ES near the best ball, and "shift" a polish from an integer neighbour.
SHARES = {
    "scout": 0.025,
    "polish": 0.05,
    "lines": 0.2,
    "main": 0.45,
    "swarm": 0.25,
    "hop": 0.15,
    "cloud": 0.3,
}
#: A cycle keeps the larger of this share and of so many evaluations a variable for its end, but
#: at most the last share.
FINISH, LEAST_FINISH, MOST_FINISH = 0.03, 30, 0.25
#: Of what is left at the end, the last polish and then CMA-ES may use these shares. Compass search
#: needs the rest.
LAST_POLISH, REFINE = 0.6, 0.7
#: A round takes all that is left if that is below this multiple of its share: a remnant is no use.
STRETCH = 1.3
#: With fewer evaluations a variable than these, a line or a local descent achieves little.
LEAST_ON_A_LINE, LEAST_POLISH = 30, 100
#: A covariance takes n² evaluations to learn, so the main round's share is at least n over this.
FULL_CMA_ES = 25
#: CMA-ES needs about this many generations, and so many more a variable, to settle in a basin.
GENERATIONS, GENERATIONS_A_VARIABLE = 60, 11
#: Its first σ, in a box of width 2: when it explores, and when it refines.
WIDE, NARROW = 0.4, 1e-3
#: A swarm has ``√allowance`` balls, and the main one this multiple of that.
MAIN_SWARM_FACTOR = 1.5
#: A polish that leads and still gains steadily may take this many times its share.
OVERTIME = 4
#: A hop is CMA-ES around the best ball. Its σ is ``WIDE·HOP^p``, for a random p between these.
HOP, HOP_POWERS = 1 / 30, (0.3, 1.0)
#: The end of a cycle is repeated, at most this often, while compass search finds better points.
REPEATS = 5
#: One stage makes at most this many polishes from integer neighbours, since each is a whole run of
#: a local method.
MAX_NEIGHBOURS = 40

OPENING = ("scout", "polish", "shift", "lines", "polish", "main", "polish", "shift")
#: On 793 runs of BBOB's multimodal functions, "sample" adds 0.12 to the share of targets reached on
#: Gallagher's 21 peaks, and "hop" 0.10 on Katsuura's. Together they add 0.01 to the mean of all.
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
    #: How many integer neighbours were tried, and the count at which those of `centre` run out.
    shifts: int = 0
    last_shift: int = 0
    centre: list[float] = field(default_factory=list)
    record: list[float] = field(default_factory=lambda: [math.inf, math.inf])

    def expected(self, domain: Domain) -> float:
        """Return the evaluations that the search will probably have used at its end."""
        return self.limit if self.limit < math.inf else self.size or usual_size(domain)

    def start_refinement(self) -> None:
        """Go straight to the end, because the time or the iterations are running out."""
        self.hurried, self.end = True, 0.0

    def next_stage(self, domain: Domain, spent: int, best: Ball) -> str | None:
        """Return the name of the next round, or None if the search is over."""
        if spent >= self.limit:
            return None
        if not self.ending and spent >= self.end:
            self.stages, self.ending, self.repeats = list(ENDING), True, 0
        if not self.stages:
            if self.ending and not self._start_cycle(domain, spent, best):
                return None
            self.stages = self.stages or list(RESTARTS)
        return self.stages.pop(0)

    def _start_cycle(self, domain: Domain, spent: int, best: Ball) -> bool:
        left = self.limit - spent
        if self.size:
            if self.hurried or self.limit == math.inf or left < 2 * FINISH * self.size:
                return False
            f, v = self.record
            slight = SAME * (abs(best.f) + abs(self.first_value - best.f))
            gained = best.v < SAME_VIOLATION * v or best.f < f - slight
            self.idle, self.record = 0 if gained else self.idle + 1, [best.f, best.v]
            if self.idle >= IDLE_CYCLES:
                return False
        size = 2 * self.size or usual_size(domain)
        self.size = left if left < 2 * size else size
        kept = min(MOST_FINISH * self.size, max(FINISH * self.size, LEAST_FINISH * domain.n))
        self.stages, self.ending, self.end = list(OPENING), False, spent + self.size - kept
        return True

    def explore(
        self, stage: str, domain: Domain, rng: np.random.Generator, spent: int, best: Ball
    ) -> Round | None:
        """Return the round for a stage that searches the box."""
        left, n, place = self._left(domain, spent), domain.n, latin_hypercube(rng, 1, domain.n)[0]
        if spent and left < min(LEAST_FINISH * n, FINISH * self.size):  # too few to be of use
            self.end = spent
            return None
        if stage == "sample":  # a start for a polish that is not drawn to the widest basin
            return Swarm(latin_hypercube(rng, FEWEST, n), 1, self.slopes)
        if stage == "lines":
            allowance = min(left, SHARES[stage] * min(self.size, PER_VARIABLE * n))
            useful = allowance >= LEAST_ON_A_LINE * n and not self.constrained
            return CoordinateSearch(place, allowance) if useful else None
        share = SHARES[stage]
        if stage == "main":
            share = max(share, min(n / FULL_CMA_ES, 1.0))
        allowance = left if left < STRETCH * share * self.size else share * self.size
        if stage in ("scout", "swarm"):
            balls = max(FEWEST, round(math.sqrt(allowance)))
            return Swarm(latin_hypercube(rng, balls, n), allowance, self.slopes)
        # CMA-ES stalls at the first inequality that it meets, but only it can follow an equality.
        if stage == "main" and self.constrained and not self.has_equalities:
            balls = max(FEWEST, round(MAIN_SWARM_FACTOR * math.sqrt(allowance)))
            return Swarm(latin_hypercube(rng, balls, n), allowance, self.slopes)
        if stage == "hop":
            sigma = WIDE * HOP ** rng.uniform(*HOP_POWERS)
            return _cma_es(domain.from_user(best.x), sigma, allowance, best)
        return _cma_es(0.5 * place, WIDE, allowance, best)

    def polish_lead(self, domain: Domain, spent: int, lead: Ball) -> Round | None:
        """Return a polish of the last round's best ball, if that is of any use."""
        left = self._left(domain, spent)
        usual = max(SHARES["polish"] * self.size, min(LEAST_POLISH * domain.n, 0.5 * left))
        return self._polish(domain, lead, min(left, usual), min(left, OVERTIME * usual))

    def polish_neighbour(self, domain: Domain, spent: int, best: Ball) -> Round | None:
        """Return a polish from the best ball with one integer moved by one, if any is untried.

        Where continuous variables must follow an integer, no step that leaves them can gain.
        """
        whole = domain.free[domain.cell > 0]
        if best.x[whole].tolist() != self.centre:
            self.centre, self.last_shift = best.x[whole].tolist(), self.shifts + 2 * whole.size
        if self.shifts >= self.last_shift:
            return None
        x, i = best.x.copy(), whole[self.shifts // 2 % whole.size]
        x[i] += 1 if self.shifts % 2 else -1
        self.shifts += 1
        if self.shifts % MAX_NEIGHBOURS:
            self.stages.insert(0, "shift")
        inside = domain.lower[i] <= x[i] <= domain.upper[i]
        return self.polish_lead(domain, spent, Ball(x, best.f, best.v)) if inside else None

    def _left(self, domain: Domain, spent: int) -> float:
        if self.ending:
            return min(self.limit - spent, max(self.size, usual_size(domain)))
        return self.end - spent

    def finish(self, stage: str, domain: Domain, spent: int, best: Ball) -> Round | None:
        """Return the round for a stage of the end, which works on the best ball."""
        left, u = self._left(domain, spent), domain.from_user(best.x)
        if best.v == math.inf:
            return None
        if stage == "last polish":
            return self._polish(domain, best, LAST_POLISH * left, LAST_POLISH * left)
        rough = not best.verified and not domain.cell.all()
        if stage == "refine" and rough and left >= LEAST_POLISH * domain.n:
            return CMAES(u, NARROW, 2 * min_population(domain.n), REFINE * left, math.inf)
        if stage == "compass":
            return CompassSearch(domain, best, left)
        if stage == "repeat" and not best.polished and self.repeats < REPEATS:
            self.repeats += 1
            self.stages = ["last polish", "compass", "shift", "repeat"] if self.polish else []
        return None

    def _polish(self, domain: Domain, ball: Ball, usual: float, most: float) -> Round | None:
        useful = self.polish and not ball.polished and ball.v < math.inf and not domain.cell.all()
        allowance = usual if self.constrained else most
        return Polish(ball.x, usual, allowance) if useful and usual >= 1 else None


def _cma_es(centre: Vector, sigma: float, allowance: float, best: Ball) -> CMAES:
    """Return CMA-ES with the largest population that can converge within its allowance."""
    balls = allowance / (GENERATIONS + GENERATIONS_A_VARIABLE * centre.size)
    balls = 2 * math.ceil(max(min_population(centre.size), balls) / 2)
    return CMAES(centre, sigma, balls, allowance, best.f if best.v == 0 else math.inf)


def usual_size(domain: Domain) -> int:
    return PER_VARIABLE * max(domain.n, FEWEST_VARIABLES)


def latin_hypercube(rng: np.random.Generator, count: int, n: int) -> Vector:
    """Return a Latin hypercube of `count` places between −1 and 1."""
    strata = rng.random((count, n)).argsort(axis=0)
    return (strata + rng.random((count, n))) * (2 / count) - 1
