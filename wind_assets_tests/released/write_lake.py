"""A small simulated fleet and the lake that a release writes for it, driven through its commands alone."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.release import cached, check_out

SETTINGS = """
cutoff = 2024-01-31
local_days = [14]
[regimes]
period_lengths_h = [6]
regime_counts = [3]
vae_epochs = 2
vae_epoch_hours = 4000
[models]
challengers = ["hub", "transformer", "local_boosted"]
max_cases = 2400
max_local_cases = 300
inducing_points = 12
gp_iterations = 2
trees = 12
neural_epochs = 1
hub = {steps = 12, n_selected = 2, adaptation = "none"}
transformer = {windows_seen = 1024, search_trials = 0, width = 8, layers = 1}
[study]
fractions = [0.3]
gp_iterations = 2
[operation]
held_out_days = 1
[wakes]
steps = 20
power_kind = "simulated"
"""
MORE_SETTINGS = {"3353822": "simulated_farms = 4"}
RUN_COMMANDS = """
import json, sys
from wind_assets.cli import main
for arguments in json.loads(sys.argv[1]):
    assert main(arguments) == 0, arguments
"""
NOW = "2024-02-04T23:00"
LATER_ISSUE_TIMES = ("2024-02-05T06:00", "2024-02-05T20:00", "2024-02-06T10:00")


def write_gaps(fleet):
    """Feeds fail in the backtest and again in service, so that every basis and every stand-in is on record."""
    path = fleet / "observations" / "simulated_03.csv"
    rows = pd.read_csv(path)
    rows["wind_speed"] = np.hypot(rows["u100"], rows["v100"]).round(3)
    rows["wind_direction"] = np.degrees(np.arctan2(-rows.pop("u100"), -rows.pop("v100"))).round(1) % 360
    rows = rows.drop(columns=["u10", "v10"])
    gaps = [
        ("2024-01-31T04", "2024-01-31T20", ["wind_speed", "wind_direction"]),
        ("2024-02-01T02", "2024-02-01T09", ["wind_direction"]),
        ("2024-02-02T10", "2024-02-03T02", ["power_mw"]),
        ("2024-02-04T20", "2024-02-05T07", ["wind_direction"]),
        ("2024-02-05T10", "2024-02-05T22", ["power_mw"]),
        ("2024-02-06T00", "2024-02-06T12", ["wind_speed", "wind_direction"]),
    ]
    for start, end, columns in gaps:
        rows.loc[rows["time"].between(start, end), columns] = np.nan
    rows.to_csv(path, index=False)
    for path in (fleet / "nwp" / "simulated_03").iterdir():
        runs = pd.read_csv(path)
        is_late = runs["issue_time"].between("2024-02-02", "2024-02-03T06")
        is_late |= runs["issue_time"].between("2024-02-05", "2024-02-06")
        runs[~is_late].to_csv(path, index=False)
    (fleet / "nwp" / "simulated_01" / "simulated_2.csv").unlink()


def write_scada(folder):
    times = pd.date_range("2024-01-01", periods=11 * 144, freq="10min", tz="UTC")
    steps = np.arange(len(times))
    speed_ms = (8 + 2.5 * np.sin(steps / 31)).round(1)
    wind = {"time": times, "wind_speed": speed_ms, "wind_direction": 2 * steps % 360}
    turbines = [
        pd.DataFrame(wind | {"turbine": name, "power_kw": (peak_kw * (speed_ms / 11) ** 3).round()})
        for name, peak_kw in (("West", 2000), ("East", 1800))
    ]
    pd.concat(turbines).to_csv(folder / "scada.csv", index=False)
    (folder / "turbines.csv").write_text("turbine,x,y,rated_power_kw\nWest,0,0,2000\nEast,500,0,2000\n")


def write_released_lake(commit, scratch):
    checkout = check_out(commit, scratch / "code")
    fleet, lake = scratch / "fleet", scratch / "lake"

    def run(*commands):
        arguments = json.dumps([list(map(str, one)) for one in commands])
        subprocess.run([sys.executable, "-c", RUN_COMMANDS, arguments], cwd=checkout, check=True)

    run(["simulate", "--data", fleet, "--farms", 3, "--targets", 1, "--days", 40, "--providers", 2])
    write_gaps(fleet)
    write_scada(scratch)
    (fleet / "wind.toml").write_text(SETTINGS.replace("[models]", f"[models]\n{MORE_SETTINGS.get(commit, '')}"))
    places = ["--data", fleet, "--lake", lake]
    scada = ["--scada", scratch / "scada.csv", "--turbines", scratch / "turbines.csv"]
    run(
        ["run", *places, "--now", NOW, "--with", "study"],
        *(["forecast", *places, "--at", issue_time] for issue_time in LATER_ISSUE_TIMES),
        ["nightly", *places, "--now", "2024-02-05T12:00"],
        ["wakes", *scada, "--config", fleet / "wind.toml", "--lake", lake],
    )

    # The first two hold absolute paths, and the rest are made again by every run.
    for name in ("_mlflow", "_dagster", "_locks", "_drafts", "report"):
        shutil.rmtree(lake / name)


def released_lake(commit):
    """The folder with the release's `fleet` and `lake`. It is written again when this file or a library changes."""
    return cached(f"lake-{commit}", [Path(__file__).read_text()], partial(write_released_lake, commit))
