"""The registry of table schemas. It drives validation, the Parquet types and the data dictionary."""

from dataclasses import replace

import pyarrow as pa

from wind_assets.lake.schema import FLAG, INTEGER, NUMBER, TEXT, TIME, Column, Schema

_FARM = Column("farm_id", TEXT, "The farm, as in `farms.csv`")
_ROLE = Column("role", TEXT, "As in `farms.csv`", choices=("source", "target", "auto"))
_POWER_KIND = Column(
    "power_kind", TEXT, "Where the farm's power comes from", choices=("metered", "modelled", "simulated", "unstated")
)
_HISTORY = Column("history_days", NUMBER, "Days with both power and wind", at_least=0)
_PERIOD = Column("period_h", INTEGER, "Length of a period", at_least=2)
_REGIME = Column("regime", INTEGER, "Regime, from 0 (calmest) up; -1 where no wind readings are used", at_least=-1)
_VERSION = Column("model_version", TEXT, "Names the model's file in `_weights/`")
_MODEL = Column("model", TEXT, "`ensemble`, one of its members, or `persistence`")
_LOCAL_DAYS = Column("local_days", INTEGER, "Days of the farm's own data that the model was allowed", at_least=0)
_HORIZON = Column("horizon_h", INTEGER, "Hours from issue time to valid time", at_least=1, at_most=48)
_TRAINED_UNTIL = Column("trained_until", TIME, "The newest hour that the model learned from")
_N = Column("n", INTEGER, "Number of forecasts scored", at_least=1)
_MAE = Column("mae_pct", NUMBER, "Mean absolute error, % of capacity", at_least=0)
_PINBALL = Column("pinball_pct", NUMBER, "Pinball loss, mean over the nine quantiles, % of capacity", at_least=0)
_R2 = Column("r2", NUMBER, "Coefficient of determination; missing if power never varied", nullable=True, at_most=1)
_CONFLICTING = Column("conflicting", FLAG, "Rows for the same time disagreed, and were left out")
_WIND = (
    Column("u100", NUMBER, "Eastward wind at 100 m, m/s", nullable=True),
    Column("v100", NUMBER, "Northward wind at 100 m, m/s", nullable=True),
    Column("u10", NUMBER, "Eastward wind at 10 m, m/s", nullable=True),
    Column("v10", NUMBER, "Northward wind at 10 m, m/s", nullable=True),
)
_QUANTILES = tuple(
    Column(f"q{percent:02d}_mw", NUMBER, f"Power stays at or below this with probability {percent}%", at_least=0)
    for percent in (1, 5, 10, 25, 50, 75, 90, 95, 99)
)
_QUANTILE_NAMES = tuple(column.name for column in _QUANTILES)
_FORECAST = (
    Column("issue_time", TIME, "The forecast uses nothing known later"),
    Column("valid_time", TIME, "The hour forecast"),
    _HORIZON,
    Column("power_mw", NUMBER, "The median", at_least=0),
    *_QUANTILES,
    Column("basis", TEXT, "What the forecast could use", choices=("full", "no_nwp", "no_recent_power", "climatology")),
    _POWER_KIND,
)
_PERIOD_COLUMNS = (
    _FARM,
    _PERIOD,
    Column("start_time", TIME, "The period's first hour"),
    Column("held_out", FLAG, "In the farm's latest fifth, which the VAE and Ward's tree do not see"),
    Column("speed_mean_ms", NUMBER, "Mean wind speed", at_least=0),
    Column("speed_std_ms", NUMBER, "Standard deviation of wind speed", at_least=0),
    Column("u_mean_ms", NUMBER, "Mean eastward wind"),
    Column("v_mean_ms", NUMBER, "Mean northward wind"),
    Column("capacity_factor", NUMBER, "Mean power as a share of capacity"),
)
_ADAPTED = (
    _VERSION,
    Column("source_version", TEXT, "The source model it was adapted from"),
    Column("local_hours", INTEGER, "Hours of the farm's power that it learned from", at_least=0),
    Column("neighbours", pa.list_(TEXT), "Farms whose readings and weather are among its inputs"),
    _TRAINED_UNTIL,
)
_STUDY_SCORES = (
    Column("split", TEXT, "How periods were split", choices=("random", "chronological")),
    Column("seed", INTEGER, "The repetition"),
    replace(_REGIME, meaning="Regime, from 0 (calmest) up", at_least=0),
    _N,
    _MAE,
    Column("rmse_mw", NUMBER, "Root mean square error", at_least=0),
    _R2,
    _POWER_KIND,
    Column("hindcast", FLAG, "Always true: the inputs have seen the hour being predicted"),
)


