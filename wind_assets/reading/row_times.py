"""A series' times from whichever columns hold them, and which end of its interval each marks."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.errors import InputError
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import TIME_NAMES, Heading
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.notes import conventions_of, noted_stamp
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.periods import NumberedPeriods, period_length_min
from wind_assets.reading.ranges import Ranges, step_between
from wind_assets.reading.sheet import as_text, first_texts
from wind_assets.reading.stamps import clock_times, read_times
from wind_assets.reading.units import apart, hours_per
from wind_assets.reading.zone_choice import with_row_zones, zone_for
from wind_assets.reading.zones import zone_in

_CLOCK = r"\d\d?(?:[:.]\d+)* ?(?:[ap]m)?"
_DASH = "[-\u2013]"  # not a raw string, since pyarrow's patterns have no such escape
_TIME_OF_DAY = rf"(?i)(?:{_CLOCK}(?: ?{_DASH} ?{_CLOCK})?|\d{{3,4}}|\d\d?[abx*z])?"
_SAYS = {
    "start": r"start|begin|\b(from|von|anfang|hb|d[eé]but|inicio|van|fra)\b",
    "end": r"(\b|interval|period|hour|time|date|dt)end(ing|e|\b|time|date|utc)|\b(until|to|bis|he|fin|tot|til)\b",
}
_MIDNIGHT = r"[T ]00:00(?::00)?(?:\.0+)?Z?$"
_MIDNIGHT_LAST = r"(?m)^(.+?)[ T]23:\d\d.*\n\1[ T]0?0:00.*\n(?!\1[ T])"
_ROWS_OF_A_DAY = 300
_LONGEST_LEAD_H = 400 * 24
_SAMPLED_ROWS = 100


@dataclass(frozen=True)
class RowTimes:
    """The UTC time of each row, and what is known of the interval that it marks."""

    times: pd.DatetimeIndex
    stamp: str | None
    """`start`, `end` or `change`, or None where nothing says."""
    step_s: Floats | None = None
    """Where the file states it, and NaN in a row that does not."""


def read_row_times(columns: Columns, farm_zone: str | None, series: Ints, blank: Flags) -> RowTimes:
    """`series` and `blank` are as for `read_times`."""
    heading = time_heading(columns)
    columns.choose(heading, "time")
    cells = columns.sheet.cells[heading.text]
    days = _days(columns, heading)
    if days is not None and is_time_of_day(cells):
        cells = as_text(cells).str.replace(r"\.0$", "", regex=True)
        numbered = _numbered(columns, heading, days, cells, farm_zone, series, blank)
        if numbered:
            return numbered
        cells = (days + " " + _as_clock(columns, heading, cells)).str.strip()

    ranges = Ranges.of(cells)
    if ranges:
        columns.setting("stamp")
        columns.interpretation.note("time", "stamp", "a range", Origin.DATA)
    closes_days = not ranges and _closes_its_days(cells)
    stamp = "start" if ranges else _stamp(columns, heading, closes_days=closes_days)
    cells = ranges.starts if ranges else _with_midnight_as_24(cells) if closes_days else cells
    zone = zone_for(columns, heading, farm_zone, label=ranges.label if ranges else None)
    sheet = columns.sheet.holding(heading.text, with_row_zones(columns, heading, cells))
    times = read_times(sheet, heading.text, zone, _date_order(columns), series, blank, are_ends=stamp == "end")
    step_s = _by_real_time(ranges.step_s, times) if ranges else _stated_step_s(columns, times, stamp)
    return RowTimes(times, stamp, step_s)


def read_moments(columns: Columns, quantity: str, farm_zone: str | None, blank: Flags) -> pd.DatetimeIndex:
    """Times that each stand alone, such as issue times. The date and the time of day may have a column each."""
    sheet = columns.sheet
    candidates = columns.all(quantity)
    clocks = [one for one in candidates if is_time_of_day(sheet.cells[one.text]) and _has_digits(columns, one)]
    dates = [one for one in candidates if one not in clocks and _has_digits(columns, one)]
    zoned = [one for one in dates if zone_in(one.text)]
    heading = columns.only(zoned[:1] or dates) or (columns.one("date") if clocks else None) or candidates[0]
    clock = columns.only([one for one in clocks if one != heading])
    columns.choose(heading, quantity)
    cells = sheet.cells[heading.text]
    if clock and not _has_clock(cells):
        columns.choose(clock, f"{quantity}'s hour")
        hours = as_text(sheet.cells[clock.text]).str.replace(r"(?i)\.0$|z$", "", regex=True)
        days = as_text(cells).str.replace(_MIDNIGHT, "", regex=True)
        cells = (days + " " + _as_clock(columns, clock, hours)).str.strip().mask(days == "", "")
    named = clock if clock and zone_in(clock.text) else heading
    zone = zone_for(columns, replace(named, quantity=quantity), farm_zone, quantity)
    sheet = sheet.holding(heading.text, with_row_zones(columns, named, cells))
    return read_times(sheet, heading.text, zone, columns.rule.date_order, np.arange(len(cells)), blank)


def read_durations(columns: Columns, quantity: str, blank: Flags) -> pd.TimedeltaIndex:
    """Numbers in the heading's unit of time, or texts such as `PT3H`, `f003` and `0 days 03:00:00`."""
    heading = columns.one(quantity)
    assert heading
    columns.choose(heading)
    sheet = columns.sheet
    texts = as_text(sheet.cells[heading.text]).str.replace(r"^[fF+]", "", regex=True)
    if texts.str.fullmatch(r"-?[\d.,]*").all():
        size_h = hours_per(heading.text)
        if size_h is None and quantity != "lead":
            raise sheet.error(f"{heading.text!r} has no unit of time. Name it in the heading, as in 'Duration (h)'.")
        columns.interpretation.note(
            quantity, "unit", f"{size_h or 1:g} h", Origin.HEADING if size_h else Origin.ASSUMED
        )
        hours = read_numbers(sheet.holding(heading.text, texts), [heading.text], columns.rule.decimal)[heading.text]
        hours = hours * (size_h or 1)
    else:
        spelled = (
            texts.str[:40].str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True).str.replace(r"^[\d.]+$", "?", regex=True)
        )
        hours = (pd.to_timedelta(spelled, errors="coerce") / pd.Timedelta(hours=1)).to_numpy()
    is_possible = np.abs(hours) <= (_LONGEST_LEAD_H if quantity == "lead" else 100 * _LONGEST_LEAD_H)
    sheet.refuse(heading.text, ~is_possible & ~blank, "is not a length of time that is possible here. Check its unit.")
    return pd.to_timedelta(np.where(is_possible, 3600 * hours, np.nan).round(), "s").as_unit("us")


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
    return [heading.text for heading in columns.all(*TIME_NAMES, "valid_time", "issue_time", "lead")]


