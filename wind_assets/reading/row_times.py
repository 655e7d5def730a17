"""A series' times from whichever columns hold them, and which end of its interval each marks."""

import re
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import TIME_NAMES, Heading
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.notes import conventions_of, noted_stamp
from wind_assets.reading.periods import NumberedPeriods, period_length_min
from wind_assets.reading.ranges import Ranges, step_between
from wind_assets.reading.sheet import Sheet
from wind_assets.reading.stamps import read_times
from wind_assets.reading.units import apart
from wind_assets.reading.zone_choice import zone_for
from wind_assets.reading.zones import zone_in

_CLOCK = r"\d\d?(?:[:.]\d+)* ?(?:[ap]m)?"
_DASH = "[-\u2013]"  # not a raw string, since pyarrow's patterns have no such escape
_TIME_OF_DAY = rf"(?i)(?:{_CLOCK}(?: ?{_DASH} ?{_CLOCK})?|\d{{3,4}}|\d\d?[abx*])?"
_SAYS = {"start": r"\b(start(ing)?|begin(ning)?|from|von|anfang|hb)\b", "end": r"\b(end(ing)?|until|to|bis|ende|he)\b"}
_SAMPLED_ROWS = 100


@dataclass(frozen=True)
class RowTimes:
    """The UTC time of each row, and what is known of the interval that it marks."""

    times: pd.DatetimeIndex
    stamp: str | None
    """`start` or `end`, or None where nothing says."""
    step_s: Floats | None = None
    """Where the file states it, and NaN in a row that does not."""


def read_row_times(columns: Columns, farm_zone: str | None, series: Ints, blank: Flags) -> RowTimes:
    """`series` and `blank` are as for `read_times`."""
    heading = time_heading(columns)
    columns.choose(heading, "time")
    cells = columns.sheet.cells[heading.text]
    days = _days(columns, heading)
    if days is not None and _is_time_of_day(cells):
        cells = _text(cells).str.replace(r"\.0$", "", regex=True)
        numbered = _numbered(columns, heading, days, cells, farm_zone, series, blank)
        if numbered:
            return numbered
        cells = (days + " " + _as_clock(columns, heading, cells)).str.strip()

    ranges = Ranges.of(cells)
    if ranges:
        columns.setting("stamp")
        columns.interpretation.note("time", "stamp", "a range", Origin.DATA)
    stamp = "start" if ranges else _stamp(columns, heading)
    sheet = _with(columns.sheet, heading.text, ranges.starts if ranges else cells)
    zone = zone_for(columns, heading, farm_zone, label=ranges.label if ranges else None)
    times = read_times(sheet, heading.text, zone, _date_order(columns), series, blank, are_ends=stamp == "end")
    return RowTimes(times, stamp, ranges.step_s if ranges else _stated_step_s(columns))


def read_moments(columns: Columns, heading: Heading, farm_zone: str | None, blank: Flags) -> pd.DatetimeIndex:
    """A column of times that each stand alone, such as issue times."""
    columns.choose(heading)
    zone = zone_for(columns, heading, farm_zone, heading.quantity)
    each_alone = np.arange(len(columns.sheet.cells))
    return read_times(columns.sheet, heading.text, zone, columns.rule.date_order, each_alone, blank)


def time_heading(columns: Columns) -> Heading:
    """The column that places a row most finely."""
    mapped = [quantity for quantity in ("time", "start", "end") if quantity in columns.mapped]
    dates_with_clock = [one for one in columns.all("date") if _has_clock(columns.sheet.cells[one.text])]
    ends = [[one for one in columns.all(end) if _has_digits(columns, one)] for end in ("start", "end")]
    times = columns.all("time")
    if all(ends) and times and _has_clock(columns.sheet.cells[ends[0][0].text]) and not columns.all("issue_time"):
        times = []  # the interval itself says more than a time somewhere in it
    kinds = [*map(columns.all, [*mapped, "valid_time"]), times, dates_with_clock, *ends]
    for candidates in [*kinds, *map(columns.all, ("period", "hour", "date", "day"))]:
        zoned = [one for one in candidates if zone_in(one.text)]
        in_utc = [one for one in zoned if str(zone_in(one.text)).casefold() in ("utc", "gmt")]
        chosen = columns.only(in_utc or zoned or candidates)
        if chosen:
            return chosen
    raise columns.sheet.error(f"has no time column. {columns.advice}")


