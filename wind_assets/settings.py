"""Every setting, in one frozen object. A profile gives defaults; `wind.toml`, the environment and flags follow."""

import json
import logging
import os
import tomllib
from collections.abc import Mapping
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
)

from wind_assets.errors import InputError
from wind_assets.file_rules import FileRule

log = logging.getLogger(__name__)

SETTINGS_FILE = "wind.toml"
_ENVIRONMENT_PREFIX = "WIND_"


def _parse_time(value: object) -> object:
    return datetime.fromisoformat(str(value).strip()) if isinstance(value, str | date) else value


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _split_commas(value: object) -> object:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float) else value


def _whole_number(value: object) -> object:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


Challenger = Literal["hub", "transformer", "local_boosted"]
Element = TypeVar("Element")
Several = Annotated[
    tuple[Element, ...], BeforeValidator(_split_commas), AfterValidator(lambda values: tuple(dict.fromkeys(values)))
]
Moment = Annotated[datetime, BeforeValidator(_parse_time), AfterValidator(_in_utc)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)


class SelectionSettings(Section):
    n_sources: PositiveInt = 6
    """How many source farms to have, the named ones included."""
    min_history_days: Annotated[int, Field(ge=14)] = 21
    """Days of power and wind that a farm needs to be learned from."""


class RegimeSettings(Section):
    period_lengths_h: Annotated[Several[Annotated[int, Field(ge=2, le=48)]], Field(min_length=1)] = (6, 12)
    """Period lengths of the grid."""
    regime_counts: Annotated[Several[Annotated[int, Field(ge=2)]], Field(min_length=1)] = (8, 10, 12)
    """Numbers of regimes of the grid."""
    vae_epochs: PositiveInt = 8
    """Epochs of each VAE."""
    vae_epoch_hours: PositiveInt = 24_000
    """Hours of weather in an epoch, in periods drawn at random."""
    vae_batch_size: Annotated[int, Field(ge=2)] = 128
    """Periods of 6 h per step of the optimiser, or as many hours in periods of another length."""
    vae_learning_rate: PositiveFloat = 3e-3
    """Where the cosine decay starts."""
    max_periods: Annotated[int, Field(ge=100)] = 4_000
    """Above this many periods, Ward's tree uses a seeded sample."""


class HubSettings(Section):
    source_model: Literal["mlp", "tcn", "elm"] = "mlp"
    """`mlp`, `tcn` (temporal convolutions) or `elm` (a Bayesian extreme learning machine)."""
    steps: PositiveInt = 300
    """Training steps of each source model."""
    selection: Literal["evidence", "validation"] = "evidence"
    """Rank source models by their `evidence` on a farm's cases, or by `validation` error on the latest 30%."""
    n_selected: PositiveInt = 4
    """How many source models a farm keeps."""
    adaptation: Literal["none", "bayesian_linear", "towards_zero", "towards_source", "bayesian_tuning"] = (
        "bayesian_linear"
    )
    """`none`, a `bayesian_linear` last layer, or fine-tuning: `towards_zero`, `towards_source` or `bayesian_tuning`."""
    combination: Literal["model_averaging", "soft_gating"] = "soft_gating"
    """Bayesian `model_averaging`, or the ensemble's `soft_gating`."""


class TransformerSettings(Section):
    body: Literal["attention", "lstm", "gru"] = "attention"
    """`attention`, `lstm` or `gru`."""
    loss: Literal["huber", "squared", "quantile", "composite_quantile"] = "huber"
    """`huber`, `squared`, `quantile` (the median) or `composite_quantile` (all nine)."""
    huber_threshold: PositiveFloat = 0.02
    """The error, as a share of capacity, at which Huber's loss turns from squared to absolute."""
    denoise: bool = True
    """Pass each window's readings through the denoising autoencoder."""
    windows_seen: Annotated[int, Field(ge=512)] = 14_000
    """The length of training, of which a trial gets half. Much longer, it learns the weather by heart."""
    search: Literal["slime_mould", "random"] = "slime_mould"
    """`slime_mould` or `random`."""
    search_trials: NonNegativeInt = 8
    """The search's budget. Its best trial replaces the next five settings, which hold only if this is 0."""
    width: Annotated[int, Field(ge=4, multiple_of=4)] = 32
    """Values for each token."""
    layers: PositiveInt = 2
    """Layers of the body."""
    heads: Annotated[Literal[1, 2, 4], BeforeValidator(_whole_number)] = 2
    """Attention heads: 1, 2 or 4."""
    batch_size: Annotated[int, Field(ge=1, le=128)] = 64
    """Windows for each step."""
    learning_rate: PositiveFloat = 4e-3
    """The peak of its schedule."""


