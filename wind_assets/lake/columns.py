"""Columns that several tables share, and the long lists of the others."""

from dataclasses import replace

import pyarrow as pa

from wind_assets.lake.schema import FLAG, INTEGER, NUMBER, TEXT, TIME, Column

FARM = Column("farm_id", TEXT, "The farm, as in `farms.csv`")
ROLE = Column("role", TEXT, "As in `farms.csv`", choices=("source", "target", "auto"))
POWER_KIND = Column(
    "power_kind", TEXT, "Where the farm's power comes from", choices=("metered", "modelled", "simulated", "unstated")
)
HISTORY = Column("history_days", NUMBER, "Days with both power and wind, measured or forecast", at_least=0)
POWER_DAYS = Column("power_days", NUMBER, "Days with power; missing in a table of format 1", nullable=True, at_least=0)
PERIOD = Column("period_h", INTEGER, "Length of a period", at_least=2)
REGIME = Column("regime", INTEGER, "Regime, from 0 (calmest) up; -1 where there is no wind to go by", at_least=-1)
CASE_REGIME = replace(
    REGIME, meaning="Of the weather around the valid time, in its model's numbering; -1 for none", nullable=True
)
VERSION = Column("model_version", TEXT, "Names the model's file in `_weights/`")
MODEL = Column(
    "model", TEXT, "`ensemble`, one of its members, a challenger, `persistence`, `reference` or `vendor:<name>`"
)
LOCAL_DAYS = Column("local_days", INTEGER, "Days of the farm's own data that the model was allowed", at_least=0)
HORIZON = Column("horizon_h", INTEGER, "Hours from issue time to valid time", at_least=1, at_most=240)
BAND = replace(HORIZON, meaning="The last hour of a band of lead times")
DATA_HASH = Column("data_hash", TEXT, "Of the farm's data when it was last brought up to date")
TRAINED_UNTIL = Column(
    "trained_until", TIME, "The newest hour that the model learned from; 1970 if it has seen no real one"
)
SIMULATED_SHARE = Column(
    "simulated_share",
    NUMBER,
    "How much of it was learned from the simulated fleet",
    nullable=True,
    at_least=0,
    at_most=1,
)
AVAILABLE = Column(
    "available_mw", NUMBER, "The capacity expected at the valid time, stated or estimated", nullable=True, at_least=0
)
N = Column("n", INTEGER, "Number of forecasts scored", at_least=1)
MAE = Column("mae_pct", NUMBER, "Mean absolute error, % of capacity", at_least=0)
RMSE = Column("rmse_pct", NUMBER, "Root mean square error, % of capacity", at_least=0)
PINBALL = Column("pinball_pct", NUMBER, "Pinball loss, mean over the nine quantiles, % of capacity", at_least=0)
SKILL = Column("skill", NUMBER, "1 - MAE / MAE of persistence; missing if that is 0", nullable=True, at_most=1)
R2 = Column("r2", NUMBER, "Coefficient of determination; missing if power never varied", nullable=True, at_most=1)
CONFLICTING = Column("conflicting", FLAG, "Rows for the same time disagreed, and were left out")
WIND = (
    Column("u100", NUMBER, "Eastward wind at 100 m, m/s", nullable=True),
    Column("v100", NUMBER, "Northward wind at 100 m, m/s", nullable=True),
    Column("u10", NUMBER, "Eastward wind at 10 m, m/s", nullable=True),
    Column("v10", NUMBER, "Northward wind at 10 m, m/s", nullable=True),
)
LONE_SPEED = Column("wind_speed_ms", NUMBER, "Speed at 100 m, only where it has no direction", nullable=True)
_COMPASS = {"n": "north", "ne": "north-east", "e": "east", "se": "south-east", "s": "south", "sw": "south-west"}
EXTRA_SERIES = (
    Column("spread_ms", pa.float32(), "Standard deviation of an ensemble's speeds at 100 m", nullable=True),
    Column("shear_exponent", pa.float32(), "Of the power law from 100 m to the hub, by two heights", nullable=True),
    *(
        Column(f"speed_{point}_ms", pa.float32(), f"Speed at 100 m in the next cell to the {name}", nullable=True)
        for point, name in (_COMPASS | {"w": "west", "nw": "north-west"}).items()
    ),
)
QUANTILES = tuple(
    Column(f"q{percent:02d}_mw", NUMBER, f"Power stays at or below this with probability {percent}%", at_least=0)
    for percent in (1, 5, 10, 25, 50, 75, 90, 95, 99)
)
QUANTILE_NAMES = tuple(column.name for column in QUANTILES)
LEVEL_NAMES = tuple(f"level_{name[1:3]}" for name in QUANTILE_NAMES)
RECALIBRATED = Column("recalibrated_at", TIME, "The night whose recalibration it has, if any", nullable=True)
MEAN = Column("mean_mw", NUMBER, "The expected power, which adds up over farms and hours", nullable=True, at_least=0)
EXPECTED_WIND = Column(
    "wind_speed_ms", NUMBER, "At 100 m: as forecast, and faded beyond 48 h; or else as last read", nullable=True
)
BASIS = Column(
    "basis",
    TEXT,
    "What the forecast could use",
    choices=("full", "vendors", "no_recent_power", "no_nwp", "climatology"),
)
"""Its choices run from the best to the worst."""
WEATHER_AGE = Column(
    "weather_age_h", NUMBER, "How old its newest weather run or bought forecast was at the issue time", nullable=True
)
FORECAST = (
    Column("issue_time", TIME, "The forecast uses nothing known later"),
    Column("valid_time", TIME, "The hour forecast"),
    HORIZON,
    Column("power_mw", NUMBER, "The median", at_least=0),
    *QUANTILES,
    BASIS,
    POWER_KIND,
)
PERIOD_COLUMNS = (
    FARM,
    PERIOD,
    Column("start_time", TIME, "The period's first hour"),
    Column("held_out", FLAG, "In the farm's latest fifth, which the VAE and Ward's tree do not see"),
    Column("speed_mean_ms", NUMBER, "Mean wind speed", at_least=0),
    Column("speed_std_ms", NUMBER, "Standard deviation of wind speed", at_least=0),
    Column("u_mean_ms", NUMBER, "Mean eastward wind; missing without a direction", nullable=True),
    Column("v_mean_ms", NUMBER, "Mean northward wind, likewise", nullable=True),
    Column("capacity_factor", NUMBER, "Mean power as a share of capacity"),
)
ADAPTED = (
    VERSION,
    Column("source_version", TEXT, "The source model it was adapted from"),
    DATA_HASH,
    Column("local_hours", INTEGER, "Hours of the farm's power that it learned from", at_least=0),
    Column("neighbours", pa.list_(TEXT), "Farms whose readings and weather are among its inputs"),
    TRAINED_UNTIL,
)
STUDY_SCORES = (
    Column("split", TEXT, "How periods were split", choices=("random", "chronological")),
    Column("seed", INTEGER, "The repetition"),
    replace(REGIME, meaning="Regime, from 0 (calmest) up", at_least=0),
    N,
    MAE,
    Column("rmse_mw", NUMBER, "Root mean square error", at_least=0),
    R2,
    POWER_KIND,
    Column("hindcast", FLAG, "Always true: the inputs have seen the hour being predicted"),
)


