"""The schemas of what is joint: how errors depend on each other, scenarios, totals and each day's outlook."""

from dataclasses import replace

import pyarrow as pa

from wind_assets.lake import columns as shared
from wind_assets.lake.schema import FLAG, INTEGER, NUMBER, TEXT, Column, Schema

POWER_KIND = replace(shared.POWER_KIND, meaning="Where its farms' power comes from", choices=())
_ISSUE_TIME, _VALID_TIME, *_ = shared.FORECAST
MISSING = Column("missing_farms", TEXT, "Those of its farms that it lacks, if any", nullable=True)
TOTAL = (
    Column("portfolio", TEXT, "As in `farms.csv`. `all` is the whole fleet, and `targets` the backtest's farms"),
    _ISSUE_TIME,
    _VALID_TIME,
    shared.HORIZON,
    Column("power_mw", NUMBER, "The median of the sum, which is not the sum of the medians", at_least=0),
    shared.MEAN,
    *shared.QUANTILES,
    Column("n_farms", INTEGER, "The farms that are in it", at_least=1),
    MISSING,
    Column("capacity_mw", NUMBER, "Their nameplate capacity", at_least=0),
    POWER_KIND,
)
SUBJECT = (
    Column("kind", TEXT, "Whose it is", choices=("farm", "portfolio")),
    Column("name", TEXT, "The farm's id, or the portfolio's name"),
)
_OUTLOOK = (
    *SUBJECT,
    _ISSUE_TIME,
    Column("day", pa.date32(), "A day that the forecast covers whole"),
    Column("timezone", TEXT, "Of that day"),
    Column("energy_mwh", NUMBER, "The median of the day's energy", at_least=0),
    Column("mean_mwh", NUMBER, "Its expectation", at_least=0),
    Column("q05_mwh", NUMBER, "The lower end of its 90% interval", at_least=0),
    Column("q95_mwh", NUMBER, "The upper end", at_least=0),
    Column("ramp_chance", NUMBER, "Of a large ramp, up or down", at_least=0, at_most=1),
    Column(
        "storm_chance",
        NUMBER,
        "Of a storm shutdown at any of its farms. Null with no forecast wind",
        nullable=True,
        at_least=0,
        at_most=1,
    ),
    MISSING,
    Column("capacity_mw", NUMBER, "The nameplate capacity of its farms", at_least=0),
    POWER_KIND,
)
PORTFOLIO_SCHEMAS = (
    Schema(
        "error_correlations",
        "One row per pair of farms and band of horizons: how their errors go together, as normal scores.",
        ("farm_id", "other_farm_id", "horizon_h"),
        (
            shared.FARM,
            Column("other_farm_id", TEXT, "The same farm, or one that sorts after it"),
            replace(shared.HORIZON, meaning="The last hour of the band"),
            Column("correlation", NUMBER, "What scenarios use", at_least=-1, at_most=1),
            Column("shared_days", INTEGER, "Days of errors that both have; with few, it is borrowed", at_least=0),
            replace(shared.VERSION, meaning="Names the file in `_weights/` that also has the dependence between hours"),
        ),
    ),
    Schema(
        "scenarios",
        "One row per farm, valid hour and path of the latest issue time. All paths are equally likely.",
        ("farm_id", "valid_time", "scenario"),
        (
            shared.FARM,
            _ISSUE_TIME,
            _VALID_TIME,
            Column("scenario", INTEGER, "The path, from 0. It is one story over all farms and hours", at_least=0),
            Column("power_mw", NUMBER, "Power on that path", at_least=0),
        ),
    ),
    Schema(
        "portfolio_forecasts",
        "One row per portfolio, issue time and horizon: the total of its farms.",
        ("portfolio", "issue_time", "horizon_h"),
        TOTAL,
        shared.QUANTILE_NAMES,
    ),
    Schema(
        "outlooks",
        "One row per farm or portfolio, issue time and whole day ahead.",
        ("kind", "name", "issue_time", "day"),
        _OUTLOOK,
    ),
    Schema(
        "portfolio_backtest",
        "One row per portfolio, budget of local days and horizon of each day's forecast after the cutoff.",
        ("portfolio", "local_days", "issue_time", "horizon_h"),
        (
            *TOTAL,
            shared.LOCAL_DAYS,
            Column("actual_mw", NUMBER, "What happened, if it is known at all its farms", nullable=True),
            Column("persistence_mw", NUMBER, "The sum of their latest readings"),
        ),
        shared.QUANTILE_NAMES,
    ),
    Schema(
        "outlook_backtest",
        "The outlooks of each day's forecast after the cutoff, where the whole day's power is known.",
        ("kind", "name", "local_days", "issue_time", "day"),
        (
            *_OUTLOOK,
            shared.LOCAL_DAYS,
            Column("actual_mwh", NUMBER, "What was produced"),
            Column("persistence_mwh", NUMBER, "What the latest readings would have given"),
            Column("had_ramp", FLAG, "There was a large ramp"),
            Column("had_storm", FLAG, "There was a storm shutdown, by the best wind there is"),
        ),
    ),
    Schema(
        "portfolio_metrics",
        "One row per farm or portfolio, budget of local days and measure, over the first day ahead.",
        ("kind", "name", "local_days", "measure"),
        (
            *SUBJECT,
            shared.LOCAL_DAYS,
            Column("measure", TEXT, "What was forecast", choices=("power", "energy", "ramp", "storm")),
            shared.N,
            Column("loss", NUMBER, "MAE in % of capacity for power and energy; the Brier score for events", at_least=0),
            Column("climatology_loss", NUMBER, "Of the test period's own median or frequency", at_least=0),
            Column("persistence_loss", NUMBER, "Of persistence, which foresees no event", at_least=0),
            Column("coverage_50", NUMBER, "Share of outcomes within the 50% interval", nullable=True),
            Column("coverage_90", NUMBER, "Share of outcomes within the 90% interval", nullable=True),
            POWER_KIND,
        ),
    ),
)
