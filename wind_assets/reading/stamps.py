"""Cells as times: the usual spellings, with day and month told apart by the whole column."""

from collections.abc import Callable
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wind_assets.core.arrays import Flags, Ints
from wind_assets.reading.months import month_named
from wind_assets.reading.sheet import Sheet, warn
from wind_assets.reading.zones import (
    betrayed_zone,
    doubled,
    localise,
    localise_ends,
    skipped,
    zone_lettered,
    zone_stated,
)

_FIRST_YEAR = 1900
_LAST_YEAR = 2199
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |[\pL-]+\.?,? )??"
    r"(?P<a>\d{1,4}|\pL{3,12})[-./ ]+(?P<b>\d{1,2}|\pL{3,12})(?:st|nd|rd|th)?[-./, ]+(?P<c>\d{4}|\d{1,2})\.?"
    r"(?:[t ,_-]+(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d{1,20})?))?)?"
    r" ?(?P<half>[ap]m)?)?"
    r" ?(?P<zone>[a-z+(-][^\[]*)?(?:\[(?P<named>.+)\])?$"
)
_WORDS = {
    "[年月년월] ?": "-",
    "[日号일分분秒초]| (?:de|à|um|om|at|kl\\.?) | uhr": " ",
    "[时時点시] ?": ":",
    r"\s+": " ",
}
_ORDERS = {"ymd": "abc", "dmy": "cba", "mdy": "cab"}
"""Which of a date's three fields are its year, month and day."""


ZoneFor = Callable[[pd.DatetimeIndex], tzinfo | None]
"""The zone of the clock times that have no offset. None is UTC, unless those times betray another."""


def read_times(
    sheet: Sheet,
    heading: str,
    zone_for: ZoneFor,
    date_order: str | None,
    series: Ints,
    blank: Flags,
    *,
    are_ends: bool = False,
) -> pd.DatetimeIndex:
    """UTC times, or NaT for a row that cannot be placed.

    Rows of one `series` each have a time of their own. `blank` rows have no values, and need no time.
    """
    cells = sheet.cells[heading]
    missing = (cells.isna() | (cells == "" if pd.api.types.is_string_dtype(cells) else False)).to_numpy(bool)
    sheet.refuse(heading, missing & ~blank, "is no time, but the row has values.")
    if missing.any():
        timed = sheet.where(~missing)
        times = read_times(timed, heading, zone_for, date_order, series[~missing], blank[~missing], are_ends=are_ends)
        return pd.DatetimeIndex(pd.Series(times, np.flatnonzero(~missing)).reindex(range(len(cells))))
    clock, zones = _parse(sheet, heading, date_order)
    outside = (clock < pd.Timestamp(_FIRST_YEAR, 1, 1)) | (clock >= pd.Timestamp(_LAST_YEAR + 1, 1, 1))
    sheet.refuse(heading, np.asarray(outside), f"is not between the years {_FIRST_YEAR} and {_LAST_YEAR}.")
    utc = clock.to_numpy().copy()
    for name, rows in zones.items():
        zone = zone_stated(name) if name else zone_for(clock[rows & ~blank])
        zone = zone or (zone_lettered(name, clock[rows][0].year, zone_for(clock[:0])) if name else None)
        if name and not zone:
            problem = "ends in a time zone that is not known, or that several places use. Set its `timezone`."
            sheet.refuse(heading, rows, problem)
        if zone is None:
            _refuse_local_time(sheet, clock[rows & ~blank])
        elif zone != UTC:
            utc[rows] = (localise_ends if are_ends else localise)(clock[rows], zone, series[rows]).tz_localize(None)
            lost = rows & ~blank & np.isnat(utc)
            if lost.any():
                problem = f"does not exist in {zone}, whose clocks skip it. Is the file in UTC? Set its `timezone`."
                sheet.refuse(heading, lost & skipped(clock, zone), problem)
                _refuse_fixed_offset(sheet, heading, clock, lost, zone, series)
    unplaced = int((np.isnat(utc) & ~blank).sum())
    if unplaced:
        warn(
            f"{sheet.path}: {unplaced} rows in the hour that autumn repeats could be either, and are left out. "
            "If its clock has no summer time, set its timezone to an offset"
        )
    return pd.DatetimeIndex(utc, tz=UTC)


