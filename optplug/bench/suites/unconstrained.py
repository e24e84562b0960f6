"""CUTEst's unconstrained problems, with gradients."""

from optplug.bench.suites._smooth import UNCONSTRAINED as SUITE

__all__ = ["SUITE"]
