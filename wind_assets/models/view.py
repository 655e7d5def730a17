"""A farm as one of its sites sees it. Every case points at its view, from which sequence models cut their windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wind_assets.arrays import Floats, Ints, fill
from wind_assets.data.history import History
from wind_assets.models.signals import Outlook
from wind_assets.models.site import Site


@dataclass(frozen=True, eq=False)
class View:
    site: Site
    farm: History
    neighbours: Sequence[History]

    def expected_power(self, issue_hours: Ints, valid_hours: Ints) -> Floats:
        """The site's power curve at the weather forecast that was known at each issue hour."""
        outlook = Outlook(self.farm, issue_hours, valid_hours, self.site.rules.smoothing_h)
        curve = self.site.forecast_curve
        return curve.at_speed(curve.effective_speed_ms(outlook.wind(outlook.nearby_speeds_ms(self.neighbours))))

    def anchor(self, latest_power: Floats, reach_h: Floats, expected_power: Floats) -> Floats:
        """The latest reading, fading with reach into the weather's expectation, or more slowly into the farm's mean."""
        rules = self.site.rules
        beside_weather = np.exp(-reach_h / rules.weather_memory_h)
        alone = np.exp((1 - reach_h) / rules.mean_memory_h)
        memory = np.nan_to_num(np.where(np.isfinite(expected_power), beside_weather, alone))
        anchor = memory * np.nan_to_num(latest_power) + (1 - memory) * fill(expected_power, self.site.mean_power)
        return np.asarray(anchor).clip(0, 1)
