import numpy as np
import pandas as pd
import pytest

import wind_assets as wa
from wind_assets.evaluation.imbalance import imbalance_costs
from wind_assets.evaluation.protocol import bidding_hour
from wind_assets.settings import load_settings
from wind_assets_tests.market.trading import HOUR, price_rows, vendor_rows
from wind_assets_tests.support import CUTOFF, NOW, materialise

ZONE = "Europe/Brussels"
QUARTERS = pd.date_range("2025-09-28", "2025-11-03", freq="15min", tz=ZONE, inclusive="left").tz_convert("UTC")


@pytest.fixture(scope="module")
def trade():
    """Each quarter hour of a farm's trading, through the October day that has 100 of them."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"start": QUARTERS, "day": QUARTERS.tz_convert(ZONE).date})
    hourly = {name: rng.uniform(0, 100, len(rows) // 4).repeat(4) for name in ("bid", "vendor", "day_ahead")}
    rows = rows.assign(**hourly, actual=rng.uniform(0, 100, len(rows)))
    rows["day_ahead"] -= 30
    rows["long"] = rows["day_ahead"] - rng.uniform(-5, 40, len(rows))
    rows["short"] = rows["day_ahead"] + rng.uniform(-5, 90, len(rows))
    rows.loc[500:530, "long"] = np.nan
    rows["curtailed"] = (rows.index // 4).isin(range(200, 230))
    gates = pd.to_datetime(rows["day"]) - 12 * HOUR
    return rows.assign(gate=gates.dt.tz_localize(ZONE).dt.tz_convert("UTC"))


def costs_of(trade, prices):
    observations = trade[["start", "actual", "curtailed"]].rename(columns={"actual": "power_mw"})
    hours = trade[::4]
    bought = pd.DataFrame(
        {"issue_time": hours["gate"], "valid_time": hours["start"] + HOUR, "power_mw": hours["vendor"]}
    )
    too_late = bought.assign(issue_time=bought["issue_time"] + pd.Timedelta("1min"), power_mw=0.0)
    farms = pd.DataFrame({"farm_id": ["f"], "capacity_mw": [100]})
    fleet = wa.Fleet.from_frames(farms, observations, vendors=pd.concat([bought, too_late])).for_training()
    bids = hours[["start", "day"]].assign(end=hours["start"] + HOUR, bid_mw=hours["bid"], power_mw=hours["bid"])
    bids = bids.assign(kind="farm", name="f", gate_time=hours["gate"], farm_ids=[["f"]] * len(bids), hindsight=False)
    table = imbalance_costs(bids, fleet, prices, seed=0)
    return table.assign(month=table["month"].map("{:%m}".format)).set_index(["month", "forecast", "curtailed"])


def earned(row, sold_mw):
    surplus_mwh = (row.actual - sold_mw) / 4
    return sold_mw / 4 * row.day_ahead + surplus_mwh * (row.long if surplus_mwh > 0 else row.short)


def test_a_months_cost_is_a_perfect_forecasts_earnings_less_its_own(trade):
    table = costs_of(trade, price_rows(QUARTERS, **{name: trade[name] for name in ("day_ahead", "long", "short")}))
    october = trade[trade["day"].map(lambda day: day.month == 10)]
    assert (october.groupby("day").size().max(), len(october)) == (100, 31 * 96 + 4)
    for is_curtailed, rows in october.groupby("curtailed"):
        priced = list(rows.dropna().itertuples())
        lost = {
            name: sum(earned(row, row.actual) - earned(row, getattr(row, name)) for row in priced)
            for name in ("bid", "vendor")
        }
        ours, theirs = (table.loc["10", name, is_curtailed] for name in ("bid", "vendor:vendor"))
        assert (ours["cost"], theirs["cost"]) == pytest.approx((lost["bid"], lost["vendor"]), abs=1)
        assert theirs["cost_gap"] == pytest.approx(lost["bid"] - lost["vendor"], abs=1)
        assert (ours["hours"], ours["priced_hours"]) == (len(rows) / 4, len(priced) / 4)
        assert ours["short_mwh"] == pytest.approx((rows["bid"] - rows["actual"]).clip(0).sum() / 4)
    vendor = table.loc["10", "vendor:vendor", False]
    assert vendor["cost_gap_low"] < vendor["cost_gap"] < vendor["cost_gap_high"]
    assert np.isnan(table.loc["11", "persistence", False]["cost_gap_low"]), "two days give no interval"
    assert set(table.index.get_level_values("forecast")) == {"bid", "vendor:vendor", "persistence"}


def test_under_hourly_prices_errors_cancel_within_the_hour(trade):
    hours = trade.groupby(trade.index // 4).agg({"start": "first", "day": "first", "actual": "mean", "bid": "first"})
    table = costs_of(trade, price_rows(QUARTERS[::4], "1h", day_ahead=50.0, long=40.0, short=60.0))
    november = hours[hours["day"].map(lambda day: day.month == 11)]
    assert table.loc["11", "bid", False]["cost"] == pytest.approx(
        10 * (november["actual"] - november["bid"]).abs().sum()
    )


def test_without_prices_there_are_errors_and_no_cost(trade):
    table = costs_of(trade, price_rows(QUARTERS[:0], day_ahead=[]))
    assert ("cost" in table, table["priced_hours"].any(), table.loc["10", "bid", False]["mae_pct"] > 15) == (
        False,
        False,
        True,
    )


@pytest.mark.parametrize(
    ("settings", "hour"),
    [({}, 0), ({"market": {"gate_closure": "12:00"}}, 10), ({"issue_hour": 0, "market": {"gate_closure": "12:00"}}, 0)],
)
def test_the_backtest_bids_in_time_for_gate_closure_all_year(settings, hour):
    assert bidding_hour(load_settings(None, settings), pd.DataFrame({"timezone": [ZONE]})) == hour


def test_in_the_backtest_least_cost_beats_the_median_and_the_report_shows_it(own_folder, own_lake, fleet):
    times = pd.date_range("2024-01-01", "2024-03-01", freq="h", tz="UTC")
    prices = pd.DataFrame({"start": times, "day_ahead_eur": 50, "long_eur": 45, "short_eur": 95})
    prices.to_csv(own_folder / "prices.csv", index=False)
    (own_folder / "vendors/simulated_04").mkdir(parents=True)
    rows = vendor_rows(fleet.histories["simulated_04"], {"a": 0.3}).drop(columns="vendor")
    rows.to_csv(own_folder / "vendors/simulated_04/<b>.csv", index=False)
    settings = {"cutoff": CUTOFF, "now": NOW, "market": {"bid": "least_cost", "gate_closure": "12:00"}}
    assets = "vendor_forecasts prices backtest metrics portfolio_backtest imbalance_backtest report"
    materialise(assets, own_folder, own_lake, settings)
    assert "vendor:<b>" in set(own_lake.read("metrics")["model"])
    table = own_lake.read("imbalance_backtest").query("test == 'backtest' and local_days == 14")
    for _, costs in table.set_index("forecast").groupby("kind"):
        assert costs.loc["bid", "cost"] < costs.loc["median", "cost"] < costs.loc["vendor:<b>", "cost"]
        assert costs.loc["bid", "mae_pct"] > costs.loc["median", "mae_pct"]
    assert set(table["name"]) == {"simulated_04", "targets"}
    page = (own_lake.root / "report/index.html").read_text(encoding="utf-8")
    assert ("vendor:&lt;b&gt;" in page, "vendor:<b>" in page, "costs in EUR" in page) == (True, False, True)
