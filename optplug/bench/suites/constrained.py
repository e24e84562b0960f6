"""CUTEst's constrained problems with up to 100 variables and rows, from first derivatives."""

from optplug.bench.suites._constrained import suite

SUITE = suite("constrained", 1, ("neural", "trust-constr", "SLSQP"))
