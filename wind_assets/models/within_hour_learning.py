"""Learning the models within the hour, from the errors that a source model makes at farms with fine readings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wind_assets.core.arrays import Flags, Floats, Ints, sample_rows
from wind_assets.core.hours import HOUR_S, QUARTER_S
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFarms, histories_of, prepare_farms, shares_of
from wind_assets.models.features.cases import Cases
from wind_assets.models.model import Model
from wind_assets.models.site.site import Site
from wind_assets.models.within_hour import WithinHour
from wind_assets.models.within_hour.latest import latest_of
from wind_assets.models.within_hour.nowcast import Latest, Nowcast
from wind_assets.models.within_hour.spans import HOURS_FADE, N_HOURS, Quarters, corrected_hours, of_hours

_ISSUE_HOURS = 6000
"""The simulated fleet makes up what the pool lacks of these."""
_NEXT_HOURS = 18_000
"""Further issue hours of the pool, for the next hour alone, where there is most to gain."""
_MOST_FARMS = 24
_SIMULATED_DAYS = 60
_SITE_DAYS = 30
_HORIZON_H = int(HOURS_FADE.end_h)
_LATE_SHARE = 0.2
_WINDLESS_SHARE = 0.25
_HELD_OUT_EVERY_DAYS = 5


class _Lesson(NamedTuple):
    """One farm's hourly forecasts, as issues by horizons by quantiles."""

    farm: History
    fleet: dict[str, History]
    issue_hours: Ints
    hourly: Floats
    cases: Cases


class _Spans(NamedTuple):
    latest: Latest
    base: Floats
    actual: Floats
    held_out: Flags


def learn_within_hour(source: Model, pool: PreparedFarms, seed: int) -> WithinHour:
    rng = np.random.default_rng(seed)
    real = _lessons(source, pool, _ISSUE_HOURS, rng)
    n_lacking = _ISSUE_HOURS - sum(len(lesson.issue_hours) for lesson in real)
    lessons = real + (_lessons(source, _simulated_farms(seed), n_lacking, rng) if n_lacking > 0 else [])

    of_each_hour = [_hours(lesson, rng) for lesson in lessons]
    of_next_hours = [] if n_lacking else [_hours(one, rng) for one in _lessons(source, pool, _NEXT_HOURS, rng, 1)]
    hours = _learned(of_each_hour + of_next_hours, seed)
    of_each_quarter = []
    for lesson, spans in zip(lessons, of_each_hour, strict=True):
        hourly = corrected_hours(hours, spans.latest, spans.base).reshape(lesson.hourly.shape)
        of_each_quarter.append(_quarters(lesson._replace(hourly=hourly), rng))
    return WithinHour(hours, _learned(of_each_quarter, seed))


def _simulated_farms(seed: int) -> PreparedFarms:
    """Others than a source model may have learned from. Some have no weather forecast, or are partly built."""
    from wind_assets.simulation.swings import with_fine_readings
    from wind_assets.simulation.varied_fleet import varied_fleet

    rng = np.random.default_rng(seed)
    farms = varied_fleet(_MOST_FARMS, seed + 1, days=_SIMULATED_DAYS).histories
    farms |= {farm_id: replace(farms[farm_id], providers=()) for farm_id in list(farms)[::3]}
    for farm in list(farms.values())[::4]:
        farms[farm.farm_id] = farm.with_capacity(farm.capacity_mw / rng.uniform(0.05, 0.5))
    return prepare_farms({farm_id: with_fine_readings(rng, farm) for farm_id, farm in farms.items()})