def clock_times(sheet: Sheet, heading: str, date_order: str | None) -> pd.DatetimeIndex:
    """As they are written, in whatever zone."""
    return _parse(sheet, heading, date_order)[0]


def _refuse_fixed_offset(
    sheet: Sheet, heading: str, clock: pd.DatetimeIndex, lost: Flags, zone: tzinfo, series: Ints
) -> None:
    """A clock that runs straight through the hour that autumn repeats, with no spring to show that it is local."""
    own = series == series[lost][0]
    times = clock[own]
    once = clock[lost & own]
    runs_on = ((times > once.max()) & (times <= once.max() + pd.Timedelta(hours=1))).any()
    hours = pd.date_range(times.min().floor("h"), times.max(), freq="h")
    never_repeats = not times[doubled(times, zone)].has_duplicates
    if len(once) > 1 and runs_on and never_repeats and not skipped(hours, zone).any():
        sheet.refuse(
            heading,
            lost,
            f"is in the hour that autumn repeats in {zone}, but the file has that hour once. If its clock has no "
            "summer time, set its `timezone` to an offset such as +01:00. Otherwise remove that hour's rows.",
        )


def _refuse_local_time(sheet: Sheet, clock: pd.DatetimeIndex) -> None:
    betrayed = betrayed_zone(clock)
    if betrayed:
        raise sheet.error(
            f"looks like local time: the hour at {betrayed[1]:%Y-%m-%d %H:%M} is missing or doubled, as daylight "
            f"saving does in {betrayed[0]}. Set the timezone in farms.csv or with --timezone, to UTC if it is UTC."
        )


def _parse(sheet: Sheet, heading: str, date_order: str | None) -> tuple[pd.DatetimeIndex, dict[str, Flags]]:
    """Clock times, and the rows of each zone that they name. The name is empty for those that name none."""
    cells = sheet.cells[heading]
    everywhere = np.ones(len(sheet.cells), bool)
    if not pd.api.types.is_datetime64_any_dtype(cells):
        text = cells.astype("str")
        attempts = (parse(text) for parse in (_iso, _counted))
        cells = next((parsed for parsed in attempts if parsed is not None), text)
    if pd.api.types.is_datetime64_any_dtype(cells):
        times = pd.DatetimeIndex(cells).as_unit("us")
        return (times.tz_convert(UTC).tz_localize(None), {"utc": everywhere}) if times.tz else (times, {"": everywhere})

    text = (cells if cells.str.isascii().all() else cells.str.normalize("NFKC")).str.lower()
    for words, mark in _WORDS.items():
        text = text.str.replace(words, mark, regex=True)
    text = text.str.strip(" '")
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)?", r"\1-\2-\3 \4:\5:\6", regex=True)
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)[t _]?", r"\1-\2-\3 ", regex=True).str.replace(
        r":(\D|$)", r"\1", regex=True
    )
    matches = pc.extract_regex(pa.array(text.str.strip()), _STAMP)
    sheet.refuse(heading, np.asarray(matches.is_null()), "is not a date and time in a form that is known.")
    fields = pa.Table.from_struct_array(matches).to_pandas()
    hour = pd.to_numeric(fields["hour"].str.replace(",", ".")).fillna(0)
    minute = pd.to_numeric(fields["minute"].str.replace(",", ".")).fillna(0)
    second = pd.to_numeric(fields["second"].str.replace(",", ".")).fillna(0)
    impossible = (hour + minute / 60 > 24) | (minute > 59) | (second > 60) | ((fields["half"] != "") & (hour > 12))
    sheet.refuse(heading, impossible.to_numpy(), "is not a time of day.")
    hour = hour.mask(fields["half"] != "", hour % 12 + 12 * (fields["half"] == "pm"))
    clock = _dates(sheet, heading, fields, date_order) + pd.to_timedelta(3600 * hour + 60 * minute + second, "s")
    names = fields["zone"].str.strip(" ()").mask(fields["zone"] == "", fields["named"])
    return pd.DatetimeIndex(clock).as_unit("us"), {name: (names == name).to_numpy() for name in names.unique()}


