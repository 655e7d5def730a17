"""The schemas of the record: what was issued, and how it turned out."""

from dataclasses import replace

import pyarrow as pa

from wind_assets.lake import columns as shared
from wind_assets.lake.schema import FLAG, NUMBER, TEXT, TIME, Column, Schema

FORECASTS = Schema(
    "forecasts",
    "One row per farm, issue time and horizon. Scheduled jobs only add rows; `forecast` and `run` replace their own.",
    ("farm_id", "issue_time", "horizon_h"),
    (
        shared.FARM,
        *shared.FORECAST,
        replace(shared.MODEL, meaning="The forecaster; `climatology` where no model could serve"),
        shared.VERSION,
        shared.TRAINED_UNTIL,
        shared.SIMULATED_SHARE,
        shared.AVAILABLE,
        Column("created_at", TIME, "When the row was made; missing if that was in format 1", nullable=True),
        Column(
            "outcomes_until",
            TIME,
            "How far outcomes had come by then: `created_at` in service, the lake's latest time in a replay",
            nullable=True,
        ),
        shared.RECALIBRATED,
        shared.CASE_REGIME,
        shared.MEAN,
        shared.EXPECTED_WIND,
        Column("backfilled", FLAG, "Whether a backfill made it. If so, it is never scored as live", nullable=True),
        shared.WEATHER_AGE,
    ),
    shared.QUANTILE_NAMES,
)
REPLACED_FORECASTS = replace(
    FORECASTS,
    name="replaced_forecasts",
    row="One row per row that has left `forecasts`, which writes it. It exists once there is one.",
    key=(*FORECASTS.key, "created_at"),
)
_VOICE = pa.struct({"name": TEXT, "median_mw": NUMBER, "weight": NUMBER})
EXPLANATIONS = Schema(
    "explanations",
    "One row per row of `forecasts`, which writes it: what that forecast was made from.",
    FORECASTS.key,
    (
        shared.FARM,
        Column("issue_time", TIME, "As in `forecasts`"),
        shared.HORIZON,
        Column("created_at", TIME, "As in `forecasts`"),
        Column("weather_runs", TEXT, "Each provider's run that was used, by its issue time", nullable=True),
        Column("reading_time", TIME, "The hour of the latest power reading, if one was used", nullable=True),
        Column("reading_mw", NUMBER, "That reading", nullable=True),
        Column("curve_mw", NUMBER, "The farm's power curve at the forecast wind, storms allowed for", nullable=True),
        Column("members", pa.list_(_VOICE), "Each member's and adviser's median and weight", nullable=True),
        Column(
            "measured_curve",
            pa.list_(NUMBER),
            "At 1 h only: the share of available power at a measured wind of 0, 1, ... 40 m/s",
            nullable=True,
        ),
    ),
)
LIVE_SCORES = Schema(
    "live_scores",
    "One row per forecast, as first issued, whose outcome is known and that was made without hindsight.",
    ("farm_id", "issue_time", "horizon_h"),
    (
        shared.FARM,
        *(column for column in shared.FORECAST if column not in shared.QUANTILES),
        shared.VERSION,
        Column("actual_mw", NUMBER, "What happened"),
        Column("persistence_mw", NUMBER, "The latest reading at the issue time, if there was one", nullable=True),
        Column("error_pct", NUMBER, "`power_mw` less `actual_mw`, % of capacity"),
        shared.PINBALL,
        Column("covered", FLAG, "The outcome lay from `q05_mw` to `q95_mw`"),
        Column("reference_mw", NUMBER, "The reference forecast known at the issue time, if any", nullable=True),
        Column("reference_gap_pct", NUMBER, "The absolute error less the reference's", nullable=True),
        Column("climatology_mw", NUMBER, "The median of the year before the issue day, if any", nullable=True),
    ),
)
RECALIBRATIONS = Schema(
    "recalibrations",
    "One row per farm, task and night: where its outcomes fell. Nights that no recent forecast used are dropped.",
    ("farm_id", "task", "recalibrated_at"),
    (
        shared.FARM,
        Column("task", TEXT, "A basis and a band of horizons"),
        Column("recalibrated_at", TIME, "The night's `now`"),
        shared.N,
        *(
            Column(name, NUMBER, f"The level of the model's distribution that is issued as `{quantile}`", at_most=1)
            for name, quantile in zip(shared.LEVEL_NAMES, shared.QUANTILE_NAMES, strict=True)
        ),
    ),
)
