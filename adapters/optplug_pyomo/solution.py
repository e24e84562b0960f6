"""A result's values, duals and reduced costs, by component."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from optplug import Result, Vector
from optplug_pyomo.suffixes import local_name
from optplug_pyomo.translation import Translation

logger = logging.getLogger("pyomo.optplug")

#: The import suffixes that a solve fills.
SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


class Loader(SolutionLoader):
    """Loads a result into its model. Unless it is `valid`, every request raises."""

    def __init__(self, translation: Translation, result: Result, valid: bool) -> None:
        self._translation, self._result, self._valid = translation, result, valid

    def get_number_of_solutions(self) -> int:
        """Return 1, or 0 if there is no point to load."""
        return int(self._valid)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        """Return the variables' values."""
        self._demand_point()
        return _select(self._translation.variables, self._result.x, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        """Return the change of the optimum per unit of each constraint's bound."""
        if not self._valid or self._result.multipliers is None:
            raise NoDualsError()
        duals = _select(self._translation.constraints, self._result.multipliers, cons_to_load)
        return dict(duals.items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        """Return the change of the optimum per unit of each variable's bound."""
        if not self._valid or self._result.bound_multipliers is None:
            raise NoReducedCostsError()
        return _select(self._translation.variables, self._result.bound_multipliers, vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        """Set the variables' values."""
        self._demand_point()
        pairs: Any = zip(self._translation.variables, self._result.x.tolist(), strict=True)
        for variable, value in (
            pairs if vars_to_load is None else self.get_vars(vars_to_load).items()
        ):
            variable.set_value(value, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        """Clear every import suffix, and fill the outermost of each name that optplug knows."""
        self._demand_point()
        outermost: dict[str, Any] = {}
        for suffix in self._importing():
            suffix.clear()
            outermost.setdefault(local_name(suffix), suffix)
        for name, (components, values) in self.suffix_values().items():
            outermost[name].update(zip(components, values, strict=True))

    def suffix_values(self, also: Sequence[str] = ()) -> dict[str, tuple[list[Any], list[float]]]:
        """Return components and values for the model's import suffixes, and for those in `also`."""
        wanted = {*also, *map(local_name, self._importing())}
        translation, result, found = self._translation, self._result, {}
        for name in wanted.intersection(SUFFIXES):
            values = result.multipliers if name == "dual" else result.bound_multipliers
            if values is None:
                if result.success:
                    logger.warning(f"{result.method} gives no multipliers: '{name}' stays empty.")
                continue
            if name != "dual":
                values = translation.model.bound_suffixes(values)[name]
            components = translation.constraints if name == "dual" else translation.variables
            found[name] = components, values.tolist()
        return found

    def _importing(self) -> list[Any]:
        return [s for s in self._translation.suffixes if s.direction & s.IMPORT]

    def _demand_point(self) -> None:
        if not self._valid:
            raise NoSolutionError(f"{NoSolutionError.default_message} {self._result.message}")


def _select(components: list[Any], values: Vector, wanted: Sequence[Any] | None) -> Any:
    """Return the values by component; one that was not part of the solve is left out."""
    found = ComponentMap(zip(components, values.tolist(), strict=True))
    return found if wanted is None else ComponentMap((c, found[c]) for c in wanted if c in found)
