"""The default variant for nonlinear constraints and nonconvex objectives."""

from optplug_neural.nonlinear.attempts import iterate

__all__ = ["iterate"]
