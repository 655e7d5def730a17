"""A lake that a release wrote, in the hands of today's code."""

import hashlib
import json
import shutil
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pytest
import safetensors.numpy

from wind_assets import storable
from wind_assets.cli import main
from wind_assets.core import migrations
from wind_assets.evaluation.backtest import run_backtest
from wind_assets.lake.store import FORMAT_VERSION, Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.reading.folder import read_fleet
from wind_assets.service.champions import serving_versions
from wind_assets.service.issuing import issue
from wind_assets.settings import load_settings
from wind_assets.wakes.farm_model import FarmModel
from wind_assets.wakes.results import estimate_power
from wind_assets_tests.released.write_lake import NOW, released_lake

RELEASES = {"format_1": "d73af56", "format_2": "3353822"}
TOLERANCE_MW = 0.02  # of farms of several hundred, for single precision on another processor


@pytest.fixture(params=RELEASES)
def released(request, tmp_path, monkeypatch):
    written = released_lake(RELEASES[request.param])
    for name in ("fleet", "lake"):
        shutil.copytree(written / name, tmp_path / name)
    monkeypatch.setenv("WIND_MODELS__SIMULATED_FARMS", "4")
    yield Lake(tmp_path / "lake")
    storable.forget_loaded_models()


def folder_of(lake):
    return lake.root.with_name("fleet")


def command(lake, *arguments):
    return main([*arguments, "--data", str(folder_of(lake)), "--lake", str(lake.root)])


def fleet_of(lake, now):
    return read_fleet(folder_of(lake), load_settings(folder_of(lake), {"now": now}))


def tables_of(lake):
    return {name: pd.read_parquet(lake.root / name) for name in SCHEMAS if lake.has(name)}


def assert_same_forecasts(found, recorded, key):
    found, recorded = (table.sort_values(key) for table in (found, recorded))
    assert list(found["basis"]) == list(recorded["basis"])
    changes_mw = found[QUANTILE_COLUMNS].to_numpy() - recorded[QUANTILE_COLUMNS].to_numpy()
    is_stormy = (found["wind_speed_ms"] > 21).to_numpy()  # where a release took no account of a shutdown
    assert is_stormy.mean() < 0.02
    assert (changes_mw[is_stormy] <= TOLERANCE_MW).all()
    np.testing.assert_allclose(changes_mw[~is_stormy], 0, atol=TOLERANCE_MW)


def assert_champions_forecast_as_recorded(lake):
    for issue_time, recorded in lake.read("forecasts").groupby("issue_time"):
        versions = dict(zip(recorded["farm_id"], recorded["model_version"], strict=True))
        nights = lake.read_or_empty("recalibrations")
        used = nights[nights["recalibrated_at"].isin(recorded["recalibrated_at"])]
        found = issue(fleet_of(lake, issue_time).for_serving(), versions, None, lake.weights, used).forecasts
        assert_same_forecasts(found, recorded, ["farm_id", "horizon_h"])


def test_every_table_opens_whole(released):
    folders = {path.name for path in released.root.iterdir() if path.is_dir() and not path.name.startswith("_")}
    assert folders <= set(SCHEMAS)
    for name, stored in tables_of(released).items():
        table = released.read(name)
        assert SCHEMAS[name].problems(table) == []
        assert len(table) > 0 or name in ("wake_forecasts", "reference_forecasts", "availability_plans")
        pd.testing.assert_frame_equal(table[stored.columns], stored, obj=name)


def test_the_champions_give_the_forecasts_that_they_gave(released):
    assert released.read("forecasts")["basis"].nunique() == 4
    assert_champions_forecast_as_recorded(released)


def test_every_member_and_challenger_gives_the_backtest_that_it_gave(released):
    recorded = released.read("backtest")
    found = pd.concat(
        run_backtest(fleet_of(released, NOW).histories, released.read("backtest_models"), released.weights)
    )
    assert (recorded["model"].nunique(), recorded["basis"].nunique()) == (8, 3)
    assert_same_forecasts(found, recorded, ["model", "issue_time", "horizon_h"])


def test_the_farm_model_gives_the_estimates_that_it_gave(released):
    model = FarmModel.load(released.weights, released.read("farm_models")["model_version"].iloc[0])
    found = estimate_power(model, released.read("farm_inflow"))
    np.testing.assert_allclose(found["expected_mw"], released.read("farm_power")["expected_mw"], atol=1e-4)


