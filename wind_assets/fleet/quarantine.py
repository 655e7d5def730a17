"""Telling rows that cannot be true yet, such as one with a mistyped year, and histories that have shrunk."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, times_of, wall_clock
from wind_assets.fleet.history import History
from wind_assets.settings import Settings

STRAY_GAP = pd.Timedelta(days=180)
"""A few rows that lie this far beyond all others are taken for a mistyped year."""
_MOST_STRAYS = 24
_CLOCK_ERROR = pd.Timedelta(hours=1)
_FLEET_MARGIN = pd.Timedelta(days=30)
_SHRUNK_SHARE = 0.1
_SHRUNK_ROWS = 24


def possible_until(settings: Settings) -> pd.Timestamp:
    """Nothing later can have been measured or issued."""
    return pd.Timestamp(max(wall_clock(), settings.now or wall_clock())) + _CLOCK_ERROR


def credible_until(newest: pd.Timestamp, settings: Settings) -> pd.Timestamp:
    """As `possible_until`, but also for old data, which ends at `newest` long before the clock does."""
    if pd.isna(newest):
        return possible_until(settings)
    return pd.Timestamp(min(possible_until(settings), max(newest + _FLEET_MARGIN, settings.now or newest)))


def credible_hour(farms: Iterable[History], settings: Settings) -> int:
    """The last hour that a sound model of this fleet can have learned from."""
    last_hours = np.array([farm.power_hours[-1] for farm in farms if len(farm.power_hours)], int)
    return hour_of(credible_until(times_of(last_hours).max(), settings))


def newest_sound_time(farms: Iterable[pd.DatetimeIndex], settings: Settings) -> pd.Timestamp:
    """The newest of the farms' ascending times, without a farm's last few if they stray far beyond its others."""
    until = possible_until(settings)
    ends = []
    for times in farms:
        times = times[times <= until]
        last = times[-_MOST_STRAYS - 1 :]
        gaps = np.flatnonzero(last[1:] - last[:-1] > STRAY_GAP)
        has_resumed = len(last) and until - last[-1] < _FLEET_MARGIN
        ends += list(last[-1:] if has_resumed or not len(gaps) or len(times) == len(last) else last[gaps[:1]])
    return pd.DatetimeIndex(ends).max()


def early_strays(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The first few of a farm's ascending times, if they lie far before all its others, as one of 1970 does."""
    first = times[: _MOST_STRAYS + 1]
    gaps = np.flatnonzero(first[1:] - first[:-1] > STRAY_GAP)
    return first[: gaps[-1] + 1] if len(gaps) and len(times) > 2 * (gaps[-1] + 1) else first[:0]


def has_shrunk(n_before: int, n_now: int, most_lost: float = np.inf) -> bool:
    """Whether more rows are gone than a correction or a rolling window explains."""
    allowed = max(_SHRUNK_ROWS, min(_SHRUNK_SHARE * n_before, most_lost))
    return n_before - n_now > allowed or n_now == 0 < n_before
