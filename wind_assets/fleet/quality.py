"""Flags on the hours that should not be taken at face value."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats
from wind_assets.core.hours import times_of
from wind_assets.fleet.history import History

FLAGS = ("gap", "conflicting", "frozen", "out_of_range", "storm_shutdown", "outage")
_MARKS = ("conflicting", "out_of_range", "marked_curtailed", "marked_storm", "stopped")
_FROZEN_H = 6
_OUTAGE_H = 3
_STORM_ONSET_MS = 22
_GOOD_WIND_MS = 9
_MARGIN = 0.12
_STOPPED = 0.005
_SHIFTS_H = np.arange(-14, 15)
_MIN_SHIFT_HOURS = 7 * 24


def quality_flags(farm: History) -> dict[str, Flags]:
    """Each of `FLAGS` for every hour of the history. They use its later hours too, so they are never an input."""
    power = farm.readings["power"]
    measured_ms = farm.readings["speed"]
    speed_ms = farm.with_best_wind().readings["speed"]
    is_missing = np.isnan(power) | (np.isnan(measured_ms) & np.isfinite(measured_ms).any())
    marked = {
        name: farm.at(name, farm.hours) > 0 if name in farm.readings else np.zeros(len(power), bool) for name in _MARKS
    }
    top = np.nanmax(power, initial=0)
    # Power rests at zero in a calm and at its top in a gale.
    resting = (power < 0.02) | ((power > 0.9 * top) & ~(speed_ms < 6))
    frozen = _unchanged(measured_ms) | (_unchanged(power) & ~resting)
    low = _far_below_curve(power, np.where(frozen, np.nan, speed_ms))
    storm = marked["marked_storm"] | (low & (speed_ms >= _STORM_ONSET_MS))
    return {
        "gap": is_missing & ~marked["conflicting"] & ~marked["out_of_range"] & ~marked["stopped"],
        "conflicting": marked["conflicting"],
        "frozen": frozen,
        "out_of_range": marked["out_of_range"],
        "storm_shutdown": storm,
        "outage": marked["marked_curtailed"] | marked["stopped"] | (_lasting(low, _OUTAGE_H) & ~storm),
    }


def misleading_hours(farm: History) -> Flags:
    """The hours whose power says nothing about the farm's response to wind."""
    flags = quality_flags(farm)
    return flags["frozen"] | flags["outage"]


def quality_table(farms: Iterable[History]) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"farm_id": farm.farm_id, "time": times_of(farm.hours)} | quality_flags(farm)) for farm in farms
    ]
    return pd.concat(tables, ignore_index=True)


def shifted_farms(farms: Iterable[History]) -> dict[str, str]:
    """A warning for each farm whose power and wind look shifted in time against each other."""
    warnings = {}
    for farm in farms:
        shift_h, correlation = time_shift(farm.with_best_wind())
        # A mean is half an hour off an instant's wind, and a weather model's timing is itself up to an hour out.
        if abs(shift_h) >= (0.75 if correlation > 0.85 else 1.4):
            side = "behind" if shift_h > 0 else "ahead of"
            shift = f"{abs(shift_h):.1f} h {side} the wind"
            warnings[farm.farm_id] = f"{farm.farm_id}: power runs {shift}. Check its files' zones."
    return warnings


def time_shift(farm: History) -> tuple[float, float]:
    """How many hours later power follows the wind, or NaN where the data cannot tell, and their correlation then."""
    hours = farm.complete_hours[-2 * 8760 :]
    if len(hours) < _MIN_SHIFT_HOURS:
        return np.nan, np.nan

    def change(reading: str, shift_h: int) -> Floats:
        now = farm.at(reading, hours + shift_h + 1)
        before = farm.at(reading, hours + shift_h + -2)
        return now.clip(3, 12) - before.clip(3, 12) if reading == "speed" else now - before

    wind = pd.Series(change("speed", 0))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num([wind.corr(pd.Series(change("power", shift_h))) for shift_h in _SHIFTS_H.tolist()])
    best = int(correlation[1:-1].argmax()) + 1
    before, peak, after = correlation[best - 1 : best + 2]
    if peak < 0.25 or peak <= max(before, after):
        return np.nan, np.nan
    return float(_SHIFTS_H[best] + (before - after) / (2 * (before - 2 * peak + after))), peak  # a parabola's top


def _run_lengths(starts: Flags) -> Floats:
    runs = np.cumsum(starts)
    return np.asarray(np.bincount(runs)[runs], dtype=float)


def _unchanged(values: Floats) -> Flags:
    return _run_lengths(~(np.abs(np.diff(values, prepend=np.nan)) < 1e-9)) >= _FROZEN_H


def _lasting(flags: Flags, n_hours: int) -> Flags:
    return np.asarray(flags & (_run_lengths(np.diff(flags, prepend=False)) >= n_hours))


def _far_below_curve(power: Floats, speed_ms: Floats) -> Flags:
    """Stopped in good wind, or well under the farm's median curve even if the wind was much overstated."""
    stopped = (power <= _STOPPED) & (speed_ms >= _GOOD_WIND_MS)
    running = np.isfinite(power + speed_ms) & ~stopped
    bins = pd.DataFrame({"power": power, "speed_ms": speed_ms})[running].groupby(speed_ms[running] // 1)
    enough = bins.size() >= 8
    if not enough.any():
        return np.asarray(stopped)
    # Read from the upper half, which outages leave alone.
    middle = bins["power"].quantile(0.5)[enough].cummax().to_numpy()
    upper = bins["power"].quantile(0.85)[enough].cummax().to_numpy()
    centres_ms = bins["speed_ms"].median()[enough].to_numpy()
    # An error in the wind moves power along the curve, so the scatter is measured in speed.
    on_slope = (upper > 0.15) & (upper < 0.8 * middle[-1])
    scatter_ms = np.median((np.interp(upper, middle, centres_ms) - centres_ms)[on_slope]) if on_slope.any() else 1.0
    least_likely = np.interp(speed_ms - max(3 * scatter_ms, 1.0), centres_ms, middle, left=0)
    return np.asarray(stopped | (power < least_likely - _MARGIN))
