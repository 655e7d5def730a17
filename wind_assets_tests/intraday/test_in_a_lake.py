"""The intraday forecast in a lake: its command, schedule, totals, report, scores and retention."""

import json
import re
import shutil

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from wind_assets.definitions import build_definitions
from wind_assets.defs.project import Project
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.model import Model
from wind_assets.operation.record import stamped
from wind_assets_tests.support import alerts, latest, materialise

AT = pd.Timestamp("2024-02-24 09:15", tz="UTC")


def drawn(lake):
    page = (lake.root / "report" / "index.html").read_text(encoding="utf-8")
    view = json.loads(re.search(r'id="view-data"[^>]*>(.*?)</script>', page, re.S)[1])
    return {subject["name"]: subject.get("quarters") for subject in view["subjects"]}


def test_forecast_at_a_quarter_past_issues_farms_totals_and_the_report(own_fine, served, fine_fleet):
    _, lake, command = own_fine
    assert command("forecast", "--at", "2024-02-24T09:15") == 0
    table = lake.read_day("intraday_forecasts", AT)
    pd.testing.assert_frame_equal(table[QUANTILE_COLUMNS], served.intraday(fine_fleet, AT)[QUANTILE_COLUMNS])
    assert len(latest(lake, at="2024-02-24T09:00")) == 5 * 48

    totals = lake.read_day("intraday_totals", AT).query("portfolio == 'all'")
    sums = table.groupby("lead_min")[["mean_mw", "q05_mw", "q95_mw"]].sum()
    assert totals["mean_mw"].to_numpy() == pytest.approx(sums["mean_mw"].to_numpy())
    assert (totals["q95_mw"] - totals["q05_mw"]).sum() < (sums["q95_mw"] - sums["q05_mw"]).sum()
    assert set(totals["n_interpolated"]) == {1}

    shown = drawn(lake)
    assert shown["simulated_05"]["power"] == pytest.approx(table["power_mw"][-24:].tolist(), abs=0.51)
    assert (shown["simulated_05"]["issuedH"], shown["simulated_05"]["readH"][-1]) == (0.25, 0.1667)
    assert "interpolated" in shown["simulated_04"]["note"]
    assert "1 of its 5 farms" in shown["all"]["note"]


def test_the_schedule_runs_before_the_hourly_job_and_replaces_nothing(own_fine, served, fine_fleet):
    folder, lake, _ = own_fine

    def tick():
        definitions = build_definitions(Project(lake, folder, {"now": "2024-02-24T09:18"}))
        schedule = definitions.resolve_schedule_def("intraday_schedule")
        assert schedule.cron_schedule == "3,18,33,48 * * * *"
        assert isinstance(schedule(dg.build_schedule_context(scheduled_execution_time=AT)), dg.RunRequest)
        assert definitions.resolve_job_def("intraday").execute_in_process().success
        return lake.read_day("intraday_forecasts", AT)

    first = tick()
    pd.testing.assert_frame_equal(first[QUANTILE_COLUMNS], served.intraday(fine_fleet, AT)[QUANTILE_COLUMNS])
    assert latest(lake, at="2024-02-24T09:00").empty
    pd.testing.assert_frame_equal(tick(), first)


def test_an_hourly_fleet_has_no_such_model_schedule_or_chart(lake, fleet_folder):
    assert Model.load(lake.weights, lake.read("source_models")["model_version"][0]).within_hour is None
    assert lake.read("intraday_forecasts")["interpolated"].all()
    schedule = build_definitions(Project(lake, fleet_folder)).resolve_schedule_def("intraday_schedule")
    assert isinstance(schedule(dg.build_schedule_context(scheduled_execution_time=AT)), dg.SkipReason)
    assert not any(drawn(lake).values())


