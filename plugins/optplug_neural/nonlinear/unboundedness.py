"""Detection of an unbounded problem, and of an infimum that is approached only at infinity."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator

import numpy as np

from optplug import Point, State, Status, Stop, Vector
from optplug.numerics import largest
from optplug_neural.nonlinear.restoration import (
    FEASIBLE,
    INFEASIBLE,
    Restoration,
    locally_infeasible,
)
from optplug_neural.nonlinear.standard_form import Iterate, PrimalPoint

#: Iterates this many times further out than the start are worth extrapolating.
FAR = 1e6
#: The ray is followed to this size, which modellers write for infinity, in strides of this factor.
INFINITE, STRIDE = 1e22, 1e4
#: The last step must be this share of x, and f must keep this share of its rate of fall.
SUSTAINED = 0.1
#: A row holds along the ray if its violation is this small beside its terms.
ROUNDING = 1e-9
#: The relative error of a row's value.
NOISE = 1e-14
#: A drift is judged by this many iterates, this many steps apart. Runs that converge are rarely as
#: long, and their variables do not grow throughout.
SAMPLES, PERIOD = 4, 25
#: A drifting variable has grown by this factor, and f has fallen by less than this share of |f|.
GROWTH, LEVELLED = 1e3, 1e-5
#: Between samples it grows by this factor at least, unlike a variable that stands for f itself.
RECENT_GROWTH = 1.001


class Drift:
    """Watches for a variable that grows without bound while f levels off, as in min 1/x."""

    def __init__(self) -> None:
        self.samples: deque[Point] = deque(maxlen=SAMPLES)
        self.steps = 0

    def variable(self, primal: PrimalPoint) -> int | None:
        """Take note of an iterate; return the index of a variable that drifts, if one does."""
        self.steps += 1
        if self.steps % PERIOD:
            return None
        self.samples.append(primal.point)
        falls = -np.diff([point.f for point in self.samples])
        if len(self.samples) < SAMPLES or (falls <= 0).any():
            return None
        problem, x = primal.nlp.problem, primal.point.x
        if falls.sum() > LEVELLED * max(abs(primal.point.f), min(1.0, 1 / primal.nlp.weight)):
            return None
        sizes = np.abs([point.x for point in self.samples])
        growing = (sizes[1:] > RECENT_GROWTH * sizes[:-1]).all(axis=0)
        unbounded = np.isinf(np.where(x > 0, problem.upper, problem.lower))
        growth = growing * unbounded * np.abs(x) / np.maximum(np.abs(problem.x0), 1.0)
        return int(growth.argmax()) if growth.max() > GROWTH else None


def end_at_infinity(far: Iterate, j: int, phase: Restoration) -> Generator[State, None, Stop]:
    """End at a feasible point near `far`, with a message that names the drifting variable `j`."""
    found, _ = yield from phase.run(far.primal, lambda at, slow: slow or largest(at.r) <= FEASIBLE)
    message = (
        f"The objective has levelled off while {found.nlp.problem.variable_name(j)} keeps growing, "
        "so its best value seems to be approached only at infinity; give that variable a bound."
    )
    return Stop(message=message, state=Iterate(found, far.y, far.z).state())


def end_unbounded(first: Iterate, far: Iterate, phase: Restoration) -> Generator[State, None, Stop]:
    """Conclude from an unbounded ray. Far out, rounding would hide an infeasibility."""
    if min(first.infeasibility, far.infeasibility) > INFEASIBLE:
        found, least = yield from phase.run(first.primal, lambda at, _: largest(at.r) <= INFEASIBLE)
        if least:
            return locally_infeasible(found)
    return Stop(Status.UNBOUNDED, state=far.state())


def is_unbounded_ray(first: PrimalPoint, before: PrimalPoint, primal: PrimalPoint) -> bool:
    """Whether the line through two far iterates stays feasible, with f falling in proportion."""
    nlp, bounds = primal.nlp, primal.nlp.bounds
    scale, size = max(1.0, largest(first.v)), largest(primal.v[: nlp.n])
    if size < FAR * scale or not primal.f < min(first.f, before.f):
        return False
    d = primal.v - before.v
    if min(size / scale, largest(primal.point.x)) > INFINITE:  # the path may be curved
        return first.f - primal.f > NOISE * _sensitivity(primal, primal.v) and _is_feasible(primal)
    if largest(d) < SUSTAINED * size or before.f - primal.f < ROUNDING * _sensitivity(primal, d):
        return False
    length = 1.0
    while length * size < INFINITE * max(scale, 1 / nlp.units.min()):
        length *= STRIDE
        far = nlp.evaluate(bounds.moved(primal.v, d, length))
        if not (
            far.f <= primal.f + SUSTAINED * length * (primal.f - before.f) and _is_feasible(far)
        ):
            return False
    return True


def _sensitivity(primal: PrimalPoint, v: Vector) -> float:
    """Return the change of f that errors as large as the terms of the rows at `v` could buy.

    Far along a direction that changes nothing, rounding in the rows alone can lower f.
    """
    n, J = primal.nlp.n, abs(primal.J)
    size, squares = np.abs(v[:n]), np.ones(J.shape[0]) @ (J * J)
    return float(np.abs(primal.g[:n]) @ (size + ((J @ size) @ J) / np.maximum(squares, 1e-300)))


def _is_feasible(primal: PrimalPoint) -> bool:
    nlp, n = primal.nlp, primal.nlp.n
    rows = nlp.rows(primal.point)
    excess = np.abs(rows - nlp.target)
    slack = rows[nlp.slack]
    excess[nlp.slack] = np.maximum(nlp.bounds.lower[n:] - slack, slack - nlp.bounds.upper[n:])
    return bool((excess <= ROUNDING * (1 + abs(primal.J) @ np.abs(primal.v[:n]))).all())
