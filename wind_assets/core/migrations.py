"""Bringing a stored model of an earlier format up to date as it is loaded. Its file is never changed.

A step rewrites one part, given as its class's name and its fields in JSON. It spells out the values that held in that
format and imports none, so that tuning the code cannot change a released model.
"""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]
Step = Callable[[str, Fields], tuple[str, Fields]]

_RULES_OF_FORMAT_1 = {
    "class": "FeatureRules",
    "fields": {
        "weather_memory_h": 5.0,
        "mean_memory_h": 30.0,
        "error_floors": [0.1, 0.25, 0.5],
        "smoothing_h": 1.5,
        "uses_partial_wind": False,
        "uses_availability": False,
        "encodes_valid_time": False,
        "border_h": 0.0,
    },
}
_CONSTANTS_OF_FORMAT_1: dict[str, Fields] = {
    "FleetPrior": {"rules": _RULES_OF_FORMAT_1},
    "Site": {"rules": _RULES_OF_FORMAT_1},
    "Spread": {"knots": [0, 0.02, 0.07, 0.15, 0.3, 0.5, 0.7, 0.82, 0.9, 0.96, 1]},
    "Gate": {"power_band_edges": [0.03, 0.15, 0.4, 0.7, 0.88]},
}
_CLASSES_OF_FORMAT_1 = {"Spread": "ErrorQuantiles", "Shelf": "SourceNetworks"}
_FIELDS_OF_FORMAT_1 = {
    "Blend": {"spread_gate": "interval_gate"},
    "Dressing": {"climate_spread_ms": "climate_std_ms", "spread_ms": "std_ms"},
    "Gate": {"situation_errors": "power_band_errors"},
    "LocalTrees": {"spread": "errors"},
    "SourceLibrary": {"spread": "std"},
    "Standardiser": {"spread": "std"},
    "TaskExperts": {"spread": "errors"},
    "TaskHub": {"spread": "errors", "shelf": "library"},
    "TaskTrees": {"spread": "errors"},
    "Transformer": {"spreads": "errors"},
}


def _from_format_1(name: str, fields: Fields) -> tuple[str, Fields]:
    new_names = _FIELDS_OF_FORMAT_1.get(name, {})
    renamed = {new_names.get(field, field): value for field, value in fields.items()}
    if name == "Site":
        renamed["forecast_days"] = fields["local_days"]
    return _CLASSES_OF_FORMAT_1.get(name, name), renamed | _CONSTANTS_OF_FORMAT_1.get(name, {})


_INPUTS_OF_FORMAT_2 = """
x_power x_power_change_1 x_power_change_2 x_power_change_3 x_power_over_6h x_power_over_24h x_headroom x_power_unrest_3h
x_power_unrest_12h x_speed_ms x_speed_change_1_ms x_speed_change_2_ms x_speed_change_3_ms x_speed_over_6h_ms
x_speed_over_24h_ms x_speed_unrest_ms x_speed_ahead_ms x_direction_sin x_direction_cos x_turn_1_rad x_turn_2_rad
x_u_change_ms x_v_change_ms x_shear x_shear_change x_shortfall x_shortfall_6h x_shortfall_24h x_curve_above
x_curve_below x_curve_ahead x_neighbour_lead x_neighbour_power_change x_neighbour_earlier_power_change
x_neighbour_power_gap x_neighbour_speed_change_ms x_neighbour_speed_gap_ms x_expected_power x_expected_slope
x_site_effect x_forecast_speed_ms x_forecast_1h_before_ms x_forecast_2h_before_ms x_forecast_4h_before_ms
x_forecast_1h_after_ms x_forecast_2h_after_ms x_forecast_4h_after_ms x_forecast_unrest_ms x_forecast_direction_sin
x_forecast_direction_cos x_forecast_swing_ms x_forecast_shear x_lead_h x_neighbour_forecast_gap_ms x_forecast_error
x_forecast_error_6h x_forecast_error_24h x_reading_effect_ms x_reach_h x_hour x_hour_sin x_hour_cos x_local_days
x_affinity x_at_sea x_knows_turbine x_expected_rise x_expected_step x_forecast_rise_ms
"""


_CONSTANTS_OF_FORMAT_2: dict[str, Fields] = {
    "Model": {"horizon_h": 48, "inputs": _INPUTS_OF_FORMAT_2.split()},
    "FeatureRules": {"latest_days": 0, "resting_share": 0.0},
}


def _from_format_2(name: str, fields: Fields) -> tuple[str, Fields]:
    return name, fields | _CONSTANTS_OF_FORMAT_2.get(name, {})


_STEPS: tuple[Step, ...] = (_from_format_1, _from_format_2)
MODEL_FORMAT = len(_STEPS) + 1


def migrated(name: str, fields: Fields, model_format: int) -> tuple[str, Fields]:
    for step in _STEPS[model_format - 1 :]:
        name, fields = step(name, fields)
    return name, fields
