"""Every setting, in one frozen object. A profile gives defaults; `wind.toml`, the environment and flags follow."""

import json
import logging
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, ValidationError

from wind_assets.errors import InputError, without_credentials
from wind_assets.settings.file_rules import FileRule
from wind_assets.settings.sections import (
    DownloadSettings,
    MarketSettings,
    ModelSettings,
    Moment,
    OperationSettings,
    PortfolioSettings,
    RegimeSettings,
    Section,
    SelectionSettings,
    Several,
    StudySettings,
    WakeSettings,
)

log = logging.getLogger(__name__)

SETTINGS_FILE = "wind.toml"
LONGEST_HORIZON_H = 240
SECRETS = ("download.api_key", "operation.webhook_url")
URLS = ("tracking_uri", "publish_to")
"""The settings that may have a password inside them."""
LEARNED_WITH = {"seed", "since", "nwp_delay_h", "files", "selection", "regimes", "models"}
"""The settings that shape what is learned."""
_ENVIRONMENT_PREFIX = "WIND_"


class Settings(Section):
    """All settings, checked. docs/settings.md is generated from their descriptions."""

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
    """Nothing later is used, and forecasts are issued for this hour. If unset, the newest observation or,
    where no weather run is that old, the newest run."""
    cutoff: Moment | None = None
    """The backtest learns before this time. If unset, the last quarter of the targets' history is tested."""
    local_days: Annotated[Several[NonNegativeInt], Field(min_length=1)] | None = None
    """Days of a target's own data in the backtest. If unset, the profile's and the leaderboard's, if they exist."""
    issue_hour: Annotated[int, Field(ge=0, le=23)] = 0
    """The hour of the day in UTC from which every horizon is tested. If unset, `market.gate_closure` decides, or 0."""
    horizon_h: Annotated[int, Field(ge=24, le=LONGEST_HORIZON_H)] = 48
    """How far forecasts reach, from 24 to 240 hours. Beyond 48 they [fade into the climate](weather.md#ten-days)."""
    replay_step_days: PositiveInt = 7
    """The days from one night of the replay to the next."""
    nwp_delay_h: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """For each weather provider, the hours from a run's issue time until it can be used."""
    tracking_uri: str | None = None
    """MLflow's tracking URI. If unset, `MLFLOW_TRACKING_URI`, or else SQLite inside the lake."""
    publish_to: Annotated[str, Field(pattern=r"^[A-Za-z][\w+:]+://.")] | None = None
    """A URL such as `s3://bucket/prefix`, to which each run [copies](dagster.md#publishing) what has changed."""
    dask_scheduler: str | None = None
    """The address of a Dask scheduler, such as `tcp://host:8786`. If unset, work stays on this machine."""
    files: tuple[FileRule, ...] = ()
    """Rules for reading files, each a `[[files]]` table with the keys below."""
    selection: SelectionSettings = SelectionSettings()
    regimes: RegimeSettings = RegimeSettings()
    models: ModelSettings = ModelSettings()
    study: StudySettings = StudySettings()
    operation: OperationSettings = OperationSettings()
    portfolio: PortfolioSettings = PortfolioSettings()
    market: MarketSettings = MarketSettings()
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


def load_settings(fleet_folder: Path | str | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The settings of a fleet folder, or of a TOML file. `overrides` has the shape of `wind.toml` and wins over it."""
    origin = None if fleet_folder is None else Path(fleet_folder).expanduser()
    return settings_over(written_settings(origin), str(settings_file(origin)), overrides)


def settings_over(written: Mapping[str, Any], place: str, overrides: Mapping[str, Any] | None = None) -> Settings:
    """From what is written in a file at `place`, with the environment and `overrides` over it."""
    layers = {place: written, "the environment": _from_environment(), "the options": dict(overrides or {})}
    chosen: dict[str, Any] = {}
    for origin, layer in layers.items():
        chosen = merged(chosen, layer)
        given = _validate(chosen, origin)
    return Settings.model_validate(merged(PROFILES[given.profile] | PRESETS[given.preset], chosen))


def settings_file(origin: Path | None) -> Path | None:
    """`origin` itself if it is a file, or else the folder's `wind.toml` if it has one."""
    if origin is None:
        return None
    path = origin if origin.is_file() else origin / SETTINGS_FILE
    return path if path.is_file() else None


def beside_settings(origin: Path | None, path: Path) -> Path:
    """A path that a setting gives, which is relative to the folder or the file that the settings came from."""
    origin = origin or Path()
    return (origin.parent if origin.is_file() else origin) / path.expanduser()


def written_settings(origin: Path | None) -> dict[str, Any]:
    """What the settings file says, unchecked."""
    path = settings_file(origin)
    try:
        return tomllib.loads(_text_of(path)) if path else {}
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as TOML: {error}") from error


def written_webhook_url(origin: Path | None) -> str | None:
    """Looked for line by line, so that a typo elsewhere in the file can be reported to it."""
    path = settings_file(origin)
    try:
        text = _text_of(path) if path else ""
    except (OSError, ValueError):
        return None
    found = re.search(r"""(?m)^[^#\n]*\bwebhook_url\s*=\s*["']([^"'\n]+)["']""", text)
    return found[1] if found else None


def _text_of(path: Path) -> str:
    content = path.read_bytes()
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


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
        found = merged(found, value)
    return found


def merged(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    """Two sets of settings as one, section by section. `update` wins."""
    both = dict(base)
    for key, value in update.items():
        both_sections = isinstance(value, Mapping) and isinstance(both.get(key), Mapping)
        both[key] = merged(both[key], value) if both_sections else value
    return both


def _validate(values: Mapping[str, Any], origin: str) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(part for part in problem["loc"] if isinstance(part, str))
        if problem["type"] == "extra_forbidden":
            raise InputError(f"{origin}: unknown setting '{key}'. docs/settings.md lists the known ones.") from error
        may_be_secret = any(f"{name}.".startswith(f"{key}.") for name in SECRETS)
        value = "what it is" if may_be_secret else without_credentials(repr(problem["input"]))
        raise InputError(f"{origin}: '{key}' cannot be {value}. {problem['msg']}.") from error
