"""Reading netCDF and GRIB, at the cell nearest to a farm. A forecast also gives the cells around that."""

import re
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.errors import InputError
from wind_assets.reading.header import sheet_of_table
from wind_assets.reading.headings import UNIT_JOINT, Vocabulary, height_in
from wind_assets.reading.places import Place, cells_around, nearest_cell
from wind_assets.reading.sheet import Sheet, check_size
from wind_assets.reading.units import LENGTH_UNITS_M, hours_per
from wind_assets.reading.zones import zone_in

_LIBRARY = threading.Lock()  # neither C library is safe in threads
_UNSTATED_VERSION = 3
"""A file that does not say yields to final data, which is 1, and wins over preliminary data, which is 5."""
_STARTS = ("forecast_reference_time", "reference_time", "reftime", "init_time", "issue_time")
_LEADS = ("step", "lead_time", "leadtime", "lead", "forecast_period", "prediction_timedelta")
_HEIGHT = r"(?i)height(_?above_?ground)?\d*|z"
_KEYS = ("valid_time", "lead (h)", "expver", "member", "latitude", "longitude")
_ANOTHER_LEVEL = ("isobaricInhPa", "pressure_level", "hybrid", "model_level")


def read_datasets(path: Path, contents: Sequence[bytes], vocabulary: Vocabulary, place: Place | None) -> Sheet:
    """A row for each time, and for each lead, member and `expver` that it has. Attributes become its notes."""
    tables, unused, notes = [], [], []
    for content in contents:
        with _LIBRARY, _opened(path, content) as datasets:
            for dataset in datasets:
                is_aloft = any(level in dataset.variables for level in _ANOTHER_LEVEL)
                names = {name: _name(name, dataset[name].attrs, vocabulary) for name in dataset.data_vars}
                wanted = {name: heading for name, heading in names.items() if heading and not is_aloft}
                unused += [str(name) for name in names if name not in wanted]
                notes += [(f"{key}: {value}"[:600],) for key, value in dataset.attrs.items()]
                tables += [_table(path, dataset, wanted, place)] if wanted else []
    cells = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"valid_time": []})
    if len(tables) > 1:  # each variable or level may come apart
        cells = cells.groupby([key for key in _KEYS if key in cells], as_index=False, dropna=False).first()
    sheet = sheet_of_table(path, cells, vocabulary, notes=tuple(dict.fromkeys(notes)))
    states_zone = any(re.match(r"(?i)time_?zone|time:", note) and zone_in(note) for (note,) in notes)
    return replace(sheet, headings=(*sheet.headings, *dict.fromkeys(unused)), zone=None if states_zone else UTC)


@contextmanager
def _opened(path: Path, content: bytes) -> Iterator[list[Any]]:
    kind = "GRIB" if content.startswith(b"GRIB") else "netCDF"
    try:
        import xarray

        if kind == "GRIB":
            import cfgrib

            with tempfile.TemporaryDirectory() as folder:  # it reads only from a file
                (copy := Path(folder, "copy.grib")).write_bytes(content)
                options = {"indexpath": "", "errors": "raise"}
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", FutureWarning)  # about how it calls xarray
                    datasets = cfgrib.open_datasets(str(copy), backend_kwargs=options, decode_timedelta=False)
                yield datasets
        else:
            import netCDF4

            with netCDF4.Dataset("in memory", memory=content) as file:
                check_size(path, n_rows=max((len(dimension) for dimension in file.dimensions.values()), default=0))
                yield [xarray.open_dataset(xarray.backends.NetCDF4DataStore(file), decode_timedelta=False)]
    except ImportError as error:
        raise InputError(f"{path}: {kind} needs an extra: pip install '.[{kind.lower()}]'.") from error
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{path}: cannot be read as {kind}, and may be damaged: {error}") from error


def _name(name: object, attributes: dict[str, Any], vocabulary: Vocabulary) -> str | None:
    """A variable's own name, or else one of its longer names, if that means something."""
    names = [str(name), *(str(attributes.get(key, "")) for key in ("standard_name", "long_name"))]
    meanings = [] if vocabulary.ignores(str(name)) else filter(None, map(vocabulary.understand, names))
    return next((one.text for one in meanings if one.quantity not in ("latitude", "longitude", "expver")), None)


