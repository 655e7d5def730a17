"""From a farm's history to its cases. Training, the backtest and serving all get theirs here."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.models.features.cases import Cases, new_cases
from wind_assets.models.features.context import FarmContext
from wind_assets.models.features.recent import recent_inputs
from wind_assets.models.features.tasks import TASKS, USES_POWER, USES_WEATHER
from wind_assets.models.features.weather import weather_errors, weather_inputs
from wind_assets.regimes.clustering import NO_REGIME

_REACH_BAND_ENDS_H = (1, 6)
_MOST_LOCAL_DAYS = 150
_AT_SEA = {"sea": 1.0, "land": -1.0, None: 0.0}


def describe(context: FarmContext, issue_hours: Ints, horizons_h: Ints, tasks: Ints) -> Cases:
    """Cases without a regime or an outcome. Each has only the inputs that its task may use."""
    site = context.site
    farm = context.farm
    uses_power = USES_POWER[tasks]
    uses_weather = USES_WEATHER[tasks]
    uses_both = uses_power & uses_weather
    valid_hours = issue_hours + horizons_h
    reading_hours = farm.last_power_hour(issue_hours)

    inputs = _at_rows(uses_power, recent_inputs(context, reading_hours[uses_power]))
    inputs |= _at_rows(uses_weather, weather_inputs(context, issue_hours[uses_weather], valid_hours[uses_weather]))
    corrections = weather_errors(context, issue_hours[uses_both], reading_hours[uses_both])
    corrections["reading_effect_ms"] = site.wind.reading_effect_ms(farm, issue_hours[uses_both], horizons_h[uses_both])
    inputs |= _at_rows(uses_both, corrections)

    day_rad = 2 * np.pi * (valid_hours % 24) / 24
    reach_h = np.where(uses_power, valid_hours - reading_hours, np.nan)
    local_days = np.where(uses_weather, site.forecast_days, site.local_days)
    expected_rise = inputs["expected_power"] - inputs["power"]
    inputs |= {
        "reach_h": reach_h,
        "hour": (valid_hours % 24).astype(float),
        "hour_sin": np.sin(day_rad),
        "hour_cos": np.cos(day_rad),
        "local_days": np.log1p(local_days.clip(max=_MOST_LOCAL_DAYS)),
        "affinity": np.full(len(tasks), max(site.affinity.values(), default=0.0)),
        "at_sea": np.full(len(tasks), _AT_SEA[farm.design.surface]),
        "knows_turbine": np.full(len(tasks), float(farm.design.half_power_speed_ms is not None)),
        "expected_rise": expected_rise,
        "expected_step": expected_rise + inputs["forecast_error"],
        "forecast_rise_ms": inputs["forecast_speed_ms"] - inputs["speed_ms"],
    }
    facts = {
        "issue_hour": issue_hours,
        "horizon_h": horizons_h,
        "task": pd.Categorical.from_codes(tasks, pd.Index([task.name for task in TASKS])),
        "basis": pd.Categorical([task.basis for task in TASKS])[tasks],
        "regime": np.full(len(tasks), NO_REGIME),
        "last_power": farm.at("power", reading_hours),
        "anchor": context.anchor(inputs["power"], reach_h, inputs["expected_power"]),
        "error_floor": np.take(site.rules.error_floors, np.digitize(reach_h, _REACH_BAND_ENDS_H, right=True)),
    }
    return new_cases(context, facts, inputs)


def _at_rows(rows: Flags, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
    """Inputs of some cases as inputs of all, with NaN at the others."""
    placed: dict[str, Floats] = {}
    for name, values in inputs.items():
        placed[name] = np.full(len(rows), np.nan)
        placed[name][rows] = values
    return placed
