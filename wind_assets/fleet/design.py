"""What an owner knows of a farm before any power flows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, fill
from wind_assets.fleet.wind import REFERENCE_HEIGHT_M

RANGES = {
    "latitude": (-90, 90, "degrees"),
    "longitude": (-180, 360, "degrees"),
    "hub_height_m": (10, 400, "m"),
    "rotor_diameter_m": (10, 500, "m"),
    "turbine_mw": (0.01, 50, "MW"),
}
"""What a farm's optional numbers can be."""
WHOLE_FLEET = "all"
TESTED_FARMS = "targets"
"""The portfolios that no farm has to name."""
_LIKELY_SPECIFIC_POWER_WM2 = (80, 1_000)
_AIR_DENSITY_KGM3 = 1.225
_POWER_COEFFICIENT = 0.44
_SHEAR_EXPONENTS = {"sea": 0.1, "land": 0.2, None: 0.15}
# Farms on land stand on the best ground of a weather model's cell, and so get more wind than it gives.
_SITING_GAIN = {"sea": 0.0, "land": 0.12}


@dataclass(frozen=True)
class FarmDesign:
    """The facts about a farm's ground and turbines that move its first power curve."""

    surface: str | None = None
    hub_height_m: float | None = None
    half_power_speed_ms: float | None = None
    """The wind at the hub at which a turbine gives half of its rating."""
    cut_out_speed_ms: float | None = field(default=None, repr=False)
    """The wind at the hub at which it stops, by its power curve. Nothing is learned from it."""

    @classmethod
    def of(cls, farm: Mapping[Any, Any]) -> Self:
        """From a row of `farms`. A power curve says more than a rotor and a rating do."""
        known = {name: value for name, value in farm.items() if pd.notna(value)}
        speed_ms = known.get("half_power_speed_ms")
        if speed_ms is None and {"turbine_mw", "rotor_diameter_m"} <= known.keys():
            speed_ms = 0.5 ** (1 / 3) * rated_speed_ms(
                specific_power_wm2(known["turbine_mw"], known["rotor_diameter_m"])
            )
        return cls(known.get("surface"), known.get("hub_height_m"), speed_ms, known.get("cut_out_speed_ms"))

    def log_gains(self) -> dict[str, float]:
        """For each known fact, how far it moves the power curve: as the logarithm of a factor on the 100 m wind."""
        gains = {}
        if self.surface:
            gains["surface"] = _SITING_GAIN[self.surface]
        if self.hub_height_m:
            gains["hub"] = _SHEAR_EXPONENTS[self.surface] * math.log(self.hub_height_m / REFERENCE_HEIGHT_M)
        if self.half_power_speed_ms:
            gains["turbine"] = -math.log(self.half_power_speed_ms)
        return gains

    def shear_gain(self, exponents: Floats) -> Floats:
        """The wind at the hub under these exponents of the power law, over that under the usual one."""
        height = (self.hub_height_m or REFERENCE_HEIGHT_M) / REFERENCE_HEIGHT_M
        return np.asarray(height ** fill(exponents - _SHEAR_EXPONENTS[self.surface], 0))


def specific_power_wm2(turbine_mw: float, rotor_diameter_m: float) -> float:
    return 1e6 * turbine_mw / (math.pi * rotor_diameter_m**2 / 4)


def is_unlikely_turbine(turbine_mw: float, rotor_diameter_m: float) -> bool:
    """As where a radius or the farm's capacity was given. False if either is NaN."""
    lowest, highest = _LIKELY_SPECIFIC_POWER_WM2
    specific_power = specific_power_wm2(turbine_mw, rotor_diameter_m)
    return specific_power < lowest or specific_power > highest


def rated_speed_ms(specific_power_wm2: float) -> float:
    """Where the power in the wind, as far as a rotor can take it, reaches the rating."""
    return float((2 * specific_power_wm2 / (_AIR_DENSITY_KGM3 * _POWER_COEFFICIENT)) ** (1 / 3))
