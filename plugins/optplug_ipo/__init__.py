"""Inclined planes system optimisation: global search without derivatives."""

from collections.abc import Iterator

import optplug
from optplug_ipo.asktell import AskTell
from optplug_ipo.options import IpoOptions

__all__ = ["AskTell"]


def _iterate(problem: optplug.Problem, options: IpoOptions) -> Iterator[optplug.State]:
    """Inclined planes system optimisation: global search that needs no derivatives or tuning."""
    from optplug_ipo.method import iterate  # loads numba

    return iterate(problem, options)


@optplug.hookimpl
def optplug_methods() -> list[optplug.Method]:
    handles = {"bounds", "fixed", "linear", "nonlinear", "integers"}
    return [optplug.Method("ipo", _iterate, IpoOptions, handles, derivatives=0, is_global=True)]
