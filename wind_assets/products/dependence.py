"""A Gaussian copula over farms and horizons."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, fill
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.reading.places import Place, distance_km
from wind_assets.settings import LONGEST_HORIZON_H
from wind_assets.storable import Storable

BAND_ENDS_H = (2, 6, 12, SHORT_RANGE_H)
BAND_OF_HORIZON = np.searchsorted(BAND_ENDS_H, np.arange(1, SHORT_RANGE_H + 1))
DISTANCES_KM = np.array([0, 10, 30, 100, 200, 400, 800, 2000.0])
_USUAL_REACH_KM = np.array([40, 100, 150, 200])
_USUAL_CORRELATION = 0.3
_FAR_BANDS = {96: 0.4, LONGEST_HORIZON_H: 0.85}
"""By their last hours: the share of an error that is the weather's own, which farms share as they do their winds."""
_WEATHER_REACH_KM = 600
WEATHER_MEMORY_H = 18.0


def _usual_by_distance() -> Floats:
    return np.asarray(0.85 * np.exp(-DISTANCES_KM / _USUAL_REACH_KM[:, None]))


def _usual_between_hours(horizon_h: int = SHORT_RANGE_H, weather_memory_h: float = WEATHER_MEMORY_H) -> Floats:
    """Most of an error is gone within hours, and a part stays for the day. At long range it lasts as weather does."""
    correlations = np.zeros((horizon_h, horizon_h))
    for share, near_h, far_h in ((0.75, 3, 0.8 * weather_memory_h), (0.25, 20, 4 * weather_memory_h)):
        memories_h = np.interp(
            np.arange(horizon_h), [SHORT_RANGE_H - 1, SHORT_RANGE_H, 120], [near_h, 0.6 * far_h, far_h]
        )
        ages = np.cumsum(1 / memories_h)
        correlations += share * np.exp(-np.abs(np.subtract.outer(ages, ages)))
    return correlations


@dataclass(frozen=True)
class Dependence(Storable):
    """The correlations of forecast errors between horizons and between farms. Its defaults are the usual ones."""

    farm_ids: tuple[str, ...] = ()
    between_farms: Floats = field(default_factory=lambda: np.empty((len(BAND_ENDS_H), 0, 0)))
    """Bands of horizons by farms by farms."""
    between_hours: Floats = field(default_factory=_usual_between_hours)
    by_distance: Floats = field(default_factory=_usual_by_distance)
    """Bands by `DISTANCES_KM`."""
    typical: Floats = field(default_factory=lambda: np.full(len(BAND_ENDS_H), _USUAL_CORRELATION))
    """By band, for a pair of which nothing is known."""
    last_hour: int = 0
    """The newest hour that it has learned from, if that was noted."""
    likeness: Floats | None = None
    """Farms by farms: the correlation of their winds, or NaN."""
    weather_memory_h: float = WEATHER_MEMORY_H
    """The hours in which the correlation of power with its own past falls by a factor of e."""

    def among(self, farms: pd.DataFrame) -> Floats:
        """Bands by these rows of `farms`, twice. A farm that it has not seen borrows by distance."""
        places = pd.Index(self.farm_ids, dtype="str").get_indexer(pd.Index(farms["farm_id"]))
        seen = np.flatnonzero(places >= 0)
        correlations = fill(self.at_distances(distances_km(farms)), self.typical[:, None, None])
        correlations[:, seen[:, None], seen] = self.between_farms[:, places[seen, None], places[seen]]
        return correlations

    def at_distances(self, apart_km: Floats) -> Floats:
        return np.stack([np.interp(apart_km, DISTANCES_KM, curve) for curve in self.by_distance])

    def sampler(self, farms: pd.DataFrame, horizon_h: int = SHORT_RANGE_H) -> "Sampler":
        among = list(self.among(farms))
        between_hours = self.between_hours
        if horizon_h > SHORT_RANGE_H:
            of_errors, of_winds = among[-1], np.maximum(self._likeness_among(farms), among[-1])
            among += [of_errors + share * (of_winds - of_errors) for share in _FAR_BANDS.values()]
            between_hours = _usual_between_hours(horizon_h, self.weather_memory_h)
            between_hours[:SHORT_RANGE_H, :SHORT_RANGE_H] = self.between_hours
        return Sampler([correlation_root(one) for one in among], correlation_root(between_hours))

    def _likeness_among(self, farms: pd.DataFrame) -> Floats:
        likeness = fill(0.95 * np.exp(-distances_km(farms) / _WEATHER_REACH_KM), 2 * _USUAL_CORRELATION)
        if self.likeness is None:
            return likeness
        farm_ids = list(farms["farm_id"])
        seen = pd.DataFrame(self.likeness, self.farm_ids, self.farm_ids).reindex(index=farm_ids, columns=farm_ids)
        return fill(seen.to_numpy(), likeness)


@dataclass(frozen=True)
class Sampler:
    """Draws correlated normal scores for one list of farms."""

    farm_roots: Sequence[Floats]
    hour_root: Floats

    def draw(self, n_paths: int, rng: np.random.Generator) -> Floats:
        """Farms by horizons by paths of normal scores. Half of the paths mirror the others, which steadies a total."""
        n_farms = len(self.farm_roots[0])
        scores = self.hour_root @ rng.standard_normal((n_farms, len(self.hour_root), -(-n_paths // 2)))
        bands = np.searchsorted([*BAND_ENDS_H, *_FAR_BANDS], np.arange(1, len(self.hour_root) + 1))
        for band, root in enumerate(self.farm_roots):
            scores[:, bands == band] = np.tensordot(root, scores[:, bands == band], 1)
        return np.concatenate([scores, -scores], axis=-1)[..., :n_paths]


def correlation_root(correlations: Floats) -> Floats:
    """A root of the nearest valid matrix. It is the symmetric one, so that like matrices have like roots."""
    correlations = np.where(np.eye(len(correlations), dtype=bool), 1, correlations)
    values, vectors = np.linalg.eigh(correlations)
    root = vectors * np.sqrt(values.clip(1e-6)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def distances_km(farms: pd.DataFrame) -> Floats:
    """NaN where either has no coordinates."""
    latitudes, longitudes = farms.reindex(columns=["latitude", "longitude"]).to_numpy(float).T
    return np.stack(
        [distance_km(latitudes, longitudes, Place(*one)) for one in zip(latitudes, longitudes, strict=True)]
    )
