"""Time as whole hours since 1970 in UTC, which makes every look-up an array index."""

from datetime import datetime

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Ints

MICROSECONDS_PER_HOUR = 3_600_000_000
HOUR_S = 3600
QUARTER_S = 900


def microseconds_of(times: "pd.Series[pd.Timestamp] | pd.DatetimeIndex") -> Ints:
    return pd.DatetimeIndex(times).to_numpy("datetime64[us]").view("int64")


def seconds_of(times: "pd.Series[pd.Timestamp]") -> Ints:
    return np.asarray((microseconds_of(times) + 500_000) // 1_000_000)


def hours_of(times: "pd.Series[pd.Timestamp] | pd.DatetimeIndex") -> Ints:
    """The first whole hour at or after each time."""
    return np.asarray(-(-microseconds_of(times) // MICROSECONDS_PER_HOUR))


def hour_of(moment: datetime) -> int:
    """The last whole hour at or before a time."""
    return int(moment.timestamp() // 3600)


def times_of(hours: Ints) -> pd.DatetimeIndex:
    return times_of_seconds(hours.astype("int64") * HOUR_S)


def times_of_seconds(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((seconds.astype("int64") * 1_000_000).astype("datetime64[us]"), tz="UTC")


def time_of(hour: int) -> pd.Timestamp:
    return times_of(np.array([hour]))[0]


def wall_clock() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")
