"""The names under which Pyomo's two factories know optplug."""

from __future__ import annotations

from typing import Any

import pyomo.environ
from pyomo.contrib.solver.common.factory import SolverFactory

import optplug
from optplug_pyomo.classic import ClassicInterface
from optplug_pyomo.solver import Solver


@optplug.hookimpl
def optplug_method_registered(method: optplug.Method) -> None:
    """Publish a method as ``optplug.<name>``."""
    publish(f"optplug.{method.name}", method.name, method.summary)


def publish(name: str, method: str, summary: str) -> None:
    """Register `method` under `name` in both factories."""
    solver = type("Solver", (Solver,), {"method": method, "__doc__": summary})
    classic = type("ClassicSolver", (ClassicInterface, solver), {"__doc__": summary})
    SolverFactory.register(name, doc=summary)(solver, classic)


class _StandIn:
    """Remembers what ``"ipopt"`` meant, and restores that at the end of a ``with`` block."""

    def __init__(self) -> None:
        factories = (SolverFactory, pyomo.environ.SolverFactory)
        self._before = [(f, f.get_class("ipopt"), f.doc("ipopt")) for f in factories]

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        (_, solver, summary), (classic_factory, classic, classic_summary) = self._before
        SolverFactory.register("ipopt", doc=summary)(solver, classic)
        classic_factory.register("ipopt", classic_summary)(classic)


def stand_in_for_ipopt(method: Any = "neural") -> _StandIn:
    """Make ``SolverFactory("ipopt")`` give optplug, for code that hard-codes that name.

    Parameters
    ----------
    method : str
        The method that stands in.

    Returns
    -------
    context manager
        The change takes effect at once and lasts; in a ``with`` statement it ends with the block.
    """
    name, stand_in = optplug.get_method(method).name, _StandIn()
    publish("ipopt", name, f"optplug's {name}, standing in for Ipopt")
    return stand_in
