"""The factorisation without pivoting where it can be trusted, and the one with pivoting elsewhere.

The first is 7 to 25 times as fast. It is the exact factor of some ``M = K + E``, where E holds its
rounding errors. Iterative refinement multiplies an error by ``M⁻¹E``. If that contracts, no
``M − tE`` with 0 ≤ t ≤ 1 is singular, so K has the inertia of M, and refinement solves with K.
"""

from __future__ import annotations

import numpy as np

from optplug.arrays import Matrix, Vector, largest
from optplug.numerics.kkt import pivoted
from optplug.numerics.kkt.compressed import Compressed
from optplug.numerics.kkt.confined import ConfinedFactor
from optplug.numerics.kkt.sparse import REMEDY, SparseFactor
from optplug.resources.clock import check_time
from optplug.resources.memory import require_memory

#: The factor is trusted if refinement gains at least a bit in each round.
CONTRACTION = 0.5
#: A random vector of order N has a share of about N^(−1/2) along any eigenvector. So if the first
#: round leaves no more than this of it, a second round would find nothing.
NEGLIGIBLE = 1e-5
#: The factor with pivoting takes about this many times the memory of the other.
PIVOTED_COPIES = 4


class AdaptiveFactor(SparseFactor):
    """A `SparseFactor` that gives way to a `PivotedFactor` for each matrix on which it fails."""

    def __init__(self, H: Matrix | None, J: Matrix) -> None:
        super().__init__(H, J, convex=False)
        self.probe = np.random.default_rng(0).standard_normal(self.order.size)

    def _analyse(self, H: Compressed, J: Compressed) -> None:
        super()._analyse(H, J)
        self.pivoted: pivoted.PivotedFactor | ConfinedFactor | None = None
        self.is_pivoted = False

    def factor(self, shift: Vector, ridge: Vector) -> tuple[int, int]:
        self.is_pivoted = False
        counts = super().factor(shift, ridge)
        if not pivoted.AVAILABLE or (sum(counts) == shift.size and self._refinement_contracts()):
            return counts
        (starts, neighbours), (_, values, _, diagonal) = self.graph, self.arrays.values
        if self.pivoted is None:
            require_memory(PIVOTED_COPIES * self.entries, "the sparse factor with pivoting", REMEDY)
            make, graph = pivoted.PivotedFactor, (starts, neighbours)
            self.pivoted = ConfinedFactor(make, *graph) if self.is_long else make(*graph)
        self.is_pivoted = True
        return self.pivoted.factor(diagonal + ridge, values)

    def _refinement_contracts(self) -> bool:
        """Estimate the spectral radius of ``M⁻¹E`` by two steps of the power method."""
        zero, ones = np.zeros(self.probe.size), np.ones(self.probe.size)

        def refined(error: Vector) -> Vector:
            self.residual(zero, error, ones, self.rest)
            self.substitute(self.rest, step := np.empty(error.size))
            return error + step

        with np.errstate(all="ignore"):
            size = largest(error := refined(self.probe))
            return size <= NEGLIGIBLE or largest(refined(error)) < CONTRACTION * size

    def substitute(self, rhs: Vector, x: Vector) -> None:
        if self.pivoted and self.is_pivoted:
            check_time()
            x[:] = self.pivoted.solve(rhs)
        else:
            super().substitute(rhs, x)

    def in_place(self) -> AdaptiveFactor:
        return self
