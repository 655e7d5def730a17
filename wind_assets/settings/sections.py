"""The sections of `wind.toml`, one for each stage, and the kinds of value that settings share."""

import re
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Annotated, Literal, TypeVar
from zoneinfo import ZoneInfo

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
)

from wind_assets.errors import InputError


def _parse_time(value: object) -> object:
    return datetime.fromisoformat(str(value).strip()) if isinstance(value, str | date) else value


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def parse_moment(text: str | None, flag: str) -> datetime | None:
    try:
        return None if text is None else _in_utc(datetime.fromisoformat(text.strip()))
    except ValueError as error:
        raise InputError(f"{flag} cannot be {text!r}. Give a time such as 2026-03-29T06:00.") from error


def _split_commas(value: object) -> object:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float) else value


def _whole_number(value: object) -> object:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise ValueError("it is not a zone such as Europe/Brussels") from error
    return name


Element = TypeVar("Element")
Several = Annotated[
    tuple[Element, ...], BeforeValidator(_split_commas), AfterValidator(lambda values: tuple(dict.fromkeys(values)))
]
Moment = Annotated[datetime, BeforeValidator(_parse_time), AfterValidator(_in_utc)]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,  # it could be a secret, and Dagster shows an error's causes
    )


class SelectionSettings(Section):
    n_sources: PositiveInt = 6
    """How many source farms to have, the named ones included."""
    min_history_days: Annotated[int, Field(ge=14)] = 21
    """Days of power that a farm needs to be learned from."""


class RegimeSettings(Section):
    period_lengths_h: Annotated[Several[Annotated[int, Field(ge=2, le=48)]], Field(min_length=1)] = (6, 12)
    """Period lengths of the grid."""
    regime_counts: Annotated[Several[Annotated[int, Field(ge=2)]], Field(min_length=1)] = (8, 10, 12)
    """Numbers of regimes of the grid."""
    choose_by: Literal["q", "forecast_loss"] = "q"
    """What picks a cell of the grid: the paper's `q`, which leans towards short periods, or `forecast_loss`."""
    vae_epochs: PositiveInt = 8
    """Epochs of each VAE."""
    vae_epoch_hours: PositiveInt = 12_000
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


class ChronosSettings(Section):
    model: Annotated[str, Field(min_length=1)] = "amazon/chronos-2"
    """The pretrained model: its name on Hugging Face, or the absolute path of a folder that holds it."""
    context_days: Annotated[int, Field(ge=2, le=58)] = 42
    """How much of a farm's past it reads."""
    every_h: Annotated[int, Field(ge=1, le=24)] = 24
    """It is asked once in so many hours, counted from midnight UTC. In between, the latest reading corrects it."""


class ModelSettings(Section):
    members: Annotated[Several[str], Field(min_length=1)] = ("regime_gp", "boosted", "neural")
    """The members of the ensemble. Any [forecaster](architecture.md#adding-a-forecaster) may join."""
    challengers: Several[str] = ()
    """The forecasters that compete with it. `--with challengers` sets all that are not members by default."""
    use_reference: bool = False
    """Whether a farm's forecast in `reference/` may join its ensemble. Ours is then no fair rival of it."""
    simulated_farms: Annotated[int, Field(ge=0, le=1_000)] = 80
    """The size of the [simulated fleet](method.md#the-simulated-fleet) that helps yours. 0 turns it off."""
    max_cases: Annotated[int, Field(ge=500)] = 32_000
    """Training cases per task, at most."""
    max_local_cases: Annotated[int, Field(ge=100)] = 2_000
    """Cases per task that a farm's model is adapted on, at most."""
    inducing_points: Annotated[int, Field(ge=8)] = 256
    """Inducing points of the process that all regimes share. Each expert has a third as many."""
    gp_iterations: PositiveInt = 10
    """L-BFGS iterations on a kernel's hyperparameters."""
    trees: PositiveInt = 160
    """Boosting rounds per task."""
    neural_epochs: PositiveInt = 5
    """Passes of the neural member over its cases, in each of up to three rounds."""
    hub: HubSettings = HubSettings()
    transformer: TransformerSettings = TransformerSettings()
    chronos: ChronosSettings = ChronosSettings()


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
    scada: Path | tuple[Path, ...] | None = None
    """The SCADA: a file, a folder or a list. It and the next two are relative to the fleet folder or `--config`."""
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

    @property
    def scada_paths(self) -> tuple[Path, ...]:
        return (self.scada,) if isinstance(self.scada, Path) else self.scada or ()


