"""Evaluation of one function at many points, in parallel."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import types
from collections.abc import Callable, Iterable
from typing import Any

from optplug.arrays import Vector

#: These set the threads of NumPy's libraries; left alone, each process would take every core.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
#: Seconds between a worker's looks at whether the process that started it is still there.
_WATCH = 0.5


class Workers:
    """Maps `function` over points with a count of processes, a map, an executor or a Dask client.

    Lambdas and closures are sent by value. An exception is raised here with its traceback there.
    """

    def __init__(self, function: Callable[[Vector], Any], workers: Any) -> None:
        self._call, self._workers = _Call(function), workers
        self._pool: Any = None
        self._task: Any = None

    def map(self, points: Vector) -> list[Any]:
        """Return the function's value at each row of `points`, in order."""
        workers, rows = self._workers, [x.copy() for x in points]
        if isinstance(workers, int):
            if workers == 1:
                return [self._call.function(x) for x in rows]
            if self._pool is None:
                self._pool, self._task = _start_pool(workers, self._call.packed)
            return _collect([self._pool.submit(self._task, x) for x in rows])
        if hasattr(workers, "gather"):  # Dask, which would take equal points for one task
            return _gather(workers, workers.map(self._call, rows, key="optplug", pure=False))
        if hasattr(workers, "submit"):
            return _collect([workers.submit(self._call, x) for x in rows])
        values = _checked(getattr(workers, "map", workers)(self._call, rows))
        if len(values) != len(rows):
            raise ValueError(
                f"workers returned {len(values)} values for {len(rows)} points; "
                "it must work like map(function, points)"
            )
        return values

    def close(self) -> None:
        """Stop the processes that were started here; a user's executor stays open."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _collect(futures: list[Any]) -> list[Any]:
    try:
        return _checked(future.result() for future in futures)
    finally:  # after an error or Ctrl-C, the user's executor must not go on with the rest
        for future in futures:
            future.cancel()


def _gather(client: Any, futures: list[Any]) -> list[Any]:
    try:
        return _checked(client.gather(futures))
    except BaseException:
        with contextlib.suppress(Exception):  # the cluster's loss may be the error
            client.cancel(futures)
        raise


def _checked(results: Iterable[Any]) -> list[Any]:
    values = []
    for result in results:
        if isinstance(result, _Failure):
            raise result.error
        values.append(result)
    return values


class _Call:
    """The function in a form that plain pickle can send, and that returns its exceptions."""

    def __init__(self, function: Callable[[Vector], Any]) -> None:
        self.function = function

    def __call__(self, x: Vector) -> Any:
        try:
            return self.function(x if x.flags.writeable else x.copy())
        except Exception as error:
            return _Failure(error)

    @functools.cached_property
    def packed(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self.function))
        except Exception as error:
            raise TypeError(
                f"the objective cannot be sent to other processes ({error}); create that object "
                "inside the function, or give workers=concurrent.futures.ThreadPoolExecutor()"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.packed,)


@functools.lru_cache(maxsize=1)
def _unpack(packed: bytes) -> _Call:
    call = _Call(pickle.loads(packed))
    call.packed = packed  # a scheduler passes it on
    return call


class WorkerTraceback(Exception):
    """The cause of an exception from another process: where it was raised there."""


class _Failure:
    """An exception on its way back. Some cannot be unpickled, and would break or hang a pool."""

    def __init__(self, error: BaseException, text: str = "") -> None:
        self.error, self.text = error, text

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        packed = b""
        with contextlib.suppress(Exception):
            packed = cloudpickle.dumps(self.error)
        return _arrive, (packed, self.text or "".join(traceback.format_exception(self.error)))


def _arrive(packed: bytes, text: str) -> _Failure:
    try:
        error = pickle.loads(packed)
    except Exception:
        error = RuntimeError(f"the objective raised {text.splitlines()[-1]}")
    error.__cause__ = WorkerTraceback(f"in a worker\n{text}")
    return _Failure(error, text)


def _start_pool(count: int, packed: bytes) -> tuple[Any, Callable[[Vector], Any]]:
    """Return a pool that is sent the function once, and the task that calls it there.

    The nested functions travel by value, so a process need not spend a second importing optplug.
    """
    import loky

    parent, home, pause = os.getpid(), "_optplug_worker", _WATCH

    def end_with_parent() -> None:  # one that is killed cannot stop its pool
        while os.getppid() == parent:
            time.sleep(pause)
        os._exit(1)

    def install() -> None:
        sys.modules[home] = module = types.ModuleType(home)
        vars(module)["load"] = functools.cache(lambda: pickle.loads(packed))
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the parent's to handle
        if os.name == "posix":
            threading.Thread(target=end_with_parent, daemon=True).start()

    def task(x: Any) -> Any:
        try:
            return sys.modules[home].load()(x)
        except Exception as error:
            return importlib.import_module("optplug.workers")._Failure(error)

    cores = loky.cpu_count()
    count = cores if count == -1 else count
    share = str(max(1, cores // count))
    threads = {name: os.environ.get(name, share) for name in _THREAD_VARIABLES}
    return loky.ProcessPoolExecutor(count, initializer=install, env=threads), task
