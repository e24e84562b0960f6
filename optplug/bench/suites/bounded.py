"""CUTEst's bound-constrained problems, with gradients."""

from dataclasses import replace

from optplug.bench import cutest
from optplug.bench.suites._smooth import BOUNDED_PEERS, UNCONSTRAINED

SUITE = replace(
    UNCONSTRAINED,
    cases=lambda _: cutest.names("bounded"),
    peers=BOUNDED_PEERS,
    solvers=("mscg", "L-BFGS-B"),
)
