"""The schemas of trading: prices, the bids that were made, and what their errors cost."""

from dataclasses import replace

import pyarrow as pa

from wind_assets.lake import columns as shared
from wind_assets.lake.portfolio_tables import MISSING, POWER_KIND, SUBJECT
from wind_assets.lake.schema import FLAG, NUMBER, TEXT, TIME, Column, Schema

_CURRENCY = Column("currency", TEXT, "If the prices' file names it", nullable=True)
_HINDSIGHT = Column("hindsight", FLAG, "Its model had learned from later hours, as in a replay of old data")
_COST_KEY = ("kind", "name", "month", "forecast", "curtailed")
_COSTS = (
    *SUBJECT,
    Column("month", pa.date32(), "The first day of the local month"),
    Column(
        "forecast", TEXT, "`bid`, our `median` if the bid was another, `vendor:<name>`, `reference` or `persistence`"
    ),
    Column("curtailed", FLAG, "The hours that are marked as curtailed have rows of their own"),
    Column("hours", NUMBER, "Those that have this forecast, a bid and an outcome", at_least=0),
    Column("long_mwh", NUMBER, "Energy made beyond the forecast", at_least=0),
    Column("short_mwh", NUMBER, "Energy forecast and not made", at_least=0),
    Column("imbalance_mwh", NUMBER, "The sum of the two", at_least=0),
    replace(shared.MAE, meaning="Mean absolute error of the hours' means, % of capacity"),
    Column("mae_gap_pct", NUMBER, "The bid's less this one's, on these hours: below 0 favours the bid"),
    Column("mae_gap_low_pct", NUMBER, "Lower end of its 95% interval; missing with under a week", nullable=True),
    Column("mae_gap_high_pct", NUMBER, "Upper end of that interval", nullable=True),
    Column("priced_hours", NUMBER, "Those of its hours that have their prices. No other hour is in a cost", at_least=0),
    Column("cost", NUMBER, "What a perfect forecast would have earned more; missing with no price", nullable=True),
    Column("cost_gap", NUMBER, "The bid's cost less this one's, on these hours", nullable=True),
    Column("cost_gap_low", NUMBER, "Lower end of its 95% interval; missing with under a week", nullable=True),
    Column("cost_gap_high", NUMBER, "Upper end of that interval", nullable=True),
    _CURRENCY,
    Column("single_price", FLAG, "Being long and being short had the same price throughout", nullable=True),
    _HINDSIGHT,
    POWER_KIND,
)
MARKET_SCHEMAS = (
    Schema(
        "prices",
        "One row per portfolio, price, interval and revision of `prices.csv` or `prices/`. A missing price has none.",
        ("portfolio", "price", "start", "known_time"),
        (
            Column("portfolio", TEXT, "`all` for `prices.csv`"),
            Column("price", TEXT, "Which it is", choices=("day_ahead", "imbalance", "long", "short")),
            Column("start", TIME, "Of its interval"),
            Column("end", TIME, "Of its interval"),
            Column("per_mwh", NUMBER, "The price"),
            _CURRENCY,
            Column("known_time", TIME, "When it was published, if the file says", nullable=True),
        ),
    ),
    Schema(
        "bids",
        "One row per farm or portfolio and step of a day, as it stood at gate closure. It is never changed.",
        ("kind", "name", "day", "start"),
        (
            *SUBJECT,
            Column("day", pa.date32(), "The day of delivery"),
            Column("timezone", TEXT, "Of that day"),
            Column("start", TIME, "Of the step"),
            Column("end", TIME, "Of the step"),
            Column("bid_mw", NUMBER, "What `market.bid` chose", at_least=0),
            Column("bid_level", NUMBER, "Its quantile's level; missing for the mean", nullable=True, at_most=1),
            Column("power_mw", NUMBER, "The median", at_least=0),
            Column("energy_mwh", NUMBER, "The median's energy", at_least=0),
            *shared.QUANTILES,
            shared.MEAN,
            Column("interpolated", FLAG, "The step is finer than the forecast"),
            replace(shared.BASIS, meaning="The worst among its farms"),
            replace(shared.WEATHER_AGE, meaning="As in `forecasts`; the oldest among its farms"),
            Column("issue_time", TIME, "Of the forecast"),
            Column("gate_time", TIME, "Gate closure, or the start of the day where none is set"),
            Column("farm_ids", pa.list_(TEXT), "The farms that are in it"),
            MISSING,
            Column("without_weather", TEXT, "Those of its farms that had no weather for some step", nullable=True),
            _HINDSIGHT,
            POWER_KIND,
        ),
        shared.QUANTILE_NAMES,
    ),
    Schema(
        "imbalance_costs",
        "One row per farm or portfolio, month and forecast: how far the `bids` were out, and what that cost.",
        _COST_KEY,
        _COSTS,
    ),
    Schema(
        "imbalance_backtest",
        "As `imbalance_costs`, had each day's forecast of the backtest or the replay been bid by the hour.",
        ("test", "local_days", *_COST_KEY),
        (Column("test", TEXT, "Whose forecasts", choices=("backtest", "replay")), shared.LOCAL_DAYS, *_COSTS),
    ),
)
