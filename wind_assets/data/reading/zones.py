"""Time zones: naming them, placing clock times in them, and noticing one that nobody stated."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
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


def skipped(clock: pd.DatetimeIndex, zone: tzinfo) -> Flags:
    """The clock times that the zone leaves out in spring."""
    return np.asarray(clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="NaT").isna())


def _doubled(clock: pd.DatetimeIndex, zone: tzinfo) -> Flags:
    return np.asarray(clock.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna())


def localise(clock: pd.DatetimeIndex, zone: tzinfo, series: Ints) -> pd.DatetimeIndex:
    """UTC times, for rows in the file's order that belong to the numbered `series`.

    A time in the hour that autumn repeats is placed by which of its two rows comes first. It is NaT if it does not
    have two rows, or if the rows are in no order.
    """
    summer = np.zeros(len(clock), bool)
    placed = np.ones(len(clock), bool)
    doubled = _doubled(clock, zone)
    if doubled.any():
        steps = pd.Series(clock.to_numpy().view("int64")).groupby(series).diff()
        rising = int((steps > 0).sum())
        falling = int((steps < 0).sum())
        pairs = pd.Series(0, index=range(int(doubled.sum()))).groupby([series[doubled], clock[doubled]])
        summer[doubled] = pairs.cumcount(ascending=rising >= falling) == 0
        placed[doubled] = (pairs.transform("size") == 2) & (min(rising, falling) <= 0.2 * (rising + falling))
    return pd.DatetimeIndex(clock.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(UTC).where(placed))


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
        autumn = _doubled(hours, ZoneInfo(name)) & unbroken
        telling = (spring & (own == 0)) | (autumn & (own == 2 * usual))
        if telling.any() and not (spring & (own > 0)).any():
            return name, hours[telling].min()
    return None
