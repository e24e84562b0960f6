"""The options of `ipo`."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any, Literal

from optplug import Options, option

CONSTANTS = ("c1", "c2", "shift1", "shift2", "scale1", "scale2")


@dataclass(frozen=True, kw_only=True)
class IpoOptions(Options):
    """The default variant has nothing to tune; the constants belong to ``variant="paper"``."""

    variant: Literal["default", "paper"] = option("default", "`paper` is the method as published.")
    checkpoint: Any = option(None, "A file that keeps the search, which resumes from it.")
    polish: bool = option(True, "Refine promising points with `mscg` or `neural`.")
    slopes: bool = option(True, "Use the slope term; turn it off to measure what it adds.")
    balls: int | None = option(None, "Paper: the number of balls, by default 50.", low=2)
    neighbours: int | None = option(
        None, "Paper: each ball sees only this many nearest ones, such as 3.", low=1
    )
    c1: float | None = option(None, "Paper: k1's height, by default 1/40 of the box.", low=0)
    c2: float | None = option(None, "Paper: k2's height, by default 2.5.", low=0)
    shift1: float | None = option(None, "Paper: the generation that halves k1, by default 100.")
    shift2: float | None = option(None, "Paper: the generation that halves k2, by default 100.")
    scale1: float | None = option(None, "Paper: how fast k1 falls, by default 0.025.", low=0)
    scale2: float | None = option(None, "Paper: how fast k2 rises, by default 0.05.", low=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("balls", "neighbours", *CONSTANTS):
            value = getattr(self, name)
            if value is not None and self.variant != "paper":
                raise ValueError(f"option {name!r} belongs to variant='paper'; set that or omit it")
            if value is not None and not math.isfinite(value):
                raise ValueError(f"option {name!r} is {value!r}; it must be finite")
        if self.variant == "paper" and not self.slopes:
            raise ValueError("option 'slopes' belongs to the default variant; set c1=0 instead")
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise ValueError(f"option 'checkpoint' is {self.checkpoint!r}; it must be a path")

    def constants(self) -> list[float | None]:
        return [getattr(self, name) for name in CONSTANTS]
