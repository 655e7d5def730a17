"""Cutting a history into periods, and the six weather channels that describe one."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill
from wind_assets.core.hours import hours_of, times_of
from wind_assets.fleet.history import History
from wind_assets.fleet.wind import STORM_SPEED_MS, direction_rad, sea_roughness_m

NO_WIND = "No source farm has enough wind, measured or forecast, to learn weather regimes from."
N_CHANNELS = 6
MIN_PERIODS = 30
_HELD_OUT_SHARE = 0.2


def weather_channels(history: History, hours: Ints) -> Floats:
    """Speed, log roughness, the sine and cosine of direction, u and v, on a new last axis.

    Beside a speed with no direction the last four are 0, the mean over all directions.
    """
    return _channels(*(history.at(name, hours) for name in ("speed", "u", "v", "roughness")))


def expected_channels(history: History, issue_hours: Ints, hours: Ints, uses_readings: Flags) -> Floats:
    """As they were known at each issue hour: readings where those reach, and the forecast beyond."""
    read = {
        name: np.where(uses_readings, history.known_at(name, issue_hours, hours), np.nan)
        for name in ("speed", "u", "v", "roughness")
    }
    forecast = history.weather(issue_hours, hours, ["speed", "u", "v"])
    speed_ms = fill(read["speed"], forecast["speed"])
    speed_up = speed_ms / np.maximum(forecast["speed"], 1e-9)
    u_ms = fill(read["u"], speed_up * forecast["u"])
    v_ms = fill(read["v"], speed_up * forecast["v"])
    return _channels(speed_ms, u_ms, v_ms, fill(read["roughness"], sea_roughness_m(speed_ms)))


def _channels(speed_ms: Floats, u_ms: Floats, v_ms: Floats, roughness_m: Floats) -> Floats:
    angle = direction_rad(u_ms, v_ms)
    log_roughness = np.log(np.maximum(roughness_m, 1e-6))
    directed = [fill(channel, 0 * speed_ms) for channel in (np.sin(angle), np.cos(angle), u_ms, v_ms)]
    return np.stack([speed_ms, log_roughness, *directed], axis=-1)


def period_hours(history: History, period_h: int) -> Ints:
    """Periods by hours, of power and wind without storm shutdowns."""
    hours = history.complete_hours
    is_running = (history.at("speed", hours) <= STORM_SPEED_MS) | (history.at("power", hours) > 0.01)
    return unbroken_periods(hours[is_running], period_h)


def unbroken_periods(hours: Ints, period_h: int) -> Ints:
    """Periods by hours: back to back within each unbroken stretch of `hours`."""
    stretches = np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1)
    return np.concatenate([run[: len(run) - len(run) % period_h] for run in stretches]).reshape(-1, period_h)


def cut_periods(sources: Iterable[History], period_lengths_h: Iterable[int]) -> pd.DataFrame:
    """One row per source farm, period length and period. Each farm's latest fifth is held out."""
    tables = []
    for history in map(History.with_best_wind, sources):
        for period_h in period_lengths_h:
            hours = period_hours(history, period_h)
            speed_ms = history.at("speed", hours)
            columns = {
                "farm_id": history.farm_id,
                "period_h": period_h,
                "start_time": times_of(hours[:, 0]),
                "held_out": np.arange(len(hours)) >= (1 - _HELD_OUT_SHARE) * len(hours),
                "speed_mean_ms": speed_ms.mean(axis=1),
                "speed_std_ms": speed_ms.std(axis=1),
                "u_mean_ms": history.at("u", hours).mean(axis=1),
                "v_mean_ms": history.at("v", hours).mean(axis=1),
                "capacity_factor": history.at("power", hours).mean(axis=1),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["period_h"])


def period_windows(histories: Mapping[str, History], periods: pd.DataFrame) -> Floats:
    """Periods by hours by channels, for rows of the `periods` table that share one length."""
    hours = hours_of(periods["start_time"])[:, None] + np.arange(periods["period_h"].iloc[0])
    windows = np.empty((*hours.shape, N_CHANNELS))
    for farm_id, rows in periods.groupby("farm_id").indices.items():
        windows[rows] = weather_channels(histories[str(farm_id)].with_best_wind(), hours[rows])
    return windows
