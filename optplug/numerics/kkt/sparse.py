"""A sparse KKT matrix: its pattern, its ordering and its ``LDLᵀ`` factor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optplug.arrays import Matrix, Vector
from optplug.compiler import SHORT, for_length
from optplug.numerics.kkt import blocks, ldl, pattern, refinement
from optplug.numerics.kkt.compressed import Compressed, compressed, widened
from optplug.numerics.kkt.ordering import minimum_degree
from optplug.resources.clock import check_time
from optplug.resources.helper import interruptible
from optplug.resources.memory import NoRoom, require_memory

#: Unsigned indices spare the compiled loops a test for negative ones.
_INDEX = np.uint32
_ZERO = np.zeros(1)
#: From this order on, the analysis of a pattern that fills in can take a good part of a second.
LONG = 10_000
#: The products between two looks at the time: about a tenth of a second's.
BURST = 1e8
#: With up to this many entries in the factor, a refined solve takes some milliseconds at most.
BRIEF = 200_000
REMEDY = (
    "its pattern fills in, so split the rows and variables that link distant parts of the model, "
    "or use 'mscg', which factors nothing"
)


_factor_in_order = for_length(ldl.factor, SHORT)


def _call(is_long: bool, function: Callable[..., Any], *args: Any) -> Any:
    return interruptible(function, *args) if is_long else function(*args)


class Arrays(NamedTuple):
    """A `SparseFactor` as arrays alone, whose methods never pause. See `ldl` for the parts."""

    order: Any
    values: Any
    graph: Any
    columns: Any
    plan: Any
    factors: Any
    signs: Vector
    work: Any
    tallest: int
    rest: Vector
    space: Any

    solve = refinement.solve  # type: ignore[misc]  # a method; a wrapper would add to the compiling

    def factor(self, shift: Vector, ridge: Vector) -> Any:
        ldl.load(self.order, self.values, shift, ridge, self.factors)
        return self.factor_columns((0, shift.size))

    def factor_columns(self, span: tuple[int, int]) -> Any:
        parts = self.columns, self.plan, self.factors, self.signs, self.work, span
        return _factor_in_order(*parts) if self.tallest <= SHORT else ldl.factor(*parts)

    def substitute(self, rhs: Vector, x: Vector) -> None:
        ldl.solve(self.order, self.columns, self.factors, rhs, x, self.work[1])

    def residual(self, rhs: Vector, x: Vector, allowed: Vector, rest: Vector) -> float:
        return ldl.residual(self.graph, self.values, rhs, x, allowed, rest)

    def workspace(self) -> Any:
        return self.space


class SparseFactor(refinement.Refinable):
    """The matrix, as a diagonal and each row's other entries, and its factor."""

    def __init__(self, H: Matrix | None, J: Matrix, convex: bool) -> None:
        self.n, self.convex = J.shape[1], convex
        self._analyse(*self._as_csr(H, J))

    def _as_csr(self, H: Matrix | None, J: Matrix) -> tuple[Compressed, Compressed]:
        if H is None:
            H = Compressed(np.zeros(self.n + 1, int), np.empty(0, int), np.empty(0), (self.n,) * 2)
        return compressed(H), compressed(J)

    def _analyse(self, H: Compressed, J: Compressed) -> None:
        """Order the pattern, and plan the factorisation."""
        self.patterns = [(M.indptr.astype(_INDEX), M.indices.astype(_INDEX)) for M in (H, J)]
        size, room = sum(J.shape), 2 * (H.data.size + J.data.size)
        starts, neighbours = np.zeros(size + 2, _INDEX), np.empty(room, _INDEX)
        source = np.empty(size + room, _INDEX)
        pattern.graph(self.patterns[0], self.patterns[1], starts, neighbours, source)
        count = int(starts[size])
        self.graph, self.source = (starts[:-1], neighbours[:count]), source[: size + count]
        # A row's pivot is tiny until its variables are eliminated, and would swamp theirs.
        self.order = _call(size >= LONG, minimum_degree, *self.graph, self.n if self.convex else 0)
        self._plan(size)
        self._fill(H.data, J.data)

    def _plan(self, size: int) -> None:
        place, parent, head, heavy, Lp, ends, stop, items = np.empty((8, size + 1), _INDEX)
        matrix, tree = (self.order, *self.graph), (place, parent, head, heavy)
        work = np.empty(size, np.int64), np.empty(size, np.int64)
        self.columns = Lp, ends, stop
        total, self.tallest = _call(
            size >= LONG, pattern.supernodes, matrix, tree, self.columns, work
        )
        if total > pattern.MOST:
            raise NoRoom(f"the sparse factor would hold over {pattern.MOST:.1e} numbers; {REMEDY}")
        require_memory(total + 1.5 * int(ends[size - 1]), "the sparse factor", REMEDY)
        Li, first, below = np.empty((3, int(ends[size - 1]) + 1), _INDEX)
        self.plan, self.slots = (items, first, below), np.empty(self.graph[1].size, _INDEX)
        parts = matrix, tree, self.columns, Li, (*self.plan, self.slots), work
        _call(total >= BURST / 100, pattern.plan_updates, *parts)
        #: Whether a factorisation, of at most ``total · tallest / 2`` products, may need pauses.
        self.is_long = total * self.tallest > 2 * BURST
        #: The columns before which the kernel pauses, and the heavy supernode that ends at each.
        self.pauses: list[tuple[int, int | None]] = []
        if total * self.tallest >= 2 * pattern.HEAVY or self.is_long:
            pauses: dict[int, int | None] = dict.fromkeys(self._bursts()) if self.is_long else {}
            pauses |= {int(stop[j]): j for j in heavy[:size].nonzero()[0].tolist()}
            self.pauses = sorted(pauses.items())
        self.entries: int = total + size
        # The first writing to a large array can take seconds.
        L = np.empty(total + 1) if total < BURST / 10 else interruptible(np.full, total + 1, 0.0)
        self.factors = Li, L, np.empty(size), np.empty(size)
        signs = np.where(self.order < self.n, 1.0, -1.0) if self.convex else np.zeros(size)
        self.entry_values, self.rest = np.empty(self.source.size), np.empty(size)
        values = self.slots, self.entry_values[size:], self.entry_values[:size], np.empty(size)
        scratch = np.zeros(size), np.empty(size)
        own = self.order, values, self.graph
        factor = self.columns, self.plan, self.factors, signs, scratch, self.tallest
        self.arrays = Arrays._make((*own, *factor, self.rest, None))

    def _bursts(self) -> list[int]:
        """Return columns that cut the kernel's share of the work into parts of `BURST` products."""
        (items, first, below), stop = self.plan, self.columns[2]
        first, below = first[: items[-1]], below[: items[-1]]
        done = np.cumsum((stop[first] - first) * below, dtype=float)
        cuts = done.searchsorted(np.arange(BURST, done[-1:].sum(), BURST))
        return list(map(int, items.searchsorted(cuts)))

    def _fill(self, h: Vector, j: Vector) -> None:
        np.concatenate([h, j, _ZERO]).take(self.source, out=self.entry_values, mode="clip")

    def update(self, H: Matrix | None, J: Matrix) -> None:
        pairs = zip(self._as_csr(H, J), self.patterns, strict=True)
        H, J = (widened(matrix, *pattern) for matrix, pattern in pairs)
        if [H.data.size, J.data.size] == [indices.size for _, indices in self.patterns]:
            self._fill(H.data, J.data)
        else:
            self._analyse(H, J)

    def factor(self, shift: Vector, ridge: Vector) -> tuple[int, int]:
        """Factor the matrix plus both diagonals; count the positive and negative pivots."""
        check_time()
        arrays, done = self.arrays, 0
        if not self.pauses:
            return arrays.factor(shift, ridge)
        ldl.load(self.order, arrays.values, shift, ridge, self.factors)
        for stop, first in self.pauses:
            arrays.factor_columns((done, stop))
            check_time()
            if first is not None:
                with np.errstate(all="ignore"):  # a useless factor shows in its pivots
                    blocks.update(self.columns, self.factors, first, stop)
            done = stop
        arrays.factor_columns((done, shift.size))
        pivots = self.factors[2][np.isfinite(self.factors[2])]
        return int((pivots > 0).sum()), int((pivots < 0).sum())

    def substitute(self, rhs: Vector, x: Vector) -> None:
        check_time()
        self.arrays.substitute(rhs, x)

    def residual(self, rhs: Vector, x: Vector, allowed: Vector, rest: Vector) -> float:
        """Fill `rest` with ``rhs − Kx``; return its largest entry in units of `allowed`."""
        return self.arrays.residual(rhs, x, allowed, rest)

    def in_place(self) -> Any:
        if self.pauses or self.entries > BRIEF:
            return self
        return Arrays(*self.arrays[:-1], self.workspace())
