"""Simulated power within the hour: a random walk that keeps each hour's mean."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from wind_assets.core.arrays import Floats, fill
from wind_assets.core.hours import HOUR_S
from wind_assets.fleet.fine import FineReadings
from wind_assets.fleet.history import History
from wind_assets.simulation.weather import red_noise

_STEPS_MIN = (5, 10, 10, 15, 15, 30)
_MINUTES = 60
_HEADROOM = 1.02
_ROUNDS = 4


def within_hours(rng: np.random.Generator, power: Floats, step_min: int) -> Floats:
    """Hours by steps, from hourly shares of capacity. The walk is as restless as the hours around it are."""
    known = fill(power, 0).clip(0)
    n_hours = len(known)
    around = np.pad(known, 1, mode="edge")
    changes = np.hypot(np.diff(around)[:-1], np.diff(around)[1:]) / np.sqrt(2)
    unrest = rng.uniform(0.7, 1.2) * changes * np.exp(0.3 * red_noise(rng, n_hours, 4))
    # A farm is kilometres wide, which smooths its power over some minutes.
    shocks = red_noise(rng, _MINUTES * n_hours, rng.uniform(1, 3))
    shocks /= shocks.reshape(-1, _MINUTES).sum(axis=1).std() or 1
    walk = (unrest.repeat(_MINUTES) * shocks).cumsum().reshape(n_hours, -1, step_min).mean(axis=2)
    so_far = CubicSpline(np.arange(n_hours + 1), np.append(0, np.cumsum(known - walk.mean(axis=1))))
    fine = walk + walk.shape[1] * np.diff(so_far(np.linspace(0, n_hours, walk.size + 1))).reshape(walk.shape)
    for _ in range(_ROUNDS):
        fine = fine.clip(1e-12, min(_HEADROOM * known.max(), 1) + 1e-12)
        fine *= (known / fine.mean(axis=1))[:, None]
    return np.where(np.isnan(power)[:, None], np.nan, fine)


def with_fine_readings(rng: np.random.Generator, farm: History) -> History:
    """A simulated farm, metered at one of the usual steps."""
    step_s = 60 * int(rng.choice(_STEPS_MIN))
    power = within_hours(rng, farm.readings["power"], step_s // 60).ravel()
    end_s = HOUR_S * (farm.first_hour - 1) + step_s * np.arange(1, len(power) + 1)
    readings = FineReadings(end_s, np.full(len(power), float(step_s)), power, np.full(len(power), np.nan))
    return replace(farm, fine=readings.where(np.isfinite(power)))
