"""Finding the weather runs that are well formed and cannot be true: all zeros, a repeat, or in another unit.

A change of unit is found by a filter over a provider's runs, whose hidden state is the factor on the true wind. A real
storm changes the wind's shape as well as its level, and was foreseen by the run before, so it does not pass for one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wind_assets.core.arrays import Flags, Floats, Ints, known_mean, unit_length
from wind_assets.core.runtime import lazy
from wind_assets.fleet.history import LONG_AGO, WEATHER, History, WeatherRuns

_FACTORS = np.array([1, 2.1, 3.6, 10, 1 / 2.1, 1 / 3.6, 0.1])
"""Knots and miles an hour are too alike to tell apart."""
_LOG_FACTORS = np.log(_FACTORS)
_JUMPS = _LOG_FACTORS - _LOG_FACTORS[:, None]
_IS_SLIGHT = np.isin(_FACTORS, [2.1, 1 / 2.1])
_CHANGE_COSTS = np.where(_JUMPS == 0, 0, np.select([_FACTORS == 1, _IS_SLIGHT], [3.0, 10.0], 8.0))
"""From each factor to each. This and all other evidence is in nats."""
_SPEED = WEATHER.index("speed")
_NEAR_H = 96
"""Further ahead, sound runs differ too much to be held against each other."""
_LEAST_HOURS = 6
_LEAST_RUNS = 6
_DEAD_MS = 0.05
_CALM_MS = 1.0
"""Added to a speed before its logarithm is taken, so that a calm's ratios stay steady."""
_MOST_SCATTER = 0.35
_FASTEST_CLIMATE_MS = 16
_MOST_CLIMATE_EVIDENCE_A_DAY = 5
_LEAST_WIND_FOR_HALF_POWER_MS = 3.5


class Witness(NamedTuple):
    """Something that a provider's level is compared with."""

    jumps: Floats
    """For each run, by what logarithm its level has changed against the witness's. NaN where that cannot say."""
    std: float
    most_evidence: float
    can_clear: bool = True
    """A neighbour often has the same vendor, so its agreement proves nothing."""


def untrue_runs(farm: History, runs: WeatherRuns, neighbour: History | None) -> dict[int, str]:
    """The hours at which untrue runs of one of a farm's providers arrived, each with what is wrong with it."""
    is_near = runs.valid_hour - runs.known_hour <= _NEAR_H
    runs = runs if is_near.all() or not is_near.any() else runs.where(is_near)
    rows = _Rows(runs)
    verdicts = dict.fromkeys(rows.arrivals[rows.are_repeats()].tolist(), "repeat one run again and again")
    verdicts |= dict.fromkeys(rows.arrivals[rows.are_dead()].tolist(), "give no wind at all")
    if verdicts:
        rows = _Rows(runs.where(~np.isin(runs.known_hour, list(verdicts))))
    if len(rows.arrivals) >= _LEAST_RUNS:
        factors = _factors(rows, farm, neighbour)
        for hour, factor in zip(rows.arrivals[factors != 1].tolist(), factors[factors != 1], strict=True):
            verdicts[hour] = f"give about {factor:.2g} times the true wind, as if in another unit"
    return dict(sorted(verdicts.items()))


@dataclass(frozen=True)
class _Rows:
    """A provider's rows, with sums and means by run."""

    runs: WeatherRuns

    @lazy
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.runs.known_hour, prepend=LONG_AGO))

    @lazy
    def arrivals(self) -> Ints:
        return self.runs.known_hour[self.starts]

    @lazy
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.runs.known_hour))

    @lazy
    def speed_ms(self) -> Floats:
        return self.runs.values[:, _SPEED]

    @lazy
    def is_current(self) -> Flags:
        """The rows for which no later run has taken over, up to a day of them, so that each hour counts once."""
        places = np.arange(len(self.speed_ms)) - np.repeat(self.starts, self.sizes)
        intervals_h = np.diff(self.arrivals)
        return np.asarray(places < np.repeat(np.append(intervals_h, intervals_h[-1:]).clip(max=24), self.sizes))

    def sums(self, values: Floats | Flags) -> Floats:
        return np.add.reduceat(np.nan_to_num(values.astype(float)), self.starts)

    def are_dead(self) -> Flags:
        return np.asarray((self.sums(self.speed_ms > _DEAD_MS) == 0) & (self.sizes >= _LEAST_HOURS))

    def are_repeats(self) -> Flags:
        """The same winds as the run before, for other hours. A steady wind is no repeat until it has come thrice."""
        earlier = (np.arange(len(self.speed_ms)) - np.repeat(np.append(0, self.sizes[:-1]), self.sizes)).clip(0)
        is_same = (self.speed_ms == self.speed_ms[earlier]) & (self.runs.valid_hour != self.runs.valid_hour[earlier])
        repeats = (self.sums(~is_same) == 0) & (self.sizes >= _LEAST_HOURS)
        varies = (
            np.maximum.reduceat(self.speed_ms, self.starts) > np.minimum.reduceat(self.speed_ms, self.starts) + 1e-6
        )
        return np.asarray(repeats & (varies | np.append(False, repeats[:-1])))

    def leads_over(self, other_ms: Floats, least_correlation: float = 0.4) -> Floats:
        """The logarithm of each run's mean over another wind's, where the two have the same shape."""
        shared = np.isfinite(other_ms)
        n_hours = self.sums(shared)

        def mean(values: Floats) -> Floats:
            return self.sums(np.where(shared, values, 0)) / np.where(n_hours >= _LEAST_HOURS, n_hours, np.nan)

        own_mean_ms, other_mean_ms = mean(self.speed_ms) + _DEAD_MS, mean(other_ms) + _DEAD_MS
        own = self.speed_ms / np.repeat(own_mean_ms, self.sizes)
        other = other_ms / np.repeat(other_mean_ms, self.sizes)
        own, other = (values - np.repeat(mean(values), self.sizes) for values in (own, other))
        is_alike = mean(own * other) > least_correlation * np.sqrt(mean(own**2) * mean(other**2)) + 1e-9
        is_alike &= mean((own - other) ** 2) < _MOST_SCATTER**2
        return np.where(is_alike, np.log(own_mean_ms / other_mean_ms), np.nan)