class ModelSettings(Section):
    members: Annotated[
        Several[Literal["regime_gp", "boosted", "neural", "hub", "transformer"]], Field(min_length=1)
    ] = (
        "regime_gp",
        "boosted",
        "neural",
    )
    """The members of the ensemble. `hub` and `transformer` may join."""
    challengers: Several[Challenger] = ()
    """Which of `hub`, `transformer` and `local_boosted` compete with the ensemble. `--with challengers` sets all."""
    max_cases: Annotated[int, Field(ge=500)] = 80_000
    """Training cases per task, at most."""
    max_local_cases: Annotated[int, Field(ge=100)] = 3_000
    """Cases per task that a farm's model is adapted on, at most."""
    inducing_points: Annotated[int, Field(ge=8)] = 384
    """Inducing points of the process that all regimes share. Each expert has half as many."""
    gp_iterations: PositiveInt = 20
    """L-BFGS iterations on a kernel's hyperparameters."""
    trees: PositiveInt = 300
    """Boosting rounds per task."""
    neural_epochs: PositiveInt = 5
    """Passes of the neural member over its cases, in each of up to three rounds."""
    hub: HubSettings = HubSettings()
    transformer: TransformerSettings = TransformerSettings()


class StudySettings(Section):
    seeds: Annotated[Several[NonNegativeInt], Field(min_length=1)] = (42,)
    """One repetition of the experiment for each."""
    fractions: Annotated[Several[Annotated[float, Field(ge=0.1, le=0.5)]], Field(min_length=1)] = (
        0.1,
        0.2,
        0.3,
        0.4,
        0.5,
    )
    """Shares of a target's periods to train on."""
    gp_iterations: PositiveInt = 10
    """L-BFGS iterations for a target's GPs, transferred or not. A source GP gets four times as many."""


class WakeSettings(Section):
    scada: Path | None = None
    """The turbines' SCADA. This and the next two are relative to the fleet folder, or to `--config`."""
    turbines: Path | None = None
    """The table of turbines."""
    weather: Annotated[
        tuple[Path, ...], BeforeValidator(lambda paths: [paths] if isinstance(paths, str) else paths)
    ] = ()
    """A file of runs for each weather provider, as in `nwp/`."""
    set_point_mw: NonNegativeFloat | None = None
    """The what-if of `wake_forecasts`."""
    farm_id: Annotated[str, Field(pattern=r"\S")] = "farm"
    """The farm's name in the fleet folder that is written."""
    power_kind: Literal["metered", "modelled", "simulated"] = "metered"
    """Where the SCADA's power comes from."""
    upstream_depth_m: PositiveFloat | None = None
    """The depth of the upstream zone, the paper's D. If unset, 0.9 times the usual spacing."""
    upstream_least: PositiveInt | None = None
    """The least number of upstream turbines, N. If unset, 0.8 times the root of their number, and at least 2."""
    upstream_windiest: PositiveInt | None = None
    """How many of them give the inflow, M. If unset, two thirds of N."""
    steps: Annotated[int, Field(ge=20)] = 2_000
    """Training steps of each power model."""


class DownloadSettings(Section):
    models: Several[Annotated[str, Field(pattern=r"^\w+$")]] = ("ecmwf_ifs025",)
    """Open-Meteo's names of the weather models to fetch. Each becomes a provider, and must have wind at 100 m."""
    api_key: SecretStr | None = None
    """For Open-Meteo's commercial plans, which also have URLs of their own."""
    forecast_url: str = "https://api.open-meteo.com/v1/forecast"
    """Open-Meteo's forecasts."""
    archive_url: str = "https://archive-api.open-meteo.com/v1/archive"
    """Open-Meteo's ERA5."""
    figshare_url: str = "https://api.figshare.com/v2"
    """figshare's API."""
    timeout_s: PositiveFloat = 60
    """How long a service may stay silent."""
    attempts: Annotated[int, Field(ge=1, le=20)] = 5
    """Tries for each request."""
    first_wait_s: NonNegativeFloat = 2
    """The wait before the second try. It doubles each time."""


class OperationSettings(Section):
    nightly_cron: str = "30 2 * * *"
    """When the nightly job runs, in UTC. Dagster reads it when it loads the definitions."""
    forecast_cron: str = "5 * * * *"
    """When forecasts are issued, likewise: a few minutes after the hour, so that its readings have arrived."""
    held_out_days: PositiveInt = 3
    """The latest days on which a new model must be no worse than the champion."""
    refresh_days: PositiveInt = 7
    """The nightly job learns the source side again once the sources have this many new days."""
    keep_versions: Annotated[int, Field(ge=2)] = 5
    """Champions kept for each farm, in the lake and in MLflow's registry."""
    keep_runs_days: PositiveInt = 14
    """How long Dagster keeps the runs of the scheduled jobs."""
    webhook_url: SecretStr | None = None
    """Is sent `text`, `job` and `run_id` as JSON when a run fails."""


