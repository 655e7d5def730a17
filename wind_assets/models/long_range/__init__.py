"""Forecasts beyond the ensemble's first two days. They fade from the weather forecast into the season's climate.

The forecast wind is ranked in its climate, and power is expected at a rank that is nearer to the middle, and less
certain, the further ahead it lies. With no skill left, or no run that reaches so far, that is the climate itself.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints, fill, sample_rows
from wind_assets.fleet.history import ENSEMBLE_SPREAD
from wind_assets.models.distribution import SCORES
from wind_assets.models.features.cases import Cases, FarmContext, contexts_of
from wind_assets.models.long_range.climate import Climate, Record, power_at, promise_of
from wind_assets.models.long_range.fading import Fading, Trials, stacked, trials_of
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.models.site.curves import FleetCurve, SiteCurve
from wind_assets.settings import LONGEST_HORIZON_H
from wind_assets.storable import Storable

LONG_RANGE = "long_range"
_MOST_HOURS = 20_000
_MOST_TRIALS = 3_000


@dataclass(frozen=True)
class LongRange(Storable):
    """A climate, and the rate at which forecasts fade into it."""

    climate: Climate
    fading: Fading

    @classmethod
    def learn(cls, cases: Cases, fading: Fading, prior: Climate | None = None) -> Self:
        """From cases with their outcomes. Where their farms have long runs for those hours, these correct the rate."""
        rng = np.random.default_rng(0)
        cases = cases.iloc[sample_rows(len(cases), _MOST_HOURS, rng)]
        climate = Climate.of(_record_of(cases), prior)
        cases = cases[cases["x_expected_power"].notna()]
        cases = cases.iloc[sample_rows(len(cases), _MOST_TRIALS, rng)]
        if cases.empty:
            return cls(climate, fading)
        record = _record_of(cases)
        near = trials_of(climate, record, cases["x_lead_h"].to_numpy(float), np.zeros(len(cases)))
        far = [Trials(*(column[:0] for column in near))]  # type: ignore[arg-type]
        for place, context in enumerate(contexts_of(cases)):
            own = (cases["context"] == place).to_numpy()
            if own.any() and context.farm.longest_lead_h > SHORT_RANGE_H + 24:
                issue_hours = record.hours[own] - rng.integers(SHORT_RANGE_H, LONGEST_HORIZON_H, own.sum())
                far.append(_far_trials(climate, context, issue_hours, record.hours[own], record.power[own]))
        return cls(climate, fading.fitted(near, stacked(far)))

    def under(self, curve: SiteCurve, usual: FleetCurve) -> Self:
        """The same winds, under a site's power curve instead of the usual one."""
        speeds_ms = np.arange(0, 25, 0.25)
        gains = curve.for_any_direction(speeds_ms) - usual(speeds_ms)
        tables = (self.climate.power, self.climate.promise)
        power, promise = (np.sort(one + np.interp(one, usual(speeds_ms), gains)) for one in tables)
        return replace(self, climate=replace(self.climate, power=power.clip(0, 1), promise=promise))

    def adapt(self, cases: Cases) -> Self:
        return self.learn(cases, self.fading, self.climate) if len(cases) else self

    def predict(self, cases: Cases) -> Floats:
        """Cases of one farm by `QUANTILES`, as shares of its available capacity."""
        record = _record_of(cases)
        scores = np.tile(SCORES, (len(cases), 1))
        known = np.isfinite(record.promise)
        spread_ms = _spread_ms(contexts_of(cases)[0], cases["issue_hour"].to_numpy(), record.hours)
        trials = trials_of(self.climate, record, cases["x_lead_h"].to_numpy(float), spread_ms)
        scores[known] = self.fading.scores(trials.score, trials.lead_h, trials.spread)
        return power_at(self.climate.power_in(record.hours), scores).clip(0, 1)

    def expected_speed_ms(self, cases: Cases) -> Floats:
        """The forecast speed, faded likewise, so that a storm on the ninth day is not taken at its word."""
        departure_ms = cases["speed_ms"].to_numpy(float) - self.climate.speed_mean_ms
        skill = self.fading.skill(cases["x_lead_h"].to_numpy(float))
        return np.asarray(self.climate.speed_mean_ms + skill * departure_ms)


def _record_of(cases: Cases) -> Record:
    """Cases to forecast have no outcome, and get 0."""
    speed_ms = cases["x_forecast_speed_ms"].to_numpy(float)
    actual = cases["actual"].to_numpy() if "actual" in cases else np.zeros(len(cases))
    hours = cases["issue_hour"].to_numpy() + cases["horizon_h"].to_numpy()
    return Record(hours, actual, promise_of(cases["x_expected_power"].to_numpy(float), speed_ms), speed_ms)


def _spread_ms(context: FarmContext, issue_hours: Ints, hours: Ints) -> Floats:
    if not context.farm.weighed:
        return np.zeros(len(hours))
    return fill(context.farm.weather(issue_hours, hours, [ENSEMBLE_SPREAD])[ENSEMBLE_SPREAD], 0)


def _far_trials(climate: Climate, context: FarmContext, issue_hours: Ints, hours: Ints, power: Floats) -> Trials:
    weather = context.farm.weather(issue_hours, hours, ["speed", "lead_h"])
    promise = promise_of(context.expected_power(issue_hours, hours), weather["speed"])
    record = Record(hours, power, promise, weather["speed"])
    return trials_of(climate, record, weather["lead_h"], _spread_ms(context, issue_hours, hours))