class DownloadSettings(Section):
    models: Several[Annotated[str, Field(pattern=r"^\w+$")]] = ("ecmwf_ifs", "gfs_global", "icon_global")
    """Open-Meteo's names of the weather models to fetch. Each becomes a provider, and must have wind at 100 m.
    If unset, a farm that has only some of these goes on with those."""
    ensembles: Several[Annotated[str, Field(pattern=r"^\w+_mean$")]] = ()
    """Ensembles whose mean and spread come with each forecast, such as `ecmwf_ifs025_ensemble_mean`."""
    automatic: bool = False
    """Whether `ui --automate` may call Open-Meteo, which it then does every hour."""
    api_key: SecretStr | None = None
    """For Open-Meteo's commercial plans, which also have URLs of their own."""
    forecast_url: str = "https://api.open-meteo.com/v1/forecast"
    """Open-Meteo's forecasts."""
    ensemble_url: str = "https://ensemble-api.open-meteo.com/v1/ensemble"
    """Open-Meteo's ensembles."""
    archive_url: str = "https://archive-api.open-meteo.com/v1/archive"
    """Open-Meteo's ERA5."""
    runs_url: str = "https://single-runs-api.open-meteo.com/v1/forecast"
    """Open-Meteo's archive of single runs."""
    call_limits: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """Calls to Open-Meteo in a minute, an hour and a day. If unset, its free tier's, or none with an `api_key`."""
    figshare_url: str = "https://api.figshare.com/v2"
    """figshare's API."""
    timeout_s: PositiveFloat = 60
    """How long a service may stay silent."""
    attempts: Annotated[int, Field(ge=1, le=20)] = 5
    """Tries for each request."""
    first_wait_s: NonNegativeFloat = 2
    """The wait before the second try. It doubles each time."""


class PortfolioSettings(Section):
    n_scenarios: Annotated[int, Field(ge=20, le=10_000)] = 400
    """Paths over all farms and horizons, from which totals and outlooks are taken."""
    ramp_share: Annotated[float, Field(gt=0, le=1)] = 0.5
    """A large ramp is a change in power of this share of capacity or more."""
    ramp_h: Annotated[int, Field(ge=1, le=12)] = 3
    """The hours within which that change happens, all of one day."""
    storm_speed_ms: PositiveFloat = 20
    """The wind at 100 m from which low power counts as a storm shutdown."""
    storm_power_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """How low that power is, as a share of the available capacity."""


_Party = Annotated[str, Field(pattern=r"^[!-~]{1,16}$")]
_Code = Annotated[str, Field(pattern=r"^[A-Z0-9]{3}$")]


class ScheduleSettings(Section):
    sender: _Party | None = None
    """Your EIC code, in a [schedule document](trading.md#schedule-documents). It and the next two are needed."""
    receiver: _Party | None = None
    """The grid operator's."""
    area: Annotated[str, Field(pattern=r"^[!-~]{1,18}$")] | None = None
    """The scheduling area's."""
    document_id: Annotated[str, Field(pattern=r"^[\w.-]{1,16}$")] = "wind"
    """Starts each document's id, which goes on with the day and a code for the farm or portfolio."""
    metering_points: dict[str, Annotated[str, Field(pattern=r"^[!-~]{1,35}$")]] = {}
    """The code of any farm or portfolio that has one of its own."""
    sender_role: _Code = "A08"
    """By default a balance responsible party."""
    receiver_role: _Code = "A04"
    """By default a system operator."""
    business_type: _Code = "A01"
    """By default production."""
    coding_scheme: _Code = "A01"
    """Of all the codes above. By default EIC."""


def _clock_time(value: object) -> object:
    try:
        clock = (
            value if isinstance(value, time) else time.fromisoformat(re.sub(r"^\d\b", r"0\g<0>", str(value).strip()))
        )
    except ValueError as error:
        raise ValueError('it is not a time of day such as "12:00"') from error
    if clock.tzinfo:
        raise ValueError("it is a local time, whose zone is market.timezone")
    return clock