def _lessons(
    source: Model, pool: PreparedFarms, n_hours: int, rng: np.random.Generator, horizon_h: int = _HORIZON_H
) -> list[_Lesson]:
    """From so many issue hours, shared evenly among the farms that have the most."""
    fleet = histories_of(pool)
    hours = {
        farm_id: np.intersect1d(farm.fine.hours, farm.power_hours)
        for farm_id, farm in fleet.items()
        if farm.fine and farm.reading_delay_h <= 1
    }
    farm_ids = sorted(filter(lambda one: len(hours[one]) >= 24, hours), key=lambda one: len(hours[one]))[-_MOST_FARMS:]
    for n_left, farm_id in zip(range(len(farm_ids), 0, -1), farm_ids, strict=True):
        hours[farm_id] = hours[farm_id][sample_rows(len(hours[farm_id]), n_hours // n_left, rng)]
        n_hours -= len(hours[farm_id])
    shares = shares_of(pool, pool) if farm_ids else {}

    def lesson(farm_id: str) -> _Lesson:
        issue_hours = hours[farm_id]
        young = source.prior.rules.usable(shares[farm_id].between(int(issue_hours[-1]) - 24 * _SITE_DAYS))
        young = young.between(end_hour=int(issue_hours[-1]))
        model = replace(source, site=Site.fit(source.prior, young, shares))
        origins = np.meshgrid(issue_hours, np.arange(1, horizon_h + 1), indexing="ij")
        cases = model.cases(pool[farm_id], pool, *(one.ravel() for one in origins))
        hourly = model.predict(cases).reshape(*origins[0].shape, -1)
        return _Lesson(fleet[farm_id], fleet, issue_hours, hourly, cases)

    return parallel_map(lesson, farm_ids)


def _latest(lesson: _Lesson, issue_s: Ints, rng: np.random.Generator) -> Latest:
    """Some readings are made late and some lose their wind, as they will at other farms."""
    late_s = rng.integers(0, HOUR_S, len(issue_s)) * (rng.random(len(issue_s)) < _LATE_SHARE)
    latest = latest_of([lesson.farm], lesson.fleet, issue_s - late_s)[lesson.farm.farm_id]
    is_windless = rng.random(len(issue_s)) < _WINDLESS_SHARE
    wind = {name: np.where(is_windless, np.nan, values) for name, values in latest.items() if name.endswith("_ms")}
    return latest | wind | {"age_h": latest["age_h"] + late_s / HOUR_S}


def _hours(lesson: _Lesson, rng: np.random.Generator) -> _Spans:
    by_issue = _latest(lesson, HOUR_S * lesson.issue_hours, rng)
    by_case = {name: values.repeat(lesson.hourly.shape[1]) for name, values in by_issue.items()}
    latest = of_hours(lesson.farm, by_case, lesson.cases)
    issue_hours = lesson.cases["issue_hour"].to_numpy()
    actual = lesson.farm.at("power", issue_hours + lesson.cases["horizon_h"].to_numpy())
    return _Spans(latest, lesson.hourly.reshape(len(actual), -1), actual, _is_held_out(issue_hours))


def _quarters(lesson: _Lesson, rng: np.random.Generator) -> _Spans:
    """Far leads are much alike, so most of them are left out."""
    farm = lesson.farm
    assert farm.fine
    issue_s = HOUR_S * lesson.issue_hours + QUARTER_S * rng.integers(0, 4, len(lesson.issue_hours))
    speed_ms = lesson.cases["speed_ms"].to_numpy(float).reshape(len(issue_s), -1)[:, :N_HOURS]
    quarters = Quarters.of(farm, _latest(lesson, issue_s, rng), issue_s, lesson.hourly[:, :N_HOURS], speed_ms)
    actual = farm.fine.mean(quarters.end_s - QUARTER_S, quarters.end_s)
    actual[rng.random(len(actual)) > 0.6 / np.sqrt(quarters.latest["lead_h"])] = np.nan
    return _Spans(quarters.latest, quarters.base, actual, _is_held_out(quarters.issue_s // HOUR_S))


def _is_held_out(issue_hours: Ints) -> Flags:
    return np.asarray(issue_hours // 24 % _HELD_OUT_EVERY_DAYS == 0)


def _learned(parts: Sequence[_Spans], seed: int) -> Nowcast:
    latest = {name: np.concatenate([part.latest[name] for part in parts]) for name in parts[0].latest}
    base, actual, held_out = (np.concatenate(arrays) for arrays in list(zip(*parts, strict=True))[1:])
    return Nowcast.learn(latest, base, actual.clip(0, 1), held_out, seed)
