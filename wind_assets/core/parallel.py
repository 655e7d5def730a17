"""The one place where work is shared among cores, or sent to a cluster.

Whole jobs run side by side on one thread each. That beats threaded kernels on matrices this small, does not collapse
on a busy machine, and keeps results independent of the number of cores.
"""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

from threadpoolctl import threadpool_limits

from wind_assets.errors import InputError

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")
Workers = Literal["threads", "local threads", "processes"]
"""A cluster takes all but `local threads`, whose data would cost more to send than to work on. `processes` are for
long jobs of tiny steps, in which threads would spend half their time handing over Python's lock."""

_thread = threading.local()
_clusters: list[Any] = []


@contextmanager
def using_cluster(scheduler: str | None) -> Iterator[None]:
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


def parallel_map(job: Callable[[Item], Result], items: Iterable[Item], *, workers: Workers = "threads") -> list[Result]:
    """`job` of each item, in order. A call from inside a job runs in that job's thread."""
    items = list(items)
    if getattr(_thread, "is_worker", False):
        return [job(item) for item in items]
    if _clusters and workers != "local threads":
        return _on_cluster(_clusters[-1], job, items)
    if workers == "processes" and len(items) >= batch_size():  # fewer would not repay the start of the processes
        return _in_processes(job, items)
    return _in_threads(job, items)


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """What some work on many farms gave, and the error of each farm that it had to leave out."""

    value: Result
    faults: dict[str, Exception]

    def or_raise(self) -> Result:
        """The value, for a caller who will not do without any farm."""
        for error in self.faults.values():
            raise error
        return self.value


def map_apart(job: Callable[[str], Result], names: Iterable[str]) -> Outcome[dict[str, Result]]:
    """As `parallel_map`, but by name, and one job's failure stops no other."""

    def attempt(name: str) -> Result | Exception:
        try:
            return job(name)
        except Exception as error:
            if isinstance(error, OSError):  # the disk's trouble is not one farm's
                raise
            return error

    names = list(names)
    results = dict(zip(names, parallel_map(attempt, names), strict=True))
    faults = {name: result for name, result in results.items() if isinstance(result, Exception)}
    return Outcome({name: result for name, result in results.items() if not isinstance(result, Exception)}, faults)


def batch_size() -> int:
    """How many jobs at a time keep every worker busy, for results that are too large to hold together."""
    n_workers = sum(_clusters[-1].nthreads().values()) if _clusters else 0
    return 2 * max(n_workers, _usable_cores())


def _in_threads(job: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    with threadpool_limits(1):
        executor = ThreadPoolExecutor(_usable_cores(), initializer=_become_worker)
        try:
            return list(executor.map(job, items))
        finally:
            executor.shutdown(cancel_futures=True)


def _in_processes(job: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    import cloudpickle
    from joblib.externals.loky import ProcessPoolExecutor

    packed_jobs = [cloudpickle.dumps(job)] * len(items)
    with ProcessPoolExecutor(_usable_cores()) as executor:
        return list(executor.map(_run_packed, packed_jobs, map(cloudpickle.dumps, items)))


def _on_cluster(client: Any, job: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    """What the cluster loses is done here. Dask cannot make scattered data again once its worker has gone."""
    import cloudpickle
    from distributed import KilledWorker

    if not items:
        return []
    results: dict[int, Result] = {}
    losses = (CancelledError, KilledWorker, OSError)
    with suppress(*losses):
        # Sent once and as plain bytes, or Dask would copy the job's data into every task and look inside it.
        parts = [cloudpickle.dumps(part) for part in (job, *items)]
        packed_job, *packed = client.scatter(parts, hash=False, timeout=60)
        futures = [client.submit(_run_packed, packed_job, item, pure=False) for item in packed]
        for place, future in enumerate(futures):
            with suppress(*losses):
                results[place] = future.result()
    lost = [place for place in range(len(items)) if place not in results]
    if lost:
        log.warning("The cluster lost %d of %d jobs, which are done on this machine", len(lost), len(items))
        results |= zip(lost, _in_threads(job, [items[place] for place in lost]), strict=True)
    return [results[place] for place in range(len(items))]


def _run_packed(job: bytes, item: bytes) -> Any:
    import cloudpickle

    function = cloudpickle.loads(job)
    argument = cloudpickle.loads(item)
    _become_worker()
    threadpool_limits(1)
    return function(argument)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _become_worker() -> None:
    _thread.is_worker = True
    threadpool_limits(1, user_api="openmp")  # OpenMP's limit is per thread
    keep_torch_to_one_thread()


def keep_torch_to_one_thread() -> None:
    """Within a job. Whatever imports torch late calls this again."""
    if "torch" in sys.modules and getattr(_thread, "is_worker", False):
        import torch  # waits for another thread that is still importing it

        torch.set_num_threads(1)  # or it would restore its own limit on first use
        torch.set_flush_denormal(True)  # a processor crawls on the tiny numbers that training leaves behind
