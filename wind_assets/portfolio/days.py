"""Local days, which have 23 to 25 hours."""

from datetime import date, timedelta

import pandas as pd

from wind_assets.data.reading.zones import zone_named
from wind_assets.errors import InputError

HOUR = pd.Timedelta(hours=1)


def local_zone(given: str | None, farms: pd.DataFrame) -> str:
    """That which is given, or else the one that these farms share."""
    zones = set(farms["timezone"])
    name = given or (zones.pop() if len(zones) == 1 else "UTC")
    if not zone_named(name):
        raise InputError(f"{name!r} is neither a zone such as Europe/Brussels nor an offset such as +01:00.")
    return name


def day_span(day: date, zone: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    midnights = (pd.Timestamp(one) for one in (day, day + timedelta(days=1)))
    start, end = (one.tz_localize(zone_named(zone), ambiguous=True, nonexistent="shift_forward") for one in midnights)
    return start, end


def whole_days(start: pd.Timestamp, end: pd.Timestamp, zone: str) -> list[date]:
    """Those that lie between two times."""
    first, last = (time.tz_convert(zone_named(zone)).date() for time in (start, end))
    days = pd.date_range(first, last).date
    return [day for day in days if start <= day_span(day, zone)[0] and day_span(day, zone)[1] <= end]
