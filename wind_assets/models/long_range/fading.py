"""How fast a weather forecast fades into the climate: what the simulated fleet teaches, and what outcomes correct."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.fleet.wind import HALF_SATURATED_H, forecast_correlation, textbook_power
from wind_assets.models.distribution import SCORES
from wind_assets.models.long_range.climate import Climate, Record, power_at, promise_of
from wind_assets.models.quantiles import SHORT_RANGE_H, pinball
from wind_assets.settings import LONGEST_HORIZON_H
from wind_assets.storable import Storable

_FACTORS = np.exp(np.linspace(-1.2, 1.2, 25))
_PRIOR_SD = {"site_error": 0.3, "half_saturated_h": 0.25, "stretch": 0.05}
"""Of the logarithm of each, between farms."""
_DAYS_PER_INDEPENDENT_ERROR = 1.5
_SPREAD_COUNTS = 0.5
_TEACHING_FARMS = 12
_CASES_PER_TEACHING_FARM = 500


class Trials(NamedTuple):
    """Past forecasts, with what followed them."""

    score: Floats
    """Of the forecast in the climate."""
    lead_h: Floats
    spread: Floats
    """The variance of an ensemble's members, as a share of the climate's. 0 where there is no ensemble."""
    climate: Floats
    """The rows of `Climate.power_in`."""
    actual: Floats
    hours: Ints


@dataclass(frozen=True)
class Fading(Storable):
    """The normal score of an outcome in the climate, given that of its forecast and the run's lead time."""

    site_error: float = 0.45
    """The error of a forecast for the next day at this site, in standard deviations of the climate."""
    half_saturated_h: float = HALF_SATURATED_H
    """The lead time at which the weather's error is half of what it would be with no skill."""
    stretch: float = 1.0
    """Of the intervals."""
    usual_spread: float = 0.7
    """An ensemble's variance, as a share of that which would match a usual weather model's error."""

    def skill(self, lead_h: Floats) -> Floats:
        """From 1 on the first day down to 0."""
        first_day = forecast_correlation(np.array(24.0), self.half_saturated_h)
        return np.minimum(forecast_correlation(lead_h, self.half_saturated_h) / first_day, 1)

    def scores(self, score: Floats, lead_h: Floats, spread: Floats) -> Floats:
        """Cases by `QUANTILES`. An ensemble's mean has faded already, by as much as its members usually spread."""
        usual = np.where(spread > 0, np.minimum(self.usual_spread * (1 - forecast_correlation(lead_h)), 0.9), 0)
        slope = np.sqrt(1 - min(self.site_error, 1) ** 2) * np.minimum(self.skill(lead_h) / (1 - usual), 1)
        variance = 1 - slope**2 * (1 - usual)
        variance += _SPREAD_COUNTS * slope**2 * (np.minimum(spread, 3 * usual) - usual)
        return np.asarray((slope * score)[:, None] + self.stretch * np.sqrt(variance)[:, None] * SCORES)

    def fitted(self, near: Trials, far: Trials) -> "Fading":
        """The first days show the site's own error, so a farm with no long runs keeps the rate that it was given."""
        fading = self._most_probable("site_error", near)
        has_ensemble = far.spread > 0
        if has_ensemble.any():
            needed = 1 - forecast_correlation(far.lead_h[has_ensemble])
            fading = replace(fading, usual_spread=float(far.spread[has_ensemble].sum() / needed.sum()))
        for name in ("half_saturated_h", "stretch"):
            fading = fading._most_probable(name, far)
        return fading

    def _most_probable(self, name: str, trials: Trials) -> "Fading":
        """With the value of one field that best suits both the trials and this fading, which is the prior."""
        n_errors = len(np.unique(trials.hours // 24)) / _DAYS_PER_INDEPENDENT_ERROR
        if not n_errors:
            return self

        def with_factor(factor: float) -> "Fading":
            return replace(self, **{name: float(factor * getattr(self, name))})

        def surprise(factor: float) -> float:
            scores = with_factor(factor).scores(trials.score, trials.lead_h, trials.spread)
            loss = pinball(trials.actual, power_at(trials.climate, scores)).mean()
            return float(2 * n_errors * np.log(loss + 1e-9) + 0.5 * (np.log(factor) / _PRIOR_SD[name]) ** 2)

        return with_factor(min(_FACTORS ** (_PRIOR_SD[name] / 0.3), key=surprise))


def stacked(parts: list[Trials]) -> Trials:
    return Trials(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def trials_of(climate: Climate, record: Record, lead_h: Floats, spread_ms: Floats) -> Trials:
    """Of those hours that have both a forecast and an outcome."""
    known = np.isfinite(record.promise + record.power)
    hours = record.hours[known]
    score = climate.score_of(record.promise[known], hours)
    spread = (fill(spread_ms[known], 0) / climate.speed_std_ms) ** 2
    return Trials(score, lead_h[known], spread, climate.power_in(hours), record.power[known], hours)


@cache
def simulated_fading(seed: int) -> Fading:
    """From simulated farms whose runs reach ten days. Their own site errors say nothing of a real farm's."""
    from wind_assets.simulation.varied_fleet import varied_fleet  # late, as most nights learn no source

    rng = np.random.default_rng(seed)
    near: list[Trials] = []
    far: list[Trials] = []
    for farm in varied_fleet(_TEACHING_FARMS, seed, LONGEST_HORIZON_H).histories.values():
        hours = rng.choice(farm.power_hours, _CASES_PER_TEACHING_FARM)
        climate = None
        for trials, span_h in ((near, (1, SHORT_RANGE_H)), (far, (SHORT_RANGE_H, LONGEST_HORIZON_H))):
            weather = farm.weather(hours - rng.integers(*span_h, len(hours)), hours)
            speed_ms = weather["speed"]
            record = Record(hours, farm.at("power", hours), promise_of(textbook_power(speed_ms), speed_ms), speed_ms)
            climate = climate or Climate.of(record).without_seasons()
            trials.append(trials_of(climate, record, weather["lead_h"], np.zeros(len(hours))))
    return Fading(half_saturated_h=Fading().fitted(stacked(near), stacked(far)).half_saturated_h)
