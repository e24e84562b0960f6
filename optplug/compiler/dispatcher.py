"""What a call of a kernel does while there is no machine code for its arguments' types.

Once there is, numba calls that from C and nothing here runs. numba has no public hook for either
a cache or this choice, so two of its private names are used: `_cache` and `_compile_for_args`.
"""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from optplug.compiler.cache import KernelCache
from optplug.compiler.interpreter import arrays_in, interpret, rebound, uncompiled
from optplug.compiler.policy import Spending, process
from optplug.resources.clock import paused

NOTICE = "optplug: compiling, which takes some seconds; `optplug compile` does it ahead of time"
#: Enough freedom for sums to vectorise, while NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract"}


def flags(reorder: bool, bare: bool) -> dict[str, Any]:
    """Return numba's options for a kernel."""
    return {
        "nopython": True,
        "error_model": "numpy",
        "nogil": True,
        "fastmath": _REORDER if reorder else False,
        "no_cfunc_wrapper": True,
        "_nrt": not bare,
    }


class Kernel(CPUDispatcher):
    """A compiled function, which is loaded from the cache, interpreted or compiled."""

    is_deferred = False

    def __init__(self, py_func: Any, locals: Any, targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions)
        self._cache = KernelCache(self)
        self._spending = Spending()
        self._uncached: set[tuple[Any, ...]] = set()

    @cached_property
    def in_order(self) -> Kernel:
        """This kernel, and those that it calls, with their sums taken as they are written."""
        function = rebound(self.py_func, lambda v: v.in_order if isinstance(v, Kernel) else v)
        function.__qualname__ += "_in_order"  # it names the machine code
        twin = Kernel(function, {}, self.targetoptions | {"fastmath": False})
        twin.is_deferred = self.is_deferred
        return twin

    def is_cached(self, args: tuple[Any, ...]) -> bool:
        """Whether the cache has machine code for these arguments."""
        return bool(self._cache.holds(self._signature(args)))

    def _compile_for_args(self, *args: Any) -> Callable[..., Any]:
        """Return the function to which numba then passes `args`."""
        with paused():
            return self._interpret if self._can_wait(args) else self._machine_code(args)

    def _can_wait(self, args: tuple[Any, ...]) -> bool:
        if not self.is_deferred or self.targetoptions["fastmath"] or self.py_func.__defaults__:
            return False
        if not self._spending.admits(sum(array.size for array in arrays_in(args))):
            return False
        signature = self._signature(args)
        if signature not in self._uncached and not self._cache.holds(signature):
            self._uncached.add(signature)
        return signature in self._uncached

    def _signature(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(map(self.typeof_pyval, args))

    def _interpret(self, *args: Any) -> Any:
        started = time.thread_time()
        try:
            with paused(), contextlib.suppress(Exception):
                return interpret(self._python, args)
        finally:
            self._spending.seconds += time.thread_time() - started
        with paused():  # Python raised, and the arguments are as they were
            compiled = self._machine_code(args)
        return compiled(*args)

    @cached_property
    def _python(self) -> Callable[..., Any]:
        return uncompiled(self)

    def _machine_code(self, args: tuple[Any, ...]) -> Callable[..., Any]:
        with global_compiler_lock, _without_collection():
            if _should_tell() and not self.is_cached(args):
                process.has_told = True
                print(NOTICE, file=sys.stderr, flush=True)
            return super()._compile_for_args(*args)


def _should_tell() -> bool:
    if process.has_told or process.is_eager or multiprocessing.parent_process():
        return False
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Hold back the garbage collector, whose passes over all objects are a tenth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
