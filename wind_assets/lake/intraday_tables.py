"""The schemas of what lies within the hour: fine readings, and the forecasts of quarter hours."""

from dataclasses import replace

from wind_assets.lake import columns as shared
from wind_assets.lake.portfolio_tables import TOTAL
from wind_assets.lake.schema import FLAG, INTEGER, NUMBER, TIME, Column, Schema
from wind_assets.lake.service_tables import FORECASTS, RECALIBRATIONS

_LEAD = Column("lead_min", INTEGER, "Minutes from issue time to valid time", at_least=15, at_most=360)
_VALID_TIME = Column("valid_time", TIME, "The end of the quarter hour forecast")
_QUARTER = (
    Column("issue_time", TIME, "A quarter hour. The forecast uses nothing known later"),
    _VALID_TIME,
    _LEAD,
    Column("power_mw", NUMBER, "The median", at_least=0),
    *shared.QUANTILES,
    Column("interpolated", FLAG, "The farm had no fresh fine reading, so this is only the hourly forecast in steps"),
    shared.POWER_KIND,
)
_AS_HOURLY = ("model_version", "trained_until", "available_mw", "created_at", "outcomes_until", "recalibrated_at")
_IN_QUARTERS = {"valid_time": _VALID_TIME, "horizon_h": _LEAD}

INTRADAY_SCHEMAS = (
    Schema(
        "fine_observations",
        "One row per power reading of half an hour or less. It is known from its `time` plus the farm's delay.",
        ("farm_id", "time"),
        (
            shared.FARM,
            Column("time", TIME, "The end of its step"),
            Column("step_min", NUMBER, "The length of its step", at_least=0, at_most=30),
            Column("power_mw", NUMBER, "The mean power"),
            Column("wind_speed_ms", NUMBER, "Speed at 100 m, if it was measured over the same step", nullable=True),
        ),
    ),
    Schema(
        "intraday_forecasts",
        "One row per farm, issue time and quarter hour of the next six hours, for `operation.keep_intraday_days`.",
        ("farm_id", "issue_time", "lead_min"),
        (
            shared.FARM,
            *_QUARTER,
            shared.MEAN,
            Column("reading_time", TIME, "The end of the newest fine reading, if there was one", nullable=True),
            Column("reading_mw", NUMBER, "That reading", nullable=True),
            *(column for column in FORECASTS.columns if column.name in _AS_HOURLY),
        ),
        shared.QUANTILE_NAMES,
    ),
    Schema(
        "intraday_totals",
        "One row per portfolio, issue time and quarter hour of `intraday_forecasts`, which writes it.",
        ("portfolio", "issue_time", "lead_min"),
        (
            *(_IN_QUARTERS.get(column.name, column) for column in TOTAL),
            Column("n_interpolated", INTEGER, "Those of its farms whose forecast is interpolated", at_least=0),
        ),
        shared.QUANTILE_NAMES,
    ),
    replace(
        RECALIBRATIONS,
        name="intraday_recalibrations",
        row="As `recalibrations`, for the intraday forecasts. Its tasks are bands of leads.",
    ),
    Schema(
        "intraday_scores",
        "One row per farm, day and scored lead of the intraday forecasts that were made live from fine readings.",
        ("farm_id", "day", "lead_min"),
        (
            shared.FARM,
            Column("day", TIME, "The start of the UTC day on which they were issued"),
            _LEAD,
            shared.N,
            shared.MAE,
            replace(shared.MAE, name="persistence_mae_pct", meaning="The same for the newest reading, repeated"),
            shared.PINBALL,
            Column("coverage_90", NUMBER, "Share of outcomes from `q05_mw` to `q95_mw`", at_least=0, at_most=1),
            shared.POWER_KIND,
        ),
    ),
    Schema(
        "intraday_backtest",
        "One row per target with fine readings, model, budget, quarter hour of every fifth hour, and lead.",
        ("farm_id", "model", "local_days", "issue_time", "lead_min"),
        (
            shared.FARM,
            replace(shared.MODEL, meaning="`ensemble`, or `persistence`, whose quantiles are all the newest reading"),
            shared.LOCAL_DAYS,
            *_QUARTER,
            Column("actual_mw", NUMBER, "The readings' mean over the quarter hour, if known", nullable=True),
        ),
        shared.QUANTILE_NAMES,
    ),
)
