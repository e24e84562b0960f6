"""Evaluation of one function at many points, in parallel."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from optplug.arrays import Vector


class Workers:
    """Maps `function` over points with a count of processes, a map or an executor."""

    def __init__(self, function: Callable[[Vector], Any], workers: Any) -> None:
        self._function, self._workers = function, workers
        self._pool: Any = None

    def map(self, points: Vector) -> list[Any]:
        """Return the function's value at each row of `points`, in order."""
        workers = self._workers
        if isinstance(workers, int) and workers != 1:
            if self._pool is None:
                from loky import ProcessPoolExecutor

                self._pool = ProcessPoolExecutor(os.cpu_count() if workers == -1 else workers)
            workers = self._pool
        mapper = map if workers == 1 else getattr(workers, "map", workers)
        return list(mapper(self._function, list(points.copy())))

    def close(self) -> None:
        """Stop the processes that were started here; a user's executor stays open."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
