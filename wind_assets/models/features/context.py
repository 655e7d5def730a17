"""A farm's history with the site that describes it and with its neighbours: all that a case is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.data.history import History
from wind_assets.models.site.forecast_wind import ForecastWind
from wind_assets.models.site.site import Site


@dataclass(frozen=True, eq=False)
class FarmContext:
    site: Site
    farm: History
    """With the site's wind applied."""
    neighbours: Sequence[History]

    @classmethod
    def of(cls, site: Site, farm: History, fleet: Mapping[str, History]) -> Self:
        # A neighbour that has left the fleet is silent, like one whose feed is down or later than this farm's.
        neighbours = (fleet.get(farm_id) or farm.between(0, 0) for farm_id in site.affinity)
        return cls(site, farm, [site.rules.usable(one).arriving_within(farm.reading_delay_h) for one in neighbours])

    def forecast_wind(self, issue_hours: Ints, valid_hours: Ints) -> ForecastWind:
        return ForecastWind(self.farm, issue_hours, valid_hours, self.site.rules.smoothing_h)

    def expected_power(self, issue_hours: Ints, valid_hours: Ints) -> Floats:
        """The site's power curve at the weather forecast that was known at each issue hour."""
        forecast = self.forecast_wind(issue_hours, valid_hours)
        wind = forecast.curve_inputs(forecast.nearby_speeds_ms(self.neighbours))
        curve = self.site.forecast_curve
        return curve.at_speed(curve.effective_speed_ms(wind))

    def anchor(self, latest_power: Floats, reach_h: Floats, expected_power: Floats) -> Floats:
        """The latest reading, fading with reach into the weather's expectation, or more slowly into the farm's mean."""
        rules = self.site.rules
        beside_weather = np.exp(-reach_h / rules.weather_memory_h)
        alone = np.exp((1 - reach_h) / rules.mean_memory_h)
        memory = np.nan_to_num(np.where(np.isfinite(expected_power), beside_weather, alone))
        anchor = memory * np.nan_to_num(latest_power) + (1 - memory) * fill(expected_power, self.site.mean_power)
        return np.asarray(anchor).clip(0, 1)
