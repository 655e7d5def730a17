"""Placing weather among the regimes: the nearest centroid, soft memberships, and the regimes that a farm has met."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill, known_mean, squared_distances, unit_length
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import History
from wind_assets.regimes.encoder import N_LATENTS, Encoder
from wind_assets.regimes.periods import expected_channels, weather_channels
from wind_assets.storable import Storable

NO_REGIME = -1
_FAMILIAR_RANGE = 1.3
_BORDER_WIDTH = 0.6
"""Of the usual squared distance between neighbouring centroids."""
_YEAR_H = 8760
_HOURS_TO_HAVE_MET = 24


def nearest_centroid(latents: Floats, centroids: Floats) -> Ints:
    return np.asarray(squared_distances(unit_length(latents), centroids).argmin(axis=1))


@dataclass(frozen=True)
class RegimeMap(Storable):
    """A frozen encoder and the regimes' centroids, numbered from the calmest to the windiest."""

    shared = True

    encoder: Encoder
    centroids: Floats
    reach: float
    """How far the sources' periods lay from their nearest centroid, at most."""

    def regimes_at(self, history: History, hours: Ints) -> Ints:
        """The regime of the latest period by each hour. Gaps take the period's mean; with no wind there is none."""
        stride_h = self.encoder.period_h // 2  # every hour is then encoded twice, whatever the period
        ends, positions = np.unique(hours - hours % stride_h, return_inverse=True)
        windows = self._windows(history, ends)
        known = np.isfinite(windows).all(axis=(1, 2))
        regimes = np.full(len(ends), NO_REGIME)
        regimes[known] = nearest_centroid(self.encoder.encode(windows[known]), self.centroids)
        return regimes[positions]

    def is_unfamiliar(self, history: History, hour: int) -> bool:
        """Whether the period that ends at `hour` is beyond the regimes' reach, or well outside the sources' range."""
        window = self._windows(history, np.array([hour]))
        if not np.isfinite(window).all():
            return False
        distance = np.sqrt(squared_distances(unit_length(self.encoder.encode(window)), self.centroids).min())
        # Wind with no direction is far from regimes that have one, whatever the weather.
        is_far = distance > self.reach and np.isfinite(history.at("u", hour - np.arange(self.encoder.period_h))).any()
        return bool(is_far or np.abs(self.encoder.scale(window)).max() > _FAMILIAR_RANGE)

    def _windows(self, history: History, ends: Ints) -> Floats:
        windows = weather_channels(history, ends[:, None] + np.arange(1 - self.encoder.period_h, 1))
        return fill(windows, known_mean(windows, axis=1)[:, None])


def load_regime_map(regimes: pd.DataFrame, weights: Path) -> RegimeMap | None:
    """The map that the `regimes` table names. A fleet with no wind has none."""
    return RegimeMap.load(weights, regimes["model_version"].iloc[0]) if len(regimes) else None


def latents_at(
    encoder: Encoder, farm: History, issue_hours: Ints, valid_hours: Ints, uses_readings: Flags, uses_weather: Flags
) -> Floats:
    """Of the period around the valid hour or, with no forecast, of that up to the latest reading. NaN with no wind."""
    last_hours = np.where(uses_weather, valid_hours + encoder.period_h // 2, farm.last_power_hour(issue_hours))
    hours = last_hours[:, None] + np.arange(1 - encoder.period_h, 1)
    windows = expected_channels(farm, issue_hours[:, None], hours, uses_readings[:, None])
    windows = fill(windows, known_mean(windows, axis=1)[:, None])
    known = np.isfinite(windows).all(axis=(1, 2)) & (uses_readings | uses_weather)
    # Most cases share their window with others, and encoding is the dear part.
    windows = windows[known]
    signatures = (windows * np.random.default_rng(0).random(windows.shape[1:])).sum(axis=(1, 2))
    _, first, positions = np.unique(signatures, return_index=True, return_inverse=True)
    latents = np.full((len(hours), N_LATENTS), np.nan)
    latents[known] = unit_length(encoder.encode(windows[first]))[positions]
    return latents


def memberships_of(latents: Floats, centroids: Floats) -> Floats:
    """Cases by regimes. They sum to 1, change smoothly across a border, and are 0 for all but the nearest few."""
    spacings = squared_distances(centroids, centroids) + np.diag(np.full(len(centroids), np.inf))
    distances = squared_distances(latents, centroids)
    farther = (distances - distances.min(axis=1, keepdims=True)) / (_BORDER_WIDTH * np.median(spacings.min(axis=1)))
    closeness = (1 - farther).clip(0) ** 2
    return np.asarray(np.nan_to_num(closeness / closeness.sum(axis=1, keepdims=True)))


def regimes_met(farms: Iterable[History], regime_map: RegimeMap) -> pd.DataFrame:
    period_h = regime_map.encoder.period_h
    n_regimes = len(regime_map.centroids)

    def count(farm: History) -> pd.DataFrame:
        hours = farm.power_hours[-_YEAR_H:]
        recent = farm.between(hours.min(initial=farm.first_hour + len(farm.hours)) - period_h)
        regimes = regime_map.regimes_at(recent.with_best_wind(), hours + -hours % period_h)
        n_hours = np.bincount(regimes[regimes != NO_REGIME], minlength=n_regimes)
        return pd.DataFrame({"farm_id": farm.farm_id, "regime": range(n_regimes), "hours": n_hours})

    table = pd.concat(parallel_map(count, farms, workers="local threads"), ignore_index=True)
    usual_share = table.groupby("regime")["hours"].transform("sum") / (table["hours"].sum() or np.nan)
    return table.assign(is_met=table["hours"] >= _HOURS_TO_HAVE_MET, usual_share=usual_share)
