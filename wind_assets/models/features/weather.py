"""The inputs that come from the weather forecast, and from how wrong it has been lately."""

import numpy as np

from wind_assets.core.arrays import Floats, Ints, known_mean
from wind_assets.models.features.context import FarmContext
from wind_assets.models.site.neighbours import mean_by_affinity

_OFFSETS_H = (1, 2, 4)
_SWING_H = 2
_ERROR_HOURS = 24


def weather_inputs(context: FarmContext, issue_hours: Ints, valid_hours: Ints) -> dict[str, Floats]:
    forecast = context.forecast_wind(issue_hours, valid_hours)
    nearby_ms = forecast.nearby_speeds_ms(context.neighbours)
    curve = context.site.forecast_curve
    effective_ms = curve.effective_speed_ms(forecast.curve_inputs(nearby_ms))
    expected = curve.at_speed(effective_ms)
    speed_ms = forecast.at("speed")
    u_swing_ms = forecast.at("u", _SWING_H) - forecast.at("u", -_SWING_H)
    v_swing_ms = forecast.at("v", _SWING_H) - forecast.at("v", -_SWING_H)
    gaps_ms = [other_ms - forecast.smooth_speed_ms for other_ms in nearby_ms]
    return {
        "expected_power": expected,
        "expected_slope": curve.at_speed(effective_ms + 1) - curve.at_speed(effective_ms - 1),
        "site_effect": expected - curve.fleet(forecast.smooth_speed_ms),
        "forecast_speed_ms": speed_ms,
        **{f"forecast_{hours}h_before_ms": forecast.at("speed", -hours) - speed_ms for hours in _OFFSETS_H},
        **{f"forecast_{hours}h_after_ms": forecast.at("speed", hours) - speed_ms for hours in _OFFSETS_H},
        "forecast_unrest_ms": forecast.around["speed"].std(axis=1),
        "forecast_direction_sin": np.sin(forecast.direction_rad),
        "forecast_direction_cos": np.cos(forecast.direction_rad),
        "forecast_swing_ms": np.hypot(u_swing_ms, v_swing_ms),
        "forecast_shear": forecast.at("shear"),
        "lead_h": forecast.at("lead_h"),
        "neighbour_forecast_gap_ms": mean_by_affinity(context.site.affinity, gaps_ms, len(speed_ms)),
    }


def weather_errors(context: FarmContext, issue_hours: Ints, reading_hours: Ints) -> dict[str, Floats]:
    """The latest reading against the newest run, and earlier ones against the run of their time."""

    def error(issued: Ints, valid: Ints) -> Floats:
        return context.farm.at("power", valid) - context.expected_power(issued, valid)

    _, first, positions = np.unique(issue_hours, return_index=True, return_inverse=True)
    issue_hours = issue_hours[first]
    reading_hours = reading_hours[first]
    past_hours, past_positions = np.unique(reading_hours[:, None] - np.arange(_ERROR_HOURS), return_inverse=True)
    past = error(past_hours - 1, past_hours)[past_positions].reshape(-1, _ERROR_HOURS)
    errors = {
        "forecast_error": error(issue_hours, reading_hours),
        "forecast_error_6h": known_mean(past[:, :6]),
        "forecast_error_24h": known_mean(past),
    }
    return {name: values[positions] for name, values in errors.items()}
