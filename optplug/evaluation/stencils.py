"""The arithmetic of finite differences: where to step, the slopes, and better step lengths."""

from __future__ import annotations

import math

from optplug.arrays import Index, Vector
from optplug.compiler import kernel

#: A change of f below this many units of rounding tells too little about the slope.
RESOLVED = 1e3
#: A length is too long if f would double within this share of it; no cut goes below that share.
STIFF = 1e-3
#: A cut leaves this many times that distance, and at most this share of the length.
SPAN, CUT = 30, 0.03
#: A length this many times ``|x|`` is a guess, and is too long if the second differences over its
#: two steps differ by this share of the change in f.
GUESSED, BENT = 100, 0.1
#: A length whose step is lost in rounding grows by this factor.
GROWTH = 100
#: Lengths stay within these multiples of ``|x|``, or above of 1, so that steps remain steps.
SHORTEST, LONGEST = 1e-7, 1e10
#: Rows of the array `ranges`, which has a column for each variable. A length is ``|x|``, held
#: between the floor and the ceiling, which never rises above the limit that a check has measured.
#: The last row marks the variables whose ceiling the present gradient has lowered.
FLOOR, CEILING, LIMIT, SHORTENED = range(4)


@kernel(bare=True, defer=True)
def place(x: Vector, todo: Index, h: Vector, box: tuple[Vector, Vector], offsets: Vector) -> None:
    """Fill in h, −h, 2h and −2h for each variable, as many as `offsets` has rows.

    Near a bound they all lie on the roomier side, and no further than it allows.
    """
    (lower, upper), order = box, offsets.shape[0]
    for k in range(todo.size):
        i = todo[k]
        low, high = (lower[i], upper[i]) if lower.size else (-math.inf, math.inf)
        cramped = x[i] + (order + 1) // 2 * h[i] > high or x[i] - order // 2 * h[i] < low
        side = high - x[i] if high - x[i] >= x[i] - low else low - x[i]
        stride = math.copysign(min(h[i], abs(side) / order), side)
        for j in range(order):
            move = (j + 1) * stride if cramped else (j // 2 + 1) * (-h[i] if j % 2 else h[i])
            offsets[j, k] = min(max(x[i] + move, low), high) - x[i]


@kernel(bare=True, defer=True)
def slopes(offsets: Vector, changes: Vector, todo: Index, found: Vector, seconds: Vector) -> int:
    """Find the slope at 0 of the polynomial through (0, 0) and each (offset, change).

    That is the secants' slopes, extrapolated to an offset of zero by Lagrange's formula.
    ``changes[j, k]`` has an entry for each function, as ``found[todo[k]]`` will.
    `seconds` gets the second derivatives that the last two points show, if there are two.
    Returns how many slopes are zero or not finite.
    """
    order, unclear = offsets.shape[0], 0
    for k in range(todo.size):
        for row in range(changes.shape[2]):
            slope = first = changes[0, k, row] / offsets[0, k]
            for j in range(1, order):
                weight = 1.0
                for other in range(order):
                    if other != j:
                        weight *= offsets[other, k] / (offsets[other, k] - offsets[j, k])
                slope += weight * (changes[j, k, row] / offsets[j, k] - first)
            if order > 1 and not abs(slope) < math.inf:  # undefined on one side: use the other
                slope = first if abs(first) < math.inf else changes[1, k, row] / offsets[1, k]
            found[todo[k], row] = slope
            if order > 1:
                a, b = offsets[order - 2, k], offsets[order - 1, k]
                difference = changes[order - 2, k, row] / a - changes[order - 1, k, row] / b
                seconds[todo[k], row] = 2 * difference / (a - b)
            unclear += not 0 < abs(slope) < math.inf
    return unclear


@kernel(bare=True, defer=True)
def adapt(
    x: Vector,
    todo: Index,
    offsets: Vector,
    changes: Vector,
    rounding: tuple[float, float, float],
    ranges: Vector,
    again: Index,
) -> tuple[int, bool]:
    """Change the lengths that proved far too long or too short, and list them in `again`.

    `rounding` is the precision, ``|f|``, and the size of the numbers whose errors are in f.
    Returns how many were changed, and whether any grew.
    """
    precision, f, size = rounding
    count, grew = 0, False
    for k in range(todo.size):
        i, change, bends = todo[k], 0.0, (0.0, 0.0)
        at = abs(x[i])
        length = min(max(at, ranges[FLOOR, i]), ranges[CEILING, i])
        for j in range(0, offsets.shape[0], 2):  # the parabola through each pair and the centre
            a, b, up, down = (
                offsets[j, k],
                offsets[j + 1, k],
                changes[j, k, 0],
                changes[j + 1, k, 0],
            )
            bend = 2 * (up / a - down / b) / (a - b)
            bends = (bends[0] if j else bend, bend)
            change = max(change, max(abs(up), abs(down))) if abs(up + down) >= 0 else math.inf
        natural = math.sqrt(size / abs(bends[0]))  # the distance at which f would double
        too_long = change == math.inf or (natural < STIFF * length and size > 0)
        # A length that was a mere guess must also look like a parabola.
        if length > GUESSED * at and change > math.sqrt(precision) * size:
            far = offsets[-2, k]
            too_long |= abs(bends[0] - bends[1]) * far * far > BENT * change
        most = LONGEST * max(at, 1.0)
        lost = change <= min(RESOLVED, precision**-0.2) * precision * f
        if too_long and length > SHORTEST * at:
            shorter = min(SPAN * natural, CUT * length) if natural > 0 else 0.0
            ranges[CEILING, i], ranges[SHORTENED, i] = max(shorter, STIFF * length), 1.0
        elif lost and not ranges[SHORTENED, i] and length < min(most, ranges[LIMIT, i]):
            ranges[FLOOR, i] = max(GROWTH * length, length ** (1 / 3) if change == 0 else 0.0)
            ranges[CEILING, i], grew = ranges[LIMIT, i], True
        else:
            continue
        again[count] = i
        count += 1
    return count, grew
