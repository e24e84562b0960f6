"""The suffixes that a model hands to the solver: scaling factors and warm starts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optplug import Scaling, Vector
from optplug_pyomo.expressions import Unsupported


def local_name(suffix: Any) -> str:
    """Return a suffix's name within its block, in either modelling layer."""
    return str(getattr(suffix, "storage_key", None) or suffix.local_name)


class Exports:
    """Reads suffixes for these variables and constraints. An outer block's entry has precedence."""

    def __init__(self, suffixes: list[Any], variables: list[Any], constraints: list[Any]) -> None:
        self._suffixes, self._variables, self._constraints = suffixes, variables, constraints

    def refuse_sos(self) -> None:
        """Refuse special ordered sets that are declared in AMPL's way."""
        for suffix in self._named("sosno"):
            raise Unsupported(
                f"optplug cannot solve the SOS sets of the suffix {suffix.name}; "
                "state them with binary variables"
            )

    def scaling(self, objective: Any) -> Scaling | None:
        """Return the factors of ``scaling_factor``. Their signs change no solution."""
        if not self._named("scaling_factor"):
            return None
        components = [*self._variables, *self._constraints, objective]
        factors = np.abs(self._read("scaling_factor", components, 1.0))
        for i in np.flatnonzero(~((factors > 0) & (factors < math.inf)))[:1]:
            raise ValueError(
                f"the scaling_factor of {components[i].name} is {factors[i]}; "
                "make it finite and not zero"
            )
        n = len(self._variables)
        return Scaling(float(factors[-1]), factors[:n], factors[n:-1])

    def multipliers(self) -> tuple[Vector | None, Vector | None]:
        """Return the duals and the reduced costs to start from, where the model has them."""
        duals = self._read("dual", self._constraints, 0.0) if self._named("dual") else None
        for names in (["ipopt_zL_in", "ipopt_zU_in"], ["rc"]):
            if any(self._named(name) for name in names):
                return duals, np.sum([self._read(n, self._variables, 0.0) for n in names], axis=0)
        return duals, None

    def _named(self, name: str) -> list[Any]:
        return [suffix for suffix in self._suffixes if local_name(suffix) == name and len(suffix)]

    def _read(self, name: str, components: list[Any], default: float) -> Vector:
        """Return each component's own entry, or its container's, or that under the key None."""
        table = {id(key): entry for s in self._named(name)[::-1] for key, entry in s.items()}
        default, values = table.get(id(None), default), []
        for component in components:
            entry = table.get(id(component))
            if entry is None and hasattr(component, "parent_component"):
                entry = table.get(id(component.parent_component()))
            try:
                values.append(float(default if entry is None else entry))
            except (TypeError, ValueError):
                message = f"the {name} of {component.name} is {entry!r}; make it a number"
                raise ValueError(message) from None
        return np.array(values)
