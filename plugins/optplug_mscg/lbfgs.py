"""The default metric: the inverse L-BFGS matrix P of the pairs (s, z), as a preconditioner.

It shares nothing with `optplug.numerics.quasi_newton`, which holds B and not its inverse: P starts
from a diagonal, scales each pair by τ, and is applied to the free variables by a compiled two-loop
recursion.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from optplug import Point, Problem, Vector
from optplug.numerics import for_length, kernel, largest
from optplug.numerics.linesearch import Trial
from optplug_mscg.beta import STEP, Step
from optplug_mscg.secant import first_step, inlined, theta

#: The preconditioner takes z only while θ is at most this share of sᵀy.
MAX_CORRECTION = 0.5
#: Variables whose starting sizes differ by more than this are taken to be in different units.
SPREAD = 1e3
#: The initial matrix keeps this power of its last scale factor. BFGS corrects steps that are too
#: long much sooner than steps that are too short.
KEEP = 0.9
#: The first step moves x by at most this share of its size.
FIRST_SHARE = 0.5
#: The least size of a variable, beside the largest, whose square is still a usable weight.
LEAST_SIZE = 1e-20
#: One update leaves at least this share of an entry of D⁻¹, which cancellation could make zero.
LEAST_KEPT = 1e-3
#: A pair is skipped if the free variables hold less than this share of its curvature sᵀy.
LEAST_FREE = 1e-8
#: In this metric, with z = y and ``t = √γ2 ≤ α``, β's numerator is ``sᵀg·sᵀy`` times
#: ``1 − t + t² − (1 − t)²/(4γ1)``. This γ1 makes that zero, for P is then conjugate already.
GAMMA2 = 1e-4
GAMMA1 = (1 - GAMMA2**0.5) ** 2 / (4 * (1 - GAMMA2**0.5 + GAMMA2))

#: The newest pair's slot, the number of pairs, the factor of the initial matrix, and two settings.
MEMORY = np.dtype(
    [("newest", int), ("count", int), ("boost", float), ("rho", float), ("differenced", bool)],
    align=True,
)
Memory: TypeAlias = Any
#: A point's x, g and f.
Evaluated: TypeAlias = tuple[Vector, Vector, float]


class QuasiNewton:
    """Directions are conjugate in the metric of P, with ``z = y + ρθ/(sᵀy) y``.

    ``pairs[k]`` holds pair k's s and y, and ``pairs[-1]`` the initial matrix's diagonal D and Pg.
    Row k of `table` holds sᵀy and the ratio ``τ = sᵀz / sᵀy``, then two scratch cells. One spare
    slot receives each pair before it is known to be usable.
    """

    gammas: tuple[float, float] = (GAMMA1, GAMMA2)
    #: The usual Wolfe constant of quasi-Newton methods.
    curvature = 0.9

    def __init__(self, problem: Problem, start: Point, rho: float, size: int) -> None:
        self.problem, self.is_complete = problem, size >= problem.n
        self.pairs, self.table = np.empty((size + 2, 2, problem.n)), np.empty((size + 1, 4))
        self.Pg, self.step = self.pairs[-1, 1], np.zeros(1, STEP)
        self.memory, self.rho = np.empty(1, MEMORY), rho
        self.store = self.memory, self.pairs, self.table
        self.update_memory = for_length(update_memory, problem.n)
        self.reset(start)

    def reset(self, point: Point) -> None:
        """Forget all steps."""
        self.is_fresh = True
        self.memory[0] = 0, 0, 1.0, self.rho, self.problem.differenced
        self.pairs[-1, 0] = _first_diagonal(point)

    def update(self, before: Point, found: Trial, mask: Vector) -> Vector:
        """Learn from a step, put its products in `step`, and return the new Pg."""
        after = found.point
        old, new = (before.x, before.g, before.f), (after.x, after.g, after.f)
        self.is_fresh = self.update_memory(
            self.store, old, new, found.alpha, self.problem.precision, mask, self.step
        )
        return self.Pg

    def gradient(self, point: Point, mask: Vector) -> Vector:
        """Return Pg in the free variables; the next call overwrites it."""
        return self.update(point, Trial(0.0, point, 0.0), mask)  # no step, so no pair is kept

    def step_length(self, point: Point, d: Vector, slope: float) -> float:
        """Return the unit step, once P knows the problem's scale."""
        return first_step(point, d, slope, FIRST_SHARE) if self.is_fresh else 1.0


def _first_diagonal(point: Point) -> Vector | float:
    """Weight the variables by their sizes if they seem to be in different units.

    They do if ``max|x| > SPREAD·min|x|``, and ``log|x·g|`` varies less than ``log|g|``.
    """
    size, top = np.abs(point.x), largest(point.x)
    if not top or size.item(size.argmin()) * SPREAD >= top:
        return 1.0
    nonzero = size * point.g != 0
    sizes = size[nonzero]
    if sizes.size and sizes.max() > SPREAD * sizes.min():
        log_g = np.log(np.abs(point.g[nonzero]))
        if np.std(log_g + np.log(sizes)) < np.std(log_g):
            return np.where(size > 0, np.maximum(size / top, LEAST_SIZE), 1.0) ** 2
    return 1.0


