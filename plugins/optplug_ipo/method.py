"""The search as a method: evaluation, polishes, the checkpoint and the driver's limits."""

from __future__ import annotations

import math
import time
from collections.abc import Generator

import numpy as np

from optplug import Problem, State, Status, Stop, Vector
from optplug_ipo.checkpoint import Checkpoint
from optplug_ipo.options import IpoOptions
from optplug_ipo.polish import polish, variable_scale
from optplug_ipo.rounds import Ball, Polish
from optplug_ipo.rows import restore
from optplug_ipo.search import Search

#: Once this share of the time or of the iterations is gone, the rest refines the best ball.
HURRY = 0.8
#: The driver's check is left its evaluations only if they are at most this share of `maxfev`.
CHECK_SHARE = 0.25


def iterate(problem: Problem, options: IpoOptions) -> Generator[State, None, Stop]:
    run = _Run(problem, options)
    search = run.search
    try:
        while search.round is not None:
            if isinstance(search.round, Polish):
                for ball in polish(problem, options, search, run.save):
                    run.best = ball
                    if options.maxiter is None:  # under that limit, a polish counts as one
                        yield run.state()
            else:
                run.population = search.ask()
                run.values, violations = run.measure(run.population)
                search.tell(run.values, violations)
            run.after_generation()
            if search.round is not None:
                yield run.state()
    except KeyboardInterrupt:
        return Stop(Status.INTERRUPTED, state=run.state())
    return run.conclude()


class _Run:
    def __init__(self, problem: Problem, options: IpoOptions) -> None:
        self.problem, self.options, self.started = problem, options, time.perf_counter()
        self.search = search = Search(problem, options, _limit(problem, options))
        self.checkpoint = self.save = None
        if options.checkpoint is not None:
            self.checkpoint = Checkpoint(problem, options, search)
            self.checkpoint.resume(self.measure)
            self.save = self.checkpoint.save_if_due
        self.best = self.shown = search.best
        self.point = problem.point(self.best.x, self.best.f if self.best.f < math.inf else math.nan)
        self.population, self.values = self.best.x[None], np.array([self.point.f])

    def measure(self, points: Vector) -> tuple[Vector, Vector]:
        return self.problem.values(points), self.search.rows.violations(points)

    def after_generation(self) -> None:
        self.best = self.search.best
        if self.options.variant != "paper" and self.used() >= HURRY:
            self.search.hurry()
        if self.save is not None:
            self.save()

    def used(self) -> float:
        """Return the larger of the shares of the time and of the iterations that are gone."""
        seconds, most = self.options.time_limit, self.options.maxiter
        by_time = (time.perf_counter() - self.started) / seconds if seconds else 0.0
        return max(by_time, self.search.generation / most if most else 0.0)

    def state(self) -> State:
        best = self.best
        if best is not self.shown and best.f < math.inf:
            self.shown, self.point = best, self.problem.point(best.x, best.f)
        return State(
            self.point,
            violation=best.v,
            population=self.population,
            population_values=-self.values if self.problem.maximize else self.values,
            progress=min(1.0, max(self.search.progress, self.used())),
        )

    def conclude(self) -> Stop:
        problem, search = self.problem, self.search
        if self.checkpoint is not None:
            self.checkpoint.save()
        spare = self.options.maxfev is None or problem.nfev < self.options.maxfev
        if 0 < self.best.v < math.inf and spare:  # no polish has met the rows
            x = restore(problem, self.best.x, variable_scale(search))
            if x is not None and math.isfinite(f := float(problem.values(x[None])[0])):
                self.best = Ball(x, f, 0.0)
        message = ""
        if search.box.open.any():
            name = problem.variable_name(int(search.box.open.argmax()))
            message = f"As {name} lacks a bound, the search was around x0; bounds would direct it."
        return Stop(message=message, state=self.state())


def _limit(problem: Problem, options: IpoOptions) -> float:
    """Return the evaluations that the search may use: `maxfev`, less those of the check."""
    if options.maxfev is None:
        return math.inf
    n, left = problem.n, options.maxfev - problem.nfev
    check = 6 * n + 30 + (n * (n - 1) // 2 if n <= 30 else 0)
    return max(1, left - check if check <= CHECK_SHARE * left else left)
