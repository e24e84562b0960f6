"""The default variant for nonlinear constraints and nonconvex objectives."""

from optplug_neural.nonlinear.flow import iterate

__all__ = ["iterate"]
