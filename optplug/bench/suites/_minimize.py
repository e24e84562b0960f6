"""Solvers for the suites whose tasks are the arguments of `minimize`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import scipy.optimize

import optplug
from optplug.bench import Answer, Trial

COUNTERS = {"fun": "nfev", "jac": "njev", "hess": "nhev", "hessp": "nhev"}


def watched(arguments: Mapping[str, Any], trial: Trial) -> dict[str, Any]:
    """`minimize`'s arguments, with the functions counted and the solver's options added."""
    found = dict(arguments)
    for name, counter in COUNTERS.items():
        if callable(found.get(name)):
            found[name] = trial.watch(found[name], counter)
    return found | {"options": {**found.get("options", {}), **trial.options}}


def installed(arguments: Mapping[str, Any], trial: Trial) -> Answer:
    return Answer.of(optplug.minimize(method=trial.name, **watched(arguments, trial)))


def from_scipy(arguments: Mapping[str, Any], trial: Trial) -> Answer:
    return Answer.of(scipy.optimize.minimize(method=trial.name, **watched(arguments, trial)))


def scipy_peers(*names: str) -> dict[str, Callable[[Any, Trial], Answer]]:
    return dict.fromkeys(names, from_scipy)
