"""Compiles kernels with numba, which loads when the first kernel is defined."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

_Function = TypeVar("_Function", bound=Callable[..., Any])
#: Sums of up to this many terms gain nothing measurable from being vectorised.
SHORT = 32


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(
    *, reorder: bool = False, bare: bool = False, defer: bool = False
) -> Callable[[_Function], _Function]: ...
def kernel(
    function: Any = None, /, *, reorder: bool = False, bare: bool = False, defer: bool = False
) -> Any:
    """Compile a function with numba on its first call, and cache it on disk where possible.

    Division by zero gives infinity or NaN, as in NumPy. Read-only and writable arrays compile
    separately. The cache is keyed on the whole source of the function's package, and of optplug.

    Parameters
    ----------
    reorder : bool
        Sums may be taken in any order, which lets them vectorise.
    bare : bool
        The kernel creates and returns no arrays, so it need not count references to them. It
        compiles sooner, and a call costs a third as much.
    defer : bool
        Until it is worth compiling, run it as Python on small arrays. The function and those that
        it calls must then mean the same in Python: no recursion, no sum of two booleans, no integer
        that overflows, and ``x * x`` for ``x**2``. The results are then equal to the last bit.
        Reordered sums would not be, so with `reorder` only `for_length` gives a deferred kernel.
    """
    import numba

    from optplug.compiler.dispatcher import Kernel, flags

    def decorate(function: _Function) -> _Function:
        if numba.config.DISABLE_JIT:
            return function
        built = Kernel(function, {}, flags(reorder, bare))
        built.is_deferred = defer
        return cast(_Function, built)

    return decorate if function is None else decorate(function)


def for_length(function: _Function, length: int) -> _Function:
    """Return the version of a ``kernel(reorder=True, defer=True)`` for sums of `length` terms.

    That for short sums takes them in order, so a small problem need not wait for the compiler.
    """
    return getattr(function, "in_order", function) if length <= SHORT else function


def fused(function: _Function) -> _Function:
    """Compile a function that calls many kernels into one, where the calls cost more than the work.

    That takes seconds and saves microseconds. So the function runs as Python, and calls its kernels
    one by one, unless ``optplug compile`` has been run or it has been called very often.

    Besides `bare` kernels, it may call plain functions by their global names, and the public
    methods of the named tuples among its arguments. All these must keep the rules of a kernel with
    `bare` and `defer`, and must not divide by zero. The attribute ``__wrapped__`` is always Python.
    """
    import numba

    from optplug.compiler.fusion import Fused

    if numba.config.DISABLE_JIT:
        return functools.wraps(function)(functools.partial(function))  # type: ignore[return-value]
    return cast(_Function, Fused(function))
