"""CUTEst's constrained problems with up to 100 variables and rows, with second derivatives."""

from optplug.bench.suites._constrained import suite

SUITE = suite("constrained", 2, ("neural", "ipopt"))
