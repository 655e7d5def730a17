"""The registry of table schemas. It drives validation, the Parquet types and the data dictionary."""

from dataclasses import replace

import pyarrow as pa

from wind_assets.lake import columns as shared
from wind_assets.lake.energy_tables import ENERGY_SCHEMAS
from wind_assets.lake.intraday_tables import INTRADAY_SCHEMAS
from wind_assets.lake.market_tables import MARKET_SCHEMAS
from wind_assets.lake.portfolio_tables import PORTFOLIO_SCHEMAS
from wind_assets.lake.schema import FLAG, INTEGER, NUMBER, TEXT, TIME, Column, Schema
from wind_assets.lake.service_tables import EXPLANATIONS, FORECASTS, LIVE_SCORES, RECALIBRATIONS, REPLACED_FORECASTS
from wind_assets.lake.wake_tables import WAKE_SCHEMAS

_COST = pa.struct({"model": TEXT, "seconds": NUMBER})
_BACKTEST = Schema(
    "backtest",
    "One row per target farm, model, budget of local days, issue time and horizon, after the cutoff.",
    ("farm_id", "model", "local_days", "issue_time", "horizon_h"),
    (
        shared.FARM,
        shared.MODEL,
        shared.LOCAL_DAYS,
        *shared.FORECAST,
        Column("actual_mw", NUMBER, "What happened, if known", nullable=True),
        shared.SIMULATED_SHARE,
        shared.AVAILABLE,
        shared.CASE_REGIME,
        shared.EXPECTED_WIND,
    ),
    shared.QUANTILE_NAMES,
)
FLEET_SCHEMAS = (
    Schema(
        "farms",
        "One row per farm.",
        ("farm_id",),
        (
            shared.FARM,
            Column("capacity_mw", NUMBER, "Nameplate capacity", at_least=0),
            shared.ROLE,
            Column("latitude", NUMBER, "Degrees north", nullable=True, at_least=-90, at_most=90),
            Column("longitude", NUMBER, "Degrees east", nullable=True, at_least=-180, at_most=360),
            Column("timezone", TEXT, "The zone of its files' times where they have no offset"),
            shared.POWER_KIND,
            Column("files", TEXT, "Where its observations are in the fleet folder"),
            Column("surface", TEXT, "What it stands on", nullable=True, choices=("sea", "land")),
            Column("hub_height_m", NUMBER, "Of its turbines", nullable=True, at_least=0),
            Column("rotor_diameter_m", NUMBER, "Of its turbines", nullable=True, at_least=0),
            Column("turbine_mw", NUMBER, "One turbine's rating", nullable=True, at_least=0),
            Column("half_power_speed_ms", NUMBER, "Where its power curve, if given, is half way up", nullable=True),
            Column("reading_delay_h", NUMBER, "How late its readings come, if stated", nullable=True, at_least=0),
            Column("wind_delay_h", NUMBER, "How late its wind is, if downloaded ERA5", nullable=True, at_least=0),
            Column("portfolio", TEXT, "The group that it is summed in, besides `all`", nullable=True),
            Column("cut_out_speed_ms", NUMBER, "Where its power curve, if given, stops in a storm", nullable=True),
        ),
    ),
    Schema(
        "observations",
        "One row per farm and hour that its files cover. A row is known from its `time` plus the farm's delay.",
        ("farm_id", "time"),
        (
            shared.FARM,
            Column("time", TIME, "The hour"),
            Column("power_mw", NUMBER, "Power", nullable=True),
            *shared.WIND,
            Column("fsr", NUMBER, "Surface roughness in m, where the files give it", nullable=True, at_least=0),
            shared.CONFLICTING,
            Column("impossible", FLAG, "A negative speed or a senseless direction was left out"),
            Column("marked_curtailed", FLAG, "The file marks curtailment or an outage"),
            Column("marked_storm", FLAG, "The file marks a storm shutdown"),
            shared.LONE_SPEED,
        ),
    ),
    Schema(
        "data_quality",
        "One row per farm and hour from its first observation to its last.",
        ("farm_id", "time"),
        (
            shared.FARM,
            Column("time", TIME, "The hour"),
            Column("gap", FLAG, "Power is missing, or wind at a farm that measures it"),
            shared.CONFLICTING,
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
            shared.FARM,
            Column("provider", TEXT, "The name of its file in `nwp/`"),
            Column("issue_time", TIME, "When the run was issued"),
            Column("known_time", TIME, "The issue time plus the provider's delay"),
            Column("valid_time", TIME, "The hour forecast"),
            *shared.WIND,
            shared.LONE_SPEED,
            *shared.EXTRA_SERIES,
        ),
    ),
    Schema(
        "reference_forecasts",
        "One row per farm, run and valid hour of somebody else's power forecast, from `reference/`.",
        ("farm_id", "issue_time", "valid_time"),
        (
            shared.FARM,
            Column("issue_time", TIME, "When the run was issued, and from when it is known"),
            Column("valid_time", TIME, "The hour forecast"),
            Column("power_mw", NUMBER, "As given. It is scored within 0 and capacity"),
        ),
    ),
    Schema(
        "vendor_forecasts",
        "One row per farm, vendor, run and valid hour of the bought forecasts in `vendors/`.",
        ("farm_id", "vendor", "issue_time", "valid_time"),
        (
            shared.FARM,
            Column("vendor", TEXT, "The name of its file or folder"),
            Column("issue_time", TIME, "When the run was issued, and from when it is known"),
            Column("valid_time", TIME, "The hour forecast"),
            Column("power_mw", NUMBER, "As given. It is used within 0 and capacity"),
        ),
    ),
    Schema(
        "availability_plans",
        "One row per statement in `availability/`.",
        ("farm_id", "kind", "start", "end", "known_time"),
        (
            shared.FARM,
            Column("kind", TEXT, "Turbines scale the curve, a limit caps it", choices=("turbines", "export_limit")),
            Column("start", TIME, "From when it holds"),
            Column("end", TIME, "If missing, it holds until the next such row starts", nullable=True),
            Column("known_time", TIME, "If missing, it was known all along", nullable=True),
            Column("available_mw", NUMBER, "The capacity stated", at_least=0),
        ),
    ),
    Schema(
        "availability",
        "One row per farm and hour from its first observation to its last, from what was known by that hour.",
        ("farm_id", "time"),
        (
            shared.FARM,
            Column("time", TIME, "The hour"),
            Column("stated_mw", NUMBER, "The turbines that the plan states", nullable=True, at_least=0),
            Column("export_limit_mw", NUMBER, "The limit that the plan states", nullable=True, at_least=0),
            Column("estimated_mw", NUMBER, "The turbines that power shows to run, at most those stated", at_least=0),
            Column("available_mw", NUMBER, "The least of those three", at_least=0),
            Column("power_mw", NUMBER, "Power, unless it is out of range", nullable=True),
        ),
    ),
    Schema(
        "farm_profiles",
        "One row per farm: 38 values that describe its climate and its power. Each needs a day of its data.",
        ("farm_id",),
        (
            shared.FARM,
            shared.HISTORY,
            *(Column(name, NUMBER, meaning, nullable=True) for name, meaning in shared.PROFILE.items()),
            shared.POWER_DAYS,
            Column("has_ended", FLAG, "Its power stops over 30 days before the fleet's", nullable=True),
        ),
    ),
    Schema(
        "source_farms",
        "One row per farm: its group, its place on the map of profiles, and the part it plays.",
        ("farm_id",),
        (
            shared.FARM,
            shared.ROLE,
            shared.HISTORY,
            Column("group", INTEGER, "Its Ward group, if it was a candidate", nullable=True),
            *(
                Column(f"map_{axis}", NUMBER, "Its place on the map, if it was a candidate", nullable=True)
                for axis in "xyz"
            ),
            Column("selected", FLAG, "A source: regimes are learned from its wind, if it has any"),
            Column("in_pool", FLAG, "The source models learn from it"),
            Column("is_target", FLAG, "Treated as a new farm"),
            shared.POWER_DAYS,
        ),
    ),
    Schema(
        "periods",
        "One row per source farm, period length and unbroken period.",
        ("farm_id", "period_h", "start_time"),
        shared.PERIOD_COLUMNS,
    ),
    Schema(
        "vae",
        "One row per period length and epoch of its autoencoder's training. Losses are per input value.",
        ("period_h", "epoch"),
        (
            shared.PERIOD,
            Column("epoch", INTEGER, "From 1", at_least=1),
            Column("beta", NUMBER, "Weight of the KL term", at_least=0, at_most=1),
            Column("reconstruction_loss", NUMBER, "Squared error in training", at_least=0),
            Column("kl_loss", NUMBER, "KL divergence in training"),
            Column("held_out_loss", NUMBER, "The sum of both on held-out periods", nullable=True),
            shared.VERSION,
        ),
    ),
    Schema(
        "regime_search",
        "One row per period length and number of regimes, with Q and its six parts.",
        ("period_h", "n_regimes"),
        (
            shared.PERIOD,
            Column("n_regimes", INTEGER, "Clusters asked for", at_least=2),
            Column("n_regimes_kept", INTEGER, "Clusters left once small ones have joined their nearest", at_least=1),
            Column("q", NUMBER, "The weighted sum of the six parts", at_most=1),
            *(Column(name, NUMBER, meaning) for name, meaning in shared.Q_PARTS.items()),
            Column("selected", FLAG, "The best by `regimes.choose_by`; for Q, the simplest within 0.01 of it"),
            Column("forecast_mae_pct", NUMBER, "Of a quick linear expert per regime, on held-out hours", nullable=True),
        ),
    ),
    Schema(
        "regimes",
        "One row per source period of the winning length, with its regime and that regime's centroid.",
        ("farm_id", "start_time"),
        (
            *shared.PERIOD_COLUMNS,
            replace(shared.REGIME, meaning="Regime, from 0 (calmest) up", at_least=0),
            Column("latent", pa.list_(NUMBER), "The period's latent vector, at unit length"),
            Column("centroid", pa.list_(NUMBER), "Its regime's centroid"),
            shared.VERSION,
        ),
    ),
    Schema(
        "site_wind",
        "One row per farm with a weather provider and band of lead times: the method that feeds the power models.",
        ("farm_id", "horizon_h"),
        (
            shared.FARM,
            shared.BAND,
            Column("method", TEXT, "The best on the farm's latest data; `mean` where the providers pass through"),
            Column("method_without_readings", TEXT, "The best of those that need no recent readings"),
            shared.VERSION,
            shared.DATA_HASH,
        ),
    ),
    Schema(
        "site_wind_scores",
        "One row per farm, method and band of lead times: wind speed forecasts, scored after the cutoff.",
        ("farm_id", "method", "horizon_h"),
        (
            shared.FARM,
            Column("method", TEXT, "A method, `persistence`, or the name of a raw provider"),
            shared.BAND,
            shared.N,
            Column("rmse_ms", NUMBER, "Root mean square error at that horizon", at_least=0),
            Column("ignorance", NUMBER, "Bits, relative to climatology: lower is better", nullable=True),
            Column("selected", FLAG, "The best on validation data before the cutoff"),
            Column("selected_without_readings", FLAG, "The best there of those that need no recent readings"),
        ),
    ),
    Schema(
        "source_models",
        "One row per model, task and regime, on held-out cases of the pool or else of the simulated fleet.",
        ("model", "task", "regime"),
        (
            shared.MODEL,
            Column("task", TEXT, "A basis and a band of horizons"),
            shared.REGIME,
            shared.N,
            shared.MAE,
            shared.PINBALL,
            shared.VERSION,
            Column("pool", pa.list_(TEXT), "The farms that it learned from"),
            shared.TRAINED_UNTIL,
            Column("recipe", TEXT, "A hash of those farms and of the settings; a change brings a refresh"),
            shared.SIMULATED_SHARE,
        ),
    ),
    Schema(
        "regimes_met",
        "One row per farm and regime of the source model: how much of it the farm's latest year of power has seen.",
        ("farm_id", "regime"),
        (
            shared.FARM,
            replace(shared.REGIME, meaning="Regime, from 0 (calmest) up", at_least=0),
            Column("hours", INTEGER, "Hours with power in that regime", at_least=0),
            Column("is_met", FLAG, "They are a day or more"),
            Column("usual_share", NUMBER, "Its share of the hours of all farms", nullable=True, at_least=0, at_most=1),
        ),
    ),
    Schema(
        "target_models",
        "One row per farm: its newest model, adapted on all its data.",
        ("farm_id",),
        (shared.FARM, *shared.ADAPTED),
    ),
    Schema(
        "champions",
        "One row per farm and decision. Until a farm is retired, its last row that is `promoted` serves it.",
        ("farm_id", "decision"),
        (
            shared.FARM,
            Column("decision", INTEGER, "Counts the farm's decisions from 1", at_least=1),
            Column("decided_at", TIME, "The run's `now`"),
            replace(shared.MODEL, meaning="The forecaster"),
            replace(shared.VERSION, meaning="The model that was offered"),
            Column("promoted", FLAG, "It became the champion"),
            Column("reason", TEXT, "Why, or why not"),
            replace(
                shared.PINBALL, meaning="Its pinball loss on the latest days; in a contest, its twin's", nullable=True
            ),
            replace(
                shared.PINBALL, name="champion_pinball_pct", meaning="The champion's on the same days", nullable=True
            ),
        ),
    ),
    Schema(
        "backtest_models",
        "One row per target farm and budget of local days: the model fitted at the cutoff.",
        ("farm_id", "local_days"),
        (
            shared.FARM,
            shared.LOCAL_DAYS,
            Column("cutoff", TIME, "Everything was learned before this time"),
            *shared.ADAPTED,
            Column("training_s", pa.list_(_COST), "What each model cost, if challengers took part", nullable=True),
            Column("dependence_version", TEXT, "Names the dependence of errors, as learned then", nullable=True),
        ),
    ),
    _BACKTEST,
    replace(
        _BACKTEST,
        name="replay",
        row="The backtest's forecasts with the fewest local days, had the service gone on learning from the cutoff.",
        columns=(*_BACKTEST.columns, replace(shared.VERSION, meaning="The champion then. Its file is not kept")),
    ),
    Schema(
        "metrics",
        "One row per target farm, model, budget of local days and horizon: the backtest's scores.",
        ("farm_id", "model", "local_days", "horizon_h"),
        (
            shared.FARM,
            shared.MODEL,
            shared.LOCAL_DAYS,
            shared.HORIZON,
            shared.N,
            shared.MAE,
            shared.RMSE,
            shared.R2,
            shared.PINBALL,
            Column("coverage_90", NUMBER, "Share of outcomes from `q05_mw` to `q95_mw`", at_least=0, at_most=1),
            shared.SKILL,
            Column("skill_low", NUMBER, "Lower end of its 95% interval; missing with one week or less", nullable=True),
            Column("skill_high", NUMBER, "Upper end of that interval", nullable=True),
            shared.POWER_KIND,
            Column("reference_n", INTEGER, "How many of them the reference forecast has too", nullable=True),
            Column("reference_gap_pct", NUMBER, "MAE less the reference's on those: below 0 is better", nullable=True),
            Column("reference_gap_low_pct", NUMBER, "Lower end of its 95% interval", nullable=True),
            Column("reference_gap_high_pct", NUMBER, "Upper end of that interval", nullable=True),
        ),
    ),
    Schema(
        "leaderboard",
        "One row per model, budget of local days and horizon, over all target farms. Empty without challengers.",
        ("local_days", "horizon_h", "model"),
        (
            shared.LOCAL_DAYS,
            shared.HORIZON,
            shared.MODEL,
            Column("rank", INTEGER, "By `mae_pct`, from 1", at_least=1),
            shared.N,
            shared.MAE,
            shared.SKILL,
            Column("gain", NUMBER, "1 - MAE / MAE of `ensemble`; missing if that is 0", nullable=True, at_most=1),
            Column("p_value", NUMBER, "Of a paired t-test against `ensemble` on weekly errors", nullable=True),
            Column("training_s", NUMBER, "Seconds to learn from the pool and adapt to one farm", at_least=0),
            replace(shared.POWER_KIND, meaning="Where the target farms' power comes from", choices=()),
        ),
    ),
    Schema(
        "study_sources",
        "Hindcast. One row per source farm, model, split, seed and regime of the paper's 4:1 test.",
        ("farm_id", "model", "split", "seed", "regime"),
        (
            shared.FARM,
            Column("model", TEXT, "The model", choices=("gp", "random_forest", "persistence")),
            *shared.STUDY_SCORES,
            shared.VERSION,
        ),
    ),
    Schema(
        "study",
        "Hindcast. One row per target farm, model, split, fraction, seed and regime of the paper's experiment.",
        ("farm_id", "model", "split", "fraction", "seed", "regime"),
        (
            shared.FARM,
            Column("model", TEXT, "The model", choices=("transfer", "scratch", "persistence")),
            Column("fraction", NUMBER, "Share of the farm's periods trained on", at_least=0.1, at_most=0.5),
            *shared.STUDY_SCORES,
        ),
    ),
    RECALIBRATIONS,
    FORECASTS,
    LIVE_SCORES,
    *PORTFOLIO_SCHEMAS,
)

SCHEMAS = {
    schema.name: schema
    for schema in (
        *FLEET_SCHEMAS,
        REPLACED_FORECASTS,
        EXPLANATIONS,
        *INTRADAY_SCHEMAS,
        *MARKET_SCHEMAS,
        *ENERGY_SCHEMAS,
        *WAKE_SCHEMAS,
    )
}
