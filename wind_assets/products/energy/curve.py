"""How power follows a wind, by season and by regime: a logistic curve whose coefficients start from the fleet's."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import erfcx, expit, logit

from wind_assets.core.arrays import Flags, Floats, Ints, fill
from wind_assets.core.runtime import lazy
from wind_assets.products.energy.wind import N_REGIMES, Hourly, LongTermWind, smoothed

TERMS = {"plateau": 1, "level": 1, "slope": 1, "bends": 3, "spells": 3, "season": 4, "day": 2, "direction": 6}
TERMS |= {"regime": N_REGIMES}
"""The coefficients, by kind. The first is the logarithm of the highest power, and the rest add up inside the curve."""
KINDS = np.repeat(list(TERMS), list(TERMS.values()))
USUAL_SLOPE = 4.5
USUAL_PLATEAU = 0.93
USUAL_HALF_POWER_MS = 8.7
_BENDS = (-0.5, -0.1, 0.3)
_SPELLS_H = (4, 24, 240)
_YEAR_H = 8766
_MOST_HOURS = 4000
_HOURS_PER_INDEPENDENT_ERROR = 24
_ROUNDS = 5
GOLDEN = 0.6180339887
"""As a stride it spreads samples evenly, and keeps in step with neither the day nor the year."""


def by_kind(**values: float) -> Floats:
    return np.array([values.get(kind, 0.0) for kind in KINDS])


@dataclass(frozen=True, eq=False)
class Guide:
    """A series that a farm's power follows, as a speed, with the long-term wind that gives its direction and regime."""

    speed_ms: Hourly
    wind: LongTermWind

    @classmethod
    def of_power(cls, power: Hourly, wind: LongTermWind) -> Self:
        """Other farms' power, as the speed at which the usual curve gives it."""
        speed_ms = USUAL_HALF_POWER_MS * np.exp(logit(power.values.clip(0.002, 0.998)) / USUAL_SLOPE)
        return cls(Hourly(power.first_hour, speed_ms), wind)

    @lazy
    def _logs(self) -> Floats:
        """Hours by the logarithm of the speed, and by how far each longer spell lies above the one before."""
        speed_ms = self.speed_ms.values.clip(0.5)
        logs = np.log([speed_ms, *(smoothed(speed_ms, width_h) for width_h in _SPELLS_H)]) - np.log(USUAL_HALF_POWER_MS)
        return np.asarray(np.diff(logs, axis=0, prepend=0).T, np.float32, order="C")

    def terms(self, hours: Ints, log_gain: float) -> Floats:
        """Hours by all coefficients but the plateau. The hours lie within its span, and a missing one gives NaN."""
        logs = self._logs[hours - self.speed_ms.first_hour]
        speed = logs[:, :1] + log_gain
        bends = np.column_stack([np.minimum(speed - _BENDS[0], 0), *(np.maximum(speed - one, 0) for one in _BENDS[1:])])
        setting = _setting(self.wind).take(hours - self.wind.speed_ms.first_hour + 1, axis=0, mode="clip")
        return np.hstack([np.ones_like(speed), speed, bends, logs[:, 1:], setting], dtype=np.float32)


@lru_cache(maxsize=4)
def _setting(wind: LongTermWind) -> Floats:
    """The terms of time, direction and regime, with a row of zeros at either end for the hours beyond the series."""
    hours = wind.hours
    angles = [2 * np.pi * hours / period_h for period_h in (_YEAR_H, _YEAR_H / 2, 24)]
    angles += [harmonic * wind.direction_rad.values for harmonic in (1, 2, 3)]
    waves = [fill(part(angle), 0) for angle in angles for part in (np.sin, np.cos)]
    terms = np.column_stack([*waves, wind.regimes.values[:, None] == np.arange(N_REGIMES)]).astype(np.float32)
    return np.pad(terms, ((1, 1), (0, 0)))


class Record(NamedTuple):
    """A farm's power in normal running, and what it is known to have been at least where it was held back."""

    hours: Ints
    power: Floats
    at_least: Floats


@dataclass(frozen=True)
class Prior:
    """What is expected of a farm's coefficients before its power is seen."""

    mean: Floats
    spread: Floats


@dataclass(frozen=True)
class Curve:
    """A farm's power in normal running, as a share of its nameplate."""

    coefficients: Floats
    log_gain: float = 0
    """Of the speed, by the farm's design."""

    @classmethod
    def fit(cls, guide: Guide, record: Record, prior: Prior, log_gain: float = 0) -> Self:
        """The most probable one, by Gauss-Newton steps. Missing hours are passed over."""
        power = fill(record.power, record.at_least)
        known = np.flatnonzero(np.isfinite(power + guide.speed_ms.at(record.hours)))
        if not np.isfinite(record.power[known]).any():
            return cls(prior.mean, log_gain)
        stride = (np.arange(_MOST_HOURS) * GOLDEN % 1 * len(known)).astype(int)
        sample = known if len(known) <= _MOST_HOURS else known[stride]
        terms, is_floor = guide.terms(record.hours[sample], log_gain).astype(float), np.isnan(record.power[sample])
        precision = np.diag(prior.spread**-2.0)
        fitted = prior.mean
        for _ in range(_ROUNDS):
            share = expit(terms @ fitted[1:])
            expected = np.exp(fitted[0]) * share
            slopes = np.column_stack([expected, terms * (expected * (1 - share))[:, None]])
            misses, telling, variance = _misses(power[sample] - expected, is_floor)
            weight = len(known) / len(sample) / _HOURS_PER_INDEPENDENT_ERROR / variance
            pull = weight * slopes.T @ misses + precision @ (prior.mean - fitted)
            step = np.linalg.solve(weight * (slopes.T * telling) @ slopes + precision, pull)
            fitted = fitted + step / max(np.abs(terms @ step[1:]).mean(), 1)
        return cls(fitted, log_gain)

    def __call__(self, guide: Guide, hours: Ints) -> Floats:
        """NaN where the guide has no value."""
        power = np.full(len(hours), np.nan)
        known = np.isfinite(guide.speed_ms.at(hours))
        inner = guide.terms(hours[known], self.log_gain) @ self.coefficients[1:].astype(np.float32)
        power[known] = np.minimum(np.exp(self.coefficients[0]) * expit(inner), 1)
        return power


def _misses(gaps: Floats, is_floor: Flags) -> tuple[Floats, Floats, float]:
    """Each hour's expected error and how much it tells, and their variance. A floor counts as in Tobit regression.

    To leave curtailed hours out would keep only those in which the farm happened to make little.
    """
    variance = float(np.sum(np.where(is_floor, gaps.clip(0), gaps) ** 2) / max((~is_floor).sum(), 1)) + 1e-4
    scores = gaps[is_floor] / variance**0.5
    hazard = np.sqrt(2 / np.pi) / erfcx(scores.clip(-20) / np.sqrt(2))
    misses, telling = gaps.copy(), np.ones(len(gaps))
    misses[is_floor], telling[is_floor] = variance**0.5 * hazard, hazard * (hazard - scores)
    return misses, telling, variance