def _statistics(subject: str, template: str, *names: str) -> dict[str, str]:
    words = {"mean": "Mean", "std": "Standard deviation", "range": "Range", "max": "Maximum"}
    return {template.format(name): f"{words.get(name, name[1:] + 'th percentile')} of {subject}" for name in names}


PROFILE = {
    **_statistics("wind speed", "speed_{}_ms", "mean", "std", "p10", "p90", "p99"),
    "strong_wind_share": "Share of hours above 12 m/s",
    "light_wind_share": "Share of hours below 4 m/s",
    "storm_share": "Share of hours above 25 m/s",
    **_statistics("roughness", "roughness_{}_m", "mean", "std", "p10", "p90"),
    "direction_sin": "Mean sine of direction",
    "direction_cos": "Mean cosine of direction",
    "direction_resultant": "Length of the mean direction vector",
    "direction_std_deg": "Circular standard deviation of direction",
    **_statistics("eastward wind", "u_{}_ms", "mean", "std"),
    **_statistics("northward wind", "v_{}_ms", "mean", "std"),
    "u_share": "Mean eastward wind over mean speed",
    "v_share": "Mean northward wind over mean speed",
    **_statistics("power", "power_{}_mw", "mean", "std", "max"),
    "capacity_factor": "Mean power as a share of capacity",
    "power_speed_correlation": "Correlation of power with wind speed",
    "power_per_speed_mw_per_ms": "Mean power over mean speed",
    **_statistics("monthly mean speed", "monthly_speed_{}_ms", "std", "range"),
    **_statistics("monthly mean roughness", "monthly_roughness_{}_m", "std"),
    "windiest_month": "From 1 to 12",
    **_statistics("mean speed by hour of day", "daily_speed_{}_ms", "std", "range"),
    "windiest_hour": "From 0 to 23, UTC",
    **_statistics("the size of the hourly change in speed", "speed_change_{}_ms", "mean", "std"),
    "ramp_share": "Share of hourly changes above 3 m/s",
}
Q_PARTS = {
    "silhouette": "Silhouette, floored at 0",
    "davies_bouldin": "max(0, 1 - DB / 2)",
    "calinski_harabasz": "min(1, ln(1 + CH) / ln 10001)",
    "separability": "min(1, ln(1 + mean F) / 10), over speed, its variability and power",
    "coherence": "Mean correlation between a regime's periods",
    "consistency": "1 - JSD between the regimes' shares in training and held-out periods",
}