def _table(path: Path, dataset: Any, names: dict[Any, str], place: Place | None) -> pd.DataFrame:
    columns = _times(path, dataset)
    is_forecast = "lead (h)" in columns and bool((columns["lead (h)"] > 0).any())
    dataset, places = _at_nearest_cells(path, dataset, place, keeps_around=is_forecast)
    check_size(path, n_rows=int(np.prod([float(size) for size in dataset[list(names)].sizes.values()])))
    columns = _times(path, dataset) | places
    columns |= {
        key: dataset[name]
        for name in ("number", "realization", "member")
        for key in ["member"]
        if name in dataset.variables
    }
    columns |= {"expver": dataset["expver"]} if "expver" in dataset.variables else {}
    known = {dimension for column in columns.values() for dimension in column.dims}
    for name, heading in names.items():
        columns |= (
            dict(_by_height(dataset[name], heading)) if name not in ("valid_time", "time", *_STARTS, *_LEADS) else {}
        )
    whole = type(dataset)({heading: column.variable for heading, column in columns.items()})
    for extra in (name for name, size in whole.sizes.items() if size > 1 and name not in known):
        raise InputError(f"{path}: has several values of `{extra}` for each time. Download a single one.")
    table: pd.DataFrame = whole.expand_dims("row").to_dataframe().reset_index().filter(list(columns))
    return table.assign(expver=pd.to_numeric(table.get("expver", _UNSTATED_VERSION), errors="coerce"))


def _at_nearest_cells(
    path: Path, dataset: Any, place: Place | None, *, keeps_around: bool
) -> tuple[Any, dict[str, Any]]:
    """With the cells' coordinates, if there are several."""
    north, east = (
        next((dataset[name] for name in spellings if name in dataset.variables), None)
        for spellings in (("latitude", "lat"), ("longitude", "lon"))
    )
    if north is None or east is None:
        return dataset, {}
    check_size(path, n_rows=north.size if north.dims == east.dims else north.size * east.size)
    latitudes = north + 0 * east
    longitudes = (0 * north + east).transpose(*latitudes.dims)
    cell = nearest_cell(path, latitudes.values.ravel(), longitudes.values.ravel(), place)
    around = cells_around(latitudes.values.ravel(), longitudes.values.ravel(), cell) if keeps_around else {}
    if not around:
        return dataset.isel(dict(zip(latitudes.dims, np.unravel_index(cell, latitudes.shape), strict=True))), {}
    indexes = np.unravel_index([cell, *around.values()], latitudes.shape)
    chosen = {name: type(north)(own, dims="_cell") for name, own in zip(latitudes.dims, indexes, strict=True)}
    places = {"latitude": latitudes.isel(chosen), "longitude": longitudes.isel(chosen)}
    return dataset.isel(chosen), places


def _times(path: Path, dataset: Any) -> dict[str, Any]:
    """Beside a step, `time` is the run's start, unless another variable gives that."""
    start, lead, valid, time = (
        next((dataset[name] for name in names if name in dataset.variables), None)
        for names in (_STARTS, _LEADS, ["valid_time"], ["time"])
    )
    if start is None and (lead is not None or valid is not None):
        start, time = time, None
    valid = time if valid is None else valid
    if valid is None and start is not None and lead is not None:
        size_h = hours_per(str(lead.attrs.get("units", "hours")))
        if size_h is None:
            raise InputError(f"{path}: `{lead.name}` is in {lead.attrs['units']!r}, which is no known unit of time.")
        valid = start + (lead * size_h * 3600).round().astype("timedelta64[s]")
    if valid is None:
        raise InputError(f"{path}: has neither `time` nor `valid_time`.")
    return {"valid_time": valid} | ({} if start is None else {"lead (h)": (valid - start) / np.timedelta64(1, "h")})


def _by_height(variable: Any, name: str) -> Iterator[tuple[str, Any]]:
    """A column for each of its levels, under a heading that has its height and its unit."""
    attributes = variable.attrs
    unit = f"{UNIT_JOINT}({attributes['units']})" if attributes.get("units") else ""
    levels = next((variable[key] for key in variable.coords if re.fullmatch(_HEIGHT, str(key))), None)
    if levels is not None and (levels.ndim or not height_in(name)):
        metres = LENGTH_UNITS_M[levels.attrs.get("units", "m")]
        for place, level in enumerate(levels.values.ravel()):
            yield f"{name}{UNIT_JOINT}{level * metres:g} m{unit}", variable.isel(dict.fromkeys(levels.dims, place))
        return
    stated = [
        f"height {attributes[key]}" for key in ("height", "measurement_height", "sensor_height") if key in attributes
    ]
    heights_m = filter(None, map(height_in, [*stated, str(attributes.get("long_name", ""))]))
    height_m = None if height_in(name) else next(heights_m, None)
    yield name + (f"{UNIT_JOINT}{height_m:g} m" if height_m else "") + unit, variable
