"""The options of trstep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import optplug
from optplug import option
from optplug_trstep.radius import RadiusRule


@dataclass(frozen=True, kw_only=True)
class Options(optplug.Options):
    """The variant, and the radius rule that may replace its own."""

    variant: Literal["default", "paper", "NEW1", "NEW0", "BTR1", "BTR0"] = option(
        "default", "The default, or one of the paper's four; `paper` is its best, `NEW1`."
    )
    rule: RadiusRule | None = option(None, "A radius rule in place of the variant's own.")

    @property
    def published(self) -> bool:
        """Whether the method runs as in the paper."""
        return self.variant != "default"
