from functools import partial
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.lake.store import Lake
from wind_assets.products.market.schedule import NAMESPACE
from wind_assets.products.outlook import local_zone
from wind_assets_tests.market.trading import HOUR
from wind_assets_tests.support import NOW, alerts, materialise

FARM = ["--farm", "simulated_04"]
POWER = ["power_mw", "mean_mw", *QUANTILE_NAMES]
ESS = '{"sender": "11XSENDER------1", "receiver": "10XRECEIVER----1", "area": "10YAREA--------1"}'


@pytest.fixture
def record(lake, tmp_path, monkeypatch):
    """A lake in Brussels' days, to which one farm's forecast is added for any time, with any power and any columns."""
    monkeypatch.setenv("WIND_MARKET__TIMEZONE", "Europe/Brussels")
    own = Lake(tmp_path / "record")
    own.write("farms", lake.read("farms"))

    def record(issue_time, power_mw=None, made_min_later=5, **columns):
        rows = lake.read("forecasts").query("farm_id == 'simulated_04'")
        issue_time = pd.Timestamp(issue_time)
        made = issue_time + pd.Timedelta(minutes=made_min_later)
        rows = rows.assign(issue_time=issue_time, valid_time=issue_time + rows["horizon_h"] * HOUR, weather_age_h=6)
        rows = rows.assign(created_at=made, outcomes_until=made, **dict.fromkeys(POWER if power_mw else [], power_mw))
        own.write("forecasts", rows.assign(**columns))
        return own.root

    return record


@pytest.mark.parametrize(
    ("columns", "flags", "words"),
    [
        ({}, [*FARM, "--as-of", "2025-06-02T10:00"], None),
        (
            {},
            [*FARM, "--as-of", "2025-06-02T15:00"],
            "is stale: its forecast was issued at 2025-06-02 09:00 UTC, 6 hours",
        ),
        ({}, FARM, "is stale: that day ended"),
        ({"basis": "no_nwp"}, [*FARM, "--as-of", "2025-06-02T10:00"], "has no weather behind 24 of its 24 steps"),
        ({"weather_age_h": 40}, [*FARM, "--as-of", "2025-06-02T10:00"], "up to 40 hours old"),
        ({}, ["--as-of", "2025-06-02T10:00"], "lacks simulated_01, simulated_02, simulated_03"),
    ],
)
def test_an_unsafe_bid_is_warned_of_and_strict_writes_nothing(exported, record, tmp_path, columns, flags, words):
    root = record("2025-06-02 09:00Z", **columns)
    lenient = exported(root, *flags)
    strict = exported(root, *flags, "--strict", "--out", tmp_path / "bid.csv")
    assert list(lenient.table.columns[-4:]) == ["power_kind", "bid_mw", "basis", "weather_age_h"]
    assert ("Warning" in lenient.err, strict.status) == (bool(words), 2 if words else 0)
    assert (tmp_path / "bid.csv").exists() != bool(words)
    assert words is None or (words in lenient.err and words in strict.err)


def test_as_of_goes_by_when_a_forecast_was_made_also_if_it_was_replaced(exported, record):
    record("2025-06-02 08:00Z", 8)
    record("2025-06-02 09:00Z", 9)
    root = record("2025-06-02 09:00Z", 10, made_min_later=40)
    for whose in (FARM, []):
        at = ("09:04", "09:05", "09:39", "09:40")
        assert [exported(root, *whose, "--as-of", f"2025-06-02T{one}").table["bid_mw"][0] for one in at] == [
            8,
            9,
            9,
            10,
        ]
    assert "no forecast of 'all' that was made by 2025-06-02 08:00" in exported(root, "--as-of", "2025-06-02T08:00").err


@pytest.mark.parametrize(("day", "gate_h"), [("2025-03-29", 11), ("2025-03-30", 10), ("2025-10-26", 11)])
def test_gate_closure_is_local_time_and_a_forecast_made_after_it_does_not_count(
    exported, record, monkeypatch, day, gate_h
):
    for hour in (9, 10, 11, 12):
        root = record(f"{day} {hour}:00Z", hour)
    monkeypatch.setenv("WIND_MARKET__GATE_CLOSURE", "12:00")
    assert set(exported(root, *FARM).table["bid_mw"]) == {gate_h - 1}


