"""The level of a function's noise, from its values along a line."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optplug.arrays import Vector, generic_direction
from optplug.evaluation.calls import Calls
from optplug.problem_data import ProblemData

#: The values of m functions at each of k points: ``(k, n) -> (k, m)``.
Batch = Callable[[Vector], Vector]

#: Places along a line. They are uneven, so that rounding errors do not repeat.
OFFSETS = np.array([0.0, 0.13, 0.29, 0.41, 0.59, 0.73, 0.83, 1.0])
#: A line's length in the variables' lengths. The first spans a hundred steps of a float32; a
#: function that rounds more coarsely, or jumps as an adaptive ODE solver does, needs longer ones.
LINES = (1e-5, 1e-3, 3e-2)
#: A line at the point itself shows random noise even if the lengths are far too long.
SHORTEST = 1e-13
#: Sparse jumps count as noise up to this share of the largest value.
CLIFF = 1e-2
#: Noise is still there on a piece of the line that is ten times shorter, so many times over.
ZOOMS = 4
#: Lines start this far from the point. A kink is near a minimum, but noise is everywhere.
DISPLACEMENT = 1e-3
#: Errors below this share of a function's variation need no more care than rounding does.
SIGNIFICANT = 1e-12
#: A value is off by up to so many roundings of itself, as a long sum is, and so many of the terms
#: that cancel in it. The smooth benchmarks reach 0.4 of either.
OF_VALUE, OF_TERMS = 100, 10
#: Noise leaves about as much of a sextic as of a cubic; a smooth function, less than this share.
_AGREED = 0.15
#: Noise is everywhere, so at least this share of it shows on the next line, or on a piece of one.
_SURVIVING = 0.05
#: Noise moves the median piece of a line by this share of its deviation; a lone jump does not.
_TYPICAL = 0.1
#: A function's variation is measured at these shares of the variables' lengths.
_FAR = (1e-2, 2e-2)
#: A staircase is level over the first share of the variables' lengths; its steps are sought at
#: the others.
_TREAD, _STAIRS = 1e-8, 2.0 ** np.arange(-11, 1)
#: A change is a jump if it stays whole through so many halvings of its interval, out of so many.
_WHOLE, _HALVINGS = 8, 30


def _residual_map(offsets: Vector, degree: int) -> Vector:
    """Return R such that ``‖R·values‖`` estimates the values' deviation from a polynomial."""
    U = np.linalg.svd(np.vander(offsets, degree + 1))[0][:, degree + 1 :]
    return np.asarray(U.T / np.sqrt(U.shape[1]))


_CUBIC = _residual_map(OFFSETS, 3)
_MANY = np.sort(np.concatenate([OFFSETS, [0.05, 0.21, 0.51, 0.93]]))
_PIECES = np.diff(_MANY)[:, None]
_ORDERS = _residual_map(_MANY, 3), _residual_map(_MANY, 6)
_FEW = OFFSETS[[0, 2, 4, 6, 7]]
_SCREEN = LINES[0] * _FEW[1:, None]
_QUADRATIC = _residual_map(_FEW, 2)


def inward(problem: ProblemData, x: Vector, lengths: Vector) -> Vector:
    """Return a generic move of about `lengths` that stays inside the bounds."""
    move = lengths * generic_direction(x.size)
    if not problem.bounded:
        return move
    above, below = problem.upper - x, x - problem.lower
    barred = np.where(move > 0, above < np.minimum(move, below), below < np.minimum(-move, above))
    return np.clip(np.where(barred, -move, move), np.minimum(-below, 0), np.maximum(above, 0))


def shortest_move(problem: ProblemData, x: Vector, lengths: Vector) -> Vector:
    """Return a move of a few hundred ulps of `x`. At 0, it allows for far too long `lengths`."""
    return inward(problem, x, SHORTEST * np.where(x == 0, SHORTEST * lengths, np.abs(x)))


def deviation(values: Vector, residual_map: Vector = _CUBIC) -> Vector:
    """Return the standard deviation of each column of `values`, at `OFFSETS`, about a cubic."""
    return np.hypot.reduce(residual_map @ (values - values[0]), axis=0)  # squares may overflow


def _agreed_deviation(values: Vector) -> Vector:
    """Return each column's deviation from a cubic if a sextic fits little better, and else 0.

    As in Moré and Wild, "Estimating computational noise", 2011: differences of high order cancel
    the smooth part of a function, so what is left is noise once successive orders agree.
    """
    cubic, sextic = (deviation(values, residual_map) for residual_map in _ORDERS)
    return np.where(sextic > _AGREED * cubic, cubic, 0.0)


def roughness(function: Batch, x: Vector, move: Vector) -> Vector:
    """Return the functions' deviation from smooth ones between ``x ± move``."""
    return _agreed_deviation(function(x + np.outer(2 * _MANY - 1, move)))


def _jumps(values: Vector) -> Vector:
    """Return how far the change over each piece of a line is from the median slope's."""
    changes = np.diff(values, axis=0)
    return np.abs(changes - np.median(changes / _PIECES, axis=0) * _PIECES)


