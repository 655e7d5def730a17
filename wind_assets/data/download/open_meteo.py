"""A farm's ERA5 history and its current weather forecast, from Open-Meteo."""

import logging
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from wind_assets.core.files import write_atomically
from wind_assets.data.download.http import Fetcher, FetchError
from wind_assets.data.reading.places import Place
from wind_assets.data.wind import components

log = logging.getLogger(__name__)

HISTORY_PREFIX = "open_meteo_era5_"
_HEIGHTS_M = (100, 10)
_VARIABLES = [f"wind_{part}_{height_m}m" for height_m in _HEIGHTS_M for part in ("speed", "direction")]
_FORECAST_DAYS = 4


def download_history(folder: Path, place: Place, start: date, end: date, fetcher: Fetcher) -> Iterator[Path]:
    """A file for each year in `folder`. Days that a file already has whole are not asked for again."""
    for year in range(start.year, end.year + 1):
        path = folder / f"{HISTORY_PREFIX}{year}.csv"
        first = max(start, date(year, 1, 1))
        last = min(end, date(year, 12, 31))
        wanted = pd.date_range(first, f"{last} 23:00", freq="h", tz=UTC)
        absent = wanted.difference(pd.DatetimeIndex(pd.read_csv(path)["time"])) if path.exists() else wanted
        if len(absent):
            span = {"start_date": f"{absent.min():%F}", "end_date": f"{absent.max():%F}", "models": "era5"}
            rows = _wind(fetcher, fetcher.settings.archive_url, place, span)
            if len(rows):
                yield _add_rows(path, rows, ["time"])


def download_forecast(folder: Path, place: Place, model: str, fetcher: Fetcher) -> Path:
    """Add the present forecast to this month's file of the provider `open_meteo_<model>` in `folder`."""
    rows = _wind(fetcher, fetcher.settings.forecast_url, place, {"forecast_days": _FORECAST_DAYS, "models": model})
    # The run's own time is not in the reply, and nobody could have used it before we got it.
    received = pd.Timestamp(datetime.now(UTC)).ceil("s")
    rows = rows[rows["time"] >= received.floor("h")].rename(columns={"time": "valid_time"})
    if rows.empty:
        raise FetchError(f"{fetcher.settings.forecast_url}: the model {model} has no 100 m wind for the hours ahead.")
    rows.insert(0, "issue_time", received)
    return _add_rows(folder / f"open_meteo_{model}" / f"{received:%Y-%m}.csv", rows, ["issue_time", "valid_time"])


def _wind(fetcher: Fetcher, url: str, place: Place, span: dict[str, Any]) -> pd.DataFrame:
    """The hours that have wind at 100 m. Its defaults are km/h and the nearest cell on land."""
    asked = {"hourly": ",".join(_VARIABLES), "wind_speed_unit": "ms", "cell_selection": "sea", "timezone": "GMT"}
    key = {"apikey": fetcher.settings.api_key.get_secret_value()} if fetcher.settings.api_key else {}
    reply = fetcher.json(url, place._asdict() | asked | span | key)
    try:
        units = {reply["hourly_units"][name] for name in _VARIABLES if name.startswith("wind_speed")} - {"undefined"}
        if units - {"m/s"} or reply["utc_offset_seconds"] != 0:
            raise FetchError(
                f"{url}: asked for m/s in GMT, it answered in {', '.join(units)}, {reply.get('timezone')}."
            )
        rows = pd.DataFrame({"time": pd.to_datetime(reply["hourly"]["time"], utc=True, format="ISO8601")})
        for height_m in _HEIGHTS_M:
            polar = (np.array(reply["hourly"][f"wind_{part}_{height_m}m"], float) for part in ("speed", "direction"))
            rows[f"u{height_m}"], rows[f"v{height_m}"] = np.round(components(*polar), 3)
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
