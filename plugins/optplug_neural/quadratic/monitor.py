"""What the iterates show: progress, the active bounds, and signs that there is no solution."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from optplug import Vector
from optplug.numerics import kernel
from optplug_neural.quadratic.qp_iterate import QPIterate

#: A step makes progress if it brings the error below this share of the least so far.
PROGRESS = 0.9
#: Steps without progress after which the run ends. The gap rises while the multipliers grow to
#: their size, which takes 70 steps in LISWET12.
PATIENCE = 100
#: The same for a run that has met the tolerance, each of whose steps costs a check.
LAST_PATIENCE = 6
#: An unpolished point is checked once its error is this share of the tolerance. The check measures
#: each residual against its own terms, which is stricter than the method's measure.
SETTLED = 1e-3
#: An infeasible run is blocked if so many steps in a row are this short in both x and y.
SHORT_STEPS, SHORT = 2, 0.25
#: A gap that grows this much while rows stay violated suggests that they cannot be met.
GAP_DIVERGENCE = 1e5
#: A certificate is sought once a scaled x or y is this large, in steps that do not halve the error.
DIVERGED = 1e5
#: A guess at the active bounds is polished once the error is below `NEAR` and a step has changed at
#: most the share `UNSURE` of it. In a large program, some bounds stay undecided to the end.
NEAR, UNSURE = 1.0, 2e-3
#: A polish costs about as much as a step. After one fails, the error or μ must fall to this share.
RETRY = 0.03

_FIELDS = "error", "primal", "mu", "idle", "short", "polished_error", "polished_mu"
_RECORD = np.dtype([(name, float) for name in _FIELDS])


class Monitor(NamedTuple):
    """The memory of a run."""

    #: One record: the best point's `error`, `primal` and `mu`; the `idle` steps since there was
    #: progress; the `short` steps in a row; and the error and μ at the last polish.
    record: Any
    best_u: Vector
    #: The guess at the active bounds.
    active: Any
    tol: float
    #: Whether the run goes on however far its gap rises.
    is_patient: bool


def new_monitor(start: QPIterate, tol: float, is_patient: bool) -> Monitor:
    record = np.empty(1, _RECORD)
    record[0] = start.error, start.primal, start.mu, 0, 0, np.inf, np.inf
    return Monitor(record, start.u.copy(), start.s > 0, float(tol), is_patient)


@kernel(bare=True, defer=True)
def note(monitor: Monitor, before: QPIterate, current: QPIterate, length: float) -> Any:
    """Take note of a step; return whether to polish, check, recentre, seek a certificate, stop."""
    record, error, tol = monitor.record[0], current.error, monitor.tol
    if error == np.inf:
        return False, False, False, False, True
    record.idle = 0 if error < PROGRESS * record.error else record.idle + 1
    if error < record.error:
        record.error, record.primal, record.mu = error, current.primal, current.mu
        for j in range(current.u.size):
            monitor.best_u[j] = current.u[j]

    changes, active, count = 0, monitor.active, current.theta.size
    for k in range(count):  # a bound is active if its θ will pass 1 in three more such steps
        new, old = current.theta[k], before.theta[k]
        now = new * new * new * new > old * old * old
        changes += now != active[k]
        active[k] = now
    is_steady = changes <= UNSURE * count and error <= min(RETRY * record.polished_error, NEAR)
    is_overdue = error < tol and current.mu <= RETRY * record.polished_mu
    polish = is_steady or is_overdue or count == 0
    if polish:
        record.polished_error, record.polished_mu = error, current.mu

    recentre = False
    if record.short < SHORT_STEPS:  # once in a run
        record.short = record.short + 1 if length < SHORT and current.primal > tol else 0
        recentre = record.short == SHORT_STEPS
    diverges = error >= 0.5 * before.error and current.far >= DIVERGED
    stop = record.idle >= (LAST_PATIENCE if record.error < tol else PATIENCE)
    if current.gap > GAP_DIVERGENCE * max(record.error, 1.0) and current.primal > tol:
        stop = stop or not monitor.is_patient
    return polish, error < SETTLED * tol, recentre, diverges, stop
