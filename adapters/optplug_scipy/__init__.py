"""The translation between ``scipy.optimize.minimize`` and optplug."""

from optplug_scipy.front import minimize, scipy_method

__all__ = ["minimize", "scipy_method"]