def _has_digits(columns: Columns, heading: Heading) -> bool:
    sample = as_text(columns.sheet.cells[heading.text].head(_SAMPLED_ROWS))
    return sample.empty or bool(sample.str.contains(r"\d").any())


def _has_clock(cells: "pd.Series[str]") -> bool:
    """Other than midnight, which a plain date gets in a workbook."""
    sample = as_text(cells.head(_SAMPLED_ROWS)).str.replace(r"[T ]00:00(:00)?(\.0+)?(Z|\+00:00)?$", "", regex=True)
    return bool(sample.str.contains(r"\d:\d\d").any())


def is_time_of_day(cells: "pd.Series[str]") -> bool:
    return bool(as_text(cells.head(_SAMPLED_ROWS)).str.fullmatch(_TIME_OF_DAY).all())


def _days(columns: Columns, time: Heading) -> "pd.Series[str] | None":
    """Each row's date as text, from one column or from three."""
    cells = columns.sheet.cells
    if time.quantity == "date" or not is_time_of_day(cells[time.text]):
        return None
    parts = columns.found(("year", "month", "day"))
    date = columns.one("date") or (parts.get("day") if len(parts) < 3 else None)
    if date:
        columns.choose(date, "date")
        days = as_text(cells[date.text]).str.replace(_MIDNIGHT, "", regex=True)
        # A date may stand only in its day's first row.
        return days.mask(days == "").ffill().fillna("").mask(as_text(cells[time.text]) == "", days)
    if len(parts) < 3:
        return None
    columns.interpretation.note("date", "columns", ", ".join(repr(one.text) for one in parts.values()), Origin.HEADING)
    columns.interpretation.used.update(one.text for one in parts.values())
    year, month, day = (as_text(cells[one.text]).str.replace(r"\.0$", "", regex=True) for one in parts.values())
    century = pd.Series(np.where(year >= "70", "19", "20"), year.index, dtype="str")
    return (year.mask(year.str.len() == 2, century + year) + "-" + month + "-" + day).replace("--", "")


