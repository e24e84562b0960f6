"""The options of trfbb."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import optplug
from optplug import option


@dataclass(frozen=True, kw_only=True)
class Options(optplug.Options):
    """The variant."""

    variant: Literal["default", "paper", "trust-region", "filter"] = option(
        "default", "The default, the paper's method, or one of its two baselines."
    )
