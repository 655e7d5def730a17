"""Absence is not intent, and whatever can be made again heals by itself."""

import io
import os
import shutil

import pandas as pd
import pytest

from wind_assets.cli.options import run_job
from wind_assets.defs.project import Project
from wind_assets.defs.runs import ISSUED_TAG, KEEP
from wind_assets.operation.alerts import Alerts
from wind_assets.operation.healing import damaged_tables
from wind_assets.operation.record import without_hindsight
from wind_assets_tests.support import AT, alerts, latest, materialise

pytestmark = pytest.mark.slow


def test_one_providers_broken_file_spares_the_other(own_folder, own_lake, command, capsys):
    (own_folder / "nwp/simulated_04/simulated_2.csv").write_text("<html>502 Bad Gateway</html>")
    assert command("forecast", "--at", "2024-02-25T06:00") == 2
    runs = latest(own_lake, "explanations", "2024-02-25T06:00").query("farm_id == 'simulated_04'")["weather_runs"]
    assert runs.str.contains("simulated_1 2024-02-25 00:00").all()
    assert "simulated_1" not in alerts(own_lake, "inputs_are_fresh") + alerts(own_lake, "nothing_is_set_aside")


def test_inputs_that_vanish_are_kept_and_told_until_that_is_accepted(own_folder, own_lake, command):
    files = {
        "availability": "start,end,available_mw\n2024-02-24,2024-03-01,5\n",
        "power_curves": "wind_speed,power\n3,0\n8,40\n12,100\n25,100\n",
        "reference": "issue_time,valid_time,power_mw\n2024-02-20T00:00Z,2024-02-20T01:00Z,5\n",
    }
    for name, text in files.items():
        (own_folder / name).mkdir(exist_ok=True)
        (own_folder / name / "simulated_04.csv").write_text(text)
    assert command("nightly", "--now", "2024-02-24T00:00") == 0
    tables = ("weather_forecasts", "availability_plans", "reference_forecasts", "farms")
    before = {name: own_lake.read(name) for name in tables}

    (own_folder / "availability/simulated_04.csv").write_text("start,end,available_mw\n")
    for name in ("nwp", "power_curves", "reference"):
        shutil.rmtree(own_folder / name)
    (own_folder / "nwp").mkdir()
    assert command("forecast", "--at", AT) == 0
    forecast = latest(own_lake).query("farm_id == 'simulated_04'")
    assert set(forecast["basis"]) == {"full"}
    assert forecast["q99_mw"].max() <= forecast["available_mw"].max() == pytest.approx(5)
    assert all(name in alerts(own_lake, "nothing_is_set_aside") for name in ("availability", "nwp", "power_curves"))
    assert command("nightly", "--now", AT) == 0
    for name, table in before.items():
        pd.testing.assert_frame_equal(own_lake.read(name), table, obj=name)
    assert "has shrunk" in alerts(own_lake, "references_are_read")

    assert command("nightly", "--now", AT, "--accept-shorter-history") == 0
    assert [len(own_lake.read(name)) for name in tables[:3]] == [0, 0, 0]


def test_a_total_names_the_farms_that_a_shortened_list_has_dropped(own_folder, own_lake, command):
    paths = sorted((own_folder / "observations").iterdir())
    pd.concat(pd.read_csv(path).assign(farm_id=path.stem) for path in paths).to_csv(
        own_folder / "observations.csv", index=False
    )
    for name in ("observations", "nwp/simulated_03", "nwp/simulated_04"):
        shutil.rmtree(own_folder / name)
    pd.read_csv(own_folder / "farms.csv").head(2).to_csv(own_folder / "farms.csv", index=False)
    assert command("forecast", "--at", AT) == 0
    assert set(latest(own_lake, "portfolio_forecasts")["missing_farms"]) == {"simulated_03, simulated_04"}
    assert "simulated_04" in alerts(own_lake, "farms_are_listed")


