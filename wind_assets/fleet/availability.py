"""A farm's available capacity, estimated for each hour from its plan and its power as they were known by then."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, known_mean
from wind_assets.core.runtime import lazy
from wind_assets.fleet.capacity_filter import FIRST_BELIEF, LEVELS, STEP_H, TRANSITIONS, filter_levels, speed_giving
from wind_assets.fleet.history import FAR_AHEAD, LONG_AGO, History
from wind_assets.fleet.plan import EXPORT_LIMIT, TURBINES, Plan

METER_NOISE = 0.003
AT_LIMIT = 0.95
_LEAST_CORRELATION = 0.5
_LEAST_SHARED_HOURS = 48
_WHOLE_FROM = 0.85
"""Most farms' plateaus lie a little under their nameplate, which their power curves allow for."""
_DOUBT_UNTIL = 0.95
_USUAL_PLATEAU = 0.93
_HOURS_TO_SHOW_A_PEAK = 30 * 24
_ROOM_ABOVE_PEAK = 0.4
REMEMBERED_H = 60 * 24
"""The filter has forgotten what is older, so a forecast need not run it over more."""
_STILL_UNSTATED_H = 72


class Evidence(NamedTuple):
    """The hourly series from which a farm's running share is estimated."""

    hours: Ints
    """With no gap."""
    power: Floats
    speed_ms: Floats
    held_back: Flags
    aside: Flags
    """An hour set aside only proves turbines."""

    def where(self, kept: Flags) -> "Evidence":
        return Evidence(self.hours[kept], self.power[kept], self.speed_ms[kept], self.held_back[kept], self.aside[kept])


def is_held_back(farm: History, known_hours: Ints) -> Flags:
    """The hours that are marked as curtailed or are at an export limit. Their power is only a floor."""
    limit = farm.plan.stated(EXPORT_LIMIT, known_hours, farm.hours)
    is_marked = farm.readings.get("marked_curtailed", 0) > 0
    return np.asarray(is_marked | (farm.readings["power"] >= AT_LIMIT * limit - METER_NOISE))


def _wind_speed_ms(farm: History, fleet: Mapping[str, History], since_hour: int) -> Floats:
    """The wind that a farm's power is judged by: measured, or else forecast, or else as the neighbours' power implies.

    The neighbours cost most, so they are asked only if the farm still had no wind of its own at `since_hour`.
    """
    measured_ms = farm.arriving_within(farm.reading_delay_h).readings["speed"]
    is_stuck = np.append(False, np.diff(measured_ms) == 0)[: len(measured_ms)]
    speed_ms = np.where(is_stuck, np.nan, measured_ms)
    absent = np.isnan(speed_ms)
    speed_ms[absent] = farm.weather(farm.hours[absent], farm.hours[absent], ["speed"])["speed"]
    n_windless = int((np.isfinite(speed_ms).cumsum() == 0).sum())
    if n_windless > max(since_hour - farm.first_hour, 0):
        speed_ms[:n_windless] = speed_giving(
            _neighbours_power(farm.between(end_hour=farm.first_hour + n_windless), fleet)
        )
    return speed_ms


def _neighbours_power(farm: History, fleet: Mapping[str, History]) -> Floats:
    """A mean over the other farms, by how closely each has followed this one so far. NaN where none has."""
    own = pd.Series(farm.readings["power"])
    # While it is stopped it follows nobody, which must not make it forget its neighbours.
    own = own.where(own.rolling(24, min_periods=1).max() > METER_NOISE)
    total = np.zeros(len(own))
    weight = np.zeros(len(own))
    for other in fleet.values():
        power = other.known_at("power", farm.hours + farm.reading_delay_h, farm.hours)
        if other.farm_id == farm.farm_id or np.isnan(power).all():
            continue
        correlation = own.expanding(_LEAST_SHARED_HOURS).corr(pd.Series(power)).ffill().to_numpy()
        trust = np.where((correlation > _LEAST_CORRELATION) & np.isfinite(power + correlation), correlation, 0) ** 4
        total += trust * np.nan_to_num(power)
        weight += trust
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