@pytest.mark.slow
def test_a_night_runs_on_it_and_keeps_what_was_issued(released):
    before = tables_of(released)
    assert command(released, "nightly", "--now", "2024-02-08T23:00") == 0
    after = tables_of(released)
    assert json.loads((released.root / "lake.json").read_text()) == {"format_version": FORMAT_VERSION}
    for name, table in after.items():
        assert len(duckdb.sql(f"SELECT * FROM '{released.root / name}/*.parquet'").df()) == len(table)
    for name in ("forecasts", "champions", "live_scores"):
        assert list(after[name].columns) == SCHEMAS[name].arrow.names
        assert len(after[name]) > len(before[name])
        assert len(before[name].merge(after[name])) == len(before[name]), name
    assert after["champions"].query("decided_at.dt.day == 8")["pinball_pct"].notna().any(), "old met new"


@pytest.mark.parametrize(
    ("constant", "value"),
    [
        ("wind_assets.models.site.windows.LOOKBACK_H", 18),
        ("wind_assets.models.features.tasks.MAX_READING_AGE_H", 12),
        ("wind_assets.models.features.describe._REACH_BAND_ENDS_H", (1, 8)),
        ("wind_assets.models.ensemble.blend._LEAST_OFFSET", 0.001),
    ],
)
def test_a_constant_that_changes_without_a_migration_is_caught(released, monkeypatch, constant, value):
    monkeypatch.setattr(constant, value)
    with pytest.raises(AssertionError):
        assert_champions_forecast_as_recorded(released)


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("ErrorQuantiles", "knots", list(np.linspace(0, 1, 11))),
        ("Gate", "power_band_edges", [0.2, 0.4, 0.6, 0.8, 0.95]),
        ("FeatureRules", "weather_memory_h", 5.5),
        ("FeatureRules", "mean_memory_h", 33),
        ("FeatureRules", "error_floors", [0.1, 0.25, 0.55]),
        ("FeatureRules", "smoothing_h", 1.6),
    ],
)
def test_a_migration_that_gives_another_value_is_caught(released, monkeypatch, name, field, value):
    def wrongly(found, fields, model_format):
        found, fields = migrations.migrated(found, fields, model_format)
        return found, fields | {field: value} if found == name else fields

    monkeypatch.setattr(storable, "migrated", wrongly)
    with pytest.raises(AssertionError):
        assert_champions_forecast_as_recorded(released)


def test_tuning_what_a_model_stores_leaves_the_champions_alone(released, monkeypatch):
    monkeypatch.setattr("wind_assets.models.quantiles._KNOTS", (0, 0.5, 1))
    monkeypatch.setattr("wind_assets.models.gating._POWER_BAND_EDGES", (0.5,))
    monkeypatch.setattr("wind_assets.models.members.neural._WIDTH", 7)
    assert_champions_forecast_as_recorded(released)


@pytest.mark.parametrize("arguments", [["forecast"], ["nightly", "--now", "2024-02-06T12:00"]], ids=lambda one: one[0])
@pytest.mark.parametrize(
    "tree",
    [
        {"format": 99, "layers": []},
        {"class": "Oracle", "fields": {}},
        {"class": "Model", "fields": {"foresight": 1}},
    ],
    ids=["format", "class", "field"],
)
@pytest.mark.slow
def test_a_champion_from_a_newer_release_is_refused_and_kept(released, capsys, arguments, tree):
    champions = released.read("champions")
    content = safetensors.numpy.save({}, {"tree": json.dumps(tree)})
    path = released.weights / f"{hashlib.sha256(content).hexdigest()[:16]}.safetensors"
    path.write_bytes(content)
    released.write("champions", champions.replace(serving_versions(champions)["simulated_03"], path.stem))
    champions = released.read("champions")
    assert command(released, *arguments) == 2
    message = capsys.readouterr().err
    assert f"{path}: " in message
    assert "Upgrade wind-assets" in message
    assert path.exists()
    pd.testing.assert_frame_equal(released.read("champions"), champions)


def test_a_released_champion_keeps_its_two_days_and_gives_its_climate_beyond(released):
    fleet = fleet_of(released, NOW).for_serving()
    versions = serving_versions(released.read("champions"))
    short, long = (issue(fleet, versions, None, released.weights, horizon_h=h).forecasts for h in (48, 240))
    pd.testing.assert_frame_equal(long.query("horizon_h <= 48").reset_index(drop=True), short, atol=1e-3)
    assert set(long.query("horizon_h > 48")["basis"]) == {"climatology"}


def test_a_released_champion_shuts_down_in_a_storm(released):
    fleet = fleet_of(released, NOW)
    runs = fleet.weather_forecasts
    factor = (36 / np.hypot(runs["u100"], runs["v100"])).where(runs["valid_time"] > fleet.issue_time(), 1)
    stormy = replace(fleet, weather_forecasts=runs.assign(u100=factor * runs["u100"], v100=factor * runs["v100"]))
    versions = {"simulated_01": serving_versions(released.read("champions"))["simulated_01"]}
    forecasts = issue(stormy.for_serving(), versions, None, released.weights).forecasts
    assert forecasts["power_mw"].max() < 0.1 * fleet.histories["simulated_01"].capacity_mw
