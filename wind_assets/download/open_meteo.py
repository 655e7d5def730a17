"""A farm's ERA5 history and its current weather forecast, from Open-Meteo."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from wind_assets.core.files import write_atomically
from wind_assets.download.http import Fetcher
from wind_assets.errors import FetchError
from wind_assets.fleet.wind import components
from wind_assets.reading.layout import HISTORY_PREFIX
from wind_assets.reading.places import Place

log = logging.getLogger(__name__)

PROVIDER_PREFIX = "open_meteo_"
_HEIGHTS_M = (100, 10)
_VARIABLES = tuple(f"wind_{part}_{height_m}m" for height_m in _HEIGHTS_M for part in ("speed", "direction"))
_SPREAD = "wind_speed_100m_spread"
_OWN_HEIGHTS_M = {
    "ecmwf_ifs": (200,),
    "gfs_global": (80,),
    **dict.fromkeys(("icon_global", "icon_eu", "icon_d2"), (80, 120, 180)),
    **dict.fromkeys(("knmi_harmonie_arome_europe", "knmi_harmonie_arome_netherlands"), (50, 200)),
    "dmi_harmonie_arome_europe": (50, 150, 250),
}
"""Beside 10 m and 100 m. At any other height Open-Meteo only scales one of these, which says nothing new."""
_VARIABLES_PER_CALL = 10
_SPARE_DAYS = 2
"""Days are counted from today's start, and a forecast must last until the next one arrives."""


@dataclass(frozen=True)
class Cell:
    """The choice of which of a weather model's cells stands for a farm."""

    place: Place
    surface: str | None
    hub_height_m: float | None = None

    @property
    def query(self) -> dict[str, Any]:
        """Open-Meteo's own default is the nearest cell on land, which is wrong offshore."""
        return self.place._asdict() | {"cell_selection": self.surface or "sea"}


def download_history(folder: Path, cell: Cell, start: date, end: date, fetcher: Fetcher) -> Iterator[Path]:
    """A file for each year in `folder`. Days that a file already has whole are not asked for again."""
    for year in range(start.year, end.year + 1):
        path = folder / f"{HISTORY_PREFIX}{year}.csv"
        first = max(start, date(year, 1, 1))
        last = min(end, date(year, 12, 31))
        wanted = pd.date_range(first, f"{last} 23:00", freq="h", tz=UTC)
        absent = wanted.difference(pd.DatetimeIndex(pd.read_csv(path)["time"])) if path.exists() else wanted
        if len(absent):
            span = {"start_date": f"{absent.min():%F}", "end_date": f"{absent.max():%F}", "models": "era5"}
            cost = history_cost(absent.max() - absent.min())
            rows = fetch_wind(fetcher, fetcher.settings.archive_url, cell.query | span, _VARIABLES, cost)
            if len(rows):
                yield _add_rows(path, rows, ["time"])


def history_cost(length: timedelta) -> float:
    """In the calls that Open-Meteo counts."""
    return max(length / timedelta(days=14) * len(_VARIABLES) / _VARIABLES_PER_CALL, 1)


def wind_variables(model: str, hub_height_m: float | None) -> tuple[str, ...]:
    """The wind at 10 m and 100 m, and the speed at the model's own heights on either side of the hub."""
    if not hub_height_m:
        return _VARIABLES
    heights_m = (*_HEIGHTS_M, *_OWN_HEIGHTS_M.get(model, ()))
    below_m = max((one for one in heights_m if one <= hub_height_m), default=100)
    above_m = min((one for one in heights_m if one >= hub_height_m), default=100)
    return (*_VARIABLES, *(f"wind_speed_{one}m" for one in sorted({below_m, above_m} - set(_HEIGHTS_M))))