@dataclass(frozen=True)
class Running:
    """What a farm's power shows of the share of its turbines that run: the filter's beliefs, and bounds on them."""

    first_step: int
    beliefs: Floats
    """Steps by `LEVELS`."""
    first_hour: int
    at_least: Floats
    """By hour: what power has proved since the latest step."""
    at_most: Floats
    """By hour: a little over the highest power ever, once a month has passed, unless that was an export limit."""

    @classmethod
    def of(cls, evidence: Evidence, since_hour: int) -> Self:
        hours, power, _, held_back, aside = evidence
        highest = np.fmax.accumulate(power.clip(0))
        n_readings = (np.isfinite(power) & ~aside).cumsum()
        has_shown_peak = (n_readings >= _HOURS_TO_SHOW_A_PEAK) & (highest > LEVELS[1])
        has_shown_peak &= ~(np.fmax.accumulate(np.where(held_back, power, np.nan)) >= AT_LIMIT * highest)
        step_peaks = np.fmax.accumulate(_by_step(hours, np.nan_to_num(power)), axis=1)

        recent = evidence.where(hours >= since_hour)
        return cls(
            first_step=int(-(-recent.hours[0] // STEP_H)) if len(recent.hours) else 0,
            beliefs=_filtered(recent),
            first_hour=int(hours[0]) if len(hours) else 0,
            at_least=step_peaks.ravel()[_places(hours)].clip(0, 1),
            at_most=np.where(has_shown_peak, highest / _USUAL_PLATEAU, 1),
        )

    def quantiles(self, issue_hours: Ints, horizons_h: Ints, levels: Floats) -> Floats:
        """Cases by `levels`, whose middle one is the median. A farm that may well be whole is wholly so."""
        steps = np.minimum(issue_hours // STEP_H - self.first_step, len(self.beliefs) - 1).clip(-1) + 1
        # Most cases share their belief and how far it is carried ahead.
        n_beliefs = len(self.beliefs) + 1
        keys, positions = np.unique(-(-horizons_h // STEP_H) * n_beliefs + steps, return_inverse=True)
        steps_ahead, steps = np.divmod(keys, n_beliefs)
        beliefs = np.vstack([FIRST_BELIEF, self.beliefs])[steps]
        places = (issue_hours - self.first_hour + 1).clip(0, len(self.at_least))
        at_least = np.append(0, self.at_least)[places, None]
        at_most = np.append(1, self.at_most)[places, None]

        def quantiles_of(beliefs: Floats, levels: Floats) -> Floats:
            # The ceiling binds the median, and the rest only in proportion: turbines may join tomorrow.
            values = np.column_stack([_quantile(beliefs, level) for level in levels])[positions]
            ceiling = at_most * np.where(levels > 0.5, 1 + _ROOM_ABOVE_PEAK * (levels - 0.5), 1)
            return np.asarray(np.maximum(np.minimum(values, ceiling), _proved(at_least)))

        is_whole = quantiles_of(beliefs, np.array([_DOUBT_UNTIL])) >= _WHOLE_FROM
        for n_steps in np.unique(steps_ahead):
            rows = steps_ahead == n_steps
            beliefs[rows] = beliefs[rows] @ np.linalg.matrix_power(TRANSITIONS, n_steps)
        return np.where(is_whole, 1.0, quantiles_of(beliefs, levels).clip(0, 1))


def _places(hours: Ints) -> Ints:
    """Of consecutive hours, counted from the start of the first one's step. A step ends at a multiple of its length."""
    return np.asarray(np.arange(len(hours)) + (hours[:1] - 1) % STEP_H)


def _by_step(hours: Ints, values: Floats) -> Floats:
    """Steps by their hours, with NaN beyond either end."""
    places = _places(hours)
    steps = np.full((places.max(initial=-1) // STEP_H + 1, STEP_H), np.nan)
    steps.flat[places] = values
    return steps


def _filtered(evidence: Evidence) -> Floats:
    hours, power, speed_ms, held_back, aside = evidence
    is_telling = np.isfinite(power + speed_ms) & ~aside

    def mean(values: Floats) -> Floats:
        return known_mean(_by_step(hours, np.where(is_telling, values, np.nan)))

    return filter_levels(
        power=mean(power),
        peak=np.fmax.reduce(_by_step(hours, power), axis=1),
        speed_ms=mean(speed_ms),
        held_back=mean(held_back.astype(float)) > 0,
        aside=np.nansum(_by_step(hours, aside.astype(float)), axis=1) > 0,
    )


def _proved(power: Floats) -> Floats:
    """A meter's noise at a stopped farm proves nothing."""
    return np.where(power > METER_NOISE, np.maximum(power, LEVELS[1]), 0)


def _quantile(beliefs: Floats, level: float) -> Floats:
    """Each level's chance is spread over the band that reaches half way to its neighbours."""
    below = beliefs.cumsum(axis=1)
    places = (below < level).sum(axis=1).clip(max=len(LEVELS) - 1)
    rows = np.arange(len(beliefs))
    along = 1 - (below[rows, places] - level) / np.maximum(beliefs[rows, places], 1e-12)
    return np.asarray(LEVELS[places] * (LEVELS[-1] / LEVELS[-2]) ** (along.clip(0, 1) - 0.5))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A farm's estimated available capacity, by hour. It is worked out when it is first asked for, and only once.

    Each hour's estimate uses only what was known by then. If an outage is reported late, earlier hours are estimated
    again for the forecasts that are issued after that report.
    """

    farm: History
    fleet: Mapping[str, History] = field(repr=False)
    """Its neighbours' power stands in for wind at a farm that has none."""
    since_hour: int
    """The filter starts here. Earlier hours count as stated, or else as whole."""

    @lazy
    def _revisions(self) -> dict[int, "_Revision"]:
        """By the first issue hour that each one serves."""
        speed_ms = _wind_speed_ms(self.farm, self.fleet, self.since_hour)
        late_hours = sorted({max(hour, self.since_hour) for hour in self.farm.plan.late_hours})
        revisions = {}
        for first_hour, end_hour in pairwise([LONG_AGO, *late_hours, FAR_AHEAD]):
            past = self.farm.between(end_hour=end_hour)
            filtered_from = max(self.since_hour, first_hour - REMEMBERED_H)
            revisions[first_hour] = _Revision.of(past, speed_ms[: len(past.hours)], first_hour, filtered_from)
        return revisions

    @lazy
    def by_hour(self) -> Floats:
        """The likeliest share of the nameplate that ran in each of the farm's hours, by the readings up to its own."""
        hours = self.farm.hours
        return self._available(hours, np.zeros_like(hours), np.array([0.5]), delay_h=0)[:, 0]

    def available(self, issue_hours: Ints, horizons_h: Ints, levels: Floats) -> Floats:
        """Cases by `levels`: the turbines that will run at the valid time, as a share of the nameplate."""
        return self._available(issue_hours, horizons_h, levels, self.farm.reading_delay_h)

    def _available(self, issue_hours: Ints, horizons_h: Ints, levels: Floats, delay_h: int) -> Floats:
        available = np.empty((len(issue_hours), len(levels)))
        revisions = list(self._revisions.values())
        places = np.searchsorted(list(self._revisions), issue_hours, side="right") - 1
        for place in np.unique(places):
            rows = places == place
            available[rows] = revisions[place].available(issue_hours[rows], horizons_h[rows], levels, delay_h)
        return available


@dataclass(frozen=True)
class _Revision:
    """The estimate under the plan as it stood at one time.

    Hours with a stated capacity and hours without are filtered apart, as their power is a share of different things.
    """

    plan: Plan
    of_nameplate: Running
    of_stated: Running
    unstated_hours: Ints

    @classmethod
    def of(cls, farm: History, speed_ms: Floats, known_hour: int, since_hour: int) -> Self:
        known_hours = farm.hours.clip(known_hour)
        stated = farm.plan.stated(TURBINES, known_hours, farm.hours)
        is_stated = np.isfinite(stated)
        power = farm.readings["power"]
        of_nameplate = Evidence(farm.hours, power, speed_ms, is_held_back(farm, known_hours), aside=is_stated)
        of_stated = of_nameplate._replace(power=power / np.where(stated > 0, stated, np.nan), aside=~is_stated)
        return cls(
            plan=farm.plan,
            of_nameplate=Running.of(of_nameplate, since_hour),
            of_stated=Running.of(of_stated.where(is_stated.cumsum() > 0), since_hour),
            unstated_hours=np.append(LONG_AGO, farm.hours[~is_stated & np.isfinite(power)]),
        )

    def available(self, issue_hours: Ints, horizons_h: Ints, levels: Floats, delay_h: int) -> Floats:
        valid_hours = issue_hours + horizons_h
        read_hours = issue_hours - delay_h
        stated = self.plan.stated(TURBINES, issue_hours, valid_hours)[:, None]
        untold = self.of_nameplate.quantiles(read_hours, horizons_h + delay_h, levels)
        if np.isnan(stated).all():
            return untold
        told = stated * self.of_stated.quantiles(read_hours, horizons_h + delay_h, levels)
        # A temporary outage, as for maintenance, never raises the estimate of installed capacity.
        is_passing = np.isnan(self.plan.open_ended().stated(TURBINES, issue_hours, valid_hours))
        last_unstated = self.unstated_hours[np.searchsorted(self.unstated_hours, read_hours, side="right") - 1]
        is_bound = is_passing & (read_hours - last_unstated <= _STILL_UNSTATED_H) & (untold[:, len(levels) // 2] > 0)
        return np.where(np.isnan(stated), untold, np.where(is_bound[:, None], np.minimum(told, untold), told))
