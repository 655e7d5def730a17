"""The service under load: 13 farms at once under Dagster's real daemon, and 200 short commands side by side."""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import dagster as dg
import pandas as pd

from benchmarks.soak.world import SMALL_SETTINGS
from wind_assets.defs.automation import AUTOMATE
from wind_assets.defs.launch import dagster_home, open_instance
from wind_assets.defs.project import Project
from wind_assets.lake.store import Lake
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

_N_OLD = 3
_N_NEW = 13
_DAYS = 40
_MOST_WAIT_S = 30
_PATIENCE_S = 1200
_COMMAND = [sys.executable, "-m", "wind_assets"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["daemon", "commands"], metavar="daemon|commands")
    parts = parser.parse_args().parts
    with tempfile.TemporaryDirectory() as scratch:
        project = Project(Lake(Path(scratch, "lake")), Path(scratch, "fleet"))
        farms = _fleet_up_to_now(Path(scratch, "fleet"))
        os.environ |= {"WIND_DATA": str(project.data), "WIND_LAKE": str(project.lake.root)}
        subprocess.run([*_COMMAND, "run"], check=True, capture_output=True)
        passed = "commands" not in parts or _short_commands(project)
        passed &= "daemon" not in parts or _new_farms_under_the_daemon(project, farms)
    return int(not passed)


def _fleet_up_to_now(folder: Path) -> pd.DataFrame:
    """Only the old farms are listed at first."""
    write_simulated_fleet(folder, Simulation(_N_OLD + _N_NEW, n_targets=_N_NEW + 1, days=_DAYS))
    last = pd.Timestamp("2024-01-01", tz="UTC") + pd.Timedelta(days=_DAYS, hours=-1)
    shift = pd.Timestamp.now("UTC").floor("h") - last
    for path in folder.glob("*/**/*.csv"):
        rows = pd.read_csv(path)
        for column in rows.filter(like="time"):
            rows[column] = pd.to_datetime(rows[column]) + shift
        rows.to_csv(path, index=False)
    farms = pd.read_csv(folder / "farms.csv")
    farms.head(_N_OLD).to_csv(folder / "farms.csv", index=False)
    (folder / "wind.toml").write_text(f'{SMALL_SETTINGS}forecast_cron = "* * * * *"\n')
    return farms


def _short_commands(project: Project) -> bool:
    table = shutil.copy(project.lake.root / "observations/part-all.parquet", project.lake.root.parent)
    pd.read_parquet(table).query("farm_id == 'simulated_01'")[["time", "power_mw"]].to_parquet(table)
    commands = ([["status"]] * 12 + [["read", str(table)]] * 7 + [["forecast"]]) * 10

    def outcome(arguments: list[str]) -> tuple[str, int]:
        done = subprocess.run([*_COMMAND, *arguments], capture_output=True, timeout=_PATIENCE_S, check=False)
        return arguments[0], done.returncode

    with ThreadPoolExecutor(2 * (os.cpu_count() or 1)) as pool:
        outcomes = Counter(pool.map(outcome, commands))
    for (command, status), count in sorted(outcomes.items()):
        print(f"{command}: exit status {status}, {count} times", flush=True)
    return not any(status for _, status in outcomes)


def _new_farms_under_the_daemon(project: Project, farms: pd.DataFrame) -> bool:
    """With a forecast every minute, so that several fall while the new farms are trained."""
    environment = os.environ | {"DAGSTER_HOME": str(dagster_home(project)), AUTOMATE: "1"}
    program = [str(Path(sys.executable).with_name("dagster-daemon")), "run", "-m", "wind_assets.definitions"]
    quiet = subprocess.DEVNULL
    daemon = subprocess.Popen(program, env=environment, stdout=quiet, stderr=quiet, start_new_session=True)
    try:
        with open_instance(project) as instance:
            _wait_for(instance, "forecast", 1)
            farms.to_csv(project.folder / "farms.csv", index=False)
            _wait_for(instance, "new_farm", 1)
            _wait_for(instance, "forecast", _n_finished(instance, "forecast") + 1)
            runs = _timings(instance)
    finally:
        os.killpg(daemon.pid, signal.SIGKILL)
    print(runs.to_markdown(index=False, floatfmt=".0f"))
    n_champions = project.lake.read("champions")["farm_id"].nunique()
    print(f"{n_champions} of {len(farms)} farms have a champion.")
    waits_s = runs.loc[runs["job"] == "forecast", "queued_s"]
    return n_champions == len(farms) and waits_s.max() <= _MOST_WAIT_S and set(runs["status"]) == {"SUCCESS"}


def _n_finished(instance: dg.DagsterInstance, job_name: str) -> int:
    return sum(run.is_finished for run in instance.get_runs(dg.RunsFilter(job_name=job_name)) if _is_automatic(run))


def _is_automatic(run: dg.DagsterRun) -> bool:
    return bool({"dagster/schedule_name", "dagster/sensor_name"} & run.tags.keys())


def _wait_for(instance: dg.DagsterInstance, job_name: str, n_runs: int) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while _n_finished(instance, job_name) < n_runs:
        if time.monotonic() > deadline:
            raise TimeoutError(f"No {job_name} run has finished.")
        time.sleep(2)


def _timings(instance: dg.DagsterInstance) -> pd.DataFrame:
    rows = []
    for record in instance.get_run_records(ascending=True):
        run = record.dagster_run
        if _is_automatic(run) and run.is_finished:
            [launch] = instance.all_logs(run.run_id, of_type=dg.DagsterEventType.RUN_STARTING)
            created_at: datetime = record.create_timestamp
            rows.append(
                {
                    "job": run.job_name,
                    "created": f"{created_at:%H:%M:%S}",
                    "queued_s": launch.timestamp - created_at.timestamp(),
                    "ran_s": (record.end_time or 0) - launch.timestamp,
                    "status": run.status.value,
                }
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    raise SystemExit(main())