def download_forecast(folder: Path, cell: Cell, model: str, horizon_h: int, fetcher: Fetcher) -> Iterator[Path]:
    """Add the present forecast to the farm's `folder` in `nwp/`, unless it is the one that was added last."""
    is_ensemble = model in fetcher.settings.ensembles
    url = fetcher.settings.ensemble_url if is_ensemble else fetcher.settings.forecast_url
    variables = (*_VARIABLES, _SPREAD) if is_ensemble else wind_variables(model, cell.hub_height_m)
    query = {"forecast_days": math.ceil(horizon_h / 24) + _SPARE_DAYS, "models": model}
    rows = fetch_wind(fetcher, url, cell.query | query, variables)
    # The run's own time is not in the reply, and nobody could have used it before we got it.
    run = as_run(rows, pd.Timestamp(datetime.now(UTC)).ceil("s"))
    if run.empty:
        raise FetchError(f"{url}: the model {model} has no 100 m wind for the hours ahead.")
    if not _is_stored(provider_folder(folder, model), run):
        yield store_run(provider_folder(folder, model), run)


def provider_folder(folder: Path, model: str) -> Path:
    return folder / f"{PROVIDER_PREFIX}{model}"


def as_run(rows: pd.DataFrame, available: pd.Timestamp) -> pd.DataFrame:
    """The hours that had not passed when a forecast became available, which is its issue time."""
    run = rows[rows["time"] >= available.floor("h")].rename(columns={"time": "valid_time"})
    run.insert(0, "issue_time", available)
    return run


def store_run(folder: Path, run: pd.DataFrame) -> Path:
    return _add_rows(month_file(folder, run["issue_time"].iloc[0]), run, ["issue_time", "valid_time"])


def month_file(folder: Path, issue_time: pd.Timestamp) -> Path:
    return folder / f"{issue_time:%Y-%m}.csv"


def read_stored(path: Path) -> pd.DataFrame:
    try:
        rows = pd.read_csv(path)
        return rows.assign(**{name: pd.to_datetime(rows[name], utc=True) for name in ("issue_time", "valid_time")})
    except (ValueError, KeyError) as error:
        raise FetchError(f"{path}: is no longer as it was downloaded ({error}). Move it out of the folder.") from error


def _is_stored(folder: Path, run: pd.DataFrame) -> bool:
    path = month_file(folder, run["issue_time"].iloc[0])
    if not path.exists():
        return False
    stored = read_stored(path)
    latest = stored[stored["issue_time"] == stored["issue_time"].max()]
    return len(run.merge(latest, on=["valid_time", "u100", "v100"])) == len(run)


def fetch_wind(
    fetcher: Fetcher, url: str, query: Mapping[str, Any], variables: Sequence[str], cost: float = 1
) -> pd.DataFrame:
    """The hours that have wind at 100 m. Its default is km/h."""
    asked = {"hourly": ",".join(variables), "wind_speed_unit": "ms", "timezone": "GMT"}
    key = {"apikey": fetcher.settings.api_key.get_secret_value()} if fetcher.settings.api_key else {}
    reply = fetcher.json(url, {**query, **asked, **key}, cost)
    try:
        units = {reply["hourly_units"][name] for name in variables if name.startswith("wind_speed")} - {"undefined"}
        if units - {"m/s"} or reply["utc_offset_seconds"] != 0:
            raise FetchError(
                f"{url}: asked for m/s in GMT, it answered in {', '.join(units)}, {reply.get('timezone')}."
            )
        rows = pd.DataFrame({"time": pd.to_datetime(reply["hourly"]["time"], utc=True, format="ISO8601")})
        for height_m in _HEIGHTS_M:
            polar = (np.array(reply["hourly"][f"wind_{part}_{height_m}m"], float) for part in ("speed", "direction"))
            rows[f"u{height_m}"], rows[f"v{height_m}"] = np.round(components(*polar), 3)
        for name in variables[len(_VARIABLES) :]:
            rows[name] = np.array(reply["hourly"][name], float)
    except (KeyError, TypeError, ValueError) as error:
        raise FetchError(f"{url}: the reply is not an hourly series of wind ({error!r}).") from error
    return rows.dropna(subset="u100")


def _add_rows(path: Path, rows: pd.DataFrame, times: list[str]) -> Path:
    rows = rows.assign(**{name: rows[name].dt.strftime("%FT%TZ") for name in times})
    with FileLock(path.with_name(".lock")):
        if path.exists():
            rows = pd.concat([pd.read_csv(path), rows]).drop_duplicates(times, keep="last").sort_values(times)
        write_atomically(path, lambda draft: rows.to_csv(draft, index=False))
    return path
