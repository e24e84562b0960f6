"""The options of trfbb."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import optplug
from optplug import option


@dataclass(frozen=True, kw_only=True)
class Options(optplug.Options):
    """The variant, and the sizes of its three memories."""

    variant: Literal["default", "paper", "trust-region", "filter"] = option(
        "default", "The default, the paper's method, or one of its two baselines."
    )
    window: int = option(20, "Earlier values that the reference value looks back on (M).", low=0)
    chain: int = option(3, "Most trial points in one iteration (N).", low=1)
    filter_size: int = option(4, "Most vectors in the filter; 0 turns it off.", low=0)
