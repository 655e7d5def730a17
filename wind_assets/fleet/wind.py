"""Wind arithmetic. `u` blows eastward and `v` northward; a direction is where the wind comes from."""

import numpy as np

from wind_assets.core.arrays import Floats

REFERENCE_HEIGHT_M = 100.0
STORM_SPEED_MS = 25.0
SPREAD = "spread_ms"
SHEAR_EXPONENT = "shear_exponent"
COMPASS_SPEEDS = tuple(f"speed_{point}_ms" for point in ("n", "ne", "e", "se", "s", "sw", "w", "nw"))
EXTRA_SERIES = (SPREAD, SHEAR_EXPONENT, *COMPASS_SPEEDS)
"""What is kept of a weather run's members, heights and cells, beside its one wind."""
HALF_SATURATED_H = 139.0
_ERROR_GROWTH_PER_H = 0.35 / 24
_SHEAR_EXPONENT = 0.11  # the usual value over open sea
_CHARNOCK = 0.018
_VON_KARMAN = 0.4
_GRAVITY_MS2 = 9.81
_SMOOTHEST_SEA_M = 2e-5


def components(speed_ms: Floats, direction_deg: Floats) -> tuple[Floats, Floats]:
    angle = np.radians(direction_deg)
    return -speed_ms * np.sin(angle), -speed_ms * np.cos(angle)


def direction_rad(u_ms: Floats, v_ms: Floats) -> Floats:
    """Clockwise from north, in [0, 2 pi)."""
    return np.asarray(np.arctan2(-u_ms, -v_ms) % (2 * np.pi))


def height_factor(height_m: float) -> float:
    """What wind at `height_m` is multiplied by to stand for wind at 100 m, by the power law."""
    return float((REFERENCE_HEIGHT_M / height_m) ** _SHEAR_EXPONENT)


def forecast_correlation(lead_h: Floats, half_saturated_h: Floats | float = HALF_SATURATED_H) -> Floats:
    """Between a weather model's anomalies and the true ones. Its error grows along a logistic curve.

    docs/weather.md names the published verification that the defaults come from.
    """
    error = 1 / (1 + np.exp(_ERROR_GROWTH_PER_H * (half_saturated_h - lead_h)))
    return np.asarray(1 - error**2)


def sea_roughness_m(speed_ms: Floats) -> Floats:
    """The roughness length at which Charnock's relation and the logarithmic profile agree with the 100 m wind."""
    roughness_m = np.full(np.shape(speed_ms), 2e-4)
    for _ in range(8):
        friction_velocity_ms = _VON_KARMAN * speed_ms / np.log(REFERENCE_HEIGHT_M / roughness_m)
        roughness_m = np.maximum(_CHARNOCK * friction_velocity_ms**2 / _GRAVITY_MS2, _SMOOTHEST_SEA_M)
    return roughness_m


def textbook_power(speed_ms: Floats) -> Floats:
    """A farm's share of capacity: a cubic from 3 to 11.5 m/s, over turbines that feel 85% to 115% of the speed."""
    felt_ms = speed_ms[..., None] * np.linspace(0.85, 1.15, 7)
    turbines = ((felt_ms**3 - 3.0**3) / (11.5**3 - 3.0**3)).clip(0, 1)
    return np.asarray(0.92 * turbines.mean(axis=-1))
