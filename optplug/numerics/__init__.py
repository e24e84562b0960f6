"""Parts for the authors of methods. Each submodule's ``__all__`` lists what it offers."""

from optplug.arrays import dot, largest
from optplug.compiler import for_length, fused, kernel
from optplug.resources.blas import dense_algebra
from optplug.resources.clock import check_time, now
from optplug.resources.helper import interruptible
from optplug.resources.memory import require_memory

__all__ = [
    "check_time",
    "dense_algebra",
    "dot",
    "for_length",
    "fused",
    "interruptible",
    "kernel",
    "largest",
    "now",
    "require_memory",
]
