"""The options of ``mscg``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import optplug
from optplug import option

Beta = Literal["mscg", "hs", "fr", "prp", "prp+", "cd", "ls", "dy", "dl", "yt", "hz", "zero"]


@dataclass(frozen=True, kw_only=True)
class Options(optplug.Options):
    """A variant is a set of these choices."""

    variant: Literal["default", "paper"] = option(
        "default", "`paper` is the published method: no preconditioner, and z at every step."
    )
    beta: Beta = option(
        "mscg",
        "The formula for β: the paper's, Hestenes–Stiefel, Fletcher–Reeves, Polak–Ribière–Polyak "
        "(plain or truncated), conjugate descent, Liu–Storey, Dai–Yuan, Dai–Liao, Yabe–Takano, "
        "Hager–Zhang, or 0.",
    )
    memory: int | None = option(
        None,
        "Pairs in the preconditioner; 0 is the paper's method. By default 100 or more up to "
        "n = 1,000, falling to 10, and 0 with a classical β.",
        low=0,
    )
    rho: float = option(0.7, "The weight ρ of function values in z; 0 is Fatemi's method.", low=0)
    t: float = option(0.1, "The parameter of Dai–Liao and Yabe–Takano.", low=0)

    def pairs(self, n: int) -> int:
        """Return the number of pairs to keep for `n` variables."""
        if self.memory is not None:
            return self.memory
        if self.variant == "paper" or self.beta not in ("mscg", "zero"):
            return 0
        # Small problems can afford more memory than they have dimensions, and profit from it.
        return min(max(100, 10 * n), max(10, 100_000 // n))
