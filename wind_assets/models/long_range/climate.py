"""A farm's climate by season: the distribution of its power, and that of the power which its weather promises."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from wind_assets.core.arrays import Floats, Ints
from wind_assets.storable import Storable

_SCORES = np.linspace(-3, 3, 25)
_SLICES = np.diff(ndtr((_SCORES[1:] + _SCORES[:-1]) / 2), prepend=0, append=1)
"""The probability that each score stands for."""
_YEAR_H = 8_766
_N_SEASONS = 12
_SEASON_STD_H = 40 * 24
_DAYS_WORTH_THE_POOL = 60
_MOST_DAYS_OF_OTHER_SEASONS = 60
_OTHER_SEASONS_COUNT = 0.5
_PROMISE_PER_MS = 0.005


def promise_of(expected_power: Floats, speed_ms: Floats) -> Floats:
    """The power that a forecast wind implies. It goes on rising where the curve is flat, so that no winds tie."""
    return expected_power + _PROMISE_PER_MS * speed_ms


class Record(NamedTuple):
    """Some past hours. `promise` and `speed_ms` are of their weather forecasts, and NaN where they had none."""

    hours: Ints
    power: Floats
    promise: Floats
    speed_ms: Floats


@dataclass(frozen=True)
class Climate(Storable):
    """Quantiles of power and of `promise_of`, each as seasons by normal scores."""

    power: Floats
    promise: Floats
    speed_mean_ms: float = 8.0
    speed_std_ms: float = 3.5

    @classmethod
    def of(cls, record: Record, prior: Self | None = None) -> Self:
        """Each season leans on the other seasons, and on the `prior`, as far as it has few days of its own."""
        has_weather = np.isfinite(record.promise)
        power = _by_season(record.hours, record.power, prior.power if prior else None)
        usual_promise = prior.promise if prior else None
        if not has_weather.any():  # power itself then shows what the weather would have promised
            promise = _by_season(record.hours, promise_of(record.power, 4 + 9 * record.power), usual_promise)
            return replace(prior, power=power, promise=promise) if prior else cls(power, promise)
        hours, speed_ms = record.hours[has_weather], record.speed_ms[has_weather]
        usual = prior or cls(power, power)
        trust = _days(hours) / (_days(hours) + _DAYS_WORTH_THE_POOL)
        return cls(
            power=power,
            promise=_by_season(hours, record.promise[has_weather], usual_promise),
            speed_mean_ms=float(trust * speed_ms.mean() + (1 - trust) * usual.speed_mean_ms),
            speed_std_ms=float(trust * speed_ms.std() + (1 - trust) * usual.speed_std_ms),
        )

    def without_seasons(self) -> Self:
        power, promise = (np.tile(table.mean(axis=0), (_N_SEASONS, 1)) for table in (self.power, self.promise))
        return replace(self, power=power, promise=promise)

    def towards(self, other: "Climate", share: float) -> Self:
        power = self.power + share * (other.power - self.power)
        return replace(self, power=power, promise=self.promise + share * (other.promise - self.promise))

    def score_of(self, promise: Floats, hours: Ints) -> Floats:
        """How unusual each promise is in its season, as a normal score."""
        table = _at(self.promise, hours)
        places = ((table < promise[:, None]).sum(axis=1) - 1).clip(0, len(_SCORES) - 2)[:, None]
        low, high = (np.take_along_axis(table, places + step, axis=1)[:, 0] for step in (0, 1))
        along = ((promise - low) / np.maximum(high - low, 1e-9)).clip(0, 1)
        return np.asarray(np.interp(places[:, 0] + along, np.arange(len(_SCORES)), _SCORES))

    def power_in(self, hours: Ints) -> Floats:
        """A row for each hour, for `power_at`."""
        return _at(self.power, hours)


def power_at(rows: Floats, scores: Floats) -> Floats:
    """Cases by levels, from the cases' rows of `Climate.power_in` and their normal scores at those levels."""
    places = ((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])).clip(0, len(_SCORES) - 1.001)
    low, high = (np.take_along_axis(rows, places.astype(int) + step, axis=1) for step in (0, 1))
    return np.asarray(low + places % 1 * (high - low))


def _at(table: Floats, hours: Ints) -> Floats:
    seasons, along = np.divmod(hours % _YEAR_H * _N_SEASONS / _YEAR_H, 1)
    seasons = seasons.astype(int)
    return np.asarray(table[seasons] + along[:, None] * (table[(seasons + 1) % _N_SEASONS] - table[seasons]))


def _days(hours: Ints) -> int:
    return len(np.unique(hours // 24))


def _by_season(hours: Ints, values: Floats, prior: Floats | None) -> Floats:
    order = np.argsort(values, kind="stable")  # so that each season's own sort has little left to do
    hours, values = hours[order], values[order]
    n_days = _days(hours)
    any_season = min(_OTHER_SEASONS_COUNT, _MOST_DAYS_OF_OTHER_SEASONS / n_days)
    seasons = []
    for season in range(_N_SEASONS):
        apart_h = (hours - season * _YEAR_H / _N_SEASONS + _YEAR_H / 2) % _YEAR_H - _YEAR_H / 2
        days = (any_season + (1 - any_season) * np.exp(-0.5 * (apart_h / _SEASON_STD_H) ** 2)) * n_days / len(hours)
        sample = values if prior is None else np.append(values, prior[season])
        days = days if prior is None else np.append(days, _DAYS_WORTH_THE_POOL * _SLICES)
        order = np.argsort(sample, kind="stable")
        levels = (days[order].cumsum() - days[order] / 2) / days.sum()
        seasons.append(np.interp(ndtr(_SCORES), levels, sample[order]))
    return np.stack(seasons)
