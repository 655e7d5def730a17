"""The true wind of a region and of a site in it. Wind is complex here: u + iv."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from wind_assets.core.arrays import Floats

SEA, PLAIN, MOUNTAINS = "sea", "plain", "mountains"
_TERRAIN_SHARES = {SEA: 0.3, PLAIN: 0.4, MOUNTAINS: 0.3}
_MEAN_SPEEDS_MS = {SEA: (7.5, 10.5), PLAIN: (5.2, 7.8), MOUNTAINS: (4.3, 7.0)}
_STORM_TRACK, _TRADE_WIND, _MONSOON = "storm track", "trade wind", "monsoon"
_CLIMATE_SHARES = {_STORM_TRACK: 0.6, _TRADE_WIND: 0.15, _MONSOON: 0.25}
_MONSOON_CYCLE_H = 8_766
_BURN_IN_H = 400

Vectors = NDArray[np.complexfloating[Any, Any]]


def red_noise(rng: np.random.Generator, shape: int | tuple[int, ...], *memories_h: float) -> Floats:
    """Unit variance along the last axis. Each memory smooths it once more."""
    *others, n_hours = np.atleast_1d(shape)
    noise = rng.standard_normal((*others, n_hours + _BURN_IN_H))
    response = np.eye(1, _BURN_IN_H)[0]
    for memory_h in memories_h:
        recursion = [1, -np.exp(-1 / memory_h)]
        noise = lfilter([1], recursion, noise)
        response = lfilter([1], recursion, response)
    return np.asarray(noise[..., _BURN_IN_H:] / np.linalg.norm(response))


def red_vectors(rng: np.random.Generator, shape: int | tuple[int, ...], *memories_h: float) -> Vectors:
    return np.asarray(red_noise(rng, shape, *memories_h) + 1j * red_noise(rng, shape, *memories_h))


def daily_cycle(rng: np.random.Generator, n_hours: int) -> Floats:
    """About unit height, with a peak at any hour and a strength that varies from day to day."""
    day_rad = 2 * np.pi * np.arange(n_hours) / 24
    first_rad, second_rad = rng.uniform(0, 2 * np.pi, 2)
    shape = np.cos(day_rad + first_rad) + rng.uniform(0, 0.5) * np.cos(2 * day_rad + second_rad)
    return np.asarray(shape * (1 + 0.5 * red_noise(rng, n_hours, 48)))


def pick(rng: np.random.Generator, shares: Mapping[str, float]) -> str:
    return str(rng.choice(list(shares), p=list(shares.values())))


@dataclass(frozen=True)
class Region:
    """A simulated region's climate, which all its sites share."""

    terrain: str
    mean_speed_ms: float
    steady_flow: Vectors
    """In units of the passing systems' strength, like `systems`."""
    systems: Vectors
    system_memory_h: float
    across_share: float
    """Of the systems' wind across the prevailing axis, which a valley or a strait holds back."""
    peakedness: float
    """Real speeds gather more about their mean than those of a normal vector do."""
    axis: complex
    daily: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, n_hours: int) -> Self:
        terrain = pick(rng, _TERRAIN_SHARES)
        climate = pick(rng, _CLIMATE_SHARES)
        strength = rng.uniform(0.1, 0.8) if climate == _STORM_TRACK else rng.uniform(1.0, 2.2)
        season_rad = 2 * np.pi * (np.arange(n_hours) / _MONSOON_CYCLE_H + rng.random())
        reversal = np.tanh(3 * np.cos(season_rad)) if climate == _MONSOON else 1 + 0.2 * np.cos(season_rad)
        memory_h = rng.uniform(7, 16) * (1 if climate == _STORM_TRACK else 1.4)
        return cls(
            terrain=terrain,
            mean_speed_ms=rng.uniform(*_MEAN_SPEEDS_MS[terrain]),
            steady_flow=strength * reversal + 0j,
            systems=_systems(rng, n_hours, memory_h),
            system_memory_h=memory_h,
            across_share=rng.uniform(0.4, 1) if terrain == MOUNTAINS else rng.uniform(0.7, 1),
            peakedness=rng.uniform(0, 0.15) if terrain == SEA else rng.uniform(0.08, 0.35),
            axis=np.exp(2j * np.pi * rng.random()),
            daily=rng.uniform(0, 0.05 if terrain == SEA else 0.2) * daily_cycle(rng, n_hours),
        )


def _systems(rng: np.random.Generator, n_hours: int, memory_h: float) -> Vectors:
    """Spells of a week or so, the highs and lows, and their fronts."""
    spells = red_vectors(rng, n_hours, 70, 20)
    lows = red_vectors(rng, n_hours, memory_h, memory_h / 2)
    fronts = red_vectors(rng, n_hours, 3, 1.5)
    return np.asarray(0.42 * spells + 0.88 * lows + 0.2 * fronts)


@dataclass(frozen=True)
class SiteWeather:
    """The true weather at one simulated site, by hour."""

    resolved_ms: Vectors
    """The 100 m wind that a perfect weather model would give."""
    local_ms: Vectors
    """With the gusts, breezes and jets that are too small for one."""
    unrest: Floats
    """About 1: higher in spells when the wind is hard to foresee."""

    @classmethod
    def draw(cls, rng: np.random.Generator, region: Region) -> Self:
        n_hours = len(region.systems)
        own_share = rng.uniform(0.1, 0.6)
        shared = np.roll(region.systems, rng.integers(-2, 3))
        systems = np.sqrt(1 - own_share**2) * shared + own_share * _systems(rng, n_hours, region.system_memory_h)
        flow = region.steady_flow + systems.real + 1j * region.across_share * systems.imag
        flow = flow * np.abs(flow) ** -region.peakedness
        flow = flow * region.axis * (1 + region.daily)
        mean_speed_ms = region.mean_speed_ms * rng.uniform(0.92, 1.08)
        resolved_ms = flow * mean_speed_ms / np.abs(flow).mean()

        unrest = np.exp(0.4 * red_noise(rng, n_hours, 12) - 0.08)
        size = rng.uniform(0.05, 0.09) if region.terrain == SEA else rng.uniform(0.09, 0.17)
        eddies = red_vectors(rng, n_hours, rng.uniform(1.5, 4), rng.uniform(0.3, 0.9))
        eddies_ms = size * unrest * (0.6 * mean_speed_ms + 0.4 * np.abs(resolved_ms)) * eddies
        return cls(resolved_ms=resolved_ms, local_ms=resolved_ms + eddies_ms, unrest=unrest)