def time_columns(columns: Columns) -> list[str]:
    return [heading.text for heading in columns.all(*TIME_NAMES, "valid_time", "issue_time")]


def _text(cells: "pd.Series[str]") -> "pd.Series[str]":
    return cells.astype("str").fillna("")


def _has_digits(columns: Columns, heading: Heading) -> bool:
    sample = _text(columns.sheet.cells[heading.text].head(_SAMPLED_ROWS))
    return sample.empty or bool(sample.str.contains(r"\d").any())


def _has_clock(cells: "pd.Series[str]") -> bool:
    """Other than midnight, which a plain date gets in a workbook."""
    sample = _text(cells.head(_SAMPLED_ROWS)).str.replace(r"[T ]00:00(:00)?(\.0+)?(Z|\+00:00)?$", "", regex=True)
    return bool(sample.str.contains(r"\d:\d\d").any())


def _is_time_of_day(cells: "pd.Series[str]") -> bool:
    return bool(_text(cells.head(_SAMPLED_ROWS)).str.fullmatch(_TIME_OF_DAY).all())


def _days(columns: Columns, time: Heading) -> "pd.Series[str] | None":
    """Each row's date as text, from one column or from three."""
    cells = columns.sheet.cells
    if time.quantity == "date" or not _is_time_of_day(cells[time.text]):
        return None
    parts = columns.found(("year", "month", "day"))
    date = columns.one("date") or (parts.get("day") if len(parts) < 3 else None)
    if date:
        columns.choose(date, "date")
        return _text(cells[date.text]).str.replace(r"[T ]00:00(?::00)?(?:\.0+)?Z?$", "", regex=True)
    if len(parts) < 3:
        return None
    columns.interpretation.note("date", "columns", ", ".join(repr(one.text) for one in parts.values()), Origin.HEADING)
    year, month, day = (_text(cells[one.text]).str.replace(r"\.0$", "", regex=True) for one in parts.values())
    century = pd.Series(np.where(year >= "70", "19", "20"), year.index, dtype="str")
    return (year.mask(year.str.len() == 2, century + year) + "-" + month + "-" + day).replace("--", "")


def _as_clock(columns: Columns, heading: Heading, cells: "pd.Series[str]") -> "pd.Series[str]":
    minute = columns.one("minute")
    if heading.quantity == "day":
        return cells.str[:0]
    if minute and cells.str.fullmatch(r"\d{0,2}").all():
        minutes = _text(columns.sheet.cells[minute.text]).str.replace(r"\.0$", "", regex=True)
        return (cells + ":" + minutes.str.zfill(2)).mask(cells == "", "")
    if _is_hhmm(heading, cells):
        return (cells.str.zfill(4).str[:2] + ":" + cells.str.zfill(4).str[2:]).mask(cells == "", "")
    cells = cells.str.replace(rf"^(\d\d?) ?{_DASH} ?(\d\d?)$", r"\1:00 - \2:00", regex=True)
    return cells.str.replace(r"^(\d\d?)$", r"\1:00", regex=True)


def _is_hhmm(heading: Heading, cells: "pd.Series[str]") -> bool:
    if _names_periods(heading) or not cells.str.fullmatch(r"\d{0,4}").all():
        return False
    counts_past_99 = cells.eq("99").any()
    return "hhmm" in apart(heading.text) or bool((cells.str.len() > 2).any() and not counts_past_99)


def _names_periods(heading: Heading) -> bool:
    return bool(re.search(r"period|interval|quarter|\b(isp|ptu|sp)\b", apart(heading.text)))


