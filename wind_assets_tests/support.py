"""Small inputs that several test modules build on."""

import hashlib
import shutil
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from http.server import ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from wind_assets.definitions import defs
from wind_assets.defs.launch import open_instance
from wind_assets.defs.project import Project
from wind_assets.fleet.history import WEATHER, History
from wind_assets.fleet.wind import sea_roughness_m
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import FLEET_SCHEMAS
from wind_assets.operation.alerts import Alerts
from wind_assets.operation.record import issued_at
from wind_assets.storable import Survey

FLEET_TABLES = [schema.name for schema in FLEET_SCHEMAS]
REPOSITORY = Path(__file__).parents[1]
REAL_DATA = REPOSITORY.parent / "shared" / "data"
needs_real_data = pytest.mark.skipif(not REAL_DATA.is_dir(), reason="the real data is not beside this checkout")

FARM_FILE = b"time,u100,v100,Windspeed,Turn_off,Power\n2018-01-01 00:00:00,3,4,5,1,90\n"
CUTOFF = "2024-02-10"
NOW = "2024-02-23T23:00"
AT = "2024-02-24T06:00"
RUN_OPTIONS = ["--cutoff", CUTOFF, "--now", NOW, "--local-days", "0,14", "--with", "study,replay"]
SMALL_SETTINGS = """
[regimes]
period_lengths_h = [6, 12]
regime_counts = [3, 4]
vae_epochs = 2
vae_epoch_hours = 4000
[models]
simulated_farms = 6
max_cases = 1800
max_local_cases = 240
inducing_points = 24
gp_iterations = 2
trees = 25
neural_epochs = 1
hub = {steps = 12, n_selected = 2}
transformer = {windows_seen = 1024, search_trials = 0, width = 16, layers = 1}
[study]
fractions = [0.1, 0.3]
gp_iterations = 3
[operation]
held_out_days = 1
keep_versions = 2
"""


def history(u, v=0.0, power=0.5, farm_id="farm", first_hour=0):
    u, v, power = (np.array(values, dtype=float) for values in np.broadcast_arrays(u, v, power))
    speed = np.hypot(u, v)
    readings = {
        "u": u,
        "v": v,
        "speed": speed,
        "shear": u * np.nan,
        "roughness": sea_roughness_m(speed),
        "power": power,
    }
    return History(farm_id, 100.0, first_hour, readings)


def scrambled(farm, hidden, rng):
    """The farm with noise in place of everything that became known at an hour for which `hidden` is true."""
    readings = {
        name: np.where(hidden(farm.hours), rng.uniform(0.01, 1, len(values)), values)
        for name, values in farm.readings.items()
    }
    providers = tuple(
        replace(
            runs, values=np.where(hidden(runs.known_hour)[:, None], rng.uniform(1, 20, runs.values.shape), runs.values)
        )
        for runs in farm.providers
    )
    return replace(farm, readings=readings, providers=providers)


def _without(farm, readings=(), forecasts=()):
    blanked = {name: np.full_like(farm.readings[name], np.nan) for name in readings}
    providers = tuple(
        replace(runs, values=np.where(np.isin(WEATHER, forecasts), np.nan, runs.values)) for runs in farm.providers
    )
    return replace(farm, readings=farm.readings | blanked, providers=() if "speed" in forecasts else providers)


_DIRECTION, _WIND = ("u", "v", "shear"), ("u", "v", "shear", "speed", "roughness")
LACKING = {
    "measured wind": partial(_without, readings=_WIND),
    "measured direction": partial(_without, readings=_DIRECTION),
    "any direction": partial(_without, readings=_DIRECTION, forecasts=_DIRECTION),
    "all but a forecast speed": partial(_without, readings=_WIND, forecasts=_DIRECTION),
    "all but a measured speed": partial(_without, readings=_DIRECTION, forecasts=_WIND),
    "all but power": partial(_without, readings=_WIND, forecasts=_WIND),
}
"""Each kind of missing input, as a function of a farm's history."""


def materialise(names, folder, lake, settings=None, **options):
    config = {"data": str(folder), "lake": str(lake.root), "settings": settings or {}}
    with open_instance(Project(lake)) as instance:
        return dg.materialize(
            defs.assets,
            selection=names.split(),
            resources=defs.resources,
            instance=instance,
            run_config={"resources": {"project": {"config": config}}},
            **options,
        )


def write_long_term(folder):
    """Over a year of wind for the simulated fleet: its first farm's own weeks, again and again."""
    rows = pd.read_csv(folder / "observations/simulated_01.csv", parse_dates=["time"])
    years = pd.concat([rows.drop(columns="power_mw")] * 8)
    years["time"] = pd.date_range(end=rows["time"].max(), periods=len(years), freq="h")
    years.to_csv(folder / "long_term.csv", index=False)


def fingerprint(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


def copy_of(lake, root):
    """Without MLflow's store, whose artifacts have absolute paths."""
    return Lake(shutil.copytree(lake.root, root, ignore=shutil.ignore_patterns("_mlflow")))


def files_of(weights, versions):
    survey = Survey.of(weights, versions)
    assert not survey.unreadable
    return survey.files(weights)


def alerts(lake, kind):
    return " ".join(alert.text for alert in Alerts(lake).current() if alert.kind == kind)


def latest(lake, table="forecasts", at=AT):
    return issued_at(lake, table, pd.Timestamp(at, tz="UTC"))


@contextmanager
def serving(handler, monkeypatch):
    """An HTTP server on loopback, which is reached without a proxy."""
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()