def test_a_bid_that_missed_its_gate_says_so(exported, record, monkeypatch):
    monkeypatch.setenv("WIND_MARKET__GATE_CLOSURE", "12:00")
    assert (
        "was not there at gate closure"
        in exported(record("2025-06-02 15:00Z"), *FARM, "--as-of", "2025-06-02T16:00").err
    )


def test_the_rest_of_the_day_comes_from_the_newest_forecasts(exported, record, lake):
    record("2025-06-01 09:00Z", 1)
    root = record("2025-06-02 09:00Z", 2)
    quarters = lake.read("intraday_forecasts").query("farm_id == 'simulated_04'")
    issued = pd.Timestamp("2025-06-02 09:15Z")
    times = {"issue_time": issued, "created_at": issued, "valid_time": issued + quarters["lead_min"] * HOUR / 60}
    Lake(root).write("intraday_forecasts", quarters.assign(**times, **dict.fromkeys(POWER, 3), interpolated=False))
    flags = [*FARM, "--rest-of-day", "--step", "15min", "--as-of"]
    table = exported(root, *flags, "2025-06-02T09:20").table
    assert (table["start"].iloc[0], table["end"].iloc[-1]) == ("2025-06-02T11:30:00+02:00", "2025-06-03T00:00:00+02:00")
    assert list(table["bid_mw"]) == pytest.approx([3] * 23 + [2] * 27)
    assert list(table["interpolated"]) == [False] * 23 + [True] * 27
    assert list(exported(root, *flags, "2025-06-02T09:10").table["bid_mw"]) == pytest.approx([2] * 51)
    today = exported(root, *FARM, "--day", "2025-06-02", "--as-of", "2025-06-02T09:20")
    assert (set(today.table["bid_mw"]), "--rest-of-day" in today.err) == ({1}, True)


@pytest.mark.parametrize(("bid", "column"), [("median", "power_mw"), ("mean", "mean_mw"), ("0.25", "q25_mw")])
def test_the_setting_chooses_what_is_bid(exported, lake, monkeypatch, bid, column):
    monkeypatch.setenv("WIND_MARKET__BID", bid)
    table = exported(lake.root).table
    assert list(table["bid_mw"]) == pytest.approx(table[column])


def test_a_farm_with_no_zone_does_not_move_the_others_days(caplog):
    assert local_zone(None, pd.DataFrame({"timezone": ["Europe/Oslo", "UTC"]})) == "Europe/Oslo"
    assert local_zone(None, pd.DataFrame({"timezone": ["Europe/Oslo", "Europe/Lisbon"]})) == "UTC"
    assert "their total's days are those of UTC" in caplog.text


def tags(element):
    return [child.tag.removeprefix(f"{{{NAMESPACE}}}") for child in element]


def test_a_schedule_document_has_the_schemas_fields_in_order_and_its_revision_rises(exported, record, monkeypatch):
    root = record("2025-10-25 08:00Z")
    flags = [*FARM, "--step", "15min"]
    assert "needs market.ess.sender and" in exported(root, *flags, "--format", "ess").err
    monkeypatch.setenv("WIND_MARKET__ESS", ESS)
    first, second = (ElementTree.fromstring(exported(root, *flags, "--format", "ess").out) for _ in range(2))
    party = ["MarketParticipant.mRID", "MarketParticipant.marketRole.type"]
    assert tags(first) == [
        *("mRID", "revisionNumber", "type", "process.processType", "process.classificationType"),
        *(f"{side}_{field}" for side in ("sender", "receiver") for field in party),
        *("createdDateTime", "schedule_Time_Period.timeInterval", "domain.mRID", "TimeSeries"),
    ]
    assert tags(first[-1]) == [
        *("mRID", "version", "businessType", "product", "objectAggregation", "in_Domain.mRID"),
        *("in_MarketParticipant.mRID", "measurement_Unit.name", "curveType", "Period"),
    ]
    assert (first[0].text, first[1].text, second[1].text) == (second[0].text, "1", "2")
    assert (first[5].text, first[5].attrib) == ("11XSENDER------1", {"codingScheme": "A01"})
    interval, resolution, *points = first[-1][-1]
    assert [one.text for one in (*interval, resolution)] == ["2025-10-25T22:00Z", "2025-10-26T23:00Z", "PT15M"]
    values = np.array([[float(field.text) for field in point] for point in points])
    assert list(values[:, 0]) == list(range(1, 101))
    assert values[:, 1] == pytest.approx(exported(root, *flags).table["bid_mw"], abs=1e-3)


