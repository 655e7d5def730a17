"""The one place where work is spread over cores, or over a cluster.

Whole jobs run side by side on one thread each. That beats threaded kernels on matrices this small, does not collapse
on a busy machine, and keeps results independent of the number of cores.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from wind_assets.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()
_clusters: list[Any] = []


@contextmanager
def spread_over(scheduler: str | None) -> Iterator[None]:
    """Within it, `parallel_map` uses the Dask cluster at this address, if there is one."""
    if scheduler is None:
        yield
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=20, set_as_default=False)
    except ImportError as error:
        raise InputError("dask_scheduler needs the extra `dask`: pip install '.[dask]'.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"dask_scheduler: no scheduler answers at {scheduler}: {error}") from error
    with client:
        _clusters.append(client)
        try:
            yield
        finally:
            _clusters.pop()


def parallel_map(job: Callable[[Item], Result], items: Iterable[Item], *, local: bool = False) -> list[Result]:
    """`job` of each item, in order. A call from inside a job runs in that job's thread."""
    if getattr(_thread, "is_worker", False):
        return [job(item) for item in items]
    if _clusters and not local:
        return _on_cluster(_clusters[-1], job, list(items))
    with threadpool_limits(1):
        pool = ThreadPoolExecutor(_usable_cores(), initializer=_become_worker)
        try:
            return list(pool.map(job, items))
        finally:
            pool.shutdown(cancel_futures=True)


def map_in_batches(job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`parallel_map` for results too large to hold together. A cluster still gets every item at once."""
    remaining = iter(items)
    while batch := list(islice(remaining, None if _clusters else 2 * _usable_cores())):
        yield from parallel_map(job, batch)


def map_in_turns(job: Callable[[Item], Iterator[Result]], items: Iterable[Item], n_steps: int) -> list[Result]:
    """The last of each job's `n_steps` results. Taking turns, five long jobs keep two cores busy to the end."""
    if _clusters:
        return parallel_map(lambda item: list(job(item))[-1], items)
    runs = [(threading.Lock(), job(item)) for item in items]
    latest: dict[int, Result] = {}

    def advance(place: int) -> None:
        lock, steps = runs[place]
        with lock:
            latest.update((place, result) for result in islice(steps, 1))

    parallel_map(advance, [*range(len(runs))] * n_steps)
    return [latest[place] for place in range(len(runs))]


def on_one_thread(job: Callable[[], Result]) -> Result:
    """For work of such small steps that a second thread, ours or a library's, would only slow it."""
    return parallel_map(lambda _: job(), [None], local=True)[0]


def process_map(job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """For many long jobs of tiny steps, in which threads would spend half their time handing over Python's lock."""
    items = list(items)
    if _clusters or len(items) < 2 * _usable_cores():  # too few to repay the start of the processes
        yield from parallel_map(job, items)
        return
    import cloudpickle
    from joblib.externals.loky import ProcessPoolExecutor

    with ProcessPoolExecutor(_usable_cores()) as pool:
        yield from pool.map(_run_packed, [cloudpickle.dumps(job)] * len(items), map(cloudpickle.dumps, items))


def _on_cluster(client: Any, job: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    import cloudpickle

    if not items:
        return []
    # Sent once and as plain bytes, or Dask would copy the job's data into every task and look inside it.
    packed_job, *packed = client.scatter([cloudpickle.dumps(part) for part in (job, *items)], hash=False, timeout=60)
    return list(client.gather([client.submit(_run_packed, packed_job, item, pure=False) for item in packed]))


def _run_packed(job: bytes, item: bytes) -> Any:
    import cloudpickle

    function, argument = cloudpickle.loads(job), cloudpickle.loads(item)
    _become_worker()
    threadpool_limits(1)
    return function(argument)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _become_worker() -> None:
    _thread.is_worker = True
    threadpool_limits(1, user_api="openmp")  # OpenMP's limit is per thread
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # or it would restore its own limit on first use
        torch.set_flush_denormal(True)  # a processor crawls on the tiny numbers that training leaves behind