def test_a_total_that_a_kill_has_left_behind_is_not_exported_and_heals(own_folder, own_lake, command, capsys):
    assert command("forecast", "--at", AT) == 0
    (own_folder / "availability").mkdir(exist_ok=True)
    for farm_id in own_lake.read("farms")["farm_id"]:
        (own_folder / f"availability/{farm_id}.csv").write_text("start,end,available_mw\n2024-02-24,2024-03-01,1\n")
    materialise("forecasts", own_folder, own_lake, {"now": AT})
    capsys.readouterr()
    assert command("export") == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["q99_mw"].max() <= 4
    materialise("forecasts portfolio_forecasts", own_folder, own_lake, {"now": AT}, tags={ISSUED_TAG: KEEP})
    assert latest(own_lake, "portfolio_forecasts")["q99_mw"].max() <= 4


@pytest.mark.parametrize("has_readings", [True, False])
def test_the_record_survives_a_slow_clock(own_folder, own_lake, command, monkeypatch, has_readings):
    for path in () if has_readings else (own_folder / "observations").iterdir():
        pd.read_csv(path).query("time < '2024-02-23T20'").to_csv(path, index=False)
    assert command("forecast", "--at", AT) == 0
    before = {name: latest(own_lake, name) for name in ("forecasts", "portfolio_forecasts", "outlooks")}
    with monkeypatch.context() as patch:
        patch.setattr("wind_assets.fleet.quarantine.wall_clock", lambda: pd.Timestamp("2024-02-22T06:00Z"))
        run_job("forecast", Project(own_lake, own_folder, {"now": "2024-02-22T06:00"}), check=lambda: None)
    assert len(latest(own_lake)) == has_readings * len(before["forecasts"])
    if has_readings:
        assert without_hindsight(latest(own_lake, at="2024-02-22T06:00")).empty
    run_job("forecast", Project(own_lake, own_folder, {"now": "2024-02-24T07:00"}), check=lambda: None)
    for name, table in before.items():
        pd.testing.assert_frame_equal(latest(own_lake, name), table, obj=name)


def test_a_forecast_for_next_year_does_not_stop_tomorrows_market_file(own_lake, command, monkeypatch):
    monkeypatch.setenv("WIND_MARKET__FOLDER", "bids")
    assert command("forecast", "--at", "2025-02-26T06:00") == 0
    assert command("forecast", "--at", "2024-02-26T06:00") == 0
    assert (own_lake.root / "bids/2024-02-27/portfolios/all.csv").exists()
    assert own_lake.read("replaced_forecasts")["issue_time"].max().year == 2025


def test_damaged_tables_and_run_history_stop_no_forecast_and_heal_in_a_night(own_lake, command):
    tables = ("observations", "recalibrations", "error_correlations", "regimes", "target_models")
    for name in tables:
        os.truncate(max((own_lake.root / name).iterdir()), 100)
    (own_lake.root / "_dagster/history/runs.db").write_bytes(b"not a database" * 100)
    assert command("forecast", "--at", AT) == 0
    assert latest(own_lake)["farm_id"].nunique() == 4
    assert "observations" in alerts(own_lake, "tables_are_whole")
    assert command("nightly", "--now", AT) == 0
    assert all(own_lake.has(name) for name in tables)
    assert len(own_lake.read("target_models")) == 4
    assert damaged_tables(own_lake) == {}


def test_the_report_shows_every_open_alert_and_no_failure_that_is_over(own_lake, command):
    found = {"beats_persistence": "first trouble", "intervals_hold": "second trouble"}
    findings = {kind: {"simulated_04": text} for kind, text in found.items()}
    Alerts(own_lake).update(findings | {"forecast_runs": {"forecast": "forecast failed."}}, pd.Timestamp(AT))
    assert command("forecast", "--at", "2024-02-26T23:00") == 0
    page = (own_lake.root / "report/index.html").read_text()
    assert all(text in page for text in [*found.values(), "no power reading for 72 hours. Restore the feed."])
    assert "forecast failed" not in page
