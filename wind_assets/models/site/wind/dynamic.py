"""Methods that start from the site's latest readings."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from wind_assets.core.arrays import Floats
from wind_assets.models.site.wind.cases import BAND_ENDS_H, WindCases, Winds
from wind_assets.models.site.wind.linear import LeastSquares, subset_number
from wind_assets.storable import Storable

ORDER = 12
WINDOW_H = ORDER + 6
_READING_VARIANCE = 0.2**2


@dataclass(frozen=True)
class LatestReading(Storable):
    """Persistence for the wind: the site's latest reading."""

    uses_readings = True

    def __call__(self, cases: WindCases) -> Winds:
        farm = cases.farm
        return cases.along_heading(farm.at("speed", cases.issue_hours - farm.reading_delay_h - farm.wind_lag_h))


@dataclass(frozen=True)
class Autoregression(Storable):
    """A linear forecast of the site's wind from its own latest readings."""

    mean_ms: float
    coefficients: Floats
    """Of the twelve hours before, oldest first."""
    noise_variance: float
    uses_readings = True

    @classmethod
    def fit(cls, speeds_ms: Floats) -> Self:
        """From an hourly series, which may have gaps."""
        mean_ms = float(np.nanmean(speeds_ms))
        windows = np.lib.stride_tricks.sliding_window_view(speeds_ms - mean_ms, ORDER + 1)
        windows = windows[np.isfinite(windows).all(axis=1)]
        past = windows[:, :-1]
        following = windows[:, -1]
        coefficients = np.linalg.solve(past.T @ past + np.eye(ORDER), past.T @ following)
        return cls(mean_ms, coefficients, float(np.square(past @ coefficients - following).sum() / max(len(past), 1)))

    def propagator(self, n_hours: int, n_shocks: int = 0) -> Floats:
        """Hours by controls: a series of `ORDER + n_hours` from its first twelve values and its first few shocks."""
        series = np.eye(ORDER + n_hours, ORDER + n_shocks)
        for hour in range(ORDER, ORDER + n_hours):
            series[hour] += self.coefficients @ series[hour - ORDER : hour]
        return series

    def __call__(self, cases: WindCases) -> Winds:
        anomalies = pd.DataFrame(cases.readings_ms(ORDER) - self.mean_ms).bfill(axis=1).to_numpy()
        ahead = self.propagator(BAND_ENDS_H[-1])[ORDER - 1 + cases.horizons_h]
        return cases.along_heading(self.mean_ms + (ahead * anomalies).sum(axis=1))


@dataclass(frozen=True)
class FourDVar(Storable):
    """Incremental weak-constraint 4D-Var: the readings pull the blend, and the AR model carries that pull forward."""

    blend: LeastSquares
    model: Autoregression
    background_covariance: Floats
    """Of the blend's errors over the window's first twelve hours."""
    gains: Floats
    """For each band. The blend's errors fade faster than the wind's own memory, which the AR model has."""
    uses_readings = True

    @classmethod
    def fit(cls, cases: WindCases, blend: LeastSquares, model: Autoregression) -> Self:
        errors = _innovations_ms(cases.where(cases.bands == 0), blend)[:, :ORDER]
        errors = errors[np.isfinite(errors).all(axis=1)]
        undamped = cls(blend, model, (errors.T @ errors + np.eye(ORDER)) / (len(errors) + 1), np.ones(len(BAND_ENDS_H)))
        pull_ms = np.nan_to_num(undamped._increment_ms(cases))
        error_ms = np.abs(cases.measured_ms) - blend.speed_ms(cases)
        shared = np.bincount(cases.bands, pull_ms * error_ms, len(BAND_ENDS_H))
        own = np.bincount(cases.bands, pull_ms * pull_ms, len(BAND_ENDS_H))
        return replace(undamped, gains=(shared / (own + 1)).clip(0, 1))

    def analyse(self, innovations_ms: Floats) -> Floats:
        """For each row of readings less background, the initial increments and shocks that minimise the cost."""
        observe = self.model.propagator(WINDOW_H - ORDER, WINDOW_H - ORDER)
        prior = block_diag(self.background_covariance, self.model.noise_variance * np.eye(WINDOW_H - ORDER))
        known = np.isfinite(innovations_ms)
        controls = np.zeros_like(innovations_ms)
        patterns = subset_number(known)
        for rows in pd.Series(patterns).groupby(patterns).indices.values():
            seen = observe[known[rows[0]]]
            gain = np.linalg.solve(seen @ prior @ seen.T + _READING_VARIANCE * np.eye(len(seen)), seen @ prior)
            controls[rows] = innovations_ms[rows][:, known[rows[0]]] @ gain
        return controls

    def _increment_ms(self, cases: WindCases) -> Floats:
        innovations_ms = _innovations_ms(cases, self.blend)
        series = self.model.propagator(WINDOW_H - ORDER + BAND_ENDS_H[-1], WINDOW_H - ORDER)
        increment_ms = (series[WINDOW_H - 1 + cases.horizons_h] * self.analyse(innovations_ms)).sum(axis=1)
        return np.where(np.isfinite(innovations_ms).any(axis=1), increment_ms, np.nan)

    def __call__(self, cases: WindCases) -> Winds:
        increment_ms = self.gains[cases.bands] * self._increment_ms(cases)
        return cases.along_heading(self.blend.speed_ms(cases) + increment_ms)


def _innovations_ms(cases: WindCases, blend: LeastSquares) -> Floats:
    """Cases by the window's hours, oldest first: readings less the blend as known at the issue time."""
    issue_hours, positions = np.unique(cases.issue_hours, return_inverse=True)
    now = replace(cases, issue_hours=issue_hours, horizons_h=0 * issue_hours)
    background_ms = np.column_stack([blend.speed_ms(now.shifted(offset_h)) for offset_h in range(1 - WINDOW_H, 1)])
    return np.asarray((now.readings_ms(WINDOW_H) - background_ms)[positions])
