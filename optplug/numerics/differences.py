"""Finite differences that stay inside the bounds and find their own step lengths."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optplug.arrays import EPS, EPS32, Index, Vector, largest, limit_vector
from optplug.options import Options

if TYPE_CHECKING:
    from optplug.problem import Problem

__all__ = ["differentiate"]

_ORDERS = {"auto": 2, "2-point": 1, "3-point": 2, "5-point": 4, "cs": 2}
#: Forward differences mislead once steps are this small beside the variables.
_CLOSE = 1e-3
#: A change of f below this many units of rounding tells too little about the slope.
_RESOLVED = 1e3
#: Rounds in which one gradient may lengthen or shorten its steps.
_ROUNDS = 7
#: Points are built in blocks of at most this many numbers.
_BLOCK = 1 << 20

Batch = Callable[[Vector], Vector]


def differentiate(
    function: Callable[[Vector], Vector], problem: Problem
) -> Callable[[Vector], Vector]:
    """Return the Jacobian of a vector `function`, by central differences in `problem`'s bounds."""
    differences = Differences(problem, Options(differences="3-point"))
    return lambda x: differences.jacobian(function, x, function(x.copy()))


class _Sample(NamedTuple):
    """The changes of f at a few offsets (rows) along each of some variables (columns)."""

    offsets: Vector
    changes: Vector

    def bend(self, i: int, j: int) -> Vector:
        """Return the second derivative of the parabola through the centre and two offsets."""
        a, b = self.offsets[i], self.offsets[j]
        return 2 * (self.changes[i] / a - self.changes[j] / b) / (a - b)


