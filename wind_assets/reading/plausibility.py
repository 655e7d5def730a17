"""Checks that power and wind are physically possible, and that power fits the farm's nameplate."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter, median_filter

from wind_assets.core.arrays import Flags, Floats
from wind_assets.core.hours import hours_of
from wind_assets.errors import InputError
from wind_assets.fleet.fine import POWER_RANGE
from wind_assets.fleet.plan import Plan
from wind_assets.fleet.to_history import FASTEST_MS
from wind_assets.reading.samples import Samples

_LEAST_SPEED_JUMP_MS = 15
_NEIGHBOURS = np.array([1, 1, 0, 1, 1], bool)
_WINDY_MS = 9
_TELLING_WINDY_H = 12
_TELLING_H = 14 * 24
_LOW_SHARE = 0.04
_HIGHEST_SHARE = 1.1


def is_wild_speed(speed_ms: Floats) -> Flags:
    """Of samples in order of time: beyond any wind, or a lone leap to over twice the speed around it."""
    is_wild = speed_ms > FASTEST_MS
    known = np.flatnonzero(np.isfinite(speed_ms) & ~is_wild)
    if len(known) > len(_NEIGHBOURS):
        around_ms = median_filter(speed_ms[known], 7, mode="mirror")
        is_wild[known] = speed_ms[known] - around_ms > np.maximum(around_ms, _LEAST_SPEED_JUMP_MS)
    return is_wild


def is_wild_power(power_mw: Floats, capacity_mw: float | None) -> Flags:
    """Outside what the farm can give or, with no capacity to go by, a lone leap far above all else."""
    if capacity_mw:
        return (power_mw < POWER_RANGE[0] * capacity_mw) | (power_mw > POWER_RANGE[1] * capacity_mw)
    size_mw = np.abs(np.nan_to_num(power_mw))
    if np.count_nonzero(size_mw) <= len(_NEIGHBOURS):
        return np.zeros(len(power_mw), bool)
    usual_mw = np.quantile(size_mw[size_mw > 0], 0.9, method="lower")
    around_mw = maximum_filter(size_mw, footprint=_NEIGHBOURS, mode="mirror")
    return np.asarray((size_mw > 5 * usual_mw) & (size_mw > 5 * around_mw))


def check_power(samples: Samples, power_mw: Floats, capacity_mw: float | None) -> None:
    """What no file may hold, however short it is."""
    if not capacity_mw:
        return
    paths, sizes = zip(*samples.parts or [(samples.path, len(power_mw))], strict=True)
    ends = np.cumsum(sizes)
    is_suspect = (power_mw > 1.25 * capacity_mw) | (power_mw < -0.25 * capacity_mw)
    for place in np.unique(np.searchsorted(ends, np.flatnonzero(is_suspect), side="right")):
        _check_file(paths[place], power_mw[ends[place] - sizes[place] : ends[place]], capacity_mw)


def _check_file(path: Path, power_mw: Floats, capacity_mw: float) -> None:
    running = ~np.isnan(power_mw) & (power_mw != 0)
    n_running = running.sum()
    # A few spikes are a matter for `data_quality`.
    if (power_mw > 1.25 * capacity_mw).sum() > max(0.05 * n_running, min(2, n_running - 1)):
        raise InputError(
            f"{path}: power reaches {np.nanmax(power_mw):,.0f} MW, but the capacity is {capacity_mw:g} MW. "
            "If it is in kW, say so in its heading or with `power_unit` in wind.toml. "
            "If it is a meter's running total, set `counter` there."
        )
    if np.nanmin(power_mw) < -0.25 * capacity_mw and (power_mw < 0).sum() > 0.6 * n_running:
        raise InputError(f"{path}: power is mostly negative. Production must have a positive sign.")


def check_history(files: Sequence[Samples], hourly: pd.DataFrame, capacity_mw: float | None, plan: Plan) -> None:
    """Refuse power that is too low over a farm's whole history, in a way that a few turbines would not explain."""
    files = [file for file in files if {"power_mw", "energy_mwh"} & set(file.rows)]
    if not capacity_mw or all(file.rule.power_unit for file in files):
        return
    hours = hours_of(hourly["time"])
    stated_mw = capacity_mw * plan.ceiling(np.full_like(hours, hours.max(initial=0)), hours)
    running = (hourly["power_mw"].to_numpy() > 0) & (stated_mw > 0)
    u_ms, v_ms, lone_speed_ms = hourly.reindex(columns=["u100", "v100", "wind_speed_ms"]).to_numpy(float).T
    speed_ms = np.fmax(np.hypot(u_ms, v_ms), lone_speed_ms)
    if np.isfinite(speed_ms).any():
        telling = (running & (speed_ms > _WINDY_MS)).sum() >= _TELLING_WINDY_H
    else:
        telling = running.sum() >= _TELLING_H
    if not telling:
        return
    peak_mw = hourly["power_mw"].max()
    available_mw = stated_mw[running].max()
    is_like_another_unit = peak_mw <= _HIGHEST_SHARE * max(1, capacity_mw / 1000)
    if is_like_another_unit and peak_mw < _LOW_SHARE * available_mw:
        place = files[0].path if len(files) == 1 and len(files[0].parts) <= 1 else files[0].path.parent
        raise InputError(
            f"{place}: power never passes {peak_mw:.3g} MW, but the capacity is {available_mw:g} MW. Is it a share "
            "of capacity, or is the capacity in kW? If it is right, confirm it with `power_unit` in wind.toml, or "
            "state what is built in availability/."
        )
