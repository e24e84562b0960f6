"""Pictures of runs and benchmarks. Each function draws on `ax`, or on new axes, and returns them.

Those of a run need its history: solve with the option ``history=True``.
"""

from optplug.plots.curves import convergence, trust_radius
from optplug.plots.plane import contour, path, swarm, trajectories
from optplug.plots.profiles import data_profile, performance_profile

__all__ = [
    "contour",
    "convergence",
    "data_profile",
    "path",
    "performance_profile",
    "swarm",
    "trajectories",
    "trust_radius",
]
