"""The Python library gives what the commands give, with no lake and no orchestrator."""

import shutil
import subprocess
import sys
import tomllib

import matplotlib as mpl
import pandas as pd
import pytest

import wind_assets as wa
from wind_assets.cli import main
from wind_assets.fleet import availability
from wind_assets_tests.support import CUTOFF, NOW, SMALL_SETTINGS

mpl.use("agg")


def frames_of(folder):
    """As an analyst would load them."""
    observations = (pd.read_csv(path).assign(farm_id=path.stem) for path in folder.glob("observations/*.csv"))
    runs = (pd.read_csv(path).assign(farm_id=path.parent.name, provider=path.stem) for path in folder.glob("nwp/*/*"))
    return pd.read_csv(folder / "farms.csv"), pd.concat(observations), pd.concat(runs)


@pytest.fixture(scope="module")
def from_frames(fleet_folder):
    return wa.Fleet.from_frames(*frames_of(fleet_folder), **tomllib.loads(SMALL_SETTINGS))


@pytest.fixture(scope="module")
def saved(from_frames, made_once):
    return made_once("saved", wa.fit(from_frames, NOW).save)


@pytest.fixture
def fitted(saved):
    return wa.load(str(saved))


def assert_same_rows(found, expected, key):
    assert list(found.columns) == list(expected.columns)
    tables = (
        table.drop(columns="created_at", errors="ignore").sort_values(key, ignore_index=True)
        for table in (found, expected)
    )
    pd.testing.assert_frame_equal(*tables)


def test_fit_and_forecast_give_what_run_issues(fitted, from_frames, lake):
    assert_same_rows(fitted.forecast(from_frames, NOW), lake.read("forecasts"), ["farm_id", "horizon_h"])


def test_backtest_gives_the_table_of_run(from_frames, lake):
    table = wa.backtest(from_frames, CUTOFF, [14], now=NOW)
    assert_same_rows(table, lake.read("backtest").query("local_days == 14"), ["model", "issue_time", "horizon_h"])


def test_update_is_a_night_and_leaves_the_earlier_model_alone(fitted, from_frames, own_lake, fleet_folder):
    later = "2024-02-26T23:00"
    before = fitted.champions
    updated = fitted.update(from_frames, later)

    assert main(["nightly", "--now", later, "--data", str(fleet_folder), "--lake", str(own_lake.root)]) == 0
    issued = own_lake.read("forecasts").query("issue_time.dt.day == 26")
    assert issued["recalibrated_at"].notna().any()
    assert_same_rows(updated.forecast(from_frames, later), issued, ["farm_id", "horizon_h"])
    assert len(updated.champions) > len(before)
    pd.testing.assert_frame_equal(fitted.champions, before)


def test_a_forecast_estimates_each_farms_capacity_once(fitted, from_frames, own_lake, fleet_folder, monkeypatch):
    estimated = []
    revision_of = availability._Revision.of
    monkeypatch.setattr(
        availability._Revision, "of", lambda farm, *more: estimated.append(farm.farm_id) or revision_of(farm, *more)
    )

    fitted.forecast(from_frames, NOW)
    assert sorted(estimated) == list(from_frames.farms["farm_id"])

    estimated.clear()
    assert main(["forecast", "--data", str(fleet_folder), "--lake", str(own_lake.root)]) == 0
    assert sorted(estimated) == list(from_frames.farms["farm_id"])


def test_it_imports_no_orchestrator_and_writes_nothing(saved, fleet_folder, tmp_path):
    code = (
        "import sys, wind_assets as wa; fleet = wa.Fleet.from_folder(sys.argv[2]); "
        "wa.load(sys.argv[1]).update(fleet).forecast(fleet); print({'dagster', 'mlflow'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, saved, fleet_folder], text=True, cwd=tmp_path)
    assert (printed, list(tmp_path.iterdir())) == ("set()\n", [])


def test_it_says_what_it_is_and_plots(fitted, from_frames):
    assert repr(fitted) == "<FleetModel: serves 4 farms, learned from 3 farms, as of 2024-02-23 23:00 UTC>"
    assert repr(from_frames).startswith("<Fleet: 4 farms, ")

    median = fitted.plot(from_frames, "simulated_04", NOW).lines[0].get_ydata()
    assert list(median) == list(fitted.forecast(from_frames, NOW).query("farm_id == 'simulated_04'")["power_mw"])
    with pytest.raises(wa.InputError, match="The fleet has: simulated_01"):
        fitted.plot(from_frames)


def test_saving_again_replaces_a_model_and_leaves_other_files(fitted, from_frames, saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "model")
    (folder / "notes.txt").write_text("mine")
    updated = fitted.update(from_frames, "2024-02-26")
    updated.save(folder)
    updated.save(tmp_path / "fresh")

    assert {path.name for path in folder.iterdir()} == {
        "notes.txt",
        *(path.name for path in (tmp_path / "fresh").iterdir()),
    }
    pd.testing.assert_frame_equal(wa.load(folder).champions, updated.champions)
    with pytest.raises(wa.InputError, match="holds no saved model"):
        wa.load(tmp_path)


def test_an_unknown_setting_is_refused(from_frames):
    with pytest.raises(wa.InputError, match="unknown setting 'sede'"):
        wa.fit(from_frames, sede=1)


def test_a_forecast_is_explained_hour_by_hour(fitted, from_frames):
    table = fitted.explain(from_frames, "simulated_04", NOW)
    forecast = fitted.forecast(from_frames, NOW).query("farm_id == 'simulated_04'")
    assert list(table["power_mw"]) == list(forecast["power_mw"])
    assert table[["weather_runs", "curve_mw", "boosted_weight", "miss_weather_mw"]].notna().all(axis=None)
    assert table["change_mw"].count() == 47
    assert list(table.filter(regex="miss_.*_mw").sum(axis=1)) == pytest.approx(list(table["miss_mw"]))
    with pytest.raises(wa.InputError, match="farm_id cannot be 'nobody'"):
        fitted.explain(from_frames, "nobody")
