"""The 38 values that describe a farm's climate and how it turns wind into power."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wind_assets.core.arrays import known_mean
from wind_assets.core.hours import times_of
from wind_assets.fleet.feeds import ended_farms
from wind_assets.fleet.history import History
from wind_assets.fleet.wind import STORM_SPEED_MS, direction_rad

_MIN_HOURS = 24


def profile_farms(histories: Iterable[History]) -> pd.DataFrame:
    """One row per farm, from its best wind. A value is missing without a day of what it describes."""
    histories = list(histories)
    ended = ended_farms(histories)
    rows = [
        {
            "farm_id": history.farm_id,
            "history_days": len(history.complete_hours) / 24,
            "power_days": len(history.power_hours) / 24,
            "has_ended": history.farm_id in ended,
            **_power_profile(history),
            **_wind_profile(history),
        }
        for history in map(History.with_best_wind, histories)
    ]
    return pd.DataFrame(rows)


def _power_profile(history: History) -> dict[str, float]:
    if len(history.power_hours) < _MIN_HOURS:
        return {}
    power = history.at("power", history.power_hours)
    return {
        "power_mean_mw": float(power.mean() * history.capacity_mw),
        "power_std_mw": float(power.std(ddof=1) * history.capacity_mw),
        "power_max_mw": float(power.max() * history.capacity_mw),
        "capacity_factor": float(power.mean()),
    }


def _wind_profile(history: History) -> dict[str, float]:
    hours = history.complete_hours
    if len(hours) < _MIN_HOURS:
        return {}
    rows = pd.DataFrame({name: history.at(name, hours) for name in ("speed", "roughness", "u", "v", "power")})
    speed = rows["speed"]
    roughness = rows["roughness"]
    power_mw = rows["power"] * history.capacity_mw
    angle = direction_rad(rows["u"].to_numpy(), rows["v"].to_numpy())
    sine = known_mean(np.sin(angle))
    cosine = known_mean(np.cos(angle))
    resultant = np.hypot(sine, cosine)
    times = times_of(hours)
    monthly = rows.groupby(times.month).mean()
    hourly = speed.groupby(times.hour).mean()
    change = (speed - history.at("speed", hours - 1)).abs().dropna()
    mean_speed = max(speed.mean(), 1e-6)
    values = {
        "speed_mean_ms": speed.mean(),
        "speed_std_ms": speed.std(),
        "speed_p10_ms": speed.quantile(0.1),
        "speed_p90_ms": speed.quantile(0.9),
        "strong_wind_share": (speed > 12).mean(),
        "light_wind_share": (speed < 4).mean(),
        "roughness_mean_m": roughness.mean(),
        "roughness_std_m": roughness.std(),
        "roughness_p10_m": roughness.quantile(0.1),
        "roughness_p90_m": roughness.quantile(0.9),
        "direction_sin": sine,
        "direction_cos": cosine,
        "direction_resultant": resultant,
        "direction_std_deg": np.degrees(np.sqrt(-2 * np.log(np.clip(resultant, 1e-6, 1)))),
        "u_mean_ms": rows["u"].mean(),
        "u_std_ms": rows["u"].std(),
        "v_mean_ms": rows["v"].mean(),
        "v_std_ms": rows["v"].std(),
        "u_share": rows["u"].mean() / mean_speed,
        "v_share": rows["v"].mean() / mean_speed,
        "power_speed_correlation": power_mw.cov(speed) / max(power_mw.std() * speed.std(), 1e-12),
        "power_per_speed_mw_per_ms": power_mw.mean() / mean_speed,
        "monthly_speed_std_ms": monthly["speed"].std(ddof=0),
        "monthly_speed_range_ms": np.ptp(monthly["speed"]),
        "monthly_roughness_std_m": monthly["roughness"].std(ddof=0),
        "windiest_month": monthly["speed"].idxmax(),
        "daily_speed_std_ms": hourly.std(ddof=0),
        "daily_speed_range_ms": np.ptp(hourly),
        "windiest_hour": hourly.idxmax(),
        "speed_change_mean_ms": change.mean(),
        "speed_change_std_ms": change.std(),
        "ramp_share": (change > 3).mean(),
        "speed_p99_ms": speed.quantile(0.99),
        "storm_share": (speed > STORM_SPEED_MS).mean(),
    }
    return {name: float(value) for name, value in values.items()}