def test_the_first_fine_farm_of_an_hourly_fleet_is_served_from_its_first_readings(own_folder, own_lake, command):
    with (own_folder / "farms.csv").open("a") as farms:
        farms.write("new,100,target,55,3,simulated\n")
    shutil.copytree(own_folder / "nwp/simulated_04", own_folder / "nwp/new")
    readings = pd.DataFrame({"interval_end": pd.date_range(end=AT.floor("10min"), periods=4, freq="10min")})
    readings.assign(power_mw=[48, 51, 49, 50]).to_csv(own_folder / "observations/new.csv", index=False)
    assert command("forecast", "--intraday", "--at", "2024-02-24T09:15") == 0
    new = own_lake.read_day("intraday_forecasts", AT).query("farm_id == 'new'")
    assert not new["interpolated"].any()
    assert new["power_mw"].iloc[0] == pytest.approx(50, abs=5)


def test_a_lost_model_leaves_the_interpolated_forecast_and_an_alert(own_fine):
    _, lake, command = own_fine
    assert command("forecast", "--at", "2024-02-24T09:00") == 0
    lake.write("source_models", lake.read("source_models").assign(model_version="0123456789abcdef"))
    assert command("forecast", "--intraday", "--at", "2024-02-24T09:15") == 0
    assert lake.read_day("intraday_forecasts", AT)["interpolated"].all()
    assert "only interpolated" in alerts(lake, "intraday_model_serves")


def test_a_night_scores_recalibrates_and_forgets(own_fine, served, fine_fleet):
    folder, lake, command = own_fine
    issues = []
    for now in pd.date_range("2024-02-24 00:15Z", "2024-02-27 18:15Z", freq="6h"):
        rows = served.intraday(fine_fleet, now)
        narrow = {name: (3 * rows["power_mw"] + rows[name]) / 4 for name in QUANTILE_COLUMNS}
        issues.append(stamped(rows.assign(**narrow), now + pd.Timedelta(days=9 * (now.day == 26))))
    lake.write("intraday_forecasts", pd.concat(issues))
    settings = {"now": "2024-02-28T02:30", "operation": {"keep_intraday_days": 3}}
    materialise("observations fine_observations intraday_recalibrations intraday_scores", folder, lake, settings)

    scores = lake.read("intraday_scores").query("farm_id == 'simulated_02' and lead_min == 60")
    assert list(scores["day"].dt.day) == [23, 24, 25, 27]  # those of the 26th were made after their outcomes
    issued = pd.concat(issues[:4]).query("farm_id == 'simulated_02' and lead_min == 60")
    actual_mw = fine_fleet.fine_observations.query("farm_id == 'simulated_02'").set_index("time")["power_mw"]
    errors_mw = issued[["power_mw", "reading_mw"]].to_numpy() - actual_mw[issued["valid_time"]].to_numpy()[:, None]
    expected = 100 * np.abs(errors_mw).mean(axis=0) / fine_fleet.farms["capacity_mw"][1]
    assert scores[["mae_pct", "persistence_mae_pct"]].iloc[1].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert lake.read("intraday_forecasts")["issue_time"].min().day == 25
    materialise("intraday_scores", folder, lake, settings)
    assert lake.read("intraday_scores")["day"].min().day == 23

    assert command("forecast", "--intraday", "--at", "2024-02-28T03:15") == 0
    later = pd.Timestamp("2024-02-28 03:15Z")
    moved, plain = lake.read_day("intraday_forecasts", later), served.intraday(fine_fleet, later)
    assert (moved["recalibrated_at"].isna() == moved["interpolated"]).all()
    assert (moved["q95_mw"] - moved["q05_mw"]).sum() > (plain["q95_mw"] - plain["q05_mw"]).sum()


def test_a_broken_file_costs_the_lake_no_fine_reading(own_fine):
    folder, lake, _ = own_fine
    before = lake.read("fine_observations")
    (folder / "observations/simulated_01.csv").write_text("time,power_mw\nyesterday,1\n")
    shrunk = folder / "observations/simulated_02.csv"
    pd.read_csv(shrunk).tail(1000).to_csv(shrunk, index=False)
    materialise("fine_observations", folder, lake, {"now": "2024-02-23T23:00"})
    pd.testing.assert_frame_equal(lake.read("fine_observations"), before)
