"""The flow from a start to an equilibrium, or to a proof that there is none."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from optplug import Status
from optplug_neural.quadratic.certificates import diagnose
from optplug_neural.quadratic.newton import Newton, Place
from optplug_neural.quadratic.polish import polish
from optplug_neural.quadratic.program import T
from optplug_neural.quadratic.step import advance


class End(NamedTuple):
    """Why the flow ended, and its best point. `UNBOUNDED` proves a ray, but not feasibility."""

    status: Status
    best: Place


def follow(newton: Newton, here: Place, tol: float) -> Generator[tuple[Place, bool], None, End]:
    """Yield each point, and whether it is worth checking."""
    best, idle, guess, tried = here, 0, None, math.inf
    while idle < (T["pat2"] if best.error < tol else T["pat"]):
        with np.errstate(all="ignore"):
            before, here = here, advance(newton, here)
            if here.error == math.inf:
                break
            exact = None
            if here.error < T["pol"] or not here.s.size:
                active = here.s * before.z < here.z * before.s  # s falls faster than z
                steady = guess is not None and np.count_nonzero(active != guess) <= T["flip"]
                due = here.error < 0.03 * min(tried, T["force"]) or (steady and here.error < 0.3 * tried)
                if due or not here.s.size:
                    exact, tried = polish(newton, here, active), here.error
                guess = active
            status = diagnose(newton.program, before, here)
        if exact is not None:
            yield exact, True
            if T["verbose"]: print("REFUSED")
        yield here, here.error < 1e-3 * tol
        if status is not None:
            return End(status, here)
        idle = 0 if here.error < 0.9 * best.error else idle + 1
        best = here if here.error < best.error else best
    return End(Status.STALLED, best)
