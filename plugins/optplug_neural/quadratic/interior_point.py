"""The main loop: from a start to a solution, or to a certificate that there is none."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any, NamedTuple

from optplug import Status, Vector
from optplug.numerics import fused
from optplug_neural.quadratic.certificates import proves_infeasible, proves_ray
from optplug_neural.quadratic.monitor import Monitor, new_monitor, note
from optplug_neural.quadratic.newton_system import NewtonSystem, call, is_brief
from optplug_neural.quadratic.polish import polish
from optplug_neural.quadratic.predictor_corrector import advance
from optplug_neural.quadratic.qp_iterate import QPIterate, blank
from optplug_neural.quadratic.standard_form import StandardQP
from optplug_neural.quadratic.start import centred

#: The most steps between two states. With a brief factor they take a few hundredths of a second.
STRIDE = 20
#: Short steps from an infeasible point show that the solution is much larger than the start
#: (Kojima, Megiddo and Mizuno, 1993). μ is then multiplied by this, which halves STADAT's steps.
RECENTRE = 1e6


class Report(NamedTuple):
    """An iterate, `stride` iterations after the last, and whether it is worth checking."""

    u: Vector
    error: float
    primal: float
    mu: float
    settled: bool = False
    stride: int = 1


class End(NamedTuple):
    """Why the run ended, and its best point. `UNBOUNDED` proves a ray, but not feasibility."""

    status: Status
    best: Report


class Signals(NamedTuple):
    """What an iterate calls for, and what it proves."""

    polish: bool
    check: bool
    recentre: bool
    stop: bool
    is_infeasible: bool
    has_ray: bool


def report(current: QPIterate, settled: bool = False, stride: int = 1) -> Report:
    return Report(current.u, current.error, current.primal, current.mu, settled, stride)


def best(monitor: Monitor) -> Report:
    return Report(monitor.best_u, *monitor.record.item()[:3])


def interior_point(
    program: StandardQP,
    newton: NewtonSystem,
    current: QPIterate,
    tol: float,
    is_patient: bool = False,
) -> Generator[Report, None, End]:
    """Yield the iterates, each valid until the next; of a quick, unobserved run, only some."""
    monitor, spare = new_monitor(current, tol, is_patient), blank(current)
    most = STRIDE if program.problem.unobserved and is_brief(newton) else 1
    while True:
        stride, measures, flags = call(_until_signal, newton, monitor, current, spare, most)
        room, signals = (current[:8], spare), Signals(*flags)
        current, spare = QPIterate(*room[stride % 2], *measures), room[1 - stride % 2]
        if current.error == math.inf:  # the step failed, and the one before it is the last
            if stride > 1:
                yield best(monitor)._replace(stride=stride - 1)
            break
        if signals.polish and (exact := polish(newton, current, monitor.active)) is not None:
            yield report(exact, True, stride)
            stride = 1
        yield report(current, signals.check, stride)
        if signals.is_infeasible or signals.has_ray:
            status = Status.INFEASIBLE if signals.is_infeasible else Status.UNBOUNDED
            return End(status, report(current))
        if signals.stop:
            break
        if signals.recentre:
            current = centred(program, current.u, current.s - current.z, RECENTRE * current.mu)
    return End(Status.STALLED, best(monitor))


@fused
def _until_signal(
    newton: NewtonSystem, monitor: Monitor, current: QPIterate, spare: Any, most: int
) -> Any:
    """Make up to `most` steps, into the vectors of `spare` and of `current` in turn."""
    count, n = 0, newton.n
    while True:
        before = current
        current, length = advance(newton, before, spare)
        spare, count = before[:8], count + 1
        to_polish, check, recentre, diverges, stop = note(monitor, before, current, length)
        x, y = current.u[:n], current.u[n:]
        is_infeasible = diverges and proves_infeasible(newton.program, y, x)
        has_ray = diverges and proves_ray(newton.program, before.u, x, y)
        if count == most or to_polish or check or recentre or stop or is_infeasible or has_ray:
            return count, current[8:], (to_polish, check, recentre, stop, is_infeasible, has_ray)