class Settings(Section):
    profile: Literal["quick", "full"] = "quick"
    """`quick` is a small grid and short training; `full` is the paper's grid."""
    preset: Literal["paper"] | None = None
    """`paper` sets `sources`, `targets`, `since` and `now` as in the paper, for its data set."""
    sources: Several[str] = ()
    """Farms that are sources, whatever role `farms.csv` gives them."""
    targets: Several[str] = ()
    """Farms that are targets, likewise."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 42
    """Seeds everything that is random."""
    since: Moment | None = None
    """Nothing earlier is used."""
    now: Moment | None = None
    """Nothing later is used, and forecasts are issued for this hour. The newest observation if unset."""
    cutoff: Moment | None = None
    """The backtest learns before this time. If unset, the last quarter of the targets' history is tested."""
    local_days: Annotated[Several[NonNegativeInt], Field(min_length=1)] | None = None
    """Days of a target's own data in the backtest. If unset, the profile's and the leaderboard's, if they exist."""
    nwp_delay_h: dict[str, NonNegativeFloat] = {}
    """For each weather provider, the hours from a run's issue time until it can be used."""
    tracking_uri: str | None = None
    """MLflow's tracking URI. If unset, `MLFLOW_TRACKING_URI`, or else SQLite inside the lake."""
    dask_scheduler: str | None = None
    """The address of a Dask scheduler, such as `tcp://host:8786`. If unset, work stays on this machine."""
    files: tuple[FileRule, ...] = ()
    """Rules for reading files, each a `[[files]]` table with the keys below."""
    selection: SelectionSettings = SelectionSettings()
    regimes: RegimeSettings = RegimeSettings()
    models: ModelSettings = ModelSettings()
    study: StudySettings = StudySettings()
    operation: OperationSettings = OperationSettings()
    wakes: WakeSettings = WakeSettings()
    download: DownloadSettings = DownloadSettings()


DEFAULT_LOCAL_DAYS = {"quick": (14, 146), "full": (0, 7, 14, 30, 90, 146)}
LEADERBOARD_LOCAL_DAYS = (7, 14, 30, 60, 90)
PROFILES: dict[str, dict[str, Any]] = {
    "quick": {},
    "full": {
        "regimes": {
            "period_lengths_h": (6, 12, 24, 36, 48),
            "regime_counts": (8, 10, 12, 14, 16),
            "vae_epochs": 16,
            "vae_epoch_hours": 32_000,
            "max_periods": 8_000,
        },
        "study": {"seeds": (42, 63, 84)},
    },
}
PRESETS: dict[str | None, dict[str, Any]] = {
    None: {},
    "paper": {
        "sources": "Beatrice,Baltic_Eagle,Hornsea_(Project_1),Gode_Wind,Walney,Iles_dYeu_et_de_Noirmoutir",
        "targets": "Horns_Rev,Seagreen,Gemini,Hollandse_Kust_Noord,Dieppe_et_Le_Treport,Moray_Firth,Kriegers_Flak,"
        "East_Anglia_One",
        "since": "2018-01-01",
        "now": "2019-12-31T23:00",
    },
}


def load_settings(fleet_folder: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The settings of a fleet folder, or of a TOML file. `overrides` has the shape of `wind.toml` and wins over it."""
    layers = {"the environment": _from_environment(), "the options": dict(overrides or {})}
    if fleet_folder and (path := fleet_folder if fleet_folder.is_file() else fleet_folder / SETTINGS_FILE).is_file():
        layers = {str(path): _from_file(path), **layers}
    chosen: dict[str, Any] = {}
    for origin, layer in layers.items():
        chosen = _merge(chosen, layer)
        given = _validate(chosen, origin)
    return Settings.model_validate(_merge(PROFILES[given.profile] | PRESETS[given.preset], chosen))


def _from_file(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as TOML: {error}") from error


def _from_environment() -> dict[str, Any]:
    """`WIND_SEED=1` sets `seed`, and `WIND_REGIMES__VAE_EPOCHS=5` sets `regimes.vae_epochs`."""
    found: dict[str, Any] = {}
    for variable, text in os.environ.items():
        if not variable.startswith(_ENVIRONMENT_PREFIX) or variable in ("WIND_DATA", "WIND_LAKE"):
            continue
        keys = variable.removeprefix(_ENVIRONMENT_PREFIX).lower().split("__")
        if keys[0] not in Settings.model_fields:
            log.warning("%s is not a setting and is ignored", variable)  # the environment is not ours alone
            continue
        try:
            value: Any = json.loads(text) if text.startswith(("{", "[")) else text
        except ValueError as error:
            raise InputError(f"{variable}: cannot be read as JSON: {error}") from error
        for key in reversed(keys):
            value = {key: value}
        found = _merge(found, value)
    return found


def _merge(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in update.items():
        both_sections = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merge(merged[key], value) if both_sections else value
    return merged


def _validate(values: Mapping[str, Any], origin: str) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(part for part in problem["loc"] if isinstance(part, str))
        if problem["type"] == "extra_forbidden":
            raise InputError(f"{origin}: unknown setting '{key}'. docs/settings.md lists the known ones.") from error
        raise InputError(f"{origin}: '{key}' cannot be {problem['input']!r}. {problem['msg']}.") from error