def _witnesses(rows: _Rows, farm: History, neighbour: History | None) -> Iterator[Witness]:
    runs = rows.runs

    def changes(other_ms: Floats, least_correlation: float = 0.4) -> Floats:
        return np.diff(rows.leads_over(other_ms, least_correlation), prepend=np.nan)

    yield Witness(rows.leads_over(runs.newest(runs.known_hour - 1, runs.valid_hour, [_SPEED])[0]), 0.12, 16)
    yield Witness(changes(np.where(rows.is_current, farm.at("speed", runs.valid_hour), np.nan), 0), 0.3, 4)
    for other in farm.providers:
        if other.name != runs.name:
            yield Witness(changes(other.newest(runs.known_hour, runs.valid_hour, [_SPEED])[0]), 0.25, 3)
    if neighbour:
        yield Witness(changes(neighbour.weather(runs.known_hour, runs.valid_hour, ["speed"])["speed"]), 0.25, 4, False)


def _factors(rows: _Rows, farm: History, neighbour: History | None) -> Floats:
    """The likeliest factor of each run, by the runs up to it."""
    costs = np.tile(_CHANGE_COSTS, (len(rows.arrivals), 1, 1))
    for witness in _witnesses(rows, farm, neighbour):
        surprise = np.minimum(0.5 * ((witness.jumps[:, None, None] - _JUMPS) / witness.std) ** 2, witness.most_evidence)
        costs += np.nan_to_num(surprise if witness.can_clear else np.minimum(surprise, surprise[:, :1, :1]))
    days = rows.sums(rows.is_current)[:, None] / 24
    surprise = days * _climate_surprise(rows) + _power_surprise(rows, farm)
    # A mistral can double the wind for weeks, so it takes a sudden change to show a slight factor.
    surprise = np.where(_IS_SLIGHT, np.maximum(surprise, surprise[:, :1] - 0.3 * days), surprise)
    costs += (surprise + 0.1 * days * (_FACTORS != 1))[:, None]
    total = np.where(_FACTORS == 1, 0, _CHANGE_COSTS[0])
    states = []
    for cost in costs:
        total = (total[:, None] + cost).min(axis=0)
        states.append(total.argmin())
    return _FACTORS[states]


def _climate_surprise(rows: _Rows) -> Floats:
    """Runs by factors: how unusual a day of such true wind would be, against the provider's earliest runs."""
    means_ms = rows.sums(rows.is_current * rows.speed_ms) / rows.sums(rows.is_current)
    early_ms = means_ms[: max(len(means_ms) // 3, _LEAST_RUNS // 2)]
    if np.median(early_ms) > _FASTEST_CLIMATE_MS:  # it has been in km/h all along
        early_ms = early_ms / 3.6
    levels = np.log(early_ms + _CALM_MS)
    scores = (np.log(means_ms[:, None] / _FACTORS + _CALM_MS) - np.median(levels)) / max(levels.std(), 0.35)
    # A windy season lasts for weeks and a calm for days, so only what is far out counts.
    return np.asarray((0.5 * scores**2 - np.where(scores > 0, 2, 6)).clip(0, _MOST_CLIMATE_EVIDENCE_A_DAY))


def _power_surprise(rows: _Rows, farm: History) -> Floats:
    """High power proves a wind. Low power proves nothing, as the farm may be out of service."""
    is_high = rows.is_current & (farm.at("power", rows.runs.valid_hour) > 0.5)
    early_ms = rows.speed_ms[is_high & (rows.runs.known_hour <= rows.arrivals[len(rows.arrivals) // 3])]
    least_ms = 0.5 * min(np.median(early_ms), 12) if len(early_ms) >= 24 else _LEAST_WIND_FOR_HALF_POWER_MS
    hours = np.column_stack([rows.sums(is_high & (rows.speed_ms < least_ms * factor)) for factor in _FACTORS])
    # A forecast can simply miss a day's wind, so that counts less against it than a hit does for it.
    return np.asarray(np.minimum(0.5 * hours, np.where(_FACTORS > 1, 7, 3)))


def likest_neighbours(fleet: Mapping[str, History]) -> dict[str, History]:
    """For each farm that has one, the other farm whose forecast wind has lately been most like its own."""
    farms = [farm for farm in fleet.values() if farm.providers]
    if len(farms) < 2:
        return {}
    hours = max(runs.known_hour.max(initial=0) for farm in farms for runs in farm.providers) - np.arange(0, 60 * 24, 6)
    speeds_ms = np.stack([farm.weather(hours, hours, ["speed"])["speed"] for farm in farms])
    shapes = unit_length(np.nan_to_num(speeds_ms - known_mean(speeds_ms)[:, None]))
    likeness = shapes @ shapes.T - 2 * np.eye(len(farms))
    return {farm.farm_id: farms[row.argmax()] for farm, row in zip(farms, likeness, strict=True) if row.max() > 0.7}