@dataclass
class Line:
    """The functions along a `direction` from `x`, where their values are `v`."""

    function: Batch
    x: Vector
    v: Vector
    direction: Vector
    #: The size of the largest values in the run so far.
    size: Vector
    #: The `shortest_move`, and the deviation over it that needs no more care than rounding does.
    shortest: Vector
    slight: Vector

    def _values(self, start: float, length: float) -> Vector:
        return self.function(self.x + (start + length * _MANY[:, None]) * self.direction)

    def looks_smooth(self, root: Calls) -> bool:
        """Whether six more values vary, and lie on a parabola but for rounding."""
        moves = np.vstack([self.shortest, 2 * self.shortest, _SCREEN * self.direction])
        changes = self.function(self.x + moves) - self.v
        white, changes = np.abs(changes[1] - 2 * changes[0]), changes[2:]
        with np.errstate(all="ignore"):
            spread, residual = np.abs(changes).max(axis=0), np.abs(_QUADRATIC[:, 1:] @ changes)
            allowed = OF_VALUE * root.precision * np.abs(self.v) + SIGNIFICANT / LINES[0] * spread
            varies = ((changes[1:] != changes[:-1]).all(axis=0) & (changes[0] != 0)).any()
            return bool(varies and not ((residual > allowed) | (white > self.slight)).any())

    def white_noise(self) -> Vector:
        """Return the deviation of the noise that differs between points a few ulps apart."""
        level = _agreed_deviation(values := self.function(self.x + np.outer(_MANY, self.shortest)))
        everywhere = np.median(np.abs(np.diff(values, axis=0)), axis=0) > _TYPICAL * level
        everywhere &= level > 0.1 * np.ptp(values, axis=0)  # else it is a slope, in ulps of x
        return np.where(everywhere & (level > self.slight), level, 0.0)

    def quantisation(self, precision: float) -> float:
        """Return the deviation of a scalar function that is a staircase, and 0 for any other.

        Its treads may be too wide for `noise`, which needs most values on a line to differ.
        """
        if self._at(_TREAD) != self.v.item():
            return 0.0
        values = self.function(self.x + np.outer(_STAIRS, self.direction))[:, 0]
        changes = np.abs(np.diff(values))
        steps = np.flatnonzero((changes > 0) & (changes < np.inf))
        if steps.size < 2:  # a lone jump is a cliff
            return 0.0
        k = steps[changes[steps].argmin()]
        height = self._jump(*_STAIRS[k : k + 2], *values[k : k + 2])
        rounding = OF_VALUE * precision * np.abs(values[steps + 1]).max()
        return height / math.sqrt(12) if height > rounding else 0.0  # of a uniform error

    def _jump(self, a: float, b: float, fa: float, fb: float) -> float:
        """Return the height of one jump between `a` and `b`, by bisection; 0 if there is none."""
        whole = 0
        for _ in range(_HALVINGS):
            value = self._at(middle := 0.5 * (a + b))
            if (whole := whole + 1 if value in (fa, fb) else 0) == _WHOLE:
                return abs(fb - fa)
            if value == fb or 0 < abs(value - fa) < abs(value - fb):
                b, fb = middle, value
            else:
                a, fa = middle, value
        return 0.0

    def _at(self, t: float) -> float:
        return float(self.function((self.x + t * self.direction)[None]).item())

    def noise(self, length: float, precision: float, confirm: bool) -> Vector:
        """Return the standard deviation of each function's noise; 0 if it is only rounding.

        `confirm` asks for the proof that it is neither one jump, nor kinks or short waves.
        """
        start = max(DISPLACEMENT, length)
        values = self._values(start, length)
        level = _agreed_deviation(values)
        varies = np.count_nonzero(np.diff(values, axis=0), axis=0) > _MANY.size // 2
        rounding = OF_VALUE * precision * np.maximum(np.abs(self.v), np.abs(values[0]))
        level[~(varies & (level > rounding))] = 0.0
        if not level.any():
            return level
        far = self.function(self.x + np.outer(_FAR, self.direction))
        change = np.abs(far - self.v).max(axis=0)
        level[~(level > SIGNIFICANT / _FAR[0] * change)] = 0.0
        if length > LINES[0]:  # a lone jump that is large beside the function is a cliff
            large = level > CLIFF * np.maximum(self.size, change / _FAR[1] * (self.size == 0))
            level[large & (np.median(_jumps(values), axis=0) < _TYPICAL * level)] = 0.0
        if confirm and level.any():
            level[_agreed_deviation(self._values(start + length, length)) < _SURVIVING * level] = (
                0.0
            )
        if confirm and level.any() and not self._has_jumps(start, length, values, level):
            level[:] = 0.0
        return level

    def _has_jumps(self, start: float, length: float, values: Vector, level: Vector) -> bool:
        """Whether the deviation survives as the line closes in on its worst piece."""
        j = int((level / (np.ptp(values, axis=0) + 1e-300)).argmax())
        for _ in range(ZOOMS):
            k = _jumps(values)[:, j].argmax()
            start, length = start + length * _MANY[k], length * _PIECES[k, 0]
            values = self._values(start, length)
            if not deviation(values[:, j], _ORDERS[0]) > _SURVIVING * level[j]:
                return False
        return True
