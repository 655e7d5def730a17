"""Reading the weather files that may hold a grid, JSON and netCDF, and choosing the cell nearest to a farm."""

import json
import threading
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.errors import InputError
from wind_assets.reading.headings import UNIT_JOINT, Vocabulary
from wind_assets.reading.sheet import Sheet, check_size
from wind_assets.reading.text import as_utf8
from wind_assets.reading.units import unit_of

KM_PER_DEGREE = 111.2
_FARTHEST_KM = 100
_LIBRARY = threading.Lock()  # the netCDF C library is not safe in threads
_UNSTATED_VERSION = 3
"""A file that does not say yields to final data, which is 1, and wins over preliminary data, which is 5."""


class Place(NamedTuple):
    """A latitude and a longitude, in degrees."""

    latitude: float
    longitude: float


def distance_km(latitudes: Floats, longitudes: Floats, place: Place) -> Floats:
    east_deg = ((longitudes - place.longitude + 180) % 360 - 180) * np.cos(np.radians(place.latitude))
    return np.asarray(KM_PER_DEGREE * np.hypot(latitudes - place.latitude, east_deg))


def nearest_cell(path: Path, latitudes: Floats, longitudes: Floats, place: Place | None) -> int:
    """The position of the nearest of a file's cells. A file with one cell needs no place, but must not be far off."""
    if len(latitudes) == 1 and (place is None or not np.isfinite(latitudes + longitudes).all()):
        return 0
    if place is None:
        raise InputError(
            f"{path}: holds a grid of {len(latitudes)} cells. Give the farm's latitude and longitude, "
            "in farms.csv or with --latitude and --longitude."
        )
    distances_km = np.nan_to_num(distance_km(latitudes, longitudes, place), nan=np.inf)
    least_km = distances_km.min(initial=np.inf)
    if least_km > _FARTHEST_KM:
        raise InputError(f"{path}: its nearest cell is {least_km:,.0f} km from the farm's latitude and longitude.")
    return int(distances_km.argmin())


def read_json(path: Path, content: bytes, vocabulary: Vocabulary, place: Place | None) -> Sheet:
    try:
        document = json.loads(as_utf8(path, content)[0])
        items = document if isinstance(document, list) else document.get("data", document.get("records", [document]))
        if items and items[0].get("error"):
            raise InputError(f"{path}: holds an error from Open-Meteo: {items[0].get('reason')}")
        if items and "utc_offset_seconds" in items[0]:
            cells, zone = _open_meteo(_nearest(path, items, place))
        else:
            cells, zone = pd.DataFrame.from_records(items), None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(f"{path}: is neither Open-Meteo's JSON nor a list of records: {error!r}") from error
    wanted = cells[[heading for heading in cells.columns if vocabulary.wants(heading)]]
    wanted = wanted.astype(dict.fromkeys(wanted.select_dtypes(object, exclude="str"), "str"))
    return Sheet(path, wanted.set_axis(cells.index + 1), tuple(cells.columns), zone)


def _nearest(path: Path, replies: list[dict[str, Any]], place: Place | None) -> dict[str, Any]:
    if len(replies) == 1:
        return replies[0]
    latitudes, longitudes = (np.array([reply[name] for reply in replies], float) for name in Place._fields)
    return replies[nearest_cell(path, latitudes, longitudes, place)]


def _open_meteo(reply: dict[str, Any]) -> tuple[pd.DataFrame, timezone]:
    block = "hourly" if "hourly" in reply else "minutely_15"
    units = reply[f"{block}_units"]
    cells = pd.DataFrame({f"{name}{UNIT_JOINT}({units[name]})": values for name, values in reply[block].items()})
    return cells, timezone(timedelta(seconds=reply["utc_offset_seconds"]))


def read_netcdf(path: Path, contents: Sequence[bytes], vocabulary: Vocabulary, place: Place | None) -> Sheet:
    """One row per time, and per `expver`, at the cell nearest `place`."""
    try:
        import netCDF4
        import xarray
    except ImportError as error:
        raise InputError(f"{path}: netCDF needs the extra of that name: pip install '.[netcdf]'.") from error

    tables = []
    headings = []
    for content in contents:
        with _LIBRARY, netCDF4.Dataset("in memory", memory=content) as file:
            try:
                dataset = xarray.open_dataset(xarray.backends.NetCDF4DataStore(file), decode_timedelta=False)
                headings += [str(name) for name in dataset.variables]
                tables.append(_table(path, dataset, vocabulary, place))
            except (ValueError, RuntimeError) as error:
                raise InputError(f"{path}: cannot be read as netCDF: {error}") from error
    cells = pd.concat([table for table in tables if table.shape[1] > 2] or tables, ignore_index=True)
    if len(tables) > 1:  # an archive may have a member for each variable
        cells = cells.groupby(["time", "expver"], as_index=False, dropna=False).first()
    return Sheet(path, cells.set_axis(cells.index + 1), tuple(headings), UTC)


def _table(path: Path, dataset: Any, vocabulary: Vocabulary, place: Place | None) -> pd.DataFrame:
    times = [name for name in ("valid_time", "time") if name in dataset.variables]
    names = [name for name in dataset.data_vars if vocabulary.wants(name)]
    if not times:
        raise InputError(f"{path}: has neither `time` nor `valid_time`.")
    axes = [
        next((dataset[name] for name in spellings if name in dataset.variables), None)
        for spellings in (("latitude", "lat"), ("longitude", "lon"))
    ]
    if axes[0] is not None and axes[1] is not None:
        latitudes = axes[0] + 0 * axes[1]
        longitudes = 0 * axes[0] + axes[1]
        cell = nearest_cell(path, latitudes.values.ravel(), longitudes.values.ravel(), place)
        dataset = dataset.isel(dict(zip(latitudes.dims, np.unravel_index(cell, latitudes.shape), strict=True)))
    dataset = dataset[list(dict.fromkeys([*names, times[0], *({"expver"} & set(dataset.variables))]))]
    extra = [name for name, size in dataset.sizes.items() if size > 1 and name not in (*times, "expver")]
    if extra:
        raise InputError(f"{path}: has several values of `{extra[0]}` for each time. Download a single one.")
    check_size(path, n_rows=int(np.prod(list(dataset.sizes.values()))))
    table = dataset.to_dataframe().reset_index()
    units = {name: unit_of(dataset[name].attrs.get("units", "")) for name in names}
    renamed = {name: f"{name}{UNIT_JOINT}({unit})" if unit else name for name, unit in units.items()}
    table["expver"] = pd.to_numeric(table.get("expver", _UNSTATED_VERSION), errors="coerce")
    kept = [times[0], *names, "expver"]
    return pd.DataFrame(table[list(dict.fromkeys(kept))].rename(columns=renamed | {times[0]: "time"}))
