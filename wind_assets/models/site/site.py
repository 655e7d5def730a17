"""What a farm's own data says about it: its curves, its neighbours and its climate, each shrunk towards the fleet's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.data.history import History
from wind_assets.data.quality import misleading_hours
from wind_assets.models.site.curves import FleetCurve, SiteCurve
from wind_assets.models.site.forecast_wind import ForecastWind
from wind_assets.models.site.neighbours import News, closest_farms, fit_lead, lead_terms, neighbour_news
from wind_assets.models.site.readings import RecentReadings
from wind_assets.models.site.rules import FeatureRules
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.storable import Storable

_MAX_HOURS = 2 * 8760
_MAX_FITTED_HOURS = 3_607
_DAYS_WORTH_THE_FLEET_MEAN = 90


@dataclass(frozen=True)
class FleetPrior(Storable):
    """What is assumed of a farm before it has any data."""

    measured_curve: FleetCurve
    forecast_curve: FleetCurve
    mean_power: float
    rules: FeatureRules

    @classmethod
    def fit(cls, pool: Sequence[History]) -> Self:
        rules = FeatureRules()
        power = []
        sound_power = []
        speed_ms = []
        forecast_ms = []
        for farm in pool:
            hours = fitting_hours(farm)
            power.append(farm.at("power", hours))
            sound_power.append(_sound_power(farm, hours))
            speed_ms.append(farm.with_best_wind().at("speed", hours))
            forecast_ms.append(ForecastWind(farm, hours - 1, hours, rules.smoothing_h).smooth_speed_ms)
        return cls(
            measured_curve=FleetCurve.fit(np.concatenate(speed_ms), np.concatenate(sound_power)),
            forecast_curve=FleetCurve.fit(np.concatenate(forecast_ms), np.concatenate(sound_power)),
            mean_power=float(np.concatenate(power).mean()),
            rules=rules,
        )


@dataclass(frozen=True)
class Site(Storable):
    local_days: float
    mean_power: float
    affinity: dict[str, float]
    """The neighbours, by farm id, and how closely their changes in power follow this farm's."""
    measured_curve: SiteCurve
    forecast_curve: SiteCurve
    lead_weights: Floats
    """Turn the neighbours' news into this farm's next change in power."""
    wind: SiteWind
    rules: FeatureRules

    @classmethod
    def fit(cls, prior: FleetPrior, farm: History, others: Mapping[str, History], wind: SiteWind | None = None) -> Self:
        """`wind` has been applied to `farm` already."""
        hours = fitting_hours(farm)
        sound_power = _sound_power(farm, hours)
        affinity = closest_farms(farm, hours, others)
        neighbours = [others[farm_id] for farm_id in affinity]

        readings = RecentReadings(farm.with_best_wind(), hours)
        measured_curve = SiteCurve.fit(prior.measured_curve, readings.curve_inputs(), sound_power)
        lead_weights = fit_lead(readings, [neighbour_news(readings, neighbour) for neighbour in neighbours])
        forecast = ForecastWind(farm, hours - 1, hours, prior.rules.smoothing_h)
        forecast_inputs = forecast.curve_inputs(forecast.nearby_speeds_ms(neighbours))
        forecast_curve = SiteCurve.fit(prior.forecast_curve, forecast_inputs, sound_power)

        power = farm.at("power", farm.power_hours[-_MAX_HOURS:])
        local_days = len(power) / 24
        full_load_days = power.sum() / 24 + _DAYS_WORTH_THE_FLEET_MEAN * prior.mean_power
        return cls(
            local_days=local_days,
            mean_power=float(full_load_days / (local_days + _DAYS_WORTH_THE_FLEET_MEAN)),
            affinity=affinity,
            measured_curve=measured_curve,
            forecast_curve=forecast_curve,
            lead_weights=lead_weights,
            wind=wind or SiteWind(),
            rules=prior.rules,
        )

    def with_wind_filled(self, farm: History) -> History:
        """The farm with its best wind, and where even that has no speed, the one that the power curve implies."""
        farm = farm.with_best_wind()
        speed_ms = farm.readings["speed"].copy()
        absent = np.isnan(speed_ms) & np.isfinite(farm.readings["power"])
        if not absent.any():
            return farm
        speed_ms[absent] = self.measured_curve.speed_for(farm.readings["power"][absent])
        return replace(farm, readings=farm.readings | {"speed": speed_ms})

    def lead(self, readings: RecentReadings, news: Sequence[News]) -> Floats:
        """The part of the next hour's change in power that the neighbours foretell."""
        return np.asarray(lead_terms(readings, news) @ self.lead_weights)


def fitting_hours(farm: History) -> Ints:
    """Of a long history, an even sample is as good as all of it for so few weights."""
    hours = farm.power_hours[-_MAX_HOURS:]
    return np.take(hours, np.linspace(0, len(hours) - 1, min(len(hours), _MAX_FITTED_HOURS)).round().astype(int))


def _sound_power(farm: History, hours: Ints) -> Floats:
    """Power at some hours, missing where it would teach a wrong curve."""
    recent = farm.between(hours.min(initial=farm.first_hour + len(farm.hours)))
    return recent.without_power(misleading_hours(recent)).at("power", hours)
