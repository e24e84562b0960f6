"""An elimination order with little fill, by approximate minimum degree.

The method is that of Amestoy, Davis and Duff (1996). An eliminated node becomes an *element*, which
stands for the clique of its neighbours. The others are *variables*. A node's list holds both kinds,
and its `size` is how many of the matrix's rows it stands for or joins, or 0 once it is gone.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optplug.compiler import kernel
from optplug.resources.clock import check_time
from optplug.resources.helper import stop_flag

#: Up to this many nodes, the fill costs less than an ordering.
FEW = 32
#: A node with more neighbours than this times the root of the order is left to the end.
DENSE = 10.0
#: A node goes first if each of its neighbours has more than this times as many neighbours.
LEAF = 2
#: An early node with more late neighbours than this would fill too much, so it counts as late.
SHORT = 40
#: Early nodes stay first if that takes `CHEAP` products for each entry of the graph, or else up to
#: `COSTLY` times the work of a free order. The attempt ends if they alone take `HOPELESS` products.
CHEAP, COSTLY, HOPELESS = 50, 2.5, 200
#: An odd number with well-mixed bits, from the golden ratio.
_MIX = 0x1E3779B97F4A7C15
#: The bits that a shift by 29 keeps. The product overflows, so its sign is not to be relied on.
_SHIFTED = 2**35 - 1


def minimum_degree(starts: Any, neighbours: Any, early: int) -> Any:
    """Return the nodes of an undirected graph in the order in which to eliminate them.

    The nodes below `early` go before the others, if that causes little fill.
    """
    n = starts.size - 1
    if n <= FEW:
        return np.arange(n, dtype=np.uint32)
    order, work = _ordered(starts, neighbours, early)
    if 0 < early < n and work > CHEAP * (neighbours.size + n):
        free, less = _ordered(starts, neighbours, 0)
        return free if COSTLY * less < work else order
    return order


def _ordered(starts: Any, neighbours: Any, early: int) -> tuple[Any, float]:
    """Return an order, and about how many products it takes: infinitely many if it was given up."""
    n = starts.size - 1
    # The live elements never hold more than the graph did; the rest makes compaction rare.
    links, order = np.empty(3 * neighbours.size + 2 * n, np.uint32), np.empty(n, np.uint32)
    nodes, rings = np.zeros((9, n), np.int64), np.empty((4, 3 * n), np.uint32)
    dense, budget = int(DENSE * math.sqrt(n)), HOPELESS * (neighbours.size + n)
    done, last, work = _take_leaves(starts, neighbours, dense, early % n, (links, nodes), order)
    work += _eliminate(
        (links, nodes), (rings, stop_flag()), neighbours.size, budget, order, done, last
    )
    check_time()
    return order, work


@kernel(bare=True, defer=True)
def _take_leaves(
    starts: Any, neighbours: Any, dense: int, early: int, lists: Any, order: Any
) -> Any:
    """Place the leaves before ``order[done]`` and the dense nodes from ``order[last]`` on.

    Leaves are never neighbours, so they all become elements at once. One by one, each would cost a
    scan of its neighbours' long lists.
    """
    links, nodes = lists
    begin, end, size, is_element = nodes[0], nodes[1], nodes[2], nodes[3]
    degree, tier, seen = nodes[4], nodes[5], nodes[6]
    done, last, work = 0, order.size, 0.0
    for i in range(order.size):
        size[i], seen[i] = starts[i + 1] - starts[i] <= dense, -1
    for i in range(order.size):
        begin[i] = starts[i]
        at = begin[i]
        late = 0
        for k in range(starts[i], starts[i + 1]):
            links[at] = neighbours[k]
            at, late = at + size[neighbours[k]], late + (neighbours[k] >= early)
        end[i], degree[i], tier[i] = at, at - begin[i], order.size * ((i >= early) | (late > SHORT))
    for i in range(order.size):
        own = degree[i]
        leaf, rank = size[i] > 0, LEAF * (tier[i] + own)
        for k in range(begin[i], end[i]):
            leaf &= LEAF * tier[links[k]] + degree[links[k]] > rank
        if leaf:
            order[done], is_element[i], size[i] = i, 1, own
            done, work = done + 1, work + 0.5 * own * own
        elif not size[i]:
            last -= 1
            order[last] = i
    for i in range(order.size):
        if size[i] > 0 and not is_element[i]:
            seen[i], count = i, 1
            for k in range(begin[i], end[i]):
                j = links[k]
                low, high = (begin[j], end[j]) if is_element[j] else (k, k + 1)
                for at in range(low, high):
                    count += seen[links[at]] != i
                    seen[links[at]] = i
            degree[i] = count
    return done, last, work


@kernel(bare=True, defer=True)
def _eliminate(
    lists: Any, scratch: Any, base: int, budget: int, order: Any, done: int, last: int
) -> float:
    """Fill ``order[done:last]``. New elements' lists go into `links` from `base` on.

    Node ``n + d`` heads the circular list (`after`, `before`) of the variables whose degree plus
    `tier` is d; the tier is n for a late node and otherwise 0. `ring` joins merged variables.
    """
    links, nodes = lists
    begin, end, size, is_element = nodes[0], nodes[1], nodes[2], nodes[3]
    degree, tier, seen = nodes[4], nodes[5], nodes[6]
    outside, digest, (rings, stop) = nodes[7], nodes[8], scratch
    after, before, ring, table = rings[0], rings[1], rings[2], rings[3]
    n, first, work = order.size, done, 0.0
    new = free = base
    lowest = clique = 0
    for i in range(n):
        after[n + i], after[2 * n + i] = n + i, 2 * n + i
        ring[i], table[i], seen[i], links[free] = i, i, -1, i
        free += 1 - is_element[i]
    while done < last:
        # File the newest element's variables under their degrees.
        for k in range(new, free):
            i = links[k]
            if size[i]:
                degree[i] = own = min(degree[i] + clique, last - done) - size[i]
                own += tier[i]
                lowest, after[i], before[i] = min(lowest, own), after[n + own], n + own
                before[after[i]] = after[n + own] = i
        if free + n > links.size:  # close the gaps that absorbed elements and merged variables left
            free = base
            for k in range(first, done):
                e, new = order[k], free
                for at in range(begin[e], end[e] * (size[e] > 0)):
                    links[free] = links[at]
                    free += size[links[at]] > 0
                begin[e], end[e] = new, free

        # The pivot's neighbours, with those of the elements that it absorbs, form a new element.
        while after[n + lowest] >= n:
            lowest += 1
        p = after[n + lowest]
        if (work > budget and not tier[p]) or stop[0]:
            return np.inf
        after[before[p]], before[after[p]] = after[p], before[p]
        is_element[p], size[p], new, clique = 1, 0, free, 0
        for k in range(begin[p], end[p]):
            j = links[k]
            low, high = (begin[j], end[j]) if is_element[j] else (k, k + 1)
            for at in range(low, high * (size[j] > 0)):
                i = links[at]
                if (size[i] > 0) & (seen[i] != done):
                    after[before[i]], before[after[i]] = after[i], before[i]
                    links[free], seen[i], outside[i] = i, done, 0
                    free, clique = free + 1, clique + size[i]
            size[j] *= 1 - is_element[j]

        # Find how much of each node beside that element lies outside it.
        for k in range(new, free):
            i = links[k]
            weight = size[i]
            for at in range(np.uint64(begin[i]), np.uint64(end[i])):
                j = links[at]
                whole, part = size[j], outside[j]
                outside[j], seen[j] = (
                    (part if seen[j] == done else whole) - is_element[j] * weight,
                    done,
                )

        # Prune its variables' lists and bound their degrees. Merge those whose lists hash alike: a
        # mistake could only add fill.
        for k in range(new, free):
            i = links[k]
            kept, beyond, code = begin[i], 0, done + tier[i]
            for at in range(np.uint64(kept), np.uint64(end[i])):
                j = links[at]
                live, mixed = np.int64(outside[j] > 0), (j + 1) * _MIX
                links[kept], size[j] = j, size[j] * (live | (1 - is_element[j]))
                code += live * (mixed ^ ((mixed >> 29) & _SHIFTED))
                kept, beyond = kept + live, beyond + live * outside[j]
            links[kept], end[i], degree[i], digest[i] = p, kept + 1, min(degree[i], beyond), code
            slot = (code & 0x7FFFFFFF) * n >> 31
            twin = table[slot]
            if (beyond == 0) & (tier[i] == tier[p]):  # it causes no more fill than the pivot has
                ring[i], ring[p] = ring[p], ring[i]
                clique, size[i] = clique - size[i], 0
            elif (
                (twin != i)
                & (digest[twin] == code)
                & (size[twin] > 0)
                & (outside[twin] == 0)
                & (seen[twin] == done)
            ):
                ring[i], ring[twin] = ring[twin], ring[i]
                size[twin], size[i] = size[twin] + size[i], 0
            else:
                table[slot] = i

        begin[p], end[p], size[p], i, height = new, free, clique, p, clique
        while True:
            i = order[done] = ring[i]
            done, work, height = done + 1, work + 0.5 * height * height, height + 1
            if i == p:
                break
    return work
