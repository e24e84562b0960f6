"""The length over which a function varies in each variable, and the steps that follow from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from optplug.arrays import EPS, Index, Vector, limit_vector
from optplug.evaluation import stencils
from optplug.evaluation.stencils import CEILING, FLOOR, LIMIT, SHORTENED
from optplug.options import Options
from optplug.problem_data import ProblemData

#: The power of the precision that balances rounding against truncation, by the order of the
#: scheme. The five-point rule keeps nearly the central step, whose length was tested.
_POWERS = {1: 1 / 2, 2: 1 / 3, 4: 0.3}
#: The shortest step, as a share of the variable.
_LEAST = 16 * EPS
#: A smaller start counts as zero, since the square of its step would underflow.
_UNDERFLOW = 1e-100
#: Lengths are chosen again once the size of f's rounding errors has changed by this factor.
_OUTDATED = 1e3
#: A value near zero is taken to be the sum of terms of this share of the largest value, or of 1.
_CANCELLED = 1e-4


class StepLengths:
    """Variable i steps by a power of the function's precision times a length.

    The length is ``|x[i]|``, or the starting size near zero. Central differences of the objective
    change it when they see too little change or too much curvature.
    """

    def __init__(self, problem: ProblemData, options: Options) -> None:
        size = np.abs(problem.x0)
        self._start = np.where(size < _UNDERFLOW, 1.0, np.minimum(size, 1.0))
        self.absolute = _given(options.eps, problem.n, "eps")
        self.relative = _given(options.finite_diff_rel_step, problem.n, "finite_diff_rel_step")
        #: Whether the user chose the steps.
        self.given = self.absolute is not None or self.relative is not None
        self.ranges = np.empty((4, problem.n))
        self.ranges[LIMIT] = np.inf
        self.largest = self._cancelling = 0.0
        #: The largest |f| whose rounding has made a step longer.
        self._lengthened_at = 0.0
        self.forget(slice(None))

    def forget(self, which: Index | slice) -> None:
        """Give these variables the lengths that their start suggests."""
        self.ranges[FLOOR, which] = self._start[which]
        self.ranges[CEILING, which] = self.ranges[LIMIT, which]

    def begin(self, f: float) -> bool:
        """Start a gradient where the value is `f`; return whether the lengths need a new test."""
        self.largest = max(self.largest, abs(f))
        self.ranges[SHORTENED] = 0.0
        if coarser := _OUTDATED * abs(f) < self._lengthened_at:  # they suited a much larger f
            self.forget(slice(None))
            self._lengthened_at = 0.0
        return coarser

    def shorten(self, lengths: Vector) -> None:
        """Keep each variable's length within `lengths` from now on."""
        for row in self.ranges[LIMIT], self.ranges[CEILING]:
            np.minimum(row, lengths, out=row)

    def allow_for(self, size: float, f: float) -> bool:
        """Undo the cuts for curvature if the rounding in `f` proves to be that of this `size`."""
        ceiling, limit = self.ranges[CEILING], self.ranges[LIMIT]
        if self.given or size <= _OUTDATED * self._size(f) or np.array_equal(ceiling, limit):
            return False
        self._cancelling, ceiling[:] = size, limit
        return True

    def _size(self, f: float) -> float:
        """Return the size of the numbers whose rounding errors are in `f`, which may be larger."""
        return max(self.least_size(f), self._cancelling)

    def least_size(self, f: float) -> float:
        """Return ``|f|``, or near zero a share of the largest value, since terms may cancel."""
        return max(abs(f), _CANCELLED * min(self.largest, 1.0 if f else np.inf))

    def plain(self, x: Vector) -> Vector:
        """Return the lengths that `x` and the start suggest, whatever differences have shown."""
        return np.minimum(np.maximum(np.abs(x), self._start), self.ranges[LIMIT])

    def nominal(self, x: Vector) -> Vector:
        """Return the lengths without the cuts for curvature, which kinks and noise mislead."""
        return np.minimum(np.maximum(np.abs(x), self.ranges[FLOOR]), self.ranges[LIMIT])

    def lengths(self, x: Vector) -> Vector:
        """Return the distance over which the function is thought to vary, for each variable."""
        return np.minimum(np.maximum(np.abs(x), self.ranges[FLOOR]), self.ranges[CEILING])

    def at(self, x: Vector, order: int, precision: float) -> Vector:
        """Return the steps that balance rounding against truncation."""
        if self.absolute is not None:
            return np.maximum(self.absolute, _LEAST * np.abs(x))
        if self.relative is not None:
            return np.maximum(self.relative, _LEAST) * np.where(x == 0, 1.0, np.abs(x))
        return np.maximum(precision ** _POWERS[order] * self.lengths(x), _LEAST * np.abs(x))

    def adapt(
        self, x: Vector, f: float, precision: float, todo: Index, stencil: tuple[Vector, Vector]
    ) -> Index:
        """Change the lengths that proved far too long or too short; return those variables."""
        again, rounding = np.empty_like(todo), (precision, abs(f), self._size(f))
        count, grew = stencils.adapt(x, todo, *stencil, rounding, self.ranges, again)
        self._lengthened_at = max(self._lengthened_at, abs(f) * grew)
        return again[:count]


def _given(values: Any, n: int, name: str) -> Vector | None:
    if values is None:
        return None
    steps = limit_vector(float(values) if isinstance(values, str) else values, n, 0, name)
    if not ((steps > 0) & np.isfinite(steps)).all():
        raise ValueError(f"option {name!r} is {values!r}; it must be positive")
    return steps
