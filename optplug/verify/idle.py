"""The variables that still stand at their start with no slope, as in a product of zeros.

Nothing has shown that they stand at a minimum, and a model sampled among many may pass them by.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optplug.arrays import EPS, Vector, largest
from optplug.problem import Problem
from optplug.verify.curvature import scramble

#: So many are also tried one by one.
ALONE = 10


def idle_moves(problem: Problem, x: Vector, g: Vector, lengths: Vector) -> Iterator[Vector]:
    """Yield a move of all idle variables, away from their bounds; then of the first few alone."""
    slopes = np.abs(g) * lengths
    level = slopes <= EPS * largest(slopes)
    idle = np.flatnonzero(level & (x == problem._origin) & (problem.lower < problem.upper))
    inward = np.where(x[idle] < problem.upper[idle], 1.0, -1.0)
    together = np.zeros(x.size)
    together[idle] = inward * lengths[idle] * np.abs(scramble(idle.size))
    if idle.size > 1:
        yield together
    for j in idle[:ALONE]:
        alone = np.zeros(x.size)
        alone[j] = together[j]
        yield alone
