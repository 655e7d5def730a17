"""The rows of the farm's own place, in a file that may have several. A weather run keeps the cells around too."""

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from wind_assets.reading.columns import Columns
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.places import Place, cells_around, distance_km, nearest_cell
from wind_assets.reading.row_times import time_columns
from wind_assets.reading.sheet import Sheet

CELL = "\0cell"
"""The column that tells the cells apart: -1 for the farm's own, and else a direction. No file has such a heading."""
_DRIFT_KM = 5
_MOORING_KM = 1
_DAY_S = 86_400


def at_one_place(columns: Columns, place: Place | None, *, keeps_around: bool = False) -> Columns:
    columns = replace(columns, sheet=_listed_location(columns, place))
    return replace(columns, sheet=_cell_or_track(columns, place, keeps_around))


def _listed_location(columns: Columns, place: Place | None) -> Sheet:
    """Open-Meteo lists its locations above the table, each with one offset for its whole series, whatever its zone."""
    sheet = columns.sheet
    top = next((number for number, row in enumerate(sheet.notes) if "utc_offset_seconds" in row), None)
    if top is None:
        return sheet
    names = sheet.notes[top]
    rows = [dict(zip(names, row, strict=False)) for row in sheet.notes[top + 1 :] if len(row) > 1]
    listed = pd.DataFrame(rows).reindex(columns=["location_id", "latitude", "longitude", "utc_offset_seconds"])
    listed = listed.apply(_numbers).astype(float)
    column = columns.one("location_id")
    if column and len(sheet.cells):
        columns.interpretation.used.add(column.text)
        ids = _numbers(sheet.cells[column.text])
        listed = listed[listed["location_id"].isin(ids)]
        if len(listed) > 1:
            nearest = nearest_cell(sheet.path, listed["latitude"].to_numpy(), listed["longitude"].to_numpy(), place)
            listed = listed.iloc[[nearest]]
            sheet = sheet.where((ids == listed["location_id"].item()).to_numpy())
            columns.interpretation.note("place", "location_id", f"{listed['location_id'].item():g}", Origin.FARM)
    offsets_s = listed["utc_offset_seconds"].unique()
    if len(sheet.cells) and (len(offsets_s) != 1 or not abs(offsets_s[0]) < _DAY_S):
        raise sheet.error("does not give one utc_offset_seconds for its rows.")
    return replace(sheet, zone=timezone(timedelta(seconds=int(offsets_s[0])))) if len(sheet.cells) else sheet


def _numbers(cells: "pd.Series[str]") -> "pd.Series[float]":
    """NaN for anything else. pandas would raise on a number of thousands of digits."""
    return pd.to_numeric(cells.astype("str").str[:30], errors="coerce")


def _cell_or_track(columns: Columns, place: Place | None, keeps_around: bool) -> Sheet:
    """A grid repeats its times in each cell. A buoy has each time once, wherever it has drifted to."""
    sheet = columns.sheet
    headings = columns.found(("latitude", "longitude"))
    if len(headings) < 2:
        return sheet
    columns.interpretation.used.update(one.text for one in headings.values())
    numbers = read_numbers(sheet, [one.text for one in headings.values()], columns.rule.decimal)
    latitudes, longitudes = (values.round(3) for values in numbers.values())
    has_fix = np.isfinite(latitudes + longitudes) & ((latitudes != 0) | (longitudes != 0))
    if not has_fix.any():
        return sheet
    times = sheet.cells[time_columns(columns)]
    n_times = len(times.drop_duplicates()) if times.size else len(times)
    centre = Place(float(np.median(latitudes[has_fix])), float(np.median(longitudes[has_fix])))
    stays_near = np.quantile(distance_km(latitudes[has_fix], longitudes[has_fix], centre), 0.9) <= _DRIFT_KM
    places = latitudes + 1j * longitudes
    distinct = np.unique(places[has_fix])
    cells = np.column_stack([distinct.real, distinct.imag])
    if len(cells) == 1 or (stays_near and n_times > 0.6 * len(times)):
        nearest_cell(sheet.path, np.array([centre.latitude]), np.array([centre.longitude]), place)
        return sheet
    own = nearest_cell(sheet.path, cells[:, 0], cells[:, 1], place)
    nearest = Place(*cells[own])
    columns.interpretation.note("place", "cell", f"{nearest.latitude:g}, {nearest.longitude:g}", Origin.FARM)
    away_km = distance_km(latitudes, longitudes, nearest)
    is_fixed = len(cells) <= 2 * len(times) / n_times
    around = cells_around(cells[:, 0], cells[:, 1], own) if keeps_around and is_fixed else {}
    if around:
        columns.interpretation.note("place", "cells around it", str(len(around)), Origin.DATA)
        kept = pd.Index(distinct[[own, *around.values()]]).get_indexer(pd.Index(places))
        return sheet.holding(CELL, np.array([-1, *around])[kept]).where(kept >= 0)
    return sheet.where(away_km <= (0 if is_fixed else _MOORING_KM))
