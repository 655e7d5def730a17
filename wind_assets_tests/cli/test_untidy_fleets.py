"""Whole runs on fleets that lack inputs."""

import shutil

import numpy as np
import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets_tests.support import NOW, RUN_OPTIONS

pytestmark = pytest.mark.slow

WIND = ["u100", "v100", "u10", "v10"]


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def speed_alone(rows, heading):
    return rows.assign(**{heading: np.hypot(rows["u100"], rows["v100"])}).drop(columns=WIND, errors="ignore")


def a_year_earlier(rows):
    return rows.assign(time=pd.to_datetime(rows["time"]) - pd.Timedelta(days=365))


def test_a_fleet_in_which_every_farm_lacks_something_else(own_folder, tmp_path, capsys):
    observations, lake = own_folder / "observations", Lake(tmp_path / "lake")
    truth = pd.read_csv(observations / "simulated_04.csv", parse_dates=["time"])
    edit(observations / "simulated_01.csv", lambda rows: speed_alone(rows, "wind_speed"))
    edit(observations / "simulated_02.csv", lambda rows: a_year_earlier(rows.drop(columns=WIND)))
    shutil.rmtree(own_folder / "nwp/simulated_02")
    for farm_id in ("simulated_03", "simulated_04"):
        edit(observations / f"{farm_id}.csv", lambda rows: rows.drop(columns=WIND))
    for path in (own_folder / "nwp/simulated_04").iterdir():
        edit(path, lambda rows: speed_alone(rows, "wind_speed_80m"))
    # The reference is perfect, but each run reaches only from the 13th hour to the 24th.
    reference = truth[truth["time"].dt.hour > 12].rename(columns={"time": "valid_time"})
    (own_folder / "reference").mkdir()
    reference = reference.assign(issue_time=reference["valid_time"].dt.floor("D"))
    reference[["issue_time", "valid_time", "power_mw"]].to_csv(own_folder / "reference/simulated_04.csv", index=False)

    places = ["--data", str(own_folder), "--lake", str(lake.root)]
    assert main(["run", *places, *RUN_OPTIONS]) == 0
    printed, logged = capsys.readouterr()
    assert "- Measured wind, at simulated_03, simulated_04." in printed
    assert "- Measured wind direction, at simulated_01." in printed
    assert "- Forecast wind direction, at simulated_04." in printed
    assert "no power since: simulated_02 (2023-02-23)" in printed
    assert "Beside the reference" in printed
    assert " reading for " not in logged
    assert "simulated_02" in lake.read("source_models")["pool"][0], "it still teaches"
    assert set(lake.read("regimes")["farm_id"]) == {"simulated_01", "simulated_03"}
    bases = lake.read("forecasts").groupby("farm_id")["basis"].first()
    assert list(bases) == ["full", "climatology", "full", "full"]

    metrics = lake.read("metrics").query("local_days == 14").set_index(["model", "horizon_h"])
    assert list(metrics.loc["reference"].index) == [1, 6, *range(13, 24)]
    assert metrics.loc["reference", "mae_pct"].max() == pytest.approx(0)
    assert metrics.loc[("ensemble", 15), "reference_gap_pct"] == pytest.approx(metrics.loc[("ensemble", 15), "mae_pct"])
    assert metrics.loc[("ensemble", 1), "reference_n"] == 14 * 11
    assert metrics.loc[("ensemble", 6), "skill"] > 0

    assert main(["forecast", *places, "--at", "2024-02-24T00:00"]) == 0
    assert main(["nightly", *places, "--now", "2024-02-25T00:00"]) == 0
    scores = lake.read("live_scores").dropna(subset="reference_mw")
    assert list(scores["horizon_h"]) == list(range(13, 24))
    assert list(scores["reference_gap_pct"]) == pytest.approx(list(scores["error_pct"].abs()))
    page = (lake.root / "report/index.html").read_text(encoding="utf-8")
    assert "<td>In service</td>" in page
    assert ('data-farm="simulated_02"' in page, '"name":"simulated_03"' in page) == (False, True), (
        "it needs no attention"
    )


def test_a_fleet_with_power_alone_until_its_weather_is_supplied(own_folder, tmp_path, capsys, monkeypatch):
    # Power alone gains a few percent on persistence, which the draw of fewer cases can hide.
    monkeypatch.setenv("WIND_MODELS__MAX_CASES", "8000")
    for path in (own_folder / "observations").iterdir():
        edit(path, lambda rows: rows.drop(columns=WIND))
    edit(own_folder / "farms.csv", lambda rows: rows.drop(columns="role"))
    weather, lake = (own_folder / "nwp").rename(tmp_path / "nwp"), Lake(tmp_path / "lake")
    places = ["--data", str(own_folder), "--lake", str(lake.root)]

    assert main(["run", *places, *RUN_OPTIONS]) == 0
    printed, logged = capsys.readouterr()
    assert "- Weather forecasts, at simulated_01, simulated_02, simulated_03, simulated_04." in printed
    for name in ("periods", "vae", "regime_search", "regimes"):
        assert lake.read(name).empty
        assert f"{name}: No source farm has enough wind" in logged
    assert set(lake.read("forecasts")["basis"]) == set(lake.read("backtest")["basis"]) == {"no_nwp"}
    assert lake.read("metrics").query("model == 'ensemble' and horizon_h == 1")["skill"].mean() > 0
    assert "There are none" in (lake.root / "report/index.html").read_text(encoding="utf-8")

    weather.rename(own_folder / "nwp")
    assert main(["nightly", *places, "--now", NOW]) == 0
    assert "full_days" in set(lake.read("source_models")["task"])
    assert len(lake.read("regimes"))
