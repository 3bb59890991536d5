"""Threads for kernels that release the GIL."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

J = TypeVar("J")
R = TypeVar("R")


def thread_count(threads: int | None) -> int:
    """The setting, or else one for each core that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return threads or (len(affinity(0)) if affinity else os.cpu_count() or 1)


def map_jobs(function: Callable[[J], R], jobs: Sequence[J], threads: int) -> list[R]:
    """The results in order. The caller's thread takes the first job, which saves waking one more."""
    if min(threads, len(jobs)) < 2:
        return [function(job) for job in jobs]
    futures = [_pool(threads - 1, os.getpid()).submit(function, job) for job in jobs[1:]]
    try:
        results = {0: function(jobs[0])}
        for at in range(len(futures), 0, -1):  # Then those that no other thread has begun, from the back.
            if futures[at - 1].cancel():
                results[at] = function(jobs[at])
    finally:
        wait([future for future in futures if not future.cancel()])
    return [results[at] if at in results else futures[at - 1].result() for at in range(len(jobs))]


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Shared by all streams. Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(threads, "kernel")
