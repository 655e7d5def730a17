"""A fleet in service: nights, promotions, faults and the registry."""

import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

from wind_assets.core.files import safe_name
from wind_assets.defs.project import Project
from wind_assets.defs.registry import ALIAS, registered_name
from wind_assets.defs.tracking import connect
from wind_assets.service.champions import lineage, serving_versions
from wind_assets_tests.support import NOW, files_of, fingerprint

pytestmark = pytest.mark.slow

NEW = "<b>Île</b> $x$"


def test_a_farms_first_weeks_night_by_night(own_folder, own_lake, command, webhook_calls, capsys, monkeypatch):
    monkeypatch.setenv("WIND_OPERATION__PROMOTION", "contest")  # which also refuses a model that is a little worse
    truth = pd.read_csv(own_folder / "observations/simulated_04.csv").query("time >= '2024-02-10'")
    capacity_mw = pd.read_csv(own_folder / "farms.csv")["capacity_mw"].iloc[-1]
    path = own_folder / "observations" / f"{safe_name(NEW)}.csv"

    def night(day, rows=None, status=0):
        if rows is not None:
            rows.to_csv(path, index=False)
        assert command("nightly", "--now", f"2024-02-{day}T23:00") == status
        forecast = own_lake.read("forecasts").query(f"farm_id == @NEW and issue_time.dt.day == {day}")
        assert len(forecast) == 48
        return forecast.iloc[0], own_lake.read("champions").query("farm_id == @NEW").iloc[-1]

    # It appears with only a weather forecast, and the sources are left alone.
    sources = fingerprint(own_lake.root / "source_models")
    with (own_folder / "farms.csv").open("a", encoding="utf-8") as farms:
        farms.write(f"{NEW},{capacity_mw},target,55,3,simulated\n")
    shutil.copytree(
        own_folder / "nwp/simulated_04", own_folder / "nwp" / safe_name(NEW), ignore=shutil.ignore_patterns("*_2.csv")
    )
    forecast, first = night(23)
    assert (forecast["basis"], first["promoted"]) == ("no_recent_power", True)
    assert len(own_lake.read("champions")) == 5, "the other farms had nothing new"

    # Its first two weeks arrive, and a model of its own takes over.
    forecast, second = night(25, truth)
    assert (forecast["basis"], second["promoted"], forecast["model_version"]) == ("full", True, second["model_version"])
    assert second["pinball_pct"] <= second["champion_pinball_pct"]

    # It loses its feed.
    forecast, decision = night(26, truth.query("time < '2024-02-26'"))
    assert (forecast["basis"], decision["decision"]) == ("no_recent_power", second["decision"])

    # It sends a broken file. The others go on, and the run ends by saying so.
    forecast, _ = night(27, truth.drop(columns="v100"), status=2)
    assert forecast["model_version"] == second["model_version"]
    assert "v100 is missing" in capsys.readouterr().err
    assert sum("v100 is missing" in call["text"] for call in webhook_calls) == 1
    assert own_lake.read("target_models")["trained_until"].max() == pd.Timestamp("2024-02-27 23:00Z")
    assert own_lake.read("observations").query("farm_id == @NEW")["time"].max() == pd.Timestamp("2024-02-25 23:00Z")

    # A bad correction scatters its past, which no outage explains, so the model on offer is worse.
    scatter = np.random.default_rng(0).uniform(0.3, 1, len(truth))
    power_mw = truth["power_mw"] * np.where(truth["time"] < "2024-02-28", scatter, 1)
    forecast, decision = night(28, truth.assign(power_mw=power_mw))
    assert (decision["promoted"], decision["reason"][:5]) == (False, "Worse")
    assert forecast["model_version"] == second["model_version"]

    assert fingerprint(own_lake.root / "source_models") == sources
    scores = own_lake.read("live_scores").query("farm_id == 'simulated_04'")
    actual_mw = truth.set_index(pd.to_datetime(truth["time"]))["power_mw"]
    assert list(scores["actual_mw"]) == pytest.approx(list(actual_mw[scores["valid_time"]]))
    assert len(scores) == 48 * 3 + 24
    page = (own_lake.root / "report/index.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Île&lt;/b&gt; $x$" in page
    assert NEW not in page

    # One command rolls it back, in the lake and in the registry, from which a fresh process loads it.
    assert command("rollback", NEW) == 0
    assert serving_versions(own_lake.read("champions"))[NEW] == first["model_version"]
    assert command("rollback", NEW) == 2
    code = "import mlflow, sys; model = mlflow.pyfunc.load_model(sys.argv[1])\n"
    code += "print(*set(model.predict({'data': sys.argv[2]})['model_version']))"
    environment = os.environ | {"MLFLOW_TRACKING_URI": connect(Project(own_lake))[0].tracking_uri}
    arguments = [sys.executable, "-c", code, f"models:/{registered_name(NEW)}@{ALIAS}", own_folder]
    assert subprocess.check_output(arguments, env=environment, text=True).strip() == first["model_version"]


def test_new_settings_refresh_the_sources_and_all_that_depends_on_them(own_lake, command, monkeypatch):
    old_version = own_lake.read("source_models")["model_version"].iloc[0]
    monkeypatch.setenv("WIND_SEED", "7")
    (stray := own_lake.weights / "0123.safetensors").write_bytes(b"")
    assert command("nightly", "--now", "2024-02-26T23:00") == 0
    version, champions = own_lake.read("source_models")["model_version"].iloc[0], own_lake.read("champions")
    assert set(own_lake.read("target_models")["source_version"]) == {version} != {old_version}
    assert champions.query("decision == 2")["pinball_pct"].notna().sum() == 2, "the farms with new days were judged"
    assert all(files_of(own_lake.weights, line[:1]) for line in lineage(champions).values())
    assert not stray.exists()


def test_forecasts_go_on_during_training_and_with_mlflow_down_while_training_waits(own_lake, command, monkeypatch):
    monkeypatch.setenv("WIND_TRACKING_URI", "unreachable://store")
    farms, written_ns = own_lake.root / "farms/part-all.parquet", []
    forecast_issued = threading.Event()

    def train():
        with own_lake.lock("training"):
            written_ns.append(farms.stat().st_mtime_ns)
            assert forecast_issued.wait(120)
            time.sleep(4)
            written_ns.append(farms.stat().st_mtime_ns)

    threading.Thread(target=train).start()
    assert command("forecast", "--at", "2024-02-24T05:00") == 0
    forecast_issued.set()
    assert command("nightly", "--now", NOW) == 0
    assert written_ns[0] == written_ns[1] < farms.stat().st_mtime_ns
