"""The inputs of a case. Training, the backtest and serving all get theirs here."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from wind_assets.arrays import Flags, Floats, Ints, known_mean
from wind_assets.data.history import History
from wind_assets.models.cases import MAX_READING_AGE_H, TASKS, Cases
from wind_assets.models.signals import AT_VALID_TIME, Outlook, Readings, neighbour_news
from wind_assets.models.site import Site
from wind_assets.models.view import View

Columns = dict[str, Floats]

_REACH_BAND_ENDS_H = (1, 6)


def task_of(farm: History, issue_hours: Ints, horizons_h: Ints, allowed: Collection[str]) -> Ints:
    """The position in `TASKS` of the best-informed allowed task for each case. The last one needs nothing."""
    age_h = issue_hours - farm.last_power_hour(issue_hours)
    has_weather = np.isfinite(farm.weather(issue_hours, issue_hours + horizons_h, ["speed"])["speed"])
    reach_h, has_power = horizons_h + age_h, age_h <= MAX_READING_AGE_H
    fits = [
        (task.name in allowed)
        & (has_weather | (not task.uses_weather))
        & (has_power & (reach_h >= task.min_reach_h) & (reach_h <= task.max_reach_h) | (not task.uses_power))
        for task in TASKS[:-1]
    ]
    return np.select(fits, range(len(fits)), default=len(fits))


def describe(
    site: Site, farm: History, others: Mapping[str, History], issue_hours: Ints, horizons_h: Ints, tasks: Ints
) -> Cases:
    """Cases without their regime or outcome. Each has only the inputs that its task may use."""
    uses_power = np.array([task.uses_power for task in TASKS])[tasks]
    uses_weather = np.array([task.uses_weather for task in TASKS])[tasks]
    valid_hours, reading_hours = issue_hours + horizons_h, farm.last_power_hour(issue_hours)
    # A neighbour that has left the fleet is silent, like one whose feed is down.
    neighbours = [site.rules.usable(others.get(farm_id) or farm.between(0, 0)) for farm_id in site.affinity]
    view = View(site, farm, neighbours)

    distinct_hours, positions = np.unique(reading_hours[uses_power], return_inverse=True)
    recent = _recent_inputs(site, Readings(site.with_wind_filled(farm), distinct_hours), neighbours)
    inputs = _spread({name: values[positions] for name, values in recent.items()}, uses_power)
    outlook = Outlook(farm, issue_hours[uses_weather], valid_hours[uses_weather], site.rules.smoothing_h)
    inputs |= _spread(_weather_inputs(site, outlook, neighbours), uses_weather)
    both = uses_power & uses_weather
    inputs |= _spread(_forecast_errors(view, issue_hours[both], reading_hours[both]), both)
    inputs |= _spread(
        {"reading_effect_ms": site.wind.reading_effect_ms(farm, issue_hours[both], horizons_h[both])}, both
    )

    day_rad = 2 * np.pi * (valid_hours % 24) / 24
    inputs |= {
        "reach_h": np.where(uses_power, valid_hours - reading_hours, np.nan),
        "hour": (valid_hours % 24).astype(float),
        "hour_sin": np.sin(day_rad),
        "hour_cos": np.cos(day_rad),
        "local_days": np.full(len(tasks), np.log1p(min(site.local_days, 150))),
        "affinity": np.full(len(tasks), max(site.affinity.values(), default=0.0)),
        "expected_rise": inputs["expected_power"] - inputs["power"],
        "expected_step": inputs["expected_power"] - inputs["power"] + inputs["forecast_error"],
        "forecast_rise_ms": inputs["forecast_speed_ms"] - inputs["speed_ms"],
    }
    columns = {
        "issue_hour": issue_hours,
        "horizon_h": horizons_h,
        "task": pd.Categorical.from_codes(tasks, pd.Index([task.name for task in TASKS])),
        "basis": np.array([task.basis for task in TASKS], dtype=object)[tasks],
        "last_power": farm.at("power", reading_hours),
        "anchor": view.anchor(inputs["power"], inputs["reach_h"], inputs["expected_power"]),
        "error_floor": np.take(site.rules.error_floors, np.digitize(inputs["reach_h"], _REACH_BAND_ENDS_H, right=True)),
        "view": np.full(len(tasks), view, dtype=object),
    }
    return pd.DataFrame(columns | {f"x_{name}": values.astype(np.float32) for name, values in inputs.items()})


def _spread(columns: Columns, rows: Flags) -> Columns:
    spread: Columns = {name: np.full(len(rows), np.nan) for name in columns}
    for name, values in columns.items():
        spread[name][rows] = values
    return spread


def _turn_rad(angle_rad: Floats, earlier_rad: Floats) -> Floats:
    return np.asarray((angle_rad - earlier_rad + np.pi) % (2 * np.pi) - np.pi)


def _recent_inputs(site: Site, readings: Readings, neighbours: Sequence[History]) -> Columns:
    power, speed_ms, angle_rad = readings.power, readings.speed_ms, readings.direction_rad
    power_changes, speed_changes_ms = -np.diff(power), -np.diff(speed_ms)
    curve = site.measured_curve
    effective_ms = curve.effective_speed_ms(readings.wind())
    on_curve = curve.at_speed(effective_ms)
    shortfall = power - curve.at_speed(speed_ms + (effective_ms - speed_ms[:, 0])[:, None])
    shear, u_ms, v_ms = (readings.lagged(name, 3) for name in ("shear", "u", "v"))
    # Extrapolating the vector, not the speed, sees a lull turn into a rise as the wind swings round.
    ahead_ms = np.hypot(*(1.9 * part[:, 0] - 1.1 * part[:, 1] + 0.2 * part[:, 2] for part in (u_ms, v_ms)))
    inputs = {
        "power": power[:, 0],
        **{f"power_change_{lag + 1}": power_changes[:, lag] for lag in range(3)},
        "power_over_6h": known_mean(power[:, :6]) - power[:, 0],
        "power_over_24h": known_mean(power) - power[:, 0],
        "headroom": np.fmax.reduce(power, axis=1) - power[:, 0],
        "power_unrest_3h": np.sqrt(known_mean(np.abs(power_changes[:, :3]))),
        "power_unrest_12h": np.sqrt(known_mean(np.abs(power_changes[:, :12]))),
        "speed_ms": speed_ms[:, 0],
        **{f"speed_change_{lag + 1}_ms": speed_changes_ms[:, lag] for lag in range(3)},
        "speed_over_6h_ms": known_mean(speed_ms[:, :6]) - speed_ms[:, 0],
        "speed_over_24h_ms": known_mean(speed_ms) - speed_ms[:, 0],
        "speed_unrest_ms": known_mean(np.hypot(np.diff(u_ms), np.diff(v_ms))),
        "speed_ahead_ms": ahead_ms - speed_ms[:, 0],
        "direction_sin": np.sin(angle_rad[:, 0]),
        "direction_cos": np.cos(angle_rad[:, 0]),
        "turn_1_rad": _turn_rad(angle_rad[:, 0], angle_rad[:, 1]),
        "turn_2_rad": _turn_rad(angle_rad[:, 1], angle_rad[:, 2]),
        "u_change_ms": u_ms[:, 0] - u_ms[:, 1],
        "v_change_ms": v_ms[:, 0] - v_ms[:, 1],
        "shear": shear[:, 0],
        "shear_change": shear[:, 0] - shear[:, 1],
        "shortfall": shortfall[:, 0],
        "shortfall_6h": known_mean(shortfall[:, :6]),
        "shortfall_24h": known_mean(shortfall),
        "curve_above": curve.at_speed(effective_ms + 1) - on_curve,
        "curve_below": on_curve - curve.at_speed(effective_ms - 1),
        "curve_ahead": curve.at_speed(effective_ms + ahead_ms - speed_ms[:, 0]) - on_curve,
    }
    news = [neighbour_news(readings, other) for other in neighbours]
    inputs["neighbour_lead"] = site.lead(readings, news)
    for name in neighbour_news(readings, readings.history):
        inputs[f"neighbour_{name}"] = _by_affinity(site, [piece[name] for piece in news], len(power))
    return inputs


def _by_affinity(site: Site, values: Sequence[Floats], n_cases: int) -> Floats:
    """A mean over neighbours that leans on the closest, and fades to 0 where none is close or all are silent."""
    affinity = np.array(list(site.affinity.values()))
    stacked = np.array(values).reshape(len(affinity), n_cases).T
    weights = np.isfinite(stacked) * affinity**4
    return np.asarray((np.nan_to_num(stacked) * weights).sum(axis=1) / (weights.sum(axis=1) + 0.2**4))


def _weather_inputs(site: Site, outlook: Outlook, neighbours: Sequence[History]) -> Columns:
    curve, around_ms, smooth_ms = site.forecast_curve, outlook.around["speed"], outlook.smooth_speed_ms
    nearby_ms = outlook.nearby_speeds_ms(neighbours)
    effective_ms = curve.effective_speed_ms(outlook.wind(nearby_ms))
    speed_ms, expected = around_ms[:, AT_VALID_TIME], curve.at_speed(effective_ms)
    u_ms, v_ms = outlook.around["u"], outlook.around["v"]
    before, after = AT_VALID_TIME - 2, AT_VALID_TIME + 2
    return {
        "expected_power": expected,
        "expected_slope": curve.at_speed(effective_ms + 1) - curve.at_speed(effective_ms - 1),
        "site_effect": expected - curve.fleet(smooth_ms),
        "forecast_speed_ms": speed_ms,
        **{f"forecast_{step}h_before_ms": around_ms[:, AT_VALID_TIME - step] - speed_ms for step in (1, 2, 4)},
        **{f"forecast_{step}h_after_ms": around_ms[:, AT_VALID_TIME + step] - speed_ms for step in (1, 2, 4)},
        "forecast_unrest_ms": around_ms.std(axis=1),
        "forecast_direction_sin": np.sin(outlook.direction_rad),
        "forecast_direction_cos": np.cos(outlook.direction_rad),
        "forecast_swing_ms": np.hypot(u_ms[:, after] - u_ms[:, before], v_ms[:, after] - v_ms[:, before]),
        "forecast_shear": outlook.around["shear"][:, AT_VALID_TIME],
        "lead_h": outlook.around["lead_h"][:, AT_VALID_TIME],
        "neighbour_forecast_gap_ms": _by_affinity(site, [other - smooth_ms for other in nearby_ms], len(speed_ms)),
    }


def _forecast_errors(view: View, issue_hours: Ints, reading_hours: Ints) -> Columns:
    """How wrong the weather forecast has been lately: now by the newest run, earlier by the run of its time."""

    def error(issued: Ints, valid: Ints) -> Floats:
        return view.farm.at("power", valid) - view.expected_power(issued, valid)

    _, first, positions = np.unique(issue_hours, return_index=True, return_inverse=True)
    issue_hours, reading_hours = issue_hours[first], reading_hours[first]
    past_hours, past_positions = np.unique(reading_hours[:, None] - np.arange(24), return_inverse=True)
    past = error(past_hours - 1, past_hours)[past_positions].reshape(-1, 24)
    errors = {
        "forecast_error": error(issue_hours, reading_hours),
        "forecast_error_6h": known_mean(past[:, :6]),
        "forecast_error_24h": known_mean(past),
    }
    return {name: values[positions] for name, values in errors.items()}
