"""From a farm's history to its cases, with inputs from its readings, the weather forecast and the regimes.

Training, the backtest and serving all get their cases here.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill, known_mean
from wind_assets.fleet.history import History
from wind_assets.models.features.cases import (
    LATENTS,
    MEMBERSHIP,
    Cases,
    FarmContext,
    matrix_of,
    new_cases,
    with_columns,
)
from wind_assets.models.features.latest import LatestWeeks
from wind_assets.models.features.tasks import TASKS, USES_POWER, USES_WEATHER
from wind_assets.models.site.curves import SiteCurve
from wind_assets.models.site.neighbours import NEWS, mean_by_affinity, neighbour_news
from wind_assets.models.site.prior import FeatureRules
from wind_assets.models.site.windows import RecentReadings
from wind_assets.regimes.clustering import NO_REGIME, RegimeMap, latents_at, memberships_of

_OFFSETS_H = (1, 2, 4)
_SWING_H = 2
_ERROR_HOURS = 24
_REACH_BAND_ENDS_H = (1, 6)
_WIDTH_FADES_IN_H = 3
_MOST_LOCAL_DAYS = 150
_TASK_NAMES = pd.Categorical([task.name for task in TASKS], [task.name for task in TASKS])
_BASES = pd.Categorical([task.basis for task in TASKS])
_AT_SEA = {"sea": 1.0, "land": -1.0, None: 0.0}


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


def weather_inputs(context: FarmContext, issue_hours: Ints, valid_hours: Ints) -> dict[str, Floats]:
    """With `width` and `shown_speed_ms`, which are no inputs."""
    forecast = context.forecast_wind(issue_hours, valid_hours)
    nearby_ms = forecast.nearby_speeds_ms(context.neighbours)
    curve = context.site.forecast_curve
    wind = forecast.curve_inputs(nearby_ms)
    effective_ms = curve.effective_speed_ms(wind)
    expected = curve.at_speed(effective_ms)
    shift: Floats = np.zeros(len(expected))
    width: Floats = np.ones(len(expected))
    if context.site.rules.latest_days and len(expected):
        latest = LatestWeeks.of(context, context.farm.last_power_hour(issue_hours))
        shift, width = curve.moved_by(latest.steps, wind) - expected, latest.width
    if context.site.weighing:
        width = width * context.site.weighing.width(context.farm, issue_hours, valid_hours)
    speed_ms = forecast.at("speed")
    shown_ms = speed_ms
    if len(context.farm.weighed) == 1:
        shown_ms = replace(context.farm, weighed=()).weather(issue_hours, valid_hours, ["speed"])["speed"]
    u_swing_ms = forecast.at("u", _SWING_H) - forecast.at("u", -_SWING_H)
    v_swing_ms = forecast.at("v", _SWING_H) - forecast.at("v", -_SWING_H)
    gaps_ms = [other_ms - forecast.smooth_speed_ms for other_ms in nearby_ms]
    return {
        "expected_power": expected,
        "latest_shift": shift,
        "width": width,
        "shown_speed_ms": shown_ms,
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


def with_regimes(cases: Cases, regime_map: RegimeMap | None, farm: History, rules: FeatureRules) -> Cases:
    if regime_map is None:
        # The simulated fleet's experts ask for latents all the same.
        return with_columns(cases, pd.DataFrame(np.nan, cases.index, list(LATENTS), np.float32))
    issue_hours = cases["issue_hour"].to_numpy()
    tasks = cases["task"].cat.codes.to_numpy()
    if rules.encodes_valid_time:
        valid_hours = issue_hours + cases["horizon_h"].to_numpy()
        latents = latents_at(regime_map.encoder, farm, issue_hours, valid_hours, USES_POWER[tasks], USES_WEATHER[tasks])
        memberships = memberships_of(latents, regime_map.centroids)
    else:
        latents = np.full((len(cases), len(LATENTS)), np.nan)
        read = farm.with_timely_wind() if rules.uses_partial_wind else farm.arriving_within(farm.reading_delay_h)
        regimes = np.where(
            USES_POWER[tasks], regime_map.regimes_at(read, issue_hours - farm.reading_delay_h), NO_REGIME
        )
        memberships = 1.0 * (regimes[:, None] == np.arange(len(regime_map.centroids)))
    names = [*LATENTS, *(f"{MEMBERSHIP}{regime}" for regime in range(memberships.shape[1]))]
    columns = pd.DataFrame(np.hstack([latents, memberships]), cases.index, names, np.float32)
    regimes = np.where(memberships.any(axis=1), memberships.argmax(axis=1), NO_REGIME)
    return with_columns(cases.assign(regime=regimes), columns)


def memberships_in(cases: Cases) -> Floats:
    """Cases by regimes. A case that has been given `NO_REGIME` belongs to none."""
    memberships = matrix_of(cases, (name for name in cases.columns.to_numpy() if name.startswith(MEMBERSHIP)))
    return np.asarray(memberships * (cases["regime"].to_numpy() != NO_REGIME)[:, None])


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
    expected = inputs["expected_power"] + inputs["latest_shift"]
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
        "task": _TASK_NAMES[tasks],
        "basis": _BASES[tasks],
        "regime": np.full(len(tasks), NO_REGIME),
        "last_power": farm.at("power", reading_hours),
        "speed_ms": inputs["shown_speed_ms"].astype(np.float32),
        "anchor": context.anchor(inputs["power"], reach_h, expected),
        "width": fill(inputs["width"], 1) ** -np.expm1(-fill(reach_h, np.inf) / _WIDTH_FADES_IN_H),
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
