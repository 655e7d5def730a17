"""The inputs that come from the readings of a farm and of its neighbours."""

import numpy as np

from wind_assets.core.arrays import Floats, Ints, known_mean
from wind_assets.models.features.context import FarmContext
from wind_assets.models.site.curves import SiteCurve
from wind_assets.models.site.neighbours import NEWS, mean_by_affinity, neighbour_news
from wind_assets.models.site.readings import RecentReadings


def recent_inputs(context: FarmContext, reading_hours: Ints) -> dict[str, Floats]:
    """From the day that ends at each of these hours. Cases that share an hour share the work."""
    distinct_hours, positions = np.unique(reading_hours, return_inverse=True)
    readings = RecentReadings(context.site.with_wind_filled(context.farm), distinct_hours)
    inputs = _power_inputs(readings.power)
    inputs |= _wind_inputs(readings)
    inputs |= _curve_inputs(readings, context.site.measured_curve)
    inputs |= _neighbour_inputs(readings, context)
    return {name: values[positions] for name, values in inputs.items()}


def _power_inputs(power: Floats) -> dict[str, Floats]:
    latest = power[:, 0]
    changes = -np.diff(power)
    return {
        "power": latest,
        **{f"power_change_{lag + 1}": changes[:, lag] for lag in range(3)},
        "power_over_6h": known_mean(power[:, :6]) - latest,
        "power_over_24h": known_mean(power) - latest,
        "headroom": np.fmax.reduce(power, axis=1) - latest,
        "power_unrest_3h": np.sqrt(known_mean(np.abs(changes[:, :3]))),
        "power_unrest_12h": np.sqrt(known_mean(np.abs(changes[:, :12]))),
    }


def _wind_inputs(readings: RecentReadings) -> dict[str, Floats]:
    speed_ms = readings.speed_ms
    latest_ms = speed_ms[:, 0]
    changes_ms = -np.diff(speed_ms)
    angle_rad = readings.direction_rad
    u_ms = readings.lagged("u", 3)
    v_ms = readings.lagged("v", 3)
    shear = readings.lagged("shear", 2)
    return {
        "speed_ms": latest_ms,
        **{f"speed_change_{lag + 1}_ms": changes_ms[:, lag] for lag in range(3)},
        "speed_over_6h_ms": known_mean(speed_ms[:, :6]) - latest_ms,
        "speed_over_24h_ms": known_mean(speed_ms) - latest_ms,
        "speed_unrest_ms": known_mean(np.hypot(np.diff(u_ms), np.diff(v_ms))),
        "speed_ahead_ms": _next_speed_ms(readings) - latest_ms,
        "direction_sin": np.sin(angle_rad[:, 0]),
        "direction_cos": np.cos(angle_rad[:, 0]),
        "turn_1_rad": _turn_rad(angle_rad[:, 0], angle_rad[:, 1]),
        "turn_2_rad": _turn_rad(angle_rad[:, 1], angle_rad[:, 2]),
        "u_change_ms": u_ms[:, 0] - u_ms[:, 1],
        "v_change_ms": v_ms[:, 0] - v_ms[:, 1],
        "shear": shear[:, 0],
        "shear_change": shear[:, 0] - shear[:, 1],
    }


def _curve_inputs(readings: RecentReadings, curve: SiteCurve) -> dict[str, Floats]:
    latest_ms = readings.speed_ms[:, 0]
    effective_ms = curve.effective_speed_ms(readings.curve_inputs())
    on_curve = curve.at_speed(effective_ms)
    site_gain_ms = effective_ms - latest_ms
    shortfall = readings.power - curve.at_speed(readings.speed_ms + site_gain_ms[:, None])
    return {
        "shortfall": shortfall[:, 0],
        "shortfall_6h": known_mean(shortfall[:, :6]),
        "shortfall_24h": known_mean(shortfall),
        "curve_above": curve.at_speed(effective_ms + 1) - on_curve,
        "curve_below": on_curve - curve.at_speed(effective_ms - 1),
        "curve_ahead": curve.at_speed(effective_ms + _next_speed_ms(readings) - latest_ms) - on_curve,
    }


def _neighbour_inputs(readings: RecentReadings, context: FarmContext) -> dict[str, Floats]:
    news = [neighbour_news(readings, neighbour) for neighbour in context.neighbours]
    inputs = {"neighbour_lead": context.site.lead(readings, news)}
    for name in NEWS:
        values = [piece[name] for piece in news]
        inputs[f"neighbour_{name}"] = mean_by_affinity(context.site.affinity, values, len(readings.hours))
    return inputs


def _next_speed_ms(readings: RecentReadings) -> Floats:
    """Extrapolating the vector, not the speed, sees a lull turn into a rise as the wind swings round."""

    def extrapolated(component: str) -> Floats:
        latest, before, earlier = readings.lagged(component, 3).T
        return np.asarray(1.9 * latest - 1.1 * before + 0.2 * earlier)

    return np.asarray(np.hypot(extrapolated("u"), extrapolated("v")))


def _turn_rad(angle_rad: Floats, earlier_rad: Floats) -> Floats:
    return np.asarray((angle_rad - earlier_rad + np.pi) % (2 * np.pi) - np.pi)
