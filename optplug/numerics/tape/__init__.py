"""Algebraic models: expressions in prefix notation, with exact sparse derivatives.

A front end writes its objective and rows as one `Program`, in the codes of `Op`, and wraps it in a
`Model`. The same few compiled kernels run every model, so nothing is compiled per model.
"""

from optplug.numerics.tape.codes import Op, Program
from optplug.numerics.tape.model import Model

__all__ = ["Model", "Op", "Program"]
