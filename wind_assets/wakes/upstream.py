"""Which turbines meet the wind first. Arrays are times by turbines, and a direction is where the wind comes from."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats
from wind_assets.settings.sections import WakeSettings
from wind_assets.wakes.turbines import spacings_m

_WAKE_HALF_ANGLE_DEG = 20


@dataclass(frozen=True)
class Upstream:
    """The paper's rule: the turbines within `depth_m` of the front, at least `n_least`, and of them the windiest."""

    depth_m: float
    n_least: int
    n_windiest: int

    @classmethod
    def for_layout(cls, turbines: pd.DataFrame, settings: WakeSettings) -> Self:
        """Unless set: a little less than the spacing, most of a row, and two thirds of that."""
        n_least = settings.upstream_least or max(2, round(0.8 * math.sqrt(len(turbines))))
        depth_m = settings.upstream_depth_m or 0.9 * float(np.median(spacings_m(turbines)))
        return cls(depth_m, n_least, settings.upstream_windiest or math.ceil(2 * n_least / 3))

    def select(self, turbines: pd.DataFrame, direction_deg: Floats, speed_ms: Floats) -> Flags:
        """Turbines without a wind reading are passed over."""
        angle_rad = np.radians(direction_deg)[:, None]
        reports = np.isfinite(speed_ms + direction_deg[:, None])
        ahead_m = np.sin(angle_rad) * turbines["east_m"].to_numpy() + np.cos(angle_rad) * turbines["north_m"].to_numpy()
        ahead_m = np.where(reports, ahead_m.round(6), -np.inf)
        in_front = (ahead_m >= ahead_m.max(axis=1, keepdims=True) - self.depth_m) | (_ranks(ahead_m) < self.n_least)
        candidates = in_front & reports
        return np.asarray(candidates & (_ranks(np.where(candidates, speed_ms, -np.inf)) < self.n_windiest))


def unwaked(turbines: pd.DataFrame, direction_deg: Floats) -> Flags:
    """The turbines that have no other upwind of them, within 20 degrees on either side."""
    places_m = (turbines["north_m"] + 1j * turbines["east_m"]).to_numpy()
    towards_m = places_m - places_m[:, None]
    np.fill_diagonal(towards_m, np.nan)
    off_wind_rad = np.angle(towards_m * np.exp(-1j * np.radians(np.arange(360)))[:, None, None])
    by_degree = ~(np.abs(off_wind_rad) < np.radians(_WAKE_HALF_ANGLE_DEG)).any(axis=2)
    return np.asarray(
        by_degree[np.nan_to_num(direction_deg).round().astype(int) % 360] & np.isfinite(direction_deg)[:, None]
    )


def _ranks(values: Floats) -> Floats:
    """0 for the largest of each row."""
    return np.asarray(np.argsort(-values, axis=1, kind="stable").argsort(axis=1))
