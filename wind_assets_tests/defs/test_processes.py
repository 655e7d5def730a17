"""Dagster's own command line runs every job, and a process for each step changes nothing."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from wind_assets.definitions import build_definitions
from wind_assets.lake.tables import SCHEMAS
from wind_assets.operation.alerts import Alerts
from wind_assets_tests.support import CUTOFF, copy_of, write_long_term

pytestmark = pytest.mark.slow

IN_MANY_PROCESSES = """
import dagster as dg
from wind_assets.definitions import build_definitions

@dg.definitions
def defs():
    ours = build_definitions()
    preloaded = ["wind_assets.definitions", "wind_assets.service.issuing", "mlflow"]
    config = {"max_concurrent": 2, "start_method": {"forkserver": {"preload_modules": preloaded}}}
    parts = {name: getattr(ours, name) for name in ("assets", "asset_checks", "jobs", "resources")}
    return dg.Definitions(**parts, executor=dg.multiprocess_executor.configured(config))
"""
IN_SERVICE = ("new_farm", "nightly", "forecast", "intraday", "backfill")
BY_HAND = ("pipeline", "pipeline_with_study", "replay_service")
APART = ("wakes", "energy", "fetch_weather")
OF_THE_CLOCK = ["created_at", "training_s"]


@pytest.fixture
def both_ways(lake, own_folder, tmp_path):
    """Runs a job on two lakes, once in one process and once in many, and compares what each has left."""
    (tmp_path / "many.py").write_text(IN_MANY_PROCESSES)
    lakes = {
        "-mwind_assets.definitions": copy_of(lake, tmp_path / "one"),
        "-fmany.py": copy_of(lake, tmp_path / "many"),
    }

    def execute(job, now, status=0):
        for location, one in lakes.items():
            places = {"WIND_DATA": own_folder, "WIND_LAKE": one.root, "DAGSTER_HOME": one.root / "_dagster"}
            environment = os.environ | places | {"WIND_NOW": now, "WIND_CUTOFF": CUTOFF, "WIND_LOCAL_DAYS": "[14]"}
            command = [sys.executable, "-m", "dagster", "job", "execute", location, "-j", job]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == status, done.stderr[-5000:]
        one, many = lakes.values()
        for table in SCHEMAS:
            ours, theirs = (
                rows.read_or_empty(table).drop(columns=OF_THE_CLOCK, errors="ignore") for rows in (one, many)
            )
            pd.testing.assert_frame_equal(ours, theirs, obj=f"{table} after {job}")
        ours, theirs = ({(alert.key, alert.text) for alert in Alerts(rows).current()} for rows in (one, many))
        assert ours == theirs
        assert many.state.read("training") == {}
        return many

    return execute


def test_no_job_is_left_out():
    assert {job.name for job in build_definitions().jobs} == {*IN_SERVICE, *BY_HAND, *APART}


def test_a_service_with_a_new_farm_and_a_broken_file(both_ways, own_folder):
    with (own_folder / "farms.csv").open("a") as farms:
        farms.write("new,100,target,55,3,simulated\n")
    shutil.copytree(own_folder / "nwp/simulated_04", own_folder / "nwp/new")
    lake = both_ways("new_farm", "2024-02-24T01:00")
    assert lake.read("portfolio_forecasts")["n_farms"].iloc[-1] == 5

    broken = own_folder / "observations/simulated_01.csv"
    sound = broken.read_bytes()
    broken.write_text("time,power_mw\nyesterday,1\n")
    both_ways("nightly", "2024-02-24T23:00", status=1)
    assert ("files_are_read", "simulated_01") in {alert.key for alert in Alerts(lake).current()}
    assert "new" in set(lake.read("error_correlations")["farm_id"])

    broken.write_bytes(sound)
    both_ways("forecast", "2024-02-25T02:00")
    assert "files_are_read" not in {alert.kind for alert in Alerts(lake).current()}
    both_ways("intraday", "2024-02-25T02:15")
    assert lake.read("intraday_totals")["issue_time"].max().minute == 15
    both_ways("backfill", "2024-02-25T02:00")
    assert lake.read("forecasts")["issue_time"].nunique() == 28


def test_the_jobs_that_are_started_by_hand(both_ways):
    for job in BY_HAND:
        lake = both_ways(job, "2024-02-24T23:00")
    assert set(lake.read("backtest")["local_days"]) == set(lake.read("replay")["local_days"]) == {14}


def test_the_jobs_that_have_inputs_of_their_own(both_ways, own_folder, export, server, tmp_path):
    wakes = f"[wakes]\nscada = '{export}/scada.csv'\nturbines = '{export}/turbines.csv'\nsteps = 20\n"
    with (own_folder / "wind.toml").open("a") as settings:
        settings.write(wakes + (tmp_path / "wind.toml").read_text())
    write_long_term(own_folder)
    for job in APART:
        lake = both_ways(job, "2024-04-10T00:00")
    assert len(lake.read("wake_energy")) == 1
    assert len(lake.read("energy_yield")) == 3 * 4
    assert server.requests
