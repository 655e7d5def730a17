"""Samples that cannot be true, found before an hour's mean would hide them."""

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from wind_assets.core.arrays import Flags, Floats
from wind_assets.data.to_history import FASTEST_MS, POWER_RANGE

_LEAST_SPEED_JUMP_MS = 15
_NEIGHBOURS = np.array([1, 1, 0, 1, 1], bool)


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
