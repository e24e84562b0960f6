"""The checks by which the driver, and never a method, grants success."""

from optplug.verify.judge import Judge
from optplug.verify.verdict import Verdict, split_gradient

__all__ = ["Judge", "Verdict", "split_gradient"]
