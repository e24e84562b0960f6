"""Starts a worker process, gives it jobs, and kills it when it passes its allowance."""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO, Any

import psutil

from optplug.bench.records import Record
from optplug.bench.worker import SET_UP, Allowance, Job, Refusal

ONE_THREAD = dict.fromkeys(
    (f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}
START = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
sys.path[:] = sys.argv[1:]
from optplug.bench.worker import serve
serve()
"""
POLL_SECONDS = 0.2
# A deadlocked solver uses no CPU time. Wall time ends it, with room for a busy machine.
WALL_FACTOR = 20


class Sandbox:
    """One worker process, started on demand and again after each kill or crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.cancelled = False

    def run(self, job: Job) -> Record | Refusal:
        process = self._process or self._start()
        assert process.stdin
        with suppress(OSError):  # a dead worker is reported below
            pickle.dump(job, process.stdin)
            process.stdin.flush()
        cpu_limit, wall_limit = _cpu_time(process) + SET_UP, time.monotonic() + WALL_FACTOR * SET_UP
        while not self.cancelled:
            try:
                reply = self._replies.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if _cpu_time(process) > cpu_limit or time.monotonic() > wall_limit:
                    self.close()
                    return job.record("limit", message="Killed after passing the time limit.")
                continue
            if reply is None:
                self.close()
                message = f"The process ended with code {process.returncode}."
                return job.record("crashed", message=message)
            used, message = reply
            if not isinstance(message, Allowance):
                return message
            cpu_limit = used + message.seconds
            wall_limit = time.monotonic() + WALL_FACTOR * message.seconds
        self.close()
        return Refusal("The benchmark was stopped.")

    def _start(self) -> subprocess.Popen[bytes]:
        # Not multiprocessing: Dask's workers are daemons, which it forbids to have children.
        self._process = subprocess.Popen(
            [sys.executable, "-c", START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
        )
        self._replies = queue.SimpleQueue()
        arguments = (self._process.stdout, self._replies)
        threading.Thread(target=_forward, args=arguments, daemon=True).start()
        return self._process

    def close(self) -> None:
        process, self._process = self._process, None
        if process and process.stdin:
            with suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            with suppress(OSError):
                process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_SECONDS)  # keeps a crashed process's own exit code
            process.kill()
            process.wait()


def _forward(stream: IO[bytes], replies: queue.SimpleQueue[Any]) -> None:
    with stream, suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(stream))
    replies.put(None)


def _cpu_time(process: subprocess.Popen[bytes]) -> float:
    try:
        times = psutil.Process(process.pid).cpu_times()
    except psutil.Error:
        return 0.0
    return times.user + times.system