class Differences:
    """Differences for one function of one solve.

    Variable i steps by a power of the function's precision times a length: ``|x[i]|``, or its
    starting size near zero, times a factor that central differences adjust when they see too
    little change or too much curvature. `auto` starts central to set those factors, goes on
    forward, and returns to central for good once the iterates are close together.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.order = _ORDERS[options.differences]
        self.automatic = options.differences == "auto"
        self.complex = options.differences == "cs"
        self.absolute = _steps(options.eps, problem.n, "eps")
        self.relative = _steps(options.finite_diff_rel_step, problem.n, "finite_diff_rel_step")
        self.given = self.absolute is not None or self.relative is not None
        self.hurried = self.automatic
        self.previous: Vector | None = None
        self._forget_lengths()
        self.largest = self.noisy_size = 0.0
        self.movable = np.flatnonzero(problem.lower < problem.upper)

    def _forget_lengths(self) -> None:
        x0 = self.problem.x0
        self.floor = np.where(x0 == 0, 1.0, np.minimum(np.abs(x0), 1.0))
        self.ceiling = np.full(x0.size, np.inf)
        #: The largest |f| whose rounding has made a step longer.
        self.lengthened_at = 0.0

    def refine(self) -> bool:
        """Move to the next order, if the user left the choice to us."""
        if not self.automatic or self.order == 4:
            return False
        self.order = 2 if self.hurried else 4
        self.hurried = False
        return True

    def allow_for(self, noise: float, f: float) -> bool:
        """Choose the lengths again if measured rounding errors far exceed those assumed."""
        size = noise / self.problem.precision
        if self.given or size <= 1e3 * self._size(f) or self.ceiling.min() == np.inf:
            return False
        self.noisy_size = size
        self.ceiling.fill(np.inf)
        return True

    def _size(self, f: float) -> float:
        """Return the size of the numbers whose rounding errors are in `f`, which may be larger."""
        return max(abs(f), self.noisy_size, 1e-4 * min(self.largest, 1.0 if f else np.inf))

    def lengths(self, x: Vector) -> Vector:
        """Return the distance over which the function is thought to vary, for each variable."""
        return np.minimum(np.maximum(np.abs(x), self.floor), self.ceiling)

    def steps(self, x: Vector, order: int) -> Vector:
        """Return the step that balances rounding against truncation."""
        if self.absolute is not None:
            h = self.absolute
        elif self.relative is not None:
            h = self.relative * np.where(x == 0, 1.0, np.abs(x))
        else:  # the five-point rule keeps nearly the central step, whose length was tested
            power = {1: 1 / 2, 2: 1 / 3, 4: 0.3}[order]
            h = self.problem.precision**power * self.lengths(x)
        return np.maximum(h, 16 * EPS * np.abs(x))

    def gradient(self, x: Vector, f: float, order: int | None = None) -> Vector:
        """Return the objective's gradient at `x`, where its value is `f`."""
        if not np.isfinite(f):
            return np.full(x.size, np.nan)
        if self.complex:
            return self._complex_step(x)
        order = order or self._order_at(x)
        if abs(f) < 1e-3 * self.lengthened_at:  # those steps suited a much coarser place
            self._forget_lengths()
            order = max(order, 2)
        self.largest = max(self.largest, abs(f))
        g, todo = np.zeros(x.size), self.movable
        shortened = np.zeros(x.size, dtype=bool)
        for _ in range(_ROUNDS if todo.size else 0):
            h, precision = self.steps(x, order)[todo], self.problem.precision
            offsets, values = self._sample(self.problem.values, x, todo, h, order)
            with np.errstate(all="ignore"):
                changes = values - f
                g[todo] = slopes = _slopes(offsets, changes)
                if order == 1:
                    order, todo = 2, todo[~np.isfinite(slopes) | (slopes == 0)]
                elif self.given:
                    break
                elif self._precision_of(values, f) == precision:
                    todo = self._adapt(x, f, todo, _Sample(offsets, changes), shortened)
            if not todo.size:
                break
        return g

    def secants(self, x: Vector, f: float, h: Vector) -> Vector:
        """Return the slopes over the steps `h`, which are taken as they are."""
        g, todo = np.zeros(x.size), self.movable
        offsets, values = self._sample(self.problem.values, x, todo, h[todo], 1)
        with np.errstate(all="ignore"):
            g[todo] = (values[0] - f) / offsets[0]
        return g

    def jacobian(self, function: Callable[[Vector], Vector], x: Vector, c: Vector) -> Vector:
        """Return the dense Jacobian of `function` at `x`, where its value is `c`."""
        J, todo, order = np.zeros((c.size, x.size)), self.movable, self._order_at(x)
        if todo.size:
            h = self.steps(x, order)[todo]
            offsets, values = self._sample(
                lambda points: np.array([function(p) for p in points]), x, todo, h, order
            )
            with np.errstate(all="ignore"):
                J[:, todo] = _slopes(offsets[:, :, None], values - c).T
        return J

    def _order_at(self, x: Vector) -> int:
        if not self.hurried:
            return self.order
        previous, self.previous = self.previous, x
        if previous is None:
            return 2
        self.hurried = largest((x - previous) / self.lengths(x)) > _CLOSE
        return 1 if self.hurried else 2

    def _sample(
        self, function: Batch, x: Vector, todo: Index, h: Vector, order: int
    ) -> tuple[Vector, Vector]:
        """Evaluate `order` points along each variable in `todo`; return offsets and values."""
        at = x[todo]
        places = at + _CENTRAL[order] * h
        if self.problem.bounded:
            lower, upper = self.problem.lower[todo], self.problem.upper[todo]
            cramped = ((places < lower) | (places > upper)).any(axis=0)
            if cramped.any():  # step to one side, the roomier one, and no further than it allows
                side = np.where(upper - at >= at - lower, upper - at, lower - at)
                stride = np.sign(side) * np.minimum(h, np.abs(side) / order)
                inward = at + np.arange(1, order + 1)[:, None] * stride
                places = np.where(cramped, np.clip(inward, lower, upper), places)
        values, size = [], max(1, _BLOCK // (order * x.size))
        for k in range(0, todo.size, size):
            columns = todo[k : k + size]
            points = np.empty((order, columns.size, x.size))
            points[:] = x
            points[:, np.arange(columns.size), columns] = places[:, k : k + size]
            found = function(points.reshape(-1, x.size))
            values.append(found.reshape(order, columns.size, *found.shape[1:]))
        return places - at, np.concatenate(values, axis=1) if values else places

    def _precision_of(self, values: Vector, f: float) -> float:
        """Lower the precision if values that vary are all float32 numbers, whatever their type."""
        evaluator = self.problem._evaluator.root
        if self.largest == abs(f) and evaluator.precision == EPS and (values != f).any():
            bits = np.bitwise_or.reduce(np.append(values, f).view(np.int64))
            if bits & _LAST_OF_FLOAT32 and not bits & _BEYOND_FLOAT32:
                evaluator.precision = EPS32
        return evaluator.precision

    def _adapt(self, x: Vector, f: float, todo: Index, sample: _Sample, shortened: Index) -> Index:
        """Change the lengths that proved far too long or too short; return those variables."""
        precision, length, place = self.problem.precision, self.lengths(x)[todo], np.abs(x[todo])
        size = self._size(f)
        change, bend = np.abs(sample.changes).max(axis=0), sample.bend(0, 1)
        natural = np.sqrt(size / np.abs(bend))  # the distance at which f would double
        too_long = ~(change < np.inf) | ((natural < 1e-3 * length) & (size > 0))
        if (
            len(sample.offsets) == 4
        ):  # a length that was a mere guess must also look like a parabola
            uneven = np.abs(bend - sample.bend(2, 3)) * sample.offsets[2] ** 2 > 0.1 * change
            too_long |= uneven & (length > 100 * place) & (change > precision**0.5 * size)
        too_long &= length > 1e-7 * place
        too_short = change <= min(_RESOLVED, precision**-0.2) * precision * abs(f)
        if not (too_long.any() or too_short.any()):
            return todo[:0]
        shortened[todo[too_long]] = True
        too_short &= ~shortened[todo] & (length < 1e10 * np.maximum(place, 1.0))
        shorter = np.clip(np.nan_to_num(30 * natural), 1e-3 * length, 0.03 * length)
        self.ceiling[todo[too_long]] = shorter[too_long]
        longer = np.maximum(100 * length, np.where(change == 0, np.cbrt(length), 0.0))
        self.floor[todo[too_short]] = longer[too_short]
        self.ceiling[todo[too_short]] = np.inf
        self.lengthened_at = max(self.lengthened_at, abs(f) * too_short.any())
        return todo[too_long | too_short]

    def _complex_step(self, x: Vector) -> Vector:
        g, function = np.zeros(x.size), self.problem.objective.value
        h = 1e-20 * self.lengths(x)
        for i in self.movable:
            z = x.astype(complex)
            z[i] += 1j * h[i]
            self.problem._evaluator.spend(1)
            value = np.asarray(function(z))  # type: ignore[arg-type]
            if value.dtype.kind != "c":
                raise ValueError("differences='cs' needs an objective that keeps complex numbers")
            g[i] = value.imag.item() / h[i]
        return g


_CENTRAL = {
    1: np.array([[1.0]]),
    2: np.array([[1.0], [-1.0]]),
    4: np.array([[1.0], [-1.0], [2.0], [-2.0]]),
}
#: The bits of a float64's fraction that a float32 lacks.
_BEYOND_FLOAT32 = (1 << 29) - 1
#: The last twelve that it has. Round numbers such as 1 or 0.5 use none of them, and prove nothing.
_LAST_OF_FLOAT32 = ((1 << 12) - 1) << 29


def _slopes(offsets: Vector, changes: Vector) -> Vector:
    """Return the slope at 0 of the polynomial through (0, 0) and each (offset, change).

    That is Neville's extrapolation of the secant slopes to an offset of zero.
    """
    table = list(changes / offsets)
    for level in range(1, len(offsets)):
        table = [
            (offsets[k + level] * table[k] - offsets[k] * table[k + 1])
            / (offsets[k + level] - offsets[k])
            for k in range(len(table) - 1)
        ]
    slopes: Vector = table[0]
    if len(offsets) > 1 and not np.isfinite(slopes).all():  # undefined on one side: use the other
        first, second = changes[:2] / offsets[:2]
        slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(first), first, second))
    return slopes


def _steps(values: Any, n: int, name: str) -> Vector | None:
    if values is None:
        return None
    steps = limit_vector(float(values) if isinstance(values, str) else values, n, 0, name)
    if not ((steps > 0) & np.isfinite(steps)).all():
        raise ValueError(f"option {name!r} is {values!r}; it must be positive")
    return steps