def test_a_trading_day_warns_freezes_and_is_settled(command, exported, own_folder, own_lake):
    with (own_folder / "wind.toml").open("a") as settings:
        settings.write('[market]\ngate_closure = 11:00:00\nfolder = "_bids"\noldest_weather_h = 0.5\n')
    (own_folder / "prices.csv").write_text(
        "start,end,day_ahead,long,short\n2024-02-25 00:00,2024-02-26 00:00,50,40,60\n"
    )
    path = own_lake.root / "_bids/2024-02-25/farms/simulated_04.csv"

    assert command("forecast", "--at", "2024-02-24T09:05") == 0
    assert "rests on stale weather" in alerts(own_lake, "bids_are_safe")
    assert own_lake.read_or_empty("bids").empty
    assert command("forecast", "--at", "2024-02-24T11:00") == 0
    at_gate = path.read_text()
    assert command("forecast", "--at", "2024-02-24T15:05") == 0
    assert path.read_text() == at_gate == exported(own_lake.root, *FARM).out
    frozen = own_lake.read("bids")
    assert (set(frozen["issue_time"]), len(frozen)) == ({pd.Timestamp("2024-02-24 11:00Z")}, 5 * 24)
    assert list(frozen.query("name == 'simulated_04'")["bid_mw"]) == list(pd.read_csv(path)["bid_mw"])

    with (own_folder / "wind.toml").open("a") as settings:
        settings.write("bid = 0.9\n")
    assert exported(own_lake.root, *FARM, "--data", own_folder).out == at_gate
    materialise("observations prices imbalance_costs", own_folder, own_lake, {"now": "2024-02-27"})
    cost = own_lake.read("imbalance_costs").query("name == 'simulated_04' and forecast == 'bid'")["cost"].item()
    power_mw = pd.read_csv(own_folder / "observations/simulated_04.csv", parse_dates=["time"], index_col="time")
    sold = pd.read_csv(path, parse_dates=["end"], index_col="end")["bid_mw"]
    assert cost == pytest.approx(10 * (power_mw["power_mw"] - sold).abs().sum())


def test_a_forecast_made_ahead_of_the_clock_freezes_no_bid(command, own_lake, monkeypatch):
    monkeypatch.setenv("WIND_MARKET__GATE_CLOSURE", "11:00")
    for clock, n_rows in (("10:59", 0), ("11:00", 5 * 24)):
        monkeypatch.setattr("wind_assets.defs.assets.market.wall_clock", partial(pd.Timestamp, f"2024-02-24 {clock}Z"))
        assert command("forecast", "--at", "2024-02-24T11:00") == 0
        assert len(own_lake.read_or_empty("bids")) == n_rows


def test_a_broken_file_of_prices_stops_nothing_and_loses_nothing(own_folder, own_lake):
    for price in ("40", "dear"):
        (own_folder / "prices.csv").write_text(f"time,day_ahead,imbalance\n2024-02-01 01:00,50,{price}\n")
        materialise("prices", own_folder, own_lake, {"now": NOW})
    assert list(own_lake.read("prices")["per_mwh"]) == [50, 40]
    assert "prices.csv: line 2" in alerts(own_lake, "prices_are_read")