@kernel(reorder=True, bare=True, defer=True)
def update_memory(
    store: tuple[Memory, Vector, Vector],
    old: Evaluated,
    new: Evaluated,
    alpha: float,
    precision: float,
    mask: Vector,
    step: Step,
) -> bool:
    """Keep the step's pair if it is usable, and find Pg; return whether the memory is empty.

    Since ``Pz = s``, every product that β needs in this metric follows from sᵀy and sᵀg.
    """
    (memory, pairs, table), g = store, new[1]
    m, p, size = memory[0], step[0], table.shape[0] - 1
    k = m.newest + 1 if m.newest < size else 0
    sy, sg, yDy_ratio, sBs_ratio = store_pair(old[0], new[0], old[1], g, pairs, k)
    tau = 1.0
    if 0 < sy < math.inf:
        if size >= g.size and 0 < yDy_ratio * sBs_ratio < math.inf:
            kept = (m.boost * yDy_ratio) ** KEEP if m.count else 1.0
            # With differences, a step that is too long costs one value and one too short costs n.
            m.boost = max(kept, sBs_ratio * yDy_ratio if m.differenced else 1.0)
        ratio = theta(old[2], new[2], sy, sg, precision) / sy
        if abs(ratio) * max(m.rho, 1.0) <= MAX_CORRECTION:
            tau += m.rho * ratio
        table[k, 0], table[k, 1] = sy, tau
        m.newest, m.count = k, m.count + (m.count < size)
    p.gg = precondition(memory, pairs, table, mask, g)
    p.alpha, p.sy, p.sg, p.zg = alpha, sy, sg, sg
    p.yy, p.yg = sy / tau, sg / tau
    p.ss = p.sz = p.zz = tau * sy
    return bool(m.count == 0)


@inlined
def store_pair(
    x0: Vector, x: Vector, g0: Vector, g: Vector, pairs: Vector, k: int
) -> tuple[float, float, float, float]:
    """Store s and y as pair `k`, and update the diagonal D of the initial matrix.

    Returns sᵀy, sᵀg, and the old D's ratios ``yᵀDy / sᵀy`` and ``sᵀD⁻¹s / sᵀy``.
    D is rescaled so that ``yᵀDy = sᵀy``, then becomes the inverse of the diagonal of its own
    BFGS update (Gilbert and Lemaréchal, 1989, equation 4.9).
    """
    s, y, D = pairs[k, 0], pairs[k, 1], pairs[-1, 0]
    sy = sg = yDy = sBs = 0.0
    for i in range(x.size):
        s[i] = x[i] - x0[i]
        y[i] = g[i] - g0[i] if s[i] != 0 else 0.0
        sy += s[i] * y[i]
        sg += s[i] * g[i]
        yDy += y[i] * D[i] * y[i]
        sBs += s[i] * s[i] / D[i]
        y[i] = g[i] - g0[i]
    if 0 < sy < math.inf and 0 < yDy < math.inf and 0 < sBs < math.inf:
        scale = yDy / sy
        for i in range(x.size):
            B = 1 / D[i]
            change = (y[i] * y[i] * D[i] / yDy if s[i] != 0 else 0.0) - s[i] * s[i] * B / sBs
            D[i] = 1 / (scale * B * max(1 + change, LEAST_KEPT))
    return sy, sg, yDy / sy, sBs / sy


@inlined
def precondition(memory: Memory, pairs: Vector, table: Vector, mask: Vector, g: Vector) -> float:
    """Find Pg by the two-loop recursion, in the free variables, and return ``gᵀPg``.

    Rows are indexed rather than sliced, since at small n a slice costs more than its arithmetic.
    """
    newest, count, boost = memory[0].newest, memory[0].count, memory[0].boost
    n, slots, masked = g.size, table.shape[0], mask.size > 0
    D, q = pairs[slots, 0], pairs[slots, 1]
    for i in range(n):
        q[i] = g[i] * mask[i] if masked else g[i]
    for age in range(count):
        k = newest - age if age <= newest else newest - age + slots
        sq, sy = 0.0, table[k, 0]
        for i in range(n):
            sq += pairs[k, 0, i] * q[i]
        if masked:
            sy = 0.0
            for i in range(n):
                sy += pairs[k, 0, i] * pairs[k, 1, i] * mask[i]
        table[k, 2] = 1 / sy if sy > LEAST_FREE * table[k, 0] else 0.0
        table[k, 3] = a = sq * table[k, 2]
        for i in range(n):
            q[i] -= a * (pairs[k, 1, i] * mask[i] if masked else pairs[k, 1, i])
    for i in range(n):
        q[i] *= boost * D[i]
    for age in range(count - 1, -1, -1):
        k = newest - age if age <= newest else newest - age + slots
        yq = 0.0
        for i in range(n):
            yq += pairs[k, 1, i] * q[i]
        b = table[k, 3] / table[k, 1] - yq * table[k, 2]
        for i in range(n):
            q[i] += b * (pairs[k, 0, i] * mask[i] if masked else pairs[k, 0, i])
    gPg = 0.0
    for i in range(n):
        gPg += g[i] * q[i]
    return gPg
