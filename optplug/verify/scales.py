"""The sizes against which the termination tests measure errors and moves.

The size of variable i is ``min(max(|x[i]|, floor[i]), cap[i])``. The floor stands in for a value
near zero. The cap discounts a value that is mostly an offset, such as a date in seconds.

=============  ==================================  =====================================
Check          Floor                               Cap
=============  ==================================  =====================================
`bounds`       ``NEAR_ZERO·min(|x0|, 1)``          measured, by `bounds.offsets`
`constrained`  `LEAK` or `NEAR_ZERO` of `units`    `offset_cap`
`poll`         `search_floor`                      the width of the bounds
=============  ==================================  =====================================
"""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug.arrays import Vector, largest
from optplug.compiler import kernel
from optplug.problem import Problem

#: A variable at zero is taken to vary over this share of its unit.
NEAR_ZERO = 1e-2
#: Rounding errors in other variables leak into one at zero. Its error is measured against this
#: share of its unit, which at the default tolerance excuses about 50 roundings.
LEAK = 1e-6
#: A start this small is a zero that an earlier solve has rounded, and says nothing of units.
ROUNDED_ZERO = 1e-15
#: A large quantity can be a large offset, which must not hide an error. Its size counts for as
#: little as this share, unless something else shows that its scale is large.
OFFSET = 1e-3
#: Likewise for a variable that has hardly moved: a date in seconds must be right to about 0.1 ms.
UNMOVED = 3e-6
#: A move of this many times a variable's size has left the scale that the start suggested.
FAR = 1e4
#: A point this many times further out than the start may have been thrown there.
DIVERGED = 1e8


def variable_sizes(x: Vector, floor: Vector, cap: Vector | None = None) -> Vector:
    """Return the size of each variable."""
    size = np.maximum(np.abs(x), floor)
    return size if cap is None else np.minimum(size, cap, out=size)


def start_floor(x0: Vector) -> Vector:
    """Return the floor that a start suggests. A start at zero suggests none."""
    return NEAR_ZERO * np.minimum(np.abs(x0), 1.0)


def search_floor(problem: Problem) -> Vector:
    """Return the floor for a global search. Very wide bounds say little, so count for less."""
    width = problem.upper - problem.lower
    start = start_floor(np.where(problem.x0 == 0, 1.0, problem.x0))
    return np.where(width < 1e19, np.clip(1.0, LEAK * width, NEAR_ZERO * width), start)


def offset_cap(size: Any, evidence: Any, share: float = OFFSET) -> Any:
    """Return the most that `size` may count for: 1, a scale with `evidence`, or its `share`."""
    return np.maximum(np.maximum(evidence, 1.0), share * size)


def less_offset(size: Any, evidence: Any) -> Any:
    """Return the size of a row or an objective, less what may be an offset."""
    return np.minimum(size, offset_cap(size, evidence))


def origin(problem: Problem) -> Vector:
    """Return where the whole solve began, with rounded zeros made exact."""
    return problem.project(np.where(np.abs(problem._origin) <= ROUNDED_ZERO, 0.0, problem._origin))


def is_far_out(problem: Problem, x: Vector) -> bool:
    """Whether `x` is `DIVERGED` times larger than the start, and than 1."""
    return largest(x) >= DIVERGED * max(largest(problem._origin), 1.0)


def units(problem: Problem, x: Vector) -> Vector:
    """Return a guess at each variable's unit, at most 1: its start, or else the largest entry."""
    start = np.abs(origin(problem))
    largest = min(max(np.abs(x).max(initial=0.0), start.max(initial=0.0)), 1.0) or 1.0
    return np.where(start > LEAK**2 * largest, np.minimum(start, 1.0), largest)


def equilibrated(length: Vector, terms: Vector) -> Vector:
    """Return units in which each variable weighs the same, given the gradient's `terms`."""
    weight = terms * length
    least = weight[weight > 0].min(initial=np.inf)
    return length / np.sqrt(np.maximum(weight, least)) if least < np.inf else length


def sample(x: Vector) -> Vector:
    """Return `x`, or a few thousand of its entries: enough to tell whether a run is moving."""
    if x.size < 4000:
        return x
    some = x[:: x.size // 2000 | 1].copy()
    some.setflags(write=False)  # as x is, so that the kernels compile once
    return some


@kernel(bare=True, defer=True)
def count_within(move: Vector, size: Vector, share: float) -> int:
    """Count the entries of `move` that are at most `share` of their `size`."""
    count = 0
    for i in range(move.size):
        count += abs(move[i]) <= share * size[i]
    return count


def is_within(move: Vector, size: Vector, share: float) -> bool:
    """Whether every entry of `move` is at most `share` of its `size`."""
    return count_within(move, size, share) == move.size
