"""Whether a long-term wind can be trusted: it is long enough, it is steady, and the farm follows it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.errors import InputError
from wind_assets.fleet.availability import METER_NOISE
from wind_assets.fleet.history import History
from wind_assets.products.energy.potential import Potential
from wind_assets.products.energy.wind import Hourly, LongTermWind, correlation, months_of

_LEAST_HOURS_OF_A_MONTH = 240
_LEAST_DAYS_TO_JUDGE = 14
_LEAST_CORRELATION = 0.5
_LEAST_MONTHS_ON_A_SIDE = 12
_TELLING_STEP = 3.4
"""The largest t of a series with no step passes this about once in a hundred times."""
_TELLING_TREND = 2.6
_ENERGY_PER_SPEED = 1.7
"""How many per cent of energy one per cent of wind makes."""


class Drift(NamedTuple):
    """A step or a trend in a long-term wind."""

    words: str
    doubt: float
    """Half of what it does to the energy, as a share, since either end may be the true one."""


def refuse_short(wind: LongTermWind) -> None:
    months = months_of(wind.hours[np.isfinite(wind.speed_ms.values)]) % 12
    n_months = int((np.bincount(months, minlength=12) >= _LEAST_HOURS_OF_A_MONTH).sum())
    if n_months < 12:
        raise InputError(
            f"{wind.origin}: covers only {n_months} of a year's months. It needs all, and ten years are usual."
        )


def refuse_unrelated(farm: History, wind: LongTermWind) -> None:
    """Ranks are compared, each day's with those of the days around it, so that being built or stopped does no harm."""
    power = Hourly(farm.first_hour, farm.readings["power"]).daily_means()
    power = power[power > METER_NOISE]
    own = power if len(power) >= _LEAST_DAYS_TO_JUDGE else Hourly(farm.first_hour, farm.readings["speed"]).daily_means()
    shared = own.index.intersection(wind.daily_ms.index)
    if len(own) >= _LEAST_DAYS_TO_JUDGE > len(shared):
        raise InputError(
            f"{wind.origin}: has only {len(shared)} of the days on which {farm.farm_id} has readings, and needs "
            f"{_LEAST_DAYS_TO_JUDGE}. Extend it to the farm's own time."
        )
    if len(shared) >= _LEAST_DAYS_TO_JUDGE:
        spans = np.arange(len(shared)) * max(len(shared) // 45, 1) // len(shared)
        found = correlation(*(one[shared].groupby(spans).rank(pct=True) for one in (own, wind.daily_ms)))
        if found < _LEAST_CORRELATION:
            raise InputError(
                f"{wind.origin}: hardly correlates with {farm.farm_id}, at {found:.2f} from day to day, where "
                f"{_LEAST_CORRELATION} is needed. Check its place and its dates."
            )


def drift_of(wind: LongTermWind, potentials: list[Potential]) -> Drift | None:
    """In the wind itself, or else against the power of the farms that follow it, which shows a much smaller one."""
    known = np.isfinite(wind.speed_ms.values)
    speed_ms = _monthly(wind.hours[known], wind.speed_ms.values[known])
    found = _step_or_trend(speed_ms.clip(0.1).apply(np.log), f"{wind.origin}:")
    if found or not potentials:
        return found
    ratios = []
    for one in potentials:
        hours = one.farm.hours
        expected = one.by_wind_alone(hours)
        both = np.isfinite(expected + one.normal)
        by_wind, metered = (_monthly(hours[both], power[both]).clip(1e-3) for power in (expected, one.normal))
        ratios.append((by_wind / metered).apply(np.log))
    return _step_or_trend(
        pd.concat(ratios, axis=1).median(axis=1) / _ENERGY_PER_SPEED, f"{wind.origin}: against the farms' power,"
    )


def _monthly(hours: Ints, values: Floats) -> "pd.Series[float]":
    months = pd.Series(values).groupby(months_of(hours)).agg(["mean", "size"])
    return months.loc[months["size"] >= _LEAST_HOURS_OF_A_MONTH, "mean"]


def _step_or_trend(log_speed: "pd.Series[float]", opening: str) -> Drift | None:
    """Each is tested by its t, with the errors widened for how months follow each other. The better fit is told."""
    log_speed = log_speed.dropna().sort_index()
    months = log_speed.index.to_numpy()
    if len(months) < 3 * _LEAST_MONTHS_ON_A_SIDE:
        return None
    starts = months[_LEAST_MONTHS_ON_A_SIDE : 1 - _LEAST_MONTHS_ON_A_SIDE]
    table = pd.DataFrame(np.column_stack([log_speed, months / np.ptp(months), months[:, None] >= starts]))
    anomalies, *shapes = (table - table.groupby(months % 12).transform("mean")).to_numpy().T
    tests = []
    for shape in shapes:
        size = shape @ anomalies / (shape @ shape + 1e-12)
        rest = anomalies - size * shape
        memory = np.clip(rest[1:] @ rest[:-1] / (rest @ rest + 1e-12), 0, 0.8)
        variance = (rest @ rest + 1e-9) / (len(rest) - 13) / (shape @ shape + 1e-12) * (1 + memory) / (1 - memory)
        tests.append((rest @ rest, abs(size) / np.sqrt(variance), size))
    misfits, ts, sizes = np.array(tests).T
    is_telling = (ts > np.append(_TELLING_TREND, np.full(len(starts), _TELLING_STEP))) & (np.abs(sizes) > 0.02)
    if not is_telling.any():
        return None
    best = int(np.where(is_telling, misfits, np.inf).argmin())
    change = f"{np.expm1(sizes[best]):+.0%}"
    month = np.datetime64(int(starts[best - 1]), "M")
    what = f"a step of {change} in {month}" if best else f"a trend of {change} over {len(months) / 12:.0f} years"
    words = f"{opening} its speed has {what}. If that is not the climate's own, use another series or only a part."
    return Drift(words, _ENERGY_PER_SPEED * abs(sizes[best]) / (2 if best else 4))
