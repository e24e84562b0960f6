"""When a deferred kernel has earned its compilation. This module does not load numba."""

from __future__ import annotations

from dataclasses import dataclass

#: A kernel compiles in 0.1 to 1 s. It is interpreted for at most the lower of these, in all.
SECONDS = 0.1
#: Nor for more solves than these: whoever makes more is likely to loop, or to time them.
SOLVES = 2
#: At some microseconds an entry, one call on arrays of this many would use up `SECONDS`.
ENTRIES = 50_000
#: Fusing takes some seconds and saves about 50 µs a call. After this many, a second has been lost.
FUSED_CALLS = 20_000


@dataclass
class Process:
    """What holds for all the kernels of this process."""

    solves: int = 0
    #: Whether to compile every kernel on its first call, and without a notice.
    is_eager: bool = False
    has_told: bool = False
    #: Why a compiled kernel could not be written to the cache, if one could not.
    unsaved: OSError | None = None


process = Process()


@dataclass
class Spending:
    """What one kernel has spent as Python."""

    seconds: float = 0.0
    solves: int = 0
    last_solve: int = -1

    def admits(self, entries: int) -> bool:
        """Count a call on arrays of so many `entries`, and say whether to interpret it."""
        if self.last_solve != process.solves:
            self.last_solve, self.solves = process.solves, self.solves + 1
        is_cheap = self.seconds < SECONDS and entries <= ENTRIES
        return is_cheap and self.solves <= SOLVES and not process.is_eager
