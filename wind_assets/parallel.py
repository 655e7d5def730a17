"""The one place where work is spread over cores.

Whole jobs run side by side on one thread each. That beats threaded kernels on matrices this small, does not collapse
on a busy machine, and keeps results independent of the number of cores.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


def parallel_map(job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`job` of each item, in order. A call from inside a job runs in that job's thread."""
    if getattr(_thread, "is_worker", False):
        return [job(item) for item in items]
    with threadpool_limits(1):
        pool = ThreadPoolExecutor(_usable_cores(), initializer=_become_worker)
        try:
            return list(pool.map(job, items))
        finally:
            pool.shutdown(cancel_futures=True)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _become_worker() -> None:
    _thread.is_worker = True
    threadpool_limits(1, user_api="openmp")  # OpenMP's limit is per thread
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # or it would restore its own limit on first use
