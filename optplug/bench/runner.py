"""Runs jobs, a case at a time, in local worker processes or on a Dask cluster."""

from __future__ import annotations

import queue
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from optplug.bench.records import Record
from optplug.bench.sandbox import Sandbox
from optplug.bench.worker import Job, Refusal

Outcomes = list[tuple[Job, Record | Refusal]]

# On a Dask worker, the sandboxes that no task is using. They end when it does.
_idle: queue.SimpleQueue[Sandbox] = queue.SimpleQueue()


def run_locally(batches: Sequence[Sequence[Job]], workers: int) -> Generator[Outcomes]:
    """Each batch's outcomes, as they come."""
    sandboxes = [Sandbox() for _ in range(workers)]
    idle: queue.SimpleQueue[Sandbox] = queue.SimpleQueue()
    for sandbox in sandboxes:
        idle.put(sandbox)
    pool = ThreadPoolExecutor(workers)
    try:
        for future in as_completed([pool.submit(_run, batch, idle) for batch in batches]):
            yield future.result()
    finally:
        for sandbox in sandboxes:
            sandbox.cancelled = True
        pool.shutdown(cancel_futures=True)
        for sandbox in sandboxes:
            sandbox.close()


def run_on_dask(batches: Sequence[Sequence[Job]], address: str) -> Generator[Outcomes]:
    """Each batch's outcomes, from the cluster whose scheduler is at `address`."""
    try:
        import distributed
    except ImportError:
        raise ValueError("--dask needs Dask: pip install distributed") from None
    with distributed.Client(address, set_as_default=False) as client:
        futures = [client.submit(_run_remotely, batch, pure=False) for batch in batches]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


def _run_remotely(batch: Sequence[Job]) -> Outcomes:
    return _run(batch, _idle)


def _run(batch: Sequence[Job], idle: queue.SimpleQueue[Sandbox]) -> Outcomes:
    try:
        sandbox = idle.get_nowait()
    except queue.Empty:
        sandbox = Sandbox()
    try:
        return [(job, sandbox.run(job)) for job in batch if not sandbox.cancelled]
    finally:
        idle.put(sandbox)