def _numbered(
    columns: Columns,
    heading: Heading,
    days: "pd.Series[str]",
    cells: "pd.Series[str]",
    farm_zone: str | None,
    series: Ints,
    blank: Flags,
) -> RowTimes | None:
    """None where the cells are times by the clock, and not numbers that count a day's periods from 1."""
    numbers = cells.str.extract(r"(?i)^(\d{1,3})(?::00(?::00)?|[abx*])?$")[0].astype(float).to_numpy()
    is_counted = (~np.isnan(numbers) | (cells == "")).all() and not (numbers == 0).any() and len(numbers)
    if not is_counted or heading.quantity == "day" or columns.one("minute") or _is_hhmm(heading, cells):
        return None
    highest = np.nanmax(numbers, initial=0)
    is_settlement = "settlement" in apart(heading.text)
    if (_names_periods(heading) and not cells.str.contains(":").any()) or highest > 25:
        length_min = period_length_min(numbers, is_settlement=is_settlement)
        if length_min is None:
            raise columns.sheet.error(
                f"{heading.text!r} counts to {highest:g}, which does not show how long a period is. Give a whole day."
            )
    elif (_stamp(columns, heading) or ("end" if highest >= 24 else None)) == "end":
        length_min = 60
    else:
        return None
    columns.setting("stamp")
    columns.interpretation.note("time", "stamp", f"a period of {length_min} min, counted from 1", Origin.DATA)

    dated = _with(columns.sheet, heading.text, days)
    midnights = read_times(dated, heading.text, lambda _: UTC, _date_order(columns), series, blank).tz_localize(None)
    zone = zone_for(columns, replace(heading, quantity="date"), farm_zone)(
        midnights.dropna().unique() + pd.Timedelta(hours=12)
    )
    if zone is None and is_settlement:
        raise columns.sheet.error("its settlement periods count from a local midnight. Set its timezone.")
    ends = NumberedPeriods(columns.sheet, heading.text, midnights, numbers, length_min).ends(zone, series, blank)
    return RowTimes(ends, "end", np.full(len(ends), 60.0 * length_min))


def _stamp(columns: Columns, heading: Heading) -> str | None:
    cells = columns.sheet.cells
    twins = (one for one in columns.all("start", "end") if cells[one.text].equals(cells[heading.text]))
    statements = {
        Origin.RULE: columns.setting("stamp"),
        Origin.HEADING: _said_by(heading) or next((one.quantity for one in twins), None),
        Origin.NOTE: noted_stamp(columns.sheet.notes),
        Origin.FORMAT: conventions_of(columns.sheet).stamp,
    }
    stated = [(origin, stamp) for origin, stamp in statements.items() if stamp]
    if not stated:
        columns.interpretation.note("time", "stamp", "start if finer than hourly, else end", Origin.ASSUMED)
        return None
    origin, stamp = stated[0]
    overruled = [str(other) for other, said in stated if said != stamp]
    against = f", against {overruled[0]}" if overruled else ""
    columns.interpretation.note("time", "stamp", f"{stamp}{against}", origin)
    return str(stamp)


def _said_by(heading: Heading) -> str | None:
    said = [stamp for stamp, pattern in _SAYS.items() if re.search(pattern, apart(heading.text))]
    return heading.quantity if heading.quantity in _SAYS else said[0] if len(said) == 1 else None


def _stated_step_s(columns: Columns) -> Floats | None:
    starts = columns.all("start")
    ends = columns.all("end")
    if len(starts) != 1 or len(ends) != 1:
        return None
    return step_between(columns.sheet.cells[starts[0].text], columns.sheet.cells[ends[0].text])


def _date_order(columns: Columns) -> str | None:
    return columns.rule.date_order or conventions_of(columns.sheet).date_order


def _with(sheet: Sheet, heading: str, cells: "pd.Series[str]") -> Sheet:
    return replace(sheet, cells=sheet.cells.assign(**{heading: cells}))
