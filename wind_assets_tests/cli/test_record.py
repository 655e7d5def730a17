"""What was issued stays issued, and is judged fairly."""

import pandas as pd
import pyarrow.parquet as pq
import pytest

from wind_assets.defs.runs import ISSUED_TAG, KEEP
from wind_assets_tests.support import NOW, materialise

pytestmark = pytest.mark.slow

TARGET = "farm_id == 'simulated_04'"


def issued(lake, at, table="forecasts"):
    rows = lake.read(table).query(TARGET)
    return rows[rows["issue_time"] == pd.Timestamp(at, tz="UTC")].reset_index(drop=True)


def scale_power(folder, factor, since):
    path = folder / "observations/simulated_04.csv"
    rows = pd.read_csv(path)
    rows.loc[rows["time"] >= since, "power_mw"] *= factor
    rows.to_csv(path, index=False)


def test_the_night_leaves_the_forecast_that_was_issued_before_it(own_folder, own_lake, command):
    assert command("forecast", "--at", "2024-02-25T02:05") == 0
    before = issued(own_lake, "2024-02-25T02:00")
    scale_power(own_folder, 0.5, since="2024-02-25")
    assert command("nightly", "--now", "2024-02-25T02:30") == 0
    pd.testing.assert_frame_equal(issued(own_lake, "2024-02-25T02:00"), before)
    assert (pd.Timestamp.now("UTC") - before["created_at"]).between(pd.Timedelta(0), pd.Timedelta(hours=1)).all()


def test_scores_judge_what_was_first_issued_and_nothing_made_after_its_outcome(own_folder, own_lake, command):
    for at in ("2024-02-24T06:00", "2024-02-24T18:00"):
        assert command("forecast", "--at", at) == 0
    first = issued(own_lake, "2024-02-24T18:00")
    scale_power(own_folder, 0.5, since="2024-02-24")
    for at in ("2024-02-24T18:00", "2024-02-24T12:00"):
        assert command("forecast", "--at", at) == 0
    assert list(issued(own_lake, "2024-02-24T18:00")["power_mw"]) != list(first["power_mw"])
    assert command("nightly", "--now", "2024-02-27T00:00") == 0
    assert list(issued(own_lake, "2024-02-24T18:00", "live_scores")["power_mw"]) == list(first["power_mw"])
    assert list(issued(own_lake, "2024-02-24T12:00", "live_scores")["horizon_h"]) == list(range(7, 49))
    pd.testing.assert_frame_equal(issued(own_lake, "2024-02-24T18:00", "replaced_forecasts"), first)


def test_outcomes_that_come_weeks_late_are_scored_until_they_are_blanked(own_folder, own_lake, command):
    forecasts = own_lake.read("forecasts")
    early = forecasts.assign(
        **{name: forecasts[name] - pd.Timedelta(days=40) for name in forecasts.select_dtypes("datetimetz")}
    )
    own_lake.write("forecasts", early)
    at = pd.Timestamp(NOW) - pd.Timedelta(days=40)
    path = own_folder / "observations/simulated_04.csv"
    rows = pd.read_csv(path)
    is_late = rows["time"].between("2024-01-15", "2024-01-17")
    for arrived, n_scores in ((rows[~is_late], 0), (rows, 48), (rows[~is_late], 0)):
        arrived.to_csv(path, index=False)
        assert command("nightly", "--now", "2024-02-24T12:00") == 0
        assert len(issued(own_lake, at, "live_scores")) == n_scores


def test_a_write_of_several_weeks_that_fails_shows_none_of_them(own_lake, monkeypatch):
    before = own_lake.read("forecasts")
    weeks = [before.assign(issue_time=before["issue_time"] + pd.Timedelta(weeks=n)) for n in (1, 2)]
    write_table = pq.ParquetWriter.write_table
    written = []

    def fill_up(writer, table):
        if written:
            raise OSError("No space left on device")
        written.append(write_table(writer, table))

    monkeypatch.setattr(pq.ParquetWriter, "write_table", fill_up)
    with pytest.raises(OSError, match="No space"):
        own_lake.write("forecasts", pd.concat(weeks))
    assert len(pd.read_parquet(own_lake.root / "forecasts")) == len(before)


def test_a_farm_that_joins_within_an_hour_joins_its_total(own_folder, own_lake):
    farms = pd.read_csv(own_folder / "farms.csv")
    for listed in (farms.head(3), farms):
        listed.to_csv(own_folder / "farms.csv", index=False)
        settings = {"now": "2024-02-25T02:05"}
        materialise("forecasts portfolio_forecasts", own_folder, own_lake, settings, tags={ISSUED_TAG: KEEP})
        assert own_lake.read("portfolio_forecasts")["n_farms"].iloc[-1] == len(listed)
