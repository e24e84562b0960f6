"""Importing this module makes every method a Pyomo solver.

``SolverFactory("optplug.neural")`` is the method ``neural``, and ``SolverFactory("optplug")`` lets
optplug choose, in both the classic factory and that of ``pyomo.contrib.solver``.
"""

from optplug_pyomo import stand_in_for_ipopt, to_problem

__all__ = ["stand_in_for_ipopt", "to_problem"]
