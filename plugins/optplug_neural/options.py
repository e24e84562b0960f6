"""The options of `neural`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from optplug import Options, option

Network = Literal["paper", "nazemi", "projection", "penalty", "gradient", "fischer-burmeister"]


@dataclass(frozen=True, kw_only=True)
class NeuralOptions(Options):
    """The common options, and the choice of the flow and of how it is followed."""

    variant: Literal["default", "paper"] = option(
        "default", "`default` takes large implicit steps; `paper` integrates the published flow."
    )
    network: Network = option("paper", "The flow that `variant='paper'` integrates.")
    integrator: Literal["LSODA", "RK45"] = option(
        "LSODA", "SciPy's integrator for that flow; `RK45` is the paper's, and slow if it is stiff."
    )
    gamma: float = option(1e4, "The weight γ of `network='penalty'`.", low=0)