def _bid_choice(value: object) -> object:
    text = str(value).strip()
    if text in ("median", "mean", "least_cost"):
        return text
    level = re.fullmatch(r"q(\d\d)(?:_mw)?|0?\.\d+", text)
    if not (level and 0.01 <= (number := int(level[1]) / 100 if level[1] else float(text)) <= 0.99):
        raise ValueError("it is median, mean, least_cost, or a quantile from 0.01 to 0.99")
    return number


def _in_order(bounds: tuple[float, float]) -> tuple[float, float]:
    if not 0.01 <= bounds[0] <= bounds[1] <= 0.99:
        raise ValueError("it is two levels from 0.01 to 0.99, the lower first")
    return bounds


class MarketSettings(Section):
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of a day in outlooks and market files. If unset, the one that their farms state, or else UTC."""
    step: Literal["15min", "30min", "1h"] = "1h"
    """Of market files: `15min`, `30min` or `1h`."""
    folder: Path | None = None
    """Where the hourly job writes a market file for each farm, portfolio and day. It is relative to the lake."""
    file_format: Literal["csv", "xlsx", "ess"] = "csv"
    """Of those files: `csv`, `xlsx` or `ess`."""
    gate_closure: Annotated[time, BeforeValidator(_clock_time)] | None = None
    """The local time of day, such as `"12:00"`, after which [tomorrow's bid](trading.md) no longer changes."""
    warn_before_h: Annotated[float, Field(ge=1, le=23)] = 3
    """From so long before gate closure, a bid that is not safe raises an alert."""
    oldest_weather_h: PositiveFloat = 24
    """A bid whose weather was older than this at its issue time is not safe."""
    bid: Annotated[Literal["median", "mean", "least_cost"] | float, BeforeValidator(_bid_choice)] = "median"
    """What `bid_mw` is: `median`, `mean`, a quantile such as 0.4, or [`least_cost`](trading.md#what-to-bid)."""
    bid_bounds: Annotated[tuple[float, float], BeforeValidator(_split_commas), AfterValidator(_in_order)] = (0.1, 0.9)
    """The lowest and the highest quantile that `least_cost` may take."""
    price_days: Annotated[int, Field(ge=10)] = 60
    """The days of prices that it learns from."""
    price_delay_h: NonNegativeFloat = 24
    """How long after its interval a price is taken to be known, unless its file says."""
    ess: ScheduleSettings = ScheduleSettings()

    @property
    def suffix(self) -> str:
        return "xml" if self.file_format == "ess" else self.file_format


class OperationSettings(Section):
    nightly_cron: str = "30 2 * * *"
    """When the nightly job runs, in UTC. Dagster reads it when it loads the definitions."""
    forecast_cron: str = "5 * * * *"
    """When forecasts are issued, likewise: a few minutes after the hour, so that its readings have arrived."""
    intraday_cron: str = "3,18,33,48 * * * *"
    """When [quarter hours](intraday.md) are forecast, likewise."""
    promotion: Literal["guarded", "contest", "always"] = "guarded"
    """The [rule](operations.md#champions) by which a new model serves: `guarded`, `contest` or `always`."""
    held_out_days: PositiveInt = 3
    """The latest days, on which a new model is compared with the champion."""
    refresh_days: PositiveInt = 7
    """The nightly job learns the source side again once the sources have this many new days."""
    keep_versions: Annotated[int, Field(ge=2)] = 5
    """Champions kept for each farm, in the lake and in MLflow's registry."""
    keep_runs_days: PositiveInt = 14
    """How long Dagster and MLflow keep the runs of the scheduled jobs."""
    keep_intraday_days: PositiveInt = 35
    """How long intraday forecasts and their totals are kept. Their scores stay."""
    keep_departed_days: PositiveInt = 14
    """How long after its last forecast a farm that has left `farms.csv` keeps its models."""
    late_after_h: PositiveFloat = 3
    """`status` asks for a person when a farm has had no forecast for this long, and a bid is then stale."""
    accept_shorter_history: bool = False
    """Whether to take a farm's files as they are when much of what the lake holds is gone from them."""
    webhook_url: SecretStr | None = None
    """Is sent `text`, `job` and `run_id` as JSON when an alert starts or ends, or a run fails."""
    webhook_format: Literal["auto", "json", "slack", "teams", "discord"] = "auto"
    """The form of those posts: `json`, `slack`, `teams` or `discord`. `auto` tells by the URL."""
