"""The weather around a forecast's valid time as a latent vector, and how far that belongs to each regime."""

import numpy as np

from wind_assets.core.arrays import Flags, Floats, Ints, fill, known_mean, squared_distances, unit_length
from wind_assets.data.history import History
from wind_assets.regimes.encoder import N_LATENTS, Encoder
from wind_assets.regimes.periods import expected_channels

_BORDER_WIDTH = 0.6
"""Of the usual squared distance between neighbouring centroids."""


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
