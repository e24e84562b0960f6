"""What the suites of global search share: a task in a box, and the peers that solve it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

import optplug
from optplug import Vector
from optplug.bench import Answer, Trial

#: `differential_evolution` polishes only once its generations end, so they get this share.
BEFORE_POLISH = 0.87


@dataclass(frozen=True)
class Task:
    """Minimise `function` in a box with `budget` evaluations, stopping early at `goal`.

    If it is `vectorized`, the function also takes many points, one a row.
    """

    function: Callable[[Vector], Any]
    lower: Vector
    upper: Vector
    budget: int
    seed: int
    goal: float = -math.inf
    vectorized: bool = False


class _Over(Exception):
    """The budget is spent or the goal is reached."""


class Tally:
    """The task's function, which keeps the best point itself and holds solvers to the budget."""

    def __init__(self, task: Task) -> None:
        self.task, self.left = task, task.budget
        self.x, self.f = task.upper, math.inf

    def __call__(self, x: Vector) -> float:
        if self.left <= 0 or self.f <= self.task.goal:
            raise _Over
        self.left -= 1
        f = float(self.task.function(x))
        if f < self.f:
            self.x, self.f = np.array(x), f
        return f

    def batch(self, points: Vector) -> Vector:
        if len(points) > self.left:
            raise _Over
        self.left -= len(points)
        values = self.task.function(points)
        if values[k := values.argmin()] < self.f:
            self.x, self.f = points[k].copy(), float(values[k])
        return values


Search = Callable[[Tally, np.random.Generator, Trial], object]


def solver(search: Search, again: bool = True) -> Callable[[Task, Trial], Answer]:
    """Make a suite's solver of `search`, which is started `again` while evaluations are left."""

    def solve(task: Task, trial: Trial) -> Answer:
        tally, rng = Tally(task), np.random.default_rng(task.seed)
        with contextlib.suppress(_Over):
            search(tally, rng, trial)
            while again:
                search(tally, rng, trial)
        # None of these solvers claims the global optimum, so none can claim it falsely.
        return Answer(tally.x, False, measures={"nfev": task.budget - tally.left, "best": tally.f})

    return solve


def installed(tally: Tally, rng: np.random.Generator, trial: Trial) -> None:
    task = tally.task
    objective = optplug.Objective(tally, batch=tally.batch if task.vectorized else None)
    start = rng.uniform(task.lower, task.upper)
    problem = optplug.Problem(objective, start, task.lower, task.upper)
    options: dict[str, Any] = {"maxfev": task.budget, "seed": rng, **trial.options}
    optplug.solve(problem, trial.name, **options)


def _evolution(tally: Tally, rng: np.random.Generator, trial: Trial) -> None:
    box = optimize.Bounds(tally.task.lower, tally.task.upper)
    generations = max(1, int(BEFORE_POLISH * tally.left / (15 * box.lb.size)))
    optimize.differential_evolution(tally, box, maxiter=generations, seed=rng, **trial.options)


def _annealing(tally: Tally, rng: np.random.Generator, trial: Trial) -> None:
    box = optimize.Bounds(tally.task.lower, tally.task.upper)
    optimize.dual_annealing(tally, box, seed=rng, **trial.options)


def _cma(tally: Tally, rng: np.random.Generator, trial: Trial) -> None:
    """Restarts that double the population, from the inner 80% of the box, as its authors do."""
    import cma

    lower, upper = tally.task.lower, tally.task.upper
    width = upper - lower
    options = {"bounds": [lower, upper], "seed": int(rng.integers(1, 2**31)), "verbose": -9}
    if np.ptp(width):
        options["CMA_stds"] = width / width.max()

    def start() -> Vector:
        return lower + width * rng.uniform(0.1, 0.9, width.size)

    cma.fmin2(tally, start, 0.2 * width.max(), options | trial.options, restarts=9)


PEERS = {
    "differential_evolution": solver(_evolution),
    "dual_annealing": solver(_annealing),
    "cma": solver(_cma),
}
