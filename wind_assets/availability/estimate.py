"""A farm's available capacity hour by hour, from what was known by each hour."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.availability.filtering import FIRST_BELIEF, LEVELS, STEP_H, TRANSITIONS, filter_levels, speed_giving
from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.data.history import History
from wind_assets.data.plan import EXPORT_LIMIT, TURBINES, Plan

REMEMBERED_H = 60 * 24
"""The filter has forgotten what is older, so a forecast need not run it over more."""
_LONGEST_H = 3 * 8760
_WHOLE_FROM = 0.85
"""Most farms' plateaus lie a little under their nameplate, which their power curves allow for."""
_USUAL_PLATEAU = 0.93
_HOURS_TO_SHOW_A_PEAK = 30 * 24
_ROOM_ABOVE_PEAK = 0.4
_METER_NOISE = 0.003
_AT_LIMIT = 0.95
_LEAST_CORRELATION = 0.5
_LEAST_SHARED_HOURS = 48


@dataclass(frozen=True)
class Running:
    """The share that runs of what could: of the stated turbines, or else of the nameplate."""

    first_step: int
    beliefs: Floats
    """Steps by `LEVELS`."""
    first_hour: int
    at_least: Floats
    """By hour: what power has proved since the latest step."""
    at_most: Floats
    """By hour: a little over the highest power ever, once a month has passed, unless that was an export limit."""

    @classmethod
    def of(cls, hours: Ints, power: Floats, speed_ms: Floats, held_back: Flags, since_hour: int) -> Self:
        highest = np.fmax.accumulate(power.clip(0))
        has_shown_peak = (np.isfinite(power).cumsum() >= _HOURS_TO_SHOW_A_PEAK) & (highest > LEVELS[1])
        has_shown_peak &= ~(np.fmax.accumulate(np.where(held_back, power, np.nan)) >= _AT_LIMIT * highest)

        first_hour = int(hours[0]) if len(hours) else 0
        series = pd.DataFrame({"power": power, "speed_ms": speed_ms, "held_back": held_back}, -(-hours // STEP_H))
        recent = series[hours >= since_hour]
        means = recent.dropna().groupby(level=0).mean()
        peaks = recent["power"].groupby(level=0).max()
        means = means.reindex(peaks.index)
        beliefs = filter_levels(
            power=means["power"].to_numpy(),
            peak=peaks.to_numpy(),
            speed_ms=means["speed_ms"].to_numpy(),
            held_back=means["held_back"].to_numpy(float) > 0,
        )
        return cls(
            first_step=int(peaks.index[0]) if len(peaks) else 0,
            beliefs=beliefs,
            first_hour=first_hour,
            at_least=series["power"].fillna(0).groupby(level=0).cummax().to_numpy().clip(0, 1),
            at_most=np.where(has_shown_peak, highest / _USUAL_PLATEAU, 1),
        )

    def quantiles(self, issue_hours: Ints, horizons_h: Ints, levels: Floats) -> Floats:
        """Cases by `levels`, whose middle one is the median. A farm that is most likely whole is wholly so."""
        steps = np.minimum(issue_hours // STEP_H - self.first_step, len(self.beliefs) - 1)
        beliefs = np.vstack([FIRST_BELIEF, self.beliefs])[steps.clip(-1) + 1]
        places = (issue_hours - self.first_hour + 1).clip(0, len(self.at_least))
        at_least = np.append(0, self.at_least)[places, None]
        at_most = np.append(1, self.at_most)[places, None]

        def quantiles_of(beliefs: Floats, levels: Floats) -> Floats:
            # The ceiling binds the median, and the rest only in proportion: turbines may join tomorrow.
            values = np.column_stack([_quantile(beliefs, level) for level in levels])
            ceiling = at_most * np.where(levels > 0.5, 1 + _ROOM_ABOVE_PEAK * (levels - 0.5), 1)
            return np.asarray(np.maximum(np.minimum(values, ceiling), _proved(at_least)))

        is_whole = quantiles_of(beliefs, np.array([0.5])) >= _WHOLE_FROM
        steps_ahead = -(-horizons_h // STEP_H)
        for n_steps in np.unique(steps_ahead):
            rows = steps_ahead == n_steps
            beliefs[rows] = beliefs[rows] @ np.linalg.matrix_power(TRANSITIONS, n_steps)
        return np.where(is_whole, 1.0, quantiles_of(beliefs, levels).clip(0, 1))


def _proved(power: Floats) -> Floats:
    """A meter's noise at a stopped farm proves nothing."""
    return np.where(power > _METER_NOISE, np.maximum(power, LEVELS[1]), 0)


def _quantile(beliefs: Floats, level: float) -> Floats:
    """Each level's chance is spread over the band that reaches half way to its neighbours."""
    below = beliefs.cumsum(axis=1)
    places = (below < level).sum(axis=1).clip(max=len(LEVELS) - 1)
    rows = np.arange(len(beliefs))
    along = 1 - (below[rows, places] - level) / np.maximum(beliefs[rows, places], 1e-12)
    return np.asarray(LEVELS[places] * (LEVELS[-1] / LEVELS[-2]) ** (along.clip(0, 1) - 0.5))


@dataclass(frozen=True)
class Estimate:
    """Stated hours and unstated ones each keep their own count, as they are shares of different things."""

    plan: Plan
    of_nameplate: Running
    of_stated: Running

    @classmethod
    def of(cls, farm: History, fleet: Mapping[str, History], since_hour: int | None = None) -> Self:
        """Hours before `since_hour`, or else before the latest three years, count as stated or whole."""
        hours = farm.hours
        if since_hour is None:
            since_hour = int(hours.max(initial=0)) - _LONGEST_H
        stated = farm.plan.stated(TURBINES, hours, hours)
        power = farm.readings["power"]
        held_back = is_held_back(farm)
        speed_ms = _wind_speed_ms(farm, fleet)
        of_stated = power / np.where(stated > 0, stated, np.nan)
        told = slice(None) if np.isfinite(stated).any() else slice(0)
        return cls(
            plan=farm.plan,
            of_nameplate=Running.of(hours, np.where(np.isnan(stated), power, np.nan), speed_ms, held_back, since_hour),
            of_stated=Running.of(hours[told], of_stated[told], speed_ms[told], held_back[told], since_hour),
        )

    def available(self, issue_hours: Ints, horizons_h: Ints, levels: Floats) -> Floats:
        """Cases by `levels`: the turbines that will run at the valid time, as a share of the nameplate."""
        stated = self.plan.stated(TURBINES, issue_hours, issue_hours + horizons_h)
        told = np.isfinite(stated)
        available = np.empty((len(stated), len(levels)))
        available[~told] = self.of_nameplate.quantiles(issue_hours[~told], horizons_h[~told], levels)
        available[told] = stated[told, None] * self.of_stated.quantiles(issue_hours[told], horizons_h[told], levels)
        return available

    def at(self, hours: Ints) -> Floats:
        """The likeliest share of the nameplate that ran in each hour, as it looked at that hour's end."""
        return self.available(hours, np.zeros_like(hours), np.array([0.5]))[:, 0]


def is_held_back(farm: History) -> Flags:
    """The hours whose power is at an export limit, and so is only a floor on what the farm could give."""
    limit = farm.plan.stated(EXPORT_LIMIT, farm.hours, farm.hours)
    return np.asarray(farm.readings["power"] >= _AT_LIMIT * limit - _METER_NOISE)


def _wind_speed_ms(farm: History, fleet: Mapping[str, History]) -> Floats:
    """Measured, or else forecast, or else as the neighbours' power implies."""
    measured_ms = farm.readings["speed"]
    is_stuck = np.append(False, np.diff(measured_ms) == 0)[: len(measured_ms)]
    speed_ms = np.where(is_stuck, np.nan, measured_ms)
    absent = np.isnan(speed_ms)
    speed_ms[absent] = farm.weather(farm.hours[absent], farm.hours[absent], ["speed"])["speed"]
    has_had_wind = np.isfinite(speed_ms).cumsum() > 0
    if has_had_wind.all():
        return speed_ms
    return np.where(has_had_wind, speed_ms, speed_giving(_neighbours_power(farm, fleet)))


def _neighbours_power(farm: History, fleet: Mapping[str, History]) -> Floats:
    """A mean over the other farms, by how closely each has followed this one so far. NaN where none has."""
    own = pd.Series(farm.readings["power"])
    # While it is stopped it follows nobody, which must not make it forget its neighbours.
    own = own.where(own.rolling(24, min_periods=1).max() > _METER_NOISE)
    total = np.zeros(len(own))
    weight = np.zeros(len(own))
    for other in fleet.values():
        power = other.at("power", farm.hours)
        if other.farm_id == farm.farm_id or np.isnan(power).all():
            continue
        correlation = own.expanding(_LEAST_SHARED_HOURS).corr(pd.Series(power)).ffill().to_numpy()
        trust = np.where((correlation > _LEAST_CORRELATION) & np.isfinite(power + correlation), correlation, 0) ** 4
        total += trust * np.nan_to_num(power)
        weight += trust
    return np.asarray(total / np.where(weight > 0, weight, np.nan))
