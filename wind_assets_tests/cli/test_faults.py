"""Runs that die. `make test-faults` sets `KILLS` to try many more moments, in a lake's first run too."""

import errno
import os
import random
import signal
import subprocess
import sys

import pandas as pd
import pyarrow.parquet as pq
import pytest

from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.model import Model
from wind_assets.service.champions import serving_versions
from wind_assets_tests.support import FLEET_TABLES, RUN_OPTIONS, copy_of

pytestmark = pytest.mark.slow

N_KILLS = int(os.environ.get("KILLS", "1"))
NIGHT = ["nightly", "--now", "2024-02-26T23:00"]


def places(folder, lake):
    return ["--data", str(folder), "--lake", str(lake.root)]


def assert_opens_whole(lake):
    for name in SCHEMAS:
        if lake.has(name):
            assert SCHEMAS[name].problems(pd.read_parquet(lake.root / name)) == []
    for version in serving_versions(lake.read_or_empty("champions")).values():
        Model.load(lake.weights, version)


def assert_same_tables(lake, expected):
    for name in FLEET_TABLES:
        found, wanted = (one.read(name).drop(columns="created_at", errors="ignore") for one in (lake, expected))
        pd.testing.assert_frame_equal(found, wanted, obj=name)


@pytest.fixture(scope="session")
def after_the_night(lake, fleet_folder, made_once):
    def run(root):
        assert main([*NIGHT, *places(fleet_folder, copy_of(lake, root))]) == 0

    return Lake(made_once("night", run))


def run_and_kill(arguments, n_renames, delay_s):
    """In a process of its own, killed just after it starts to put its n-th file in place, or at its last."""
    program = f"""
import os, signal, sys, threading
from wind_assets.cli import main

left = {n_renames}
def count(event, details):
    global left
    if event == "os.rename" and str(details[1]).endswith("index.html"):
        os.kill(os.getpid(), signal.SIGKILL)
    if event == "os.rename" and "__pycache__" not in str(details[0]) and (left := left - 1) == 0:
        threading.Timer({delay_s}, os.kill, (os.getpid(), signal.SIGKILL)).start()
sys.addaudithook(count)
main(sys.argv[1:])
"""
    assert subprocess.run([sys.executable, "-c", program, *arguments], check=False).returncode == -signal.SIGKILL


@pytest.mark.parametrize("seed", range(N_KILLS))
def test_a_killed_run_loses_nothing_and_the_next_recovers(request, lake, fleet_folder, tmp_path, seed):
    rng, first_run = random.Random(seed), seed % 6 == 5
    victim = Lake(tmp_path / "lake") if first_run else copy_of(lake, tmp_path / "lake")
    arguments = [*(["run", *RUN_OPTIONS] if first_run else NIGHT), *places(fleet_folder, victim)]
    run_and_kill(arguments, rng.randint(1, 110 if first_run else 40), rng.choice([0, 0.01, 0.3]) * rng.random())
    assert_opens_whole(victim)
    assert main(arguments) == 0
    assert_same_tables(victim, lake if first_run else request.getfixturevalue("after_the_night"))


def test_a_full_disk_loses_nothing_and_the_next_run_recovers(
    own_lake, fleet_folder, after_the_night, monkeypatch, capsys
):
    def fill_up(writer, table):
        if "promoted" in table.column_names:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_table(writer, table)

    write_table = pq.ParquetWriter.write_table
    with monkeypatch.context() as patch:
        patch.setattr(pq.ParquetWriter, "write_table", fill_up)
        assert main([*NIGHT, *places(fleet_folder, own_lake)]) == 1
    assert "No space left" in capsys.readouterr().err
    assert_opens_whole(own_lake)
    assert main([*NIGHT, *places(fleet_folder, own_lake)]) == 0
    assert_same_tables(own_lake, after_the_night)
