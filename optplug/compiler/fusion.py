"""Python code that calls many kernels, compiled with them into one when that has come to pay."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload, overload_method

from optplug.compiler.dispatcher import Kernel, flags
from optplug.compiler.policy import FUSED_CALLS, process

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class Fused:
    """A function that runs as Python until its machine code is in the cache or is worth making."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._calls = function, 0
        self._kernel = Kernel(function, {}, flags(reorder=False, bare=True))
        self._is_chosen = False
        functools.update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        if not self._is_chosen:
            self._calls += 1
            is_due = process.is_eager or self._calls > FUSED_CALLS
            if not (is_due or (self._calls == 1 and self._kernel.is_cached(args))):
                return self.function(*args)
            with global_compiler_lock:
                _declare(self.function)
                _declare_methods(args)
            self._is_chosen = True
        return self._kernel(*args)


_declared: set[Any] = set()


def _declare(function: Any) -> None:
    """Let compiled code call `function`, and the plain functions that it names."""
    if function not in _declared:
        _declared.add(function)
        overload(function, jit_options=_OPTIONS)(functools.wraps(function)(lambda *_: function))
        for name in function.__code__.co_names:
            if isinstance(callee := function.__globals__.get(name), FunctionType):
                _declare(callee)


def _declare_methods(value: Any) -> None:
    """Let compiled code call the public methods of the named tuples in `value`."""
    if isinstance(value, tuple):
        for name, method in vars(type(value)).items():
            if isinstance(method, FunctionType) and not name.startswith("_"):
                _declare(method)
                _declare_name(name)
        for item in value:
            _declare_methods(item)


@functools.cache
def _declare_name(name: str) -> None:
    """numba looks a method up by its name alone, for all classes of named tuples."""

    @overload_method(types.BaseNamedTuple, name, jit_options=_OPTIONS, strict=False)
    def find(self: Any, *args: Any) -> Any:
        method = getattr(self.instance_class, name, None)
        return method and (lambda self, *args: method(self, *args))
