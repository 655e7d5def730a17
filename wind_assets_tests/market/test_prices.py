import numpy as np
import pandas as pd
import pytest

from wind_assets.errors import InputError
from wind_assets.lake.tables import SCHEMAS
from wind_assets.products.market.prices import Prices, bid_level, with_earlier_prices
from wind_assets.reading.prices import read_prices
from wind_assets.settings import load_settings
from wind_assets.settings.sections import MarketSettings
from wind_assets_tests.market.trading import HOUR, price_rows

NOON = pd.Timestamp("2025-06-01 12:00Z")
GATE = pd.Timestamp("2025-03-01 11:00Z")
PAST = pd.date_range(end=GATE + 72 * HOUR, periods=40 * 96, freq="15min")
LEAST_COST = MarketSettings(bid="least_cost")


@pytest.fixture
def read(tmp_path):
    def read(text, name="prices.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return SCHEMAS["prices"].conformed(read_prices(tmp_path, ["all", "North"], (), "Europe/Brussels")[0])

    return read


def penalties(table, n_quarters=4, portfolios=(None,)):
    return np.array(Prices.of(table, portfolios).penalties(int(NOON.timestamp()) + 900 * np.arange(n_quarters)))


@pytest.mark.parametrize(
    "text",
    [
        "interval_start,day_ahead_eur_mwh,imbalance_eur_mwh\n2025-06-01T12:00Z,-5,-999\n2025-06-01T13:00Z,1,1\n",
        "time,day_ahead,imbalance\n2025-06-01T13:00Z,-5,-999\n2025-06-01T14:00Z,1,1\n",
        "Start;Spot price (ct/kWh);Imbalance price (€/MWh)\n01.06.2025 14:00;-0,5;-999,0\n13.06.2025 15:00;;\n",
        "start,end,DA price [EUR/kWh],System sell price,System buy price\n"
        "2025-06-01 14:00,2025-06-01 15:00,-0.005,-999,-999\n",
        "start,end,day_ahead,imbalance,revision\n2025-06-01 14:00,2025-06-01 15:00,-5,-999,2\n"
        "2025-06-01 14:00,2025-06-01 15:00,7,7,1\n",
        "time,day_ahead,imbalance\n" + "".join(f"2025-06-01T12:{minute:02d}Z,-5,-999\n" for minute in range(0, 60, 5)),
    ],
)
def test_prices_in_any_form_give_the_same_penalties(read, text):
    assert penalties(read(text)) == pytest.approx(np.array([[994] * 4, [-994] * 4]))


def test_an_hourly_day_ahead_price_beside_quarter_hours_holds_for_its_hour_and_a_missing_price_is_not_0(read):
    times = pd.date_range(NOON, periods=16, freq="15min")
    rows = [
        f"{time:%FT%RZ},{'' if time.minute else 50 + time.hour},{'' if time.minute == 30 else 40}" for time in times
    ]
    long, _ = penalties(read("\n".join(["time,day_ahead,imbalance", *rows, ""])), 6)
    assert long == pytest.approx([22, 22, np.nan, 22, 23, 23], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,day_ahead\n2025-06-01T13:00Z,1\n", "either imbalance or both long and short"),
        ("time,day_ahead,long\n2025-06-01T13:00Z,1,1\n", "either imbalance or both long and short"),
        ("time,day_ahead_eur,imbalance_gbp\n2025-06-01T13:00Z,1,1\n", "in EUR and GBP"),
        ("time,day_ahead,imbalance\n2025-06-01T13:00Z,1,dear\n", "line 2, column 'imbalance'"),
        ("time,cost\n2025-06-01T13:00Z,1\n", "prices.csv: "),
        (
            "time,day_ahead,imbalance\n" + "".join(f"2025-06-01T1{n // 2}:00Z,{n},1\n" for n in range(12)),
            "several markets",
        ),
    ],
)
def test_bad_prices_are_refused_by_name(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_portfolio_has_its_own_prices_and_a_total_of_two_markets_has_none(read):
    read("time,day_ahead,imbalance\n2025-06-01T13:00Z,10,9\n")
    table = read("time,day_ahead,imbalance\n2025-06-01T13:00Z,10,5\n", "prices/north.csv")
    found = [penalties(table, 1, portfolios)[0, 0] for portfolios in ([None], ["North"], ["North", None])]
    assert found == pytest.approx([1, 5, np.nan], nan_ok=True)
    with pytest.raises(InputError, match="named after no portfolio"):
        read("time,day_ahead,imbalance\n", "prices/south.csv")


def test_a_file_of_the_latest_days_loses_no_earlier_price():
    stored = price_rows(PAST[:200], day_ahead=1.0, imbalance=1.0)
    table = with_earlier_prices(price_rows(PAST[150:300], day_ahead=2.0, imbalance=2.0), stored)
    assert list(table.query("price == 'day_ahead'")["per_mwh"]) == [1] * 150 + [2] * 150


@pytest.mark.parametrize(("long", "short", "level"), [(30, 10, 0.75), (10, 30, 0.25), (0, 0, 0.5), (50, 0, 0.9)])
def test_least_cost_takes_the_quantile_that_dual_prices_imply_within_its_bounds(long, short, level):
    day_ahead = np.random.default_rng(0).normal(20, 60, len(PAST))
    table = price_rows(PAST, day_ahead=day_ahead, long=day_ahead - long, short=day_ahead + short)
    assert bid_level(Prices.of(table, [None]), GATE, LEAST_COST).value == level


def test_under_a_single_price_it_leans_only_as_far_as_the_evidence_and_says_that_it_bets():
    table = price_rows(PAST, day_ahead=50.0, imbalance=np.random.default_rng(0).normal(45, 60, len(PAST)))
    level = bid_level(Prices.of(table, [None]), GATE, LEAST_COST)
    assert (0.52 < level.value < 0.6, "a bet on the system's direction" in level.remark) == (True, True)


def test_no_price_that_came_after_gate_closure_reaches_a_bid():
    def level(*tables):
        return bid_level(Prices.of(pd.concat(tables), [None]), GATE, LEAST_COST).value

    is_late = PAST + pd.Timedelta("15min") > GATE - 24 * HOUR
    known = price_rows(PAST[~is_late], day_ahead=50.0, long=20.0, short=60.0)
    other = {"day_ahead": 50.0, "long": 50.0, "short": 900.0}
    assert level(known, price_rows(PAST[is_late], **other)) == 0.75
    assert level(known, price_rows(PAST, known_time=GATE + HOUR, **other)) == 0.75
    assert level(known, price_rows(PAST[:2000], known_time=GATE, **other)) < 0.5
    assert level(known.query("start > '2025-02-25 00:00Z'")) == 0.5


@pytest.mark.parametrize("market", [{"bid": 1.5}, {"bid": "max"}, {"gate_closure": "noon"}, {"bid_bounds": [0.9, 0.1]}])
def test_a_bad_market_setting_is_named(market):
    with pytest.raises(InputError, match=f"market.{next(iter(market))}"):
        load_settings(None, {"market": market})
