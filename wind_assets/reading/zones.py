"""Time zones: naming them, placing clock times in them, and noticing one that nobody stated."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Ints

_ZONES_WITH_SUMMER_TIME = (
    "Europe/Brussels",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
)
_HOUR = pd.Timedelta(hours=1)
_ABBREVIATIONS = {"cet": "+1", "cest": "+2", "mez": "+1", "mesz": "+2", "bst": "+1", "wet": "+0", "west": "+1"}
_ABBREVIATIONS |= {"eet": "+2", "eest": "+3", "est": "-5", "edt": "-4", "aest": "+10", "aedt": "+11", "jst": "+9"}
_ABBREVIATIONS |= {"cdt": "-5", "mst": "-7", "mdt": "-6", "pst": "-8", "pdt": "-7"}
_ABBREVIATIONS |= {"cet/cest": "Europe/Brussels", "mez/mesz": "Europe/Berlin", "gmt/bst": "Europe/London"}
_ABBREVIATIONS |= {"eet/eest": "Europe/Helsinki", "wet/west": "Europe/Lisbon", "est/edt": "America/New_York"}
_ABBREVIATIONS |= {"ept": "America/New_York", "cpt": "America/Chicago", "ppt": "America/Los_Angeles"}
_UNSURE = ("cst", "ist", "lst")
"""Known to name a zone, but not which."""
_SPELLED_OUT = (
    r"(?i)\b(?:(?:(?:australian )?eastern|central|mountain|pacific) (?:standard|daylight|prevailing)|greenwich mean"
    r"|(?:central|eastern|western) european(?: summer)?|british summer) time\b"
)
"""Names whose initials are their abbreviation."""
_ZONE = (
    r"(?<![a-z])(?:africa|america|asia|atlantic|australia|etc|europe|pacific|us)/[\w/+-]+"
    r"|(?:(?<![a-z])(?:utc|gmt) ?|(?<![\w:]))[+-] ?\d\d?(?::?\d\d)?(?![\d:])"
    rf"|(?<![a-z])(?:{'|'.join(sorted([*_ABBREVIATIONS, *_UNSURE, 'utc', 'gmt'], key=len, reverse=True))})(?![a-z])"
)


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def zone_named(name: str) -> tzinfo | None:
    """The zone of an IANA name or of an offset such as `+01:00` or `UTC+1`, and None for anything else."""
    name = name.strip().casefold()
    if name in ("z", "utc", "gmt"):
        return UTC
    offset = re.fullmatch(r"(?:utc|gmt)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name)
    if offset:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    return ZoneInfo(_zone_names()[name]) if name in _zone_names() else None


def zone_stated(name: str) -> tzinfo | None:
    """As `zone_named`, for what a file says of itself: also an abbreviation, or a bare number of hours."""
    name = name.strip().casefold().replace("\u2212", "-")
    if re.fullmatch(r"[+-]?(0?\d|1[0-4])(\.\d+)?", name):
        return timezone(timedelta(minutes=round(60 * float(name))))
    return zone_named(_ABBREVIATIONS.get(name, name.replace(" ", "")))


def zone_lettered(letters: str, year: int, given: tzinfo | None) -> tzinfo | None:
    """The offset that letters such as `CST` stand for in the given zone, or else wherever they are used."""
    for zones in ([given] if given else [], map(ZoneInfo, _zone_names().values())):
        seasons = (datetime(year, month, 15, tzinfo=zone) for zone in zones for month in (1, 7))
        offsets = {one.utcoffset() or timedelta(0) for one in seasons if str(one.tzname()).casefold() == letters}
        if len(offsets) == 1:
            return timezone(offsets.pop())
    return None


@lru_cache(maxsize=4096)
def zone_in(text: str) -> str | None:
    """The part of a heading or a note that names a zone."""
    found = re.search(_ZONE, _zone_apart(text), re.IGNORECASE)
    return found[0] if found else None


def without_zone(text: str) -> str:
    return re.sub(_ZONE, " ", _zone_apart(text), flags=re.IGNORECASE) if zone_in(text) else text


def _zone_apart(text: str) -> str:
    text = re.sub(_SPELLED_OUT, lambda name: "".join(word[0] for word in name[0].upper().split()), text)
    text = re.sub(r"(?i)\b(?:coordinated )?universal time\b", "UTC", text)
    return re.sub(r"(?<=[a-z])(?=[A-Z]{3}|Utc)|(?<=UTC)(?=[A-Z])", " ", text).replace("\u2212", "-")


def skipped(clock: pd.DatetimeIndex, zone: tzinfo) -> Flags:
    """The clock times that the zone leaves out in spring."""
    return np.asarray(clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="NaT").isna())


def doubled(clock: pd.DatetimeIndex, zone: tzinfo) -> Flags:
    return np.asarray(clock.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna())


def localise(clock: pd.DatetimeIndex, zone: tzinfo, series: Ints) -> pd.DatetimeIndex:
    """UTC times, for rows in the file's order that belong to the numbered `series`.

    A time in the hour that autumn repeats is placed by which of its two rows comes first. It is NaT if it does not
    have two rows, or if the rows are in no order.
    """
    summer = np.zeros(len(clock), bool)
    placed = np.ones(len(clock), bool)
    twice = doubled(clock, zone)
    if twice.any():
        steps = pd.Series(clock.to_numpy().view("int64")).groupby(series).diff()
        rising = int((steps > 0).sum())
        falling = int((steps < 0).sum())
        pairs = pd.Series(0, index=range(int(twice.sum()))).groupby([series[twice], clock[twice]])
        summer[twice] = pairs.cumcount(ascending=rising >= falling) == 0
        placed[twice] = (pairs.transform("size") == 2) & (min(rising, falling) <= 0.2 * (rising + falling))
    return pd.DatetimeIndex(clock.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(UTC).where(placed))


def localise_ends(clock: pd.DatetimeIndex, zone: tzinfo, series: Ints) -> pd.DatetimeIndex:
    """As `localise`, for times that end an interval.

    The end of the interval in which clocks change may be written by the old clock or the new. Each day is read in the
    way that places more of its rows.
    """
    instant = pd.Timedelta(seconds=1)
    by_new = localise(clock, zone, series)
    by_old = localise(clock - instant, zone, series) + instant
    gains = pd.Series(by_new.isna().astype(int) - by_old.isna()).groupby(clock.normalize()).transform("sum")
    return pd.DatetimeIndex(by_new.where(gains.to_numpy() <= 0, by_old))


def betrayed_zone(clock: pd.DatetimeIndex) -> tuple[str, pd.Timestamp] | None:
    """A zone whose clock changes these times show, and an hour that shows it."""
    counts = clock.floor("h").value_counts()
    if len(counts) < 3:
        return None
    # Clocks change in the small hours of a Sunday.
    first = counts.index.min()
    last = counts.index.max()
    days = pd.date_range(first.normalize(), last, freq="W-SUN")
    hours = pd.DatetimeIndex(np.concatenate([days + hour * _HOUR for hour in (1, 2, 3)]))
    nearby = [hours + step * _HOUR for step in (-1, 1, -2, 2, -3, 3, -4, 4)]
    own = counts.reindex(hours, fill_value=0).to_numpy()
    others = np.stack([counts.reindex(at) for at in nearby])
    outside = np.stack([(at < first) | (at > last) for at in nearby])
    unbroken = ((others > 0) | outside).all(axis=0) & ~outside[:2].any(axis=0)
    usual = np.fmax.reduce(others)
    for name in _ZONES_WITH_SUMMER_TIME:
        spring = skipped(hours, ZoneInfo(name)) & unbroken
        autumn = doubled(hours, ZoneInfo(name)) & unbroken
        telling = (spring & (own == 0)) | (autumn & (own == 2 * usual))
        if telling.any() and not (spring & (own > 0)).any():
            return name, hours[telling].min()
    return None
