"""Rows that are not yet one value for each step: blocks of hours, logs of changes, counters and single turbines."""

from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.hours import HOUR_S, seconds_of, times_of_seconds
from wind_assets.errors import InputError
from wind_assets.reading.intervals import gaps_of
from wind_assets.reading.sheet import check_size, warn

_COARSEST_S = 6 * HOUR_S
_HELD_STEP_S = 300
_LONGEST_HOLD_S = 12 * HOUR_S
_TELLING_ROWS = 8
_TELLING_RISES = 11
_LEAST_REPORTING = 0.9
_DAY_S = 24 * HOUR_S
_SUMMED = ["power_mw", "energy_mwh"]


def split_blocks(path: Path, rows: pd.DataFrame, stamp: str | None) -> pd.DataFrame:
    """A row that spans several hours gives each of them its power, or a share of its energy."""
    length_s = np.nan_to_num(rows["step_s"].to_numpy()).astype(int)
    is_block = length_s > HOUR_S
    if np.median(length_s) > _COARSEST_S:
        raise InputError(f"{path}: most of its rows span over {_COARSEST_S // HOUR_S} hours, which is too coarse.")
    times_s = seconds_of(rows["time"])
    step_s = np.maximum(np.gcd(np.gcd(times_s, length_s), HOUR_S), 60)
    counts = np.where(is_block, length_s // step_s, 1)
    check_size(path, n_rows=10 * int(counts[is_block].sum()))
    origins = np.repeat(np.arange(len(rows)), counts)
    places = np.arange(len(origins)) - np.repeat(np.cumsum(counts) - counts, counts)
    if stamp == "end":
        places -= counts[origins] - 1
    split = rows.iloc[origins].reset_index(drop=True)
    split["time"] = times_of_seconds(times_s[origins] + places * step_s[origins])
    split["step_s"] = np.where(is_block, step_s, rows["step_s"])[origins]
    return split.assign(energy_mwh=split["energy_mwh"] / counts[origins]) if "energy_mwh" in split else split


def is_irregular(times: "pd.Series[pd.Timestamp]") -> bool:
    """Off the clock's marks, and with gaps that seldom repeat."""
    seconds = seconds_of(times)
    if np.count_nonzero(seconds % _HELD_STEP_S) < max(len(seconds) / 4, _TELLING_ROWS):
        return False
    gaps_s = gaps_of(np.unique(seconds))
    return len(gaps_s) >= _TELLING_ROWS and bool((np.diff(gaps_s) == 0).mean() < 0.35)


def held_until_next(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """The means over five minutes of values that each hold until the next row. Times then start their steps."""
    rows = rows.sort_values("time", kind="stable")
    times_s = seconds_of(rows["time"])
    if len(rows) < 2:
        return rows.iloc[:0].assign(step_s=np.nan)
    held_s = np.diff(times_s)
    held_s[held_s > _LONGEST_HOLD_S] = 0
    first = times_s[:-1] // _HELD_STEP_S
    counts = np.where(held_s > 0, (times_s[1:] - 1) // _HELD_STEP_S - first + 1, 0)
    check_size(path, n_rows=int(counts.sum()))
    origins = np.repeat(np.arange(len(counts)), counts)
    starts_s = _HELD_STEP_S * (first[origins] + np.arange(len(origins)) - np.repeat(np.cumsum(counts) - counts, counts))
    covered_s = np.minimum(starts_s + _HELD_STEP_S, times_s[origins + 1]) - np.maximum(starts_s, times_s[origins])
    pieces = rows.iloc[origins].reset_index(drop=True)
    steps = pieces.select_dtypes(bool).groupby(starts_s).any()
    for name in pieces.select_dtypes(["float", "complex"]):
        weights_s = pieces[name].notna() * covered_s
        total_s = weights_s.groupby(starts_s).sum()
        steps[name] = (pieces[name] * weights_s).groupby(starts_s).sum() / total_s.where(total_s >= _HELD_STEP_S / 2)
    return steps.assign(time=times_of_seconds(steps.index.to_numpy()), step_s=float(_HELD_STEP_S)).reset_index(
        drop=True
    )


def looks_like_a_counter(times: "pd.Series[pd.Timestamp]", energy_mwh: Floats) -> bool:
    """For six hours or more it only rises, but for a fall to nearly nothing once a day at most."""
    known = ~np.isnan(energy_mwh)
    times_s = seconds_of(times)[known]
    values = energy_mwh[known][np.argsort(times_s, kind="stable")]
    changes = np.diff(values)
    if (changes > 0).sum() < _TELLING_RISES or np.ptp(times_s) < _COARSEST_S:
        return False
    falls = changes < 0
    return bool(falls.sum() <= np.ptp(times_s) / _DAY_S + 1 and (values[1:] < values[:-1] / 4)[falls].all())


def increments(rows: pd.DataFrame) -> pd.DataFrame:
    """`energy_mwh` since the reading before, in place of `counter_mwh`. Times then end their steps."""
    rows = rows.dropna(subset="counter_mwh").drop_duplicates("time").sort_values("time")
    times_s = seconds_of(rows["time"])
    counter_mwh = rows.pop("counter_mwh").to_numpy()
    step_s = np.append(np.nan, gaps_of(times_s))[: len(rows)]
    energy_mwh = np.diff(counter_mwh, prepend=np.nan)
    # A counter that starts again on the hour shows what has come since. One that shows 0 has lost that step's energy.
    is_restart = (counter_mwh > 0) & (counter_mwh <= 1.5 * np.nanmax(energy_mwh, initial=0))
    is_restart &= np.roll(times_s, 1) % HOUR_S == 0
    energy_mwh = np.where(energy_mwh < 0, np.where(is_restart, counter_mwh, np.nan), energy_mwh)
    is_fine = step_s <= HOUR_S
    return rows.assign(energy_mwh=energy_mwh, step_s=step_s)[is_fine]


def summed_turbines(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """The farm's power and its mean wind, from rows that have a `turbine`.

    Up to a tenth of the turbines may be silent, and are then taken to do as the rest. One counts from its first reading
    if that is over a day into the file.
    """
    key = [name for name in ("issue_time", "time") if name in rows]
    rows = rows.drop_duplicates([*key, "turbine"])
    steps = rows.drop(columns="turbine").groupby(key)
    farm = steps[list(rows.select_dtypes(bool))].any().join(steps[list(rows.select_dtypes("float"))].mean())
    for name in rows.select_dtypes("complex").columns:
        speeds_ms = rows[name].abs().groupby([rows[part] for part in key]).mean()
        farm[name] = np.exp(1j * np.angle(steps[name].sum())) * speeds_ms
    for name in rows.columns.intersection(_SUMMED):
        known = rows.dropna(subset=name)
        starts_s = np.sort(seconds_of(known.groupby("turbine")["time"].min()))
        starts_s[starts_s <= starts_s[:1] + _DAY_S] = np.iinfo(int).min
        n_built = np.searchsorted(starts_s, seconds_of(farm.reset_index()["time"]), side="right")
        n_reporting = steps[name].count().to_numpy()
        is_short = (n_reporting > 0) & (n_reporting < _LEAST_REPORTING * n_built)
        if is_short.sum() > 0.9 * np.count_nonzero(n_reporting):
            raise InputError(f"{path}: its turbines seldom have rows for the same time, so they cannot be added up.")
        if is_short.any():
            warn(
                f"{path}: at {is_short.sum():,} times over a tenth of the turbines are silent, so power is left missing"
            )
        farm[name] = (farm[name] * n_built).mask(is_short)
    return farm.reset_index()
