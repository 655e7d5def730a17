"""The regimes' centroids, and the nearest-centroid rule that places new weather among them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill, known_mean, squared_distances, unit_length
from wind_assets.data.history import History
from wind_assets.regimes.encoder import Encoder
from wind_assets.regimes.periods import weather_channels
from wind_assets.storable import Storable

NO_REGIME = -1
_FAMILIAR_RANGE = 1.3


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
