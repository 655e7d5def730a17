import os
import subprocess
import sys
import threading

import pytest
from distributed import LocalCluster

from wind_assets.core.parallel import batch_size, parallel_map, using_cluster

WORKERS = ["threads", "local threads", "processes"]


@pytest.mark.parametrize("workers", WORKERS)
@pytest.mark.parametrize("n_items", [0, 1, 2 * batch_size()])
def test_each_job_gives_its_result_in_order(workers, n_items):
    assert parallel_map(lambda number: 3 * number, range(n_items), workers=workers) == list(range(0, 3 * n_items, 3))


@pytest.mark.parametrize("workers", WORKERS)
def test_a_job_that_fails_raises_its_own_error(workers):
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda number: 1 / number, range(batch_size()), workers=workers)


def test_only_many_jobs_get_processes():
    few, many = (parallel_map(lambda _: os.getpid(), range(n), workers="processes") for n in (1, batch_size()))
    assert (few, os.getpid() in many) == ([os.getpid()], False)


def test_a_map_within_a_job_stays_on_its_thread():
    def threads(_):
        return {threading.get_ident(), *parallel_map(lambda _: threading.get_ident(), range(4))}

    assert list(map(len, parallel_map(threads, range(3)))) == [1, 1, 1]


def test_a_cluster_that_loses_its_workers_loses_no_job():
    def job(number):
        if number == 3 and os.getpid() != here:
            os._exit(1)
        return 3 * number

    here = os.getpid()
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        using_cluster(cluster.scheduler_address),
    ):
        assert parallel_map(job, range(8)) == list(range(0, 24, 3))


def test_a_job_can_start_while_another_thread_imports_torch(tmp_path):
    (tmp_path / "torch.py").write_text(
        "import __main__, time\n__main__.begun.set()\ntime.sleep(1)\nset_num_threads = set_flush_denormal = print\n"
    )
    code = "import threading; from wind_assets.core.parallel import parallel_map\n"
    code += "begun = threading.Event(); threading.Thread(target=__import__, args=['torch']).start(); begun.wait(60)\n"
    code += "print(parallel_map(abs, [-3]))"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["1", "True", "[3]"], done.stderr