def _as_clock(columns: Columns, heading: Heading, cells: "pd.Series[str]") -> "pd.Series[str]":
    minute = columns.one("minute")
    if heading.quantity == "day":
        return cells.str[:0]
    if minute and cells.str.fullmatch(r"\d{0,2}").all():
        columns.interpretation.used.add(minute.text)
        minutes = as_text(columns.sheet.cells[minute.text]).str.replace(r"\.0$", "", regex=True)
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

    dated = columns.sheet.holding(heading.text, days)
    midnights = read_times(dated, heading.text, lambda _: UTC, _date_order(columns), series, blank).tz_localize(None)
    zone = zone_for(columns, replace(heading, quantity="date"), farm_zone)(
        midnights.dropna().unique() + pd.Timedelta(hours=12)
    )
    if zone is None and is_settlement:
        raise columns.sheet.error("its settlement periods count from a local midnight. Set its timezone.")
    ends = NumberedPeriods(columns.sheet, heading.text, midnights, numbers, length_min).ends(zone, series, blank)
    return RowTimes(ends, "end", np.full(len(ends), 60.0 * length_min))


def _stamp(columns: Columns, heading: Heading, *, closes_days: bool = False) -> str | None:
    cells = columns.sheet.cells
    twins = (one for one in columns.all("start", "end") if cells[one.text].equals(cells[heading.text]))
    statements = {
        Origin.RULE: columns.setting("stamp"),
        Origin.HEADING: _said_by(heading) or next((one.quantity for one in twins), None),
        Origin.NOTE: noted_stamp(columns.sheet.notes),
        Origin.FORMAT: conventions_of(columns.sheet).stamp,
        Origin.DATA: "end" if closes_days else None,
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


def _closes_its_days(cells: "pd.Series[str]") -> bool:
    """Whether a day's last row is its 24:00, also where that is written as 00:00 of the same date."""
    if not isinstance(cells.dtype, pd.StringDtype):
        return False
    sample = "\n".join(first_texts(cells, _ROWS_OF_A_DAY)) + "\n"
    return bool((" 24:00" in sample or "T24:00" in sample) or ("0:00" in sample and re.search(_MIDNIGHT_LAST, sample)))


def _with_midnight_as_24(cells: "pd.Series[str]") -> "pd.Series[str]":
    parts = cells.str.extract(r"^(.*?)[ T](\d\d?):\d\d")
    is_same_day = (parts[0] == parts[0].shift()).to_numpy()
    is_last = is_same_day & (parts[1].shift() == "23").to_numpy() & ~np.append(is_same_day[1:], False)
    return cells.mask(is_last, cells.str.replace(r"([ T])0?0:00", r"\g<1>24:00", n=1, regex=True))


def _stated_step_s(columns: Columns, times: pd.DatetimeIndex, stamp: str | None) -> Floats | None:
    starts = columns.all("start")
    ends = columns.all("end")
    if len(starts) != 1 or len(ends) != 1:
        return None
    columns.interpretation.used.update((starts[0].text, ends[0].text))
    first, last = (as_text(columns.sheet.cells[one.text]) for one in (starts[0], ends[0]))
    step_s = step_between(first, last)
    if len(first) and not is_time_of_day(first) and not is_time_of_day(last):
        with suppress(InputError):  # then the clocks alone tell
            sheet = columns.sheet.holding("start", first).holding("end", last)
            since, until = (clock_times(sheet, name, _date_order(columns)) for name in ("start", "end"))
            whole_days = np.maximum(
                ((until - since).total_seconds().to_numpy() - np.nan_to_num(step_s)) / 86_400, 0
            ).round()
            step_s = np.where(whole_days > 0, np.nan_to_num(step_s) + 86_400 * whole_days, step_s)
    return _by_real_time(step_s, times, are_ends=stamp == "end")


def _by_real_time(step_s: Floats, times: pd.DatetimeIndex, *, are_ends: bool = False) -> Floats:
    """An interval in which clocks change is an hour longer or shorter than they show, as the row beside it tells."""
    if not (step_s > 3600).any():
        return step_s
    gaps_s = pd.Series(times).diff().dt.total_seconds()
    before_s, after_s = gaps_s.to_numpy(), gaps_s.shift(-1).to_numpy()
    beside_s = np.fmax(before_s, -after_s) if are_ends else np.fmax(after_s, -before_s)
    is_spring = step_s - beside_s == 3600
    is_autumn = step_s > 23 * 3600 - 1
    return np.where(is_spring & (beside_s > 0), beside_s, np.where(is_autumn & (beside_s <= 3600), np.nan, step_s))


def _date_order(columns: Columns) -> str | None:
    return columns.rule.date_order or conventions_of(columns.sheet).date_order
