"""The interval that each row stands for, and the hour that it falls in."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import binary_opening, grey_opening

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.core.hours import HOUR_S

_USUAL_STEPS_S = 60.0 * np.array([1, 2, 5, 10, 15, 20, 30, 60])
_STEADY_ROWS = 13
_TELLING_GAPS = {900: 6, 1800: 5, 3600: 2}
"""So many gaps of one length in a row are a step of its own, and no chance run of missing rows."""
_MOST_JITTER_S = 120
_LONGEST_STEP_S = 24 * HOUR_S
_ROWS_OF_A_LONG_STEP = 4


@dataclass(frozen=True)
class Intervals:
    """The span of time that each of a file's rows stands for."""

    end_s: Ints
    step_s: Floats
    hours: Ints

    @classmethod
    def of(cls, seconds: Ints, stamp: str | None, stated_step_s: Floats, known: Flags) -> Self:
        """For one quantity's rows, in any order. Those that are not `known` have a time and no value.

        With no `stamp`, a time starts an interval of less than an hour, and ends a longer one.
        """
        times_s, positions = distinct(seconds)
        step_s = _steps_s(times_s, stamp)
        if not known.all():
            has_value = np.bincount(positions, known, len(times_s)) > 0
            step_s[has_value] = _own_steps_s(times_s[has_value], step_s[has_value], stamp)
        if len(times_s) < _ROWS_OF_A_LONG_STEP and stamp == "start":
            step_s = np.minimum(step_s, HOUR_S)
        step_s = np.where(np.isnan(stated_step_s), step_s[positions], stated_step_s)
        seconds = _without_jitter(seconds, np.minimum(step_s, HOUR_S).astype(int))
        is_short = step_s < HOUR_S
        marks_start = is_short if stamp is None else np.full(len(seconds), stamp == "start")
        end_s = seconds + np.where(marks_start, np.minimum(step_s, _LONGEST_STEP_S), 0).astype(int)
        hours = np.where(marks_start & is_short, seconds // HOUR_S + 1, -(-end_s // HOUR_S))
        return cls(end_s=end_s, step_s=step_s, hours=hours)


def distinct(values: Ints) -> tuple[Ints, Ints]:
    """The different values in order, and the position of each among them."""
    if (np.diff(values) > 0).all():
        return values, np.arange(len(values))
    return np.unique(values, return_inverse=True)


def gaps_of(seconds: Ints) -> Floats:
    """Loggers' clocks jitter, so a gap that is near a usual step is that step."""
    gaps_s = np.diff(seconds).astype(float)
    if (gaps_s == gaps_s[:1]).all() and np.isin(gaps_s[:1], _USUAL_STEPS_S).all():
        return gaps_s
    usual_s = _USUAL_STEPS_S[np.searchsorted((_USUAL_STEPS_S[1:] + _USUAL_STEPS_S[:-1]) / 2, gaps_s)]
    is_near = np.abs(gaps_s - usual_s) <= np.minimum(0.15 * usual_s, 2 * _MOST_JITTER_S)
    return np.where(is_near, usual_s, np.where(gaps_s > 45, 60 * np.round(gaps_s / 60), gaps_s))


def _steps_s(seconds: Ints, stamp: str | None) -> Floats:
    """Each row's interval: the gap to the next row, or from the last, cut down to what a dozen around it all reach.

    So a missing row does not lengthen it, a stray row does not shorten its neighbours', and it can change midway.
    """
    gaps_s = gaps_of(seconds)
    if not len(gaps_s):
        return np.full(len(seconds), float(HOUR_S))
    step_s = gaps_s
    if gaps_s.min() != gaps_s.max():
        step_s = np.maximum(grey_opening(gaps_s, _STEADY_ROWS, mode="constant"), gaps_s.min())
        step_s = np.fmax(step_s, _told_steps_s(seconds, gaps_s))
    return np.insert(step_s, 0, step_s[0]) if stamp == "end" else np.append(step_s, step_s[-1])


def _told_steps_s(seconds: Ints, gaps_s: Floats) -> Floats:
    """For each gap, its length if it lies in a telling run of them on the clock's own marks, and else NaN."""
    told_s = np.full(len(gaps_s), np.nan)
    for step_s, n_gaps in _TELLING_GAPS.items():
        fits = (gaps_s == step_s) & ((seconds[:-1] + _MOST_JITTER_S) % step_s <= 2 * _MOST_JITTER_S)
        if fits.any():
            told_s[binary_opening(fits, np.ones(n_gaps))] = step_s
    return told_s


def _own_steps_s(seconds: Ints, table_step_s: Floats, stamp: str | None) -> Floats:
    """A column may be filled only at a longer step than its table's, as by an hourly meter."""
    if len(seconds) < 2 or table_step_s.min() >= HOUR_S:
        return table_step_s
    told_s = _told_steps_s(seconds, gaps_of(seconds))
    before_s = np.insert(told_s, 0, np.nan)
    after_s = np.append(told_s, np.nan)
    own_s, other_s = (before_s, after_s) if stamp == "end" else (after_s, before_s)
    # At a run's far edge, the row beyond may be at the table's step again.
    own_gaps_s = np.insert(np.diff(seconds), 0, HOUR_S) if stamp == "end" else np.append(np.diff(seconds), HOUR_S)
    return np.asarray(np.fmax(table_step_s, np.where(np.isnan(own_s) & (own_gaps_s >= other_s), other_s, own_s)))


def _without_jitter(seconds: Ints, step_s: Ints) -> Ints:
    step_s = np.maximum(step_s, 1)
    if not (seconds % step_s).any():
        return seconds
    nearest_s = (seconds + step_s // 2) // step_s * step_s
    return np.where(np.abs(nearest_s - seconds) <= np.minimum(step_s / 10, _MOST_JITTER_S), nearest_s, seconds)
