"""ERA5 and files like it, in netCDF."""

import threading
from collections.abc import Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.data.reading.headings import UNIT_JOINT, Vocabulary
from wind_assets.data.reading.places import Place, nearest_cell
from wind_assets.data.reading.sheet import Sheet, check_size
from wind_assets.data.reading.units import unit_of
from wind_assets.errors import InputError

_LIBRARY = threading.Lock()  # the netCDF C library is not safe in threads
_UNSTATED_VERSION = 3
"""A file that does not say yields to final data, which is 1, and wins over preliminary data, which is 5."""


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
