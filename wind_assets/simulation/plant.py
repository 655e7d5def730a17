"""A simulated farm: its turbines, its ground, its troubles and its instruments."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.stats import norm

from wind_assets.core.arrays import Floats
from wind_assets.fleet.design import rated_speed_ms
from wind_assets.fleet.wind import REFERENCE_HEIGHT_M
from wind_assets.simulation.weather import (
    MOUNTAINS,
    PLAIN,
    SEA,
    SiteWeather,
    daily_cycle,
    pick,
    red_noise,
    red_vectors,
)

# The mean and the standard deviation of the logarithm of a site's wind over its weather model's.
_SPEED_UPS = {SEA: (0.0, 0.06), PLAIN: (0.08, 0.12), MOUNTAINS: (0.16, 0.2)}
_BY_DIRECTION = {SEA: 0.025, PLAIN: 0.06, MOUNTAINS: 0.14}
_BY_HOUR = {SEA: 0.03, PLAIN: 0.16, MOUNTAINS: 0.2}
_BY_STABILITY = {SEA: 0.04, PLAIN: 0.07, MOUNTAINS: 0.09}
_INSTRUMENT_SHARES = {"mast": 0.2, "nacelle": 0.2, "reanalysis": 0.2, "none": 0.4}
_ACROSS_THE_FARM = norm.ppf((np.arange(9) + 0.5) / 9)
_CUT_IN_MS = 3.0


@dataclass(frozen=True)
class Plant:
    """One simulated farm, which turns true wind into metered power and measured wind."""

    terrain: str
    specific_power_wm2: float
    hub_height_m: float
    cut_out_ms: float

    @classmethod
    def draw(cls, rng: np.random.Generator, terrain: str) -> Self:
        at_sea = terrain == SEA
        return cls(
            terrain=terrain,
            specific_power_wm2=rng.uniform(290, 500) if at_sea else rng.uniform(190, 450),
            hub_height_m=rng.uniform(80, 160) if at_sea else rng.uniform(60, 140),
            cut_out_ms=rng.uniform(25, 31) if at_sea else rng.uniform(20, 26),
        )

    def readings(self, rng: np.random.Generator, weather: SiteWeather) -> pd.DataFrame:
        """By hour: `power` as a share of capacity, and whatever wind its owner has."""
        hub_ms = self._hub_speed_ms(rng, weather)
        power = self._power(rng, hub_ms * _wake_factor(rng, weather))
        return pd.DataFrame({"power": _after_troubles(rng, power)} | _measured_wind(rng, weather, hub_ms))

    def _hub_speed_ms(self, rng: np.random.Generator, weather: SiteWeather) -> Floats:
        n_hours = len(weather.local_ms)
        exponent = rng.uniform(0.06, 0.14) if self.terrain == SEA else rng.uniform(0.12, 0.28)
        log_gain = rng.normal(*_SPEED_UPS[self.terrain]) + exponent * np.log(self.hub_height_m / REFERENCE_HEIGHT_M)
        angle_rad = np.angle(weather.local_ms)
        for harmonic in (1, 2, 3):
            size = rng.normal(0, _BY_DIRECTION[self.terrain] / harmonic**0.5)
            log_gain = log_gain + size * np.cos(harmonic * angle_rad + rng.uniform(0, 2 * np.pi))
        log_gain += rng.uniform(0, _BY_HOUR[self.terrain]) * daily_cycle(rng, n_hours)
        # The layering of the air changes the shear for hours or days, and the season does so for weeks.
        log_gain += _BY_STABILITY[self.terrain] * rng.uniform(0.4, 1.2) * red_noise(rng, n_hours, rng.uniform(6, 30))
        log_gain += _BY_STABILITY[self.terrain] * rng.uniform(0.2, 0.9) * red_noise(rng, n_hours, 300)
        speed_ms = np.abs(weather.local_ms)
        # On land a calm in the model is seldom one on the ridge, and a gale is less of one.
        steady_share = 0 if self.terrain == SEA else rng.uniform(-0.05, 0.2)
        return np.asarray(((1 - steady_share) * speed_ms + steady_share * speed_ms.mean()).clip(0) * np.exp(log_gain))

    def _power(self, rng: np.random.Generator, speed_ms: Floats) -> Floats:
        unevenness = rng.uniform(0.06, 0.12) if self.terrain == SEA else rng.uniform(0.1, 0.25)
        felt_ms = speed_ms[:, None] * (1 + unevenness * _ACROSS_THE_FARM)
        rated_ms = rated_speed_ms(self.specific_power_wm2)
        turbines = ((felt_ms**3 - _CUT_IN_MS**3) / (rated_ms**3 - _CUT_IN_MS**3)).clip(0, 1)
        return np.asarray((turbines * (felt_ms < self.cut_out_ms)).mean(axis=1))


def _wake_factor(rng: np.random.Generator, weather: SiteWeather) -> Floats:
    along_the_rows = np.cos(np.angle(weather.local_ms) - rng.uniform(0, np.pi)) ** 8
    return np.asarray(1 - rng.uniform(0, 0.05) - rng.uniform(0, 0.08) * along_the_rows)


def _after_troubles(rng: np.random.Generator, power: Floats) -> Floats:
    """Single turbines stop, whole strings trip, the grid sets a ceiling, and the meter drops out."""
    n_hours = len(power)
    usual_loss = rng.choice([0.01, 0.02, 0.04, 0.08, 0.15])
    power = power * (1 - usual_loss * np.exp(0.6 * red_noise(rng, n_hours, 100))).clip(0.3, 1)
    for spell in _spells(rng, n_hours, every_h=rng.uniform(400, 4000), lasting_h=14):
        power[spell] *= rng.choice([0, 0, 0.3, 0.5, 0.8])
    for spell in _spells(rng, n_hours, every_h=rng.choice([150, 600, 5000, 5000]), lasting_h=6):
        power[spell] = power[spell].clip(max=rng.uniform(0.05, 0.7))
    for spell in _spells(rng, n_hours, every_h=1500, lasting_h=10):
        power[spell] = np.nan
    return np.asarray(power)


def _spells(rng: np.random.Generator, n_hours: int, *, every_h: float, lasting_h: float) -> list[slice]:
    starts = np.flatnonzero(rng.random(n_hours) < 1 / every_h)
    return [slice(start, start + rng.geometric(1 / lasting_h)) for start in starts]


def _measured_wind(rng: np.random.Generator, weather: SiteWeather, hub_ms: Floats) -> dict[str, Floats]:
    n_hours = len(hub_ms)
    instrument = pick(rng, _INSTRUMENT_SHARES)
    if instrument == "none":
        return {}
    if instrument == "reanalysis":
        error_ms = rng.uniform(0.08, 0.2) * np.abs(weather.resolved_ms).mean() * red_vectors(rng, n_hours, 5, 2)
        vector_ms = weather.resolved_ms + error_ms
    else:
        noise = rng.uniform(0.02, 0.1) * red_noise(rng, n_hours, 2)
        speed_ms = hub_ms * np.exp(rng.normal(-0.05, 0.1) + noise)
        if instrument == "nacelle":
            return {"wind_speed_ms": speed_ms}
        vector_ms = speed_ms * np.exp(1j * np.angle(weather.local_ms))
    return {"u100": vector_ms.real, "v100": vector_ms.imag}