def _statistics(subject: str, template: str, *names: str) -> dict[str, str]:
    words = {"mean": "Mean", "std": "Standard deviation", "range": "Range", "max": "Maximum"}
    return {template.format(name): f"{words.get(name, name[1:] + 'th percentile')} of {subject}" for name in names}


_PROFILE = {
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
_Q_PARTS = {
    "silhouette": "Silhouette, floored at 0",
    "davies_bouldin": "max(0, 1 - DB / 2)",
    "calinski_harabasz": "min(1, ln(1 + CH) / ln 10001)",
    "separability": "min(1, ln(1 + mean F) / 10), over speed, its variability and power",
    "coherence": "Mean correlation between a regime's periods",
    "consistency": "1 - JSD between the regimes' shares in training and held-out periods",
}

_SCHEMAS = (
    Schema(
        "farms",
        "One row per farm.",
        ("farm_id",),
        (
            _FARM,
            Column("capacity_mw", NUMBER, "Nameplate capacity", at_least=0),
            _ROLE,
            Column("latitude", NUMBER, "Degrees north", nullable=True, at_least=-90, at_most=90),
            Column("longitude", NUMBER, "Degrees east", nullable=True, at_least=-180, at_most=360),
            Column("timezone", TEXT, "The zone of its files' times where they have no offset"),
            _POWER_KIND,
            Column("files", TEXT, "Where its observations are in the fleet folder"),
        ),
    ),
    Schema(
        "observations",
        "One row per farm and hour that its files cover. A row is known from its `time` on.",
        ("farm_id", "time"),
        (
            _FARM,
            Column("time", TIME, "The hour"),
            Column("power_mw", NUMBER, "Power", nullable=True),
            *_WIND,
            Column("fsr", NUMBER, "Surface roughness in m, where the files give it", nullable=True, at_least=0),
            _CONFLICTING,
            Column("impossible", FLAG, "A negative speed or a senseless direction was left out"),
            Column("marked_curtailed", FLAG, "The file marks curtailment or an outage"),
            Column("marked_storm", FLAG, "The file marks a storm shutdown"),
        ),
    ),
    Schema(
        "data_quality",
        "One row per farm and hour from its first observation to its last.",
        ("farm_id", "time"),
        (
            _FARM,
            Column("time", TIME, "The hour"),
            Column("gap", FLAG, "Power or wind is missing"),
            _CONFLICTING,
            Column(
                "frozen", FLAG, "Wind speed, or power away from zero and its top, is the same for six hours or more"
            ),
            Column(
                "out_of_range", FLAG, "Power is outside -10% to 125% of capacity, or wind is above 70 m/s or senseless"
            ),
            Column("storm_shutdown", FLAG, "Far below the farm's curve at 22 m/s or more, or marked in the file"),
            Column("outage", FLAG, "Outage or curtailment: far below the curve for three hours, or marked in the file"),
        ),
    ),
    Schema(
        "weather_forecasts",
        "One row per farm, weather provider, run and valid hour.",
        ("farm_id", "provider", "issue_time", "valid_time"),
        (
            _FARM,
            Column("provider", TEXT, "The name of its file in `nwp/`"),
            Column("issue_time", TIME, "When the run was issued"),
            Column("known_time", TIME, "The issue time plus the provider's delay"),
            Column("valid_time", TIME, "The hour forecast"),
            *_WIND,
        ),
    ),
    Schema(
        "farm_profiles",
        "One row per farm: 38 values that describe its climate and its power, missing with under a day of data.",
        ("farm_id",),
        (_FARM, _HISTORY, *(Column(name, NUMBER, meaning, nullable=True) for name, meaning in _PROFILE.items())),
    ),
    Schema(
        "source_farms",
        "One row per farm: its group, its place on the map of profiles, and the part it plays.",
        ("farm_id",),
        (
            _FARM,
            _ROLE,
            _HISTORY,
            Column("group", INTEGER, "Its Ward group, if it was a candidate", nullable=True),
            *(
                Column(f"map_{axis}", NUMBER, "Its place on the map, if it was a candidate", nullable=True)
                for axis in "xyz"
            ),
            Column("selected", FLAG, "A source: regimes are learned from it"),
            Column("in_pool", FLAG, "The source models learn from it"),
            Column("is_target", FLAG, "Treated as a new farm"),
        ),
    ),
    Schema(
        "periods",
        "One row per source farm, period length and unbroken period.",
        ("farm_id", "period_h", "start_time"),
        _PERIOD_COLUMNS,
    ),
    Schema(
        "vae",
        "One row per period length and epoch of its autoencoder's training. Losses are per input value.",
        ("period_h", "epoch"),
        (
            _PERIOD,
            Column("epoch", INTEGER, "From 1", at_least=1),
            Column("beta", NUMBER, "Weight of the KL term", at_least=0, at_most=1),
            Column("reconstruction_loss", NUMBER, "Squared error in training", at_least=0),
            Column("kl_loss", NUMBER, "KL divergence in training"),
            Column("held_out_loss", NUMBER, "The sum of both on held-out periods", nullable=True),
            _VERSION,
        ),
    ),
    Schema(
        "regime_search",
        "One row per period length and number of regimes, with Q and its six parts.",
        ("period_h", "n_regimes"),
        (
            _PERIOD,
            Column("n_regimes", INTEGER, "Clusters asked for", at_least=2),
            Column("n_regimes_kept", INTEGER, "Clusters left once small ones have joined their nearest", at_least=1),
            Column("q", NUMBER, "The weighted sum of the six parts", at_most=1),
            *(Column(name, NUMBER, meaning) for name, meaning in _Q_PARTS.items()),
            Column("selected", FLAG, "The largest Q"),
        ),
    ),
    Schema(
        "regimes",
        "One row per source period of the winning length, with its regime and that regime's centroid.",
        ("farm_id", "start_time"),
        (
            *_PERIOD_COLUMNS,
            replace(_REGIME, meaning="Regime, from 0 (calmest) up", at_least=0),
            Column("latent", pa.list_(NUMBER), "The period's latent vector, at unit length"),
            Column("centroid", pa.list_(NUMBER), "Its regime's centroid"),
            _VERSION,
        ),
    ),
    Schema(
        "source_models",
        "One row per model, task and regime, scored on the source farms' held-out cases.",
        ("model", "task", "regime"),
        (_MODEL, Column("task", TEXT, "A basis and a band of horizons"), _REGIME, _N, _MAE, _PINBALL, _VERSION),
    ),
    Schema(
        "target_models",
        "One row per farm: its newest model, adapted on all its data.",
        ("farm_id",),
        (_FARM, *_ADAPTED),
    ),
    Schema(
        "backtest_models",
        "One row per target farm and budget of local days: the model fitted at the cutoff.",
        ("farm_id", "local_days"),
        (_FARM, _LOCAL_DAYS, Column("cutoff", TIME, "Everything was learned before this time"), *_ADAPTED),
    ),
    Schema(
        "backtest",
        "One row per target farm, model, budget of local days, issue time and horizon, after the cutoff.",
        ("farm_id", "model", "local_days", "issue_time", "horizon_h"),
        (_FARM, _MODEL, _LOCAL_DAYS, *_FORECAST, Column("actual_mw", NUMBER, "What happened, if known", nullable=True)),
        _QUANTILE_NAMES,
    ),
    Schema(
        "metrics",
        "One row per target farm, model, budget of local days and horizon: the backtest's scores.",
        ("farm_id", "model", "local_days", "horizon_h"),
        (
            _FARM,
            _MODEL,
            _LOCAL_DAYS,
            _HORIZON,
            _N,
            _MAE,
            Column("rmse_pct", NUMBER, "Root mean square error, % of capacity", at_least=0),
            _R2,
            _PINBALL,
            Column("coverage_90", NUMBER, "Share of outcomes from `q05_mw` to `q95_mw`", at_least=0, at_most=1),
            Column("skill", NUMBER, "1 - MAE / MAE of persistence; missing if that is 0", nullable=True, at_most=1),
            Column("skill_low", NUMBER, "Lower end of its 95% interval; missing with one week or less", nullable=True),
            Column("skill_high", NUMBER, "Upper end of that interval", nullable=True),
            _POWER_KIND,
        ),
    ),
    Schema(
        "study_sources",
        "Hindcast. One row per source farm, model, split, seed and regime of the paper's 4:1 test.",
        ("farm_id", "model", "split", "seed", "regime"),
        (
            _FARM,
            Column("model", TEXT, "The model", choices=("gp", "random_forest", "persistence")),
            *_STUDY_SCORES,
            _VERSION,
        ),
    ),
    Schema(
        "study",
        "Hindcast. One row per target farm, model, split, fraction, seed and regime of the paper's experiment.",
        ("farm_id", "model", "split", "fraction", "seed", "regime"),
        (
            _FARM,
            Column("model", TEXT, "The model", choices=("transfer", "scratch", "persistence")),
            Column("fraction", NUMBER, "Share of the farm's periods trained on", at_least=0.1, at_most=0.5),
            *_STUDY_SCORES,
        ),
    ),
    Schema(
        "forecasts",
        "One row per farm, issue time and horizon. A new issue time adds rows, and a repeated one replaces its own.",
        ("farm_id", "issue_time", "horizon_h"),
        (_FARM, *_FORECAST, replace(_MODEL, meaning="The forecaster"), _VERSION, _TRAINED_UNTIL),
        _QUANTILE_NAMES,
    ),
)

SCHEMAS = {schema.name: schema for schema in _SCHEMAS}
