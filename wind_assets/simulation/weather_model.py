"""A simulated weather provider, with its own schedule and its own ways of being wrong."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from wind_assets.core.arrays import Ints
from wind_assets.fleet.wind import forecast_correlation
from wind_assets.simulation.weather import MOUNTAINS, PLAIN, SEA, Region, SiteWeather, Vectors, red_noise, red_vectors

_ERROR_SIZES = {SEA: (0.06, 0.12), PLAIN: (0.08, 0.18), MOUNTAINS: (0.12, 0.26)}
_DIRECTIONLESS_SHARE = 0.1
FIRST_DAYS_H = 72
"""Up to here a provider's errors are its own. Beyond, they grow as those of real weather models do."""


def drifted(rng: np.random.Generator, runs_ms: Vectors, leads_h: Ints, truth_ms: Vectors) -> Vectors:
    """Runs by leads. Beyond the first days each drifts into other weather, which is that of a random other time."""
    if leads_h.max() <= FIRST_DAYS_H:
        return runs_ms
    kept = np.minimum(forecast_correlation(1.0 * leads_h) / forecast_correlation(np.array(1.0 * FIRST_DAYS_H)), 1)
    other_ms = truth_ms[(rng.integers(len(truth_ms), size=(len(runs_ms), 1)) + leads_h) % len(truth_ms)]
    mean_ms = truth_ms.mean()
    return np.asarray(mean_ms + kept * (runs_ms - mean_ms) + np.sqrt(1 - kept**2) * (other_ms - mean_ms))


@dataclass(frozen=True)
class WeatherModel:
    """A simulated weather provider, which makes forecast runs from the true wind."""

    every_h: int
    delay_h: int
    first_lead_h: int
    last_lead_h: int
    hidden_age_h: int
    """How much older a run is than its issue time says, as when it is stamped on arrival."""
    error_size: float
    """At the first hour, as a share of the mean speed."""
    timing_error_h: float
    smoothing_h: float
    has_direction: bool

    @classmethod
    def draw(cls, rng: np.random.Generator, region: Region) -> Self:
        every_h = int(rng.choice([6, 12, 12, 24, 24]))
        return cls(
            every_h=every_h,
            delay_h=int(rng.choice([0, 0, 4, 7])),
            first_lead_h=int(rng.choice([0, 1, 1, 1, 12])),
            last_lead_h=int(rng.choice([36, 48, 60, 72])),
            hidden_age_h=int(rng.choice([0, 0, 7, 16])),
            error_size=rng.uniform(*_ERROR_SIZES[region.terrain]),
            timing_error_h=rng.uniform(0.5, 1.8),
            smoothing_h=rng.uniform(0.2, 1.3),
            has_direction=rng.random() > _DIRECTIONLESS_SHARE,
        )

    def runs(self, rng: np.random.Generator, site: SiteWeather, n_hours: int) -> pd.DataFrame:
        """A row for each run and valid hour."""
        issue_hours = np.arange(0, n_hours, self.every_h)[:, None]
        leads_h = np.arange(self.first_lead_h, self.last_lead_h + 1)
        valid_hours = issue_hours + leads_h
        all_hours = np.arange(len(site.resolved_ms))

        # Part of the error belongs to the hour rather than the run, so that a newer run does not cure it.
        hours_error = site.unrest * red_vectors(rng, len(all_hours), rng.uniform(2.5, 6), 1.5)
        runs_error = (0.3 + (np.minimum(leads_h, FIRST_DAYS_H) + self.hidden_age_h) / 55) * red_vectors(
            rng, valid_hours.shape, 8, 2
        )
        lateness_h = rng.normal(0, 0.6) + self.timing_error_h * red_noise(rng, len(all_hours), 24, 6)[valid_hours]
        smooth_ms = gaussian_filter1d(site.resolved_ms, self.smoothing_h)
        # The true wind is the mean of the hour before, as power is, while a run gives that of an instant.
        wind_ms = np.interp(valid_hours + 0.5 - lateness_h, all_hours, smooth_ms)
        wind_ms = drifted(rng, wind_ms, leads_h, smooth_ms)
        wind_ms = wind_ms + self.error_size * np.abs(site.resolved_ms).mean() * (
            0.8 * hours_error[valid_hours] + runs_error
        )
        wind_ms = (wind_ms * np.exp(rng.normal(-0.02, 0.04) + 1j * rng.normal(0, 0.15))).ravel()

        issued = np.broadcast_to(issue_hours, valid_hours.shape).ravel()
        table = pd.DataFrame(
            {"issue_hour": issued, "known_hour": issued + self.delay_h, "valid_hour": valid_hours.ravel()}
        )
        if self.has_direction:
            return table.assign(u100=wind_ms.real, v100=wind_ms.imag, wind_speed_ms=np.nan)
        return table.assign(u100=np.nan, v100=np.nan, wind_speed_ms=np.abs(wind_ms))
