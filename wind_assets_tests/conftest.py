import json
import os
import shutil
import threading
from contextlib import redirect_stdout
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from hypothesis import settings as hypothesis_settings

from wind_assets.cli import main
from wind_assets.core.runtime import collect_garbage_seldom
from wind_assets.lake.store import Lake
from wind_assets.models.model import Model
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import load_settings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet
from wind_assets_tests.download.services import Services
from wind_assets_tests.support import CUTOFF, FARM_FILE, NOW, RUN_OPTIONS, SMALL_SETTINGS, copy_of, materialise, serving

collect_garbage_seldom()
hypothesis_settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """One worker has the release write its lake while the other makes today's, so that neither waits."""
    items.sort(key=lambda item: item.path.parent.name != "released")


@pytest.fixture(scope="session", autouse=True)
def _no_outside_settings(made_once):
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("WIND_") or name in ("DAGSTER_HOME", "MLFLOW_TRACKING_URI"):
                patch.delenv(name)
        patch.setenv("XDG_CACHE_HOME", str(made_once("cache", Path.mkdir)))
        yield


@pytest.fixture(scope="session")
def made_once(tmp_path_factory, worker_id):
    """Fills a folder once for all of pytest's workers."""
    shared = tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent

    def made_once(name, fill):
        with FileLock(shared / f"{name}.lock"):
            if not (done := shared / f"{name}.done").exists():
                fill(shared / name)
                done.touch()
        return shared / name

    return made_once


@pytest.fixture(scope="session")
def fleet_folder(made_once):
    """Three simulated sources and one target, `simulated_04`, over 60 days. Two of them have two providers."""

    def write(folder):
        write_simulated_fleet(folder, Simulation(n_farms=4, n_targets=1, days=60, n_providers=2))
        for farm_id in ("simulated_01", "simulated_02"):
            (folder / "nwp" / farm_id / "simulated_2.csv").unlink()
        for path in (folder / "observations").glob("simulated_0[23].csv"):  # so that a night has two farms to retrain
            pd.read_csv(path).query("time < '2024-02-24'").to_csv(path, index=False)
        (folder / "wind.toml").write_text(SMALL_SETTINGS)

    return made_once("fleet", write)


@pytest.fixture(scope="session")
def settings(fleet_folder):
    return load_settings(fleet_folder, {"cutoff": CUTOFF, "local_days": "0,14", "now": NOW})


@pytest.fixture(scope="session")
def fleet(fleet_folder, settings):
    return read_fleet(fleet_folder, settings)


@pytest.fixture(scope="session")
def lake(fleet_folder, made_once):
    """The lake of one whole run, six days before the data ends. Tests that write use `own_lake`."""

    def run(root):
        with root.with_suffix(".txt").open("w", encoding="utf-8") as printed, redirect_stdout(printed):
            assert main(["run", "--data", str(fleet_folder), "--lake", str(root), *RUN_OPTIONS]) == 0

    return Lake(made_once("lake", run))


@pytest.fixture(scope="session")
def challenged_lake(lake, fleet_folder, made_once):
    """That lake, with its backtest run again beside the challengers."""
    models = {"challengers": ["hub", "transformer", "local_boosted"], "transformer": {"search_trials": 2}}
    settings = {"cutoff": CUTOFF, "local_days": "14", "models": models}

    def run(root):
        materialise("backtest_models backtest metrics leaderboard report", fleet_folder, copy_of(lake, root), settings)

    return Lake(made_once("challenged", run))


@pytest.fixture
def own_lake(lake, tmp_path):
    return copy_of(lake, tmp_path / "lake")


@pytest.fixture
def own_folder(fleet_folder, tmp_path):
    return shutil.copytree(fleet_folder, tmp_path / "fleet")


def target_model(lake):
    return Model.load(lake.weights, lake.read("backtest_models").query("local_days == 14")["model_version"].item())


@pytest.fixture(scope="session")
def model(lake):
    """The target's model at the cutoff, with 14 local days."""
    return target_model(lake)


@pytest.fixture(scope="session")
def challenged_model(challenged_lake):
    return target_model(challenged_lake)


@pytest.fixture(scope="session")
def export(made_once):
    """Twelve days of two 2 MW turbines on an east-west line. The one behind loses a fifth of the wind."""

    def write(folder):
        folder.mkdir()
        rng, times = np.random.default_rng(0), pd.date_range("2024-03-25", periods=14 * 144, freq="10min", tz="UTC")
        steps = np.arange(len(times))
        speed_ms, direction_deg = 8 + 2.5 * np.sin(steps / 31), 2.3 * steps % 360
        rows = []
        for name, behind_deg in (("West", 90), ("Øst", 270)):
            felt_ms = speed_ms * np.where(np.abs(direction_deg - behind_deg) < 15, 0.8, 1)
            readings = {
                "power_kw": 2000 * (felt_ms / 11) ** 3 + rng.normal(0, 20, len(steps)),
                "wind_speed": felt_ms,
                "wind_direction": direction_deg,
                "temperature": 10 + np.sin(steps / 50),
            }
            rows.append(pd.DataFrame({"time": times, "turbine": name} | readings)[: 12 * 144])
        pd.concat(rows).round(dict.fromkeys(readings, 2)).to_csv(folder / "scada.csv", index=False)
        (folder / "turbines.csv").write_text("turbine,x,y,rated_power_kw\nWest,0,0,2000\nØst,500,0,2000\n", "utf-8")
        hours = pd.DataFrame({"valid_time": times, "wind_speed": 1.25 * speed_ms, "wind_direction": direction_deg})[
            6::6
        ]
        issued = (hours["valid_time"] - pd.Timedelta(hours=1)).dt.floor("2D").clip(upper=times[12 * 144])
        hours.assign(issue_time=issued.mask(hours["valid_time"] > times[12 * 144], times[12 * 144])).to_csv(
            folder / "gfs.csv", index=False
        )

    return made_once("export", write)


@pytest.fixture
def command(own_folder, own_lake):
    return lambda *arguments: main([*arguments, "--data", str(own_folder), "--lake", str(own_lake.root)])


@pytest.fixture
def webhook_calls(monkeypatch):
    calls = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with serving(Hook, monkeypatch) as server:
        monkeypatch.setenv("WIND_OPERATION__WEBHOOK_URL", f"http://127.0.0.1:{server.server_port}/hook")
        yield calls


@pytest.fixture
def server(tmp_path, monkeypatch):
    with serving(Services, monkeypatch) as server:
        server.requests, server.faults, server.files, server.closing = [], {}, {"A.csv": FARM_FILE}, threading.Event()
        server.speed_ms = 10
        base = f"http://127.0.0.1:{server.server_port}"
        urls = f'figshare_url = "{base}"\nforecast_url = "{base}/forecast"\narchive_url = "{base}/archive"\n'
        urls += f'runs_url = "{base}/runs"\nensemble_url = "{base}/ensemble"\n'
        (tmp_path / "wind.toml").write_text(f"[download]\n{urls}attempts = 3\nfirst_wait_s = 0\ntimeout_s = 1\n")
        yield server
        server.closing.set()