def _iso(text: "pd.Series[str]") -> "pd.Series[pd.Timestamp] | None":
    for kind in (pa.timestamp("us", "UTC"), pa.timestamp("us")):
        try:
            pa.array(text.iloc[:1]).cast(kind)  # fails at once where the whole column would fail slowly
            return pd.Series(pa.array(text).cast(kind).to_pandas())
        except pa.ArrowInvalid:
            continue
    return None


def _counted(text: "pd.Series[str]") -> "pd.Series[pd.Timestamp] | None":
    """Unix time in seconds down to nanoseconds, or a spreadsheet's count of days."""
    if not text.str.fullmatch(r"\d{1,19}(?:[.,]\d{0,20})?").all():
        return None
    counts = pd.to_numeric(text.str.replace(",", ".")).astype(float)
    if counts.between(20_000, 80_000).all():
        return pd.Timestamp("1899-12-30") + pd.to_timedelta((86_400 * counts).round(), "s")
    for per_second in (1, 1e3, 1e6, 1e9):
        if (counts / per_second).between(2.2e8, 1.94e9).all():  # larger ten-digit numbers are dates such as 2012010100
            return pd.to_datetime((counts / per_second).round(), unit="s", utc=True)
    return None


def _dates(sheet: Sheet, heading: str, fields: pd.DataFrame, date_order: str | None) -> "pd.Series[pd.Timestamp]":
    readings = {order: _in_order(fields, order) for order in _ORDERS}
    year_first = fields["a"].str.len() == 4
    # A year of four digits at the front, or a month's name, leaves only one order possible whatever the setting says.
    if date_order and readings[date_order].notna().any():
        readings = {date_order: readings[date_order].fillna(readings["ymd"].where(year_first))}
    elif year_first.any():
        readings = {order: dates.mask(year_first, readings["ymd"]) for order, dates in readings.items()}
    possible = {order: dates for order, dates in readings.items() if dates.notna().all()}
    if not possible:
        nearest = min(readings.values(), key=lambda dates: dates.isna().sum())
        sheet.refuse(
            heading, nearest.isna().to_numpy(), "is not a date, in the order of day and month that the rest have."
        )
    if "dmy" in possible and not fields["b"].str.isdecimal().any():  # as in 18-Mar-25
        return possible["dmy"]
    if "ymd" in possible and len(possible) > 1:
        # With a two-digit year, taking days for years spreads a file over decades.
        spans = {order: (dates.max() - dates.min()).days for order, dates in possible.items()}
        possible = {order: dates for order, dates in possible.items() if spans[order] < min(spans.values()) + 360}
    first, *others = possible.values()
    for other in others:
        advice = (
            'could be day-first or month-first, and no row settles it. Set `date_order` to "dmy" or "mdy" in wind.toml.'
        )
        sheet.refuse(heading, (other != first).to_numpy(), advice)
    return first


def _in_order(fields: pd.DataFrame, order: str) -> "pd.Series[pd.Timestamp]":
    """The dates under one order of the fields, and NaT where that gives none."""
    codes, distinct = pd.factorize(fields["a"] + " " + fields["b"] + " " + fields["c"])
    dates = []
    for text in distinct:
        year, month, day = (text.split()["abc".index(place)] for place in _ORDERS[order])
        month = month if month.isdecimal() else str(month_named(month))
        if len(year) == 2 and year.isdecimal():
            year = ("19" if int(year) >= 70 else "20") + year
        dates.append(f"{year}-{month}-{day}" if len(year) == 4 else "")
    return pd.Series(pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce").as_unit("us")[codes])
