"""What a farm's own data says about it: its curves, its neighbours and its climate, each shrunk towards the fleet's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.fleet.history import History
from wind_assets.models.site.curves import REMEMBERED_HOURS, SiteCurve, fitting_hours, sound_power
from wind_assets.models.site.neighbours import News, closest_farms, fit_lead, lead_terms, neighbour_news
from wind_assets.models.site.prior import FeatureRules, FleetPrior
from wind_assets.models.site.weighing import Weighing, weighed
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.models.site.windows import ForecastWind, RecentReadings
from wind_assets.storable import Storable

_DAYS_WORTH_THE_FLEET_MEAN = 90


@dataclass(frozen=True)
class Site(Storable):
    """A small model of one farm: its power curves, its neighbours and its mean power."""

    local_days: float
    forecast_days: float
    """Those of them that had a weather forecast, on which the forecast curve rests."""
    mean_power: float
    affinity: dict[str, float]
    """The neighbours, by farm id, and how closely their changes in power follow this farm's."""
    measured_curve: SiteCurve
    forecast_curve: SiteCurve
    lead_weights: Floats
    """Turn the neighbours' news into this farm's next change in power."""
    wind: SiteWind
    rules: FeatureRules
    weighing: Weighing | None = None

    @classmethod
    def fit(cls, prior: FleetPrior, farm: History, others: Mapping[str, History], wind: SiteWind | None = None) -> Self:
        """`wind` has been applied to `farm` already."""
        hours = fitting_hours(farm)
        weighing = prior.weighing_for(farm, hours)
        farm = weighed(farm, weighing)
        sound = sound_power(farm, hours)
        affinity = closest_farms(farm, hours, others)
        neighbours = [
            weighed(others[farm_id].arriving_within(farm.reading_delay_h), weighing, is_own=False)
            for farm_id in affinity
        ]

        measured_prior, forecast_prior = prior.curves_for(farm.design)
        readings = RecentReadings(farm.with_timely_wind(), hours)
        measured_curve = SiteCurve.fit(measured_prior, readings.curve_inputs(), sound)
        lead_weights = fit_lead(readings, [neighbour_news(readings, neighbour) for neighbour in neighbours])
        forecast = ForecastWind(farm, hours - 1, hours, prior.rules.bell)
        forecast_inputs = forecast.curve_inputs(forecast.nearby_speeds_ms(neighbours))
        forecast_curve = SiteCurve.fit(forecast_prior, forecast_inputs, sound)

        power = farm.at("power", farm.power_hours[-REMEMBERED_HOURS:])
        local_days = len(power) / 24
        full_load_days = power.sum() / 24 + _DAYS_WORTH_THE_FLEET_MEAN * prior.mean_power
        return cls(
            local_days=local_days,
            forecast_days=local_days * farm.forecast_share(hours),
            mean_power=float(full_load_days / (local_days + _DAYS_WORTH_THE_FLEET_MEAN)),
            affinity=affinity,
            measured_curve=measured_curve,
            forecast_curve=forecast_curve,
            lead_weights=lead_weights,
            wind=wind or SiteWind(),
            rules=prior.rules,
            weighing=weighing,
        )

    @classmethod
    def unknown(cls, prior: FleetPrior) -> Self:
        """Of a farm with no history and no stated design."""
        readings: dict[str, Floats] = {name: np.empty(0) for name in ("power", "speed", "u", "v")}
        return cls.fit(prior, History(farm_id="", capacity_mw=1.0, first_hour=0, readings=readings), {})

    def with_wind_filled(self, farm: History) -> History:
        """The farm with its best wind, and where even that has no speed, the one that the power curve implies."""
        farm = farm.with_timely_wind()
        speed_ms = farm.readings["speed"].copy()
        absent = np.isnan(speed_ms) & np.isfinite(farm.readings["power"])
        if not absent.any():
            return farm
        speed_ms[absent] = self.measured_curve.speed_for(farm.readings["power"][absent])
        return replace(farm, readings=farm.readings | {"speed": speed_ms})

    def lead(self, readings: RecentReadings, news: Sequence[News]) -> Floats:
        """The part of the next hour's change in power that the neighbours foretell."""
        return np.asarray(lead_terms(readings, news) @ self.lead_weights)
