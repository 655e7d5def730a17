"""Power curves: the fleet's, a farm's own as a cautious bending of it, and the hours that they are fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from wind_assets.core.arrays import Floats, Ints
from wind_assets.fleet.history import History
from wind_assets.fleet.quality import misleading_hours
from wind_assets.fleet.wind import textbook_power
from wind_assets.storable import Storable

REMEMBERED_HOURS = 2 * 8760
_MAX_FITTED_HOURS = 3_607
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_SPEEDS_MS = np.arange(0, 40.01, 0.25)
_SHAPE_KNOTS = np.linspace(0, 1, 6)
_SHAPE_PRIOR_SD = np.array([0.1, *[0.03] * len(_SHAPE_KNOTS)])
_HOURS_PER_INDEPENDENT_ERROR = 6
_STEPS = 8


def fitting_hours(farm: History) -> Ints:
    """Of a long history, an even sample is as good as all of it for so few weights.

    An hour's rank depends on that hour alone, so new days change little of the sample, and so of the site.
    """
    hours = farm.power_hours[-REMEMBERED_HOURS:]
    ranks = hours * _GOLDEN_RATIO % 1
    return np.sort(hours[np.argsort(ranks)[:_MAX_FITTED_HOURS]])


def sound_power(farm: History, hours: Ints) -> Floats:
    """Power at some hours, missing where it would teach a wrong curve."""
    recent = farm.between(hours.min(initial=farm.first_hour + len(farm.hours)))
    return recent.without_power(misleading_hours(recent)).at("power", hours)


@dataclass(frozen=True)
class FleetCurve(Storable):
    """Median power by wind speed, rising and smooth. Storm shutdowns are `storms`' to add.

    With no wind to learn from it is the textbook's, through which power still implies a speed.
    """

    power: Floats

    @classmethod
    def fit(cls, speed_ms: Floats, power: Floats) -> Self:
        known = pd.DataFrame({"speed_ms": speed_ms, "power": power}).dropna()
        bins = known.groupby(known["speed_ms"].to_numpy() // 0.5)
        medians = bins.median()[bins.size() >= min(10, bins.size().max())]
        if medians.empty:
            return cls(textbook_power(_SPEEDS_MS))
        rising = np.interp(_SPEEDS_MS, medians["speed_ms"], medians["power"].cummax())
        # Beyond the fastest wind that was seen, power still has as far to rise as the textbook's has.
        textbook = textbook_power(_SPEEDS_MS)
        risen = np.interp(medians["speed_ms"].max(), _SPEEDS_MS, textbook)
        rising += (textbook - risen).clip(0) * max(textbook[-1] - rising[-1], 0) / max(textbook[-1] - risen, 0.01)
        return cls(gaussian_filter1d(rising, 1.0, mode="nearest"))

    def __call__(self, speed_ms: Floats) -> Floats:
        return np.asarray(np.interp(speed_ms, _SPEEDS_MS, self.power))

    def in_wind_stronger_by(self, factor: float) -> Self:
        return replace(self, power=self(factor * _SPEEDS_MS))

    def towards(self, other: "FleetCurve", share: float) -> Self:
        return replace(self, power=self.power + share * (other.power - self.power))


class Term(NamedTuple):
    """Something that may explain a farm's departure from the wind speed, and how large its weight may be."""

    values_ms: Floats
    prior_sd: float


@dataclass(frozen=True)
class CurveInputs:
    """A wind speed for each case, and the terms by which a site may depart from it."""

    speed_ms: Floats
    terms_ms: Floats
    """Cases by terms. One that is unknown is 0."""
    prior_sd: Floats

    @classmethod
    def of(cls, speed_ms: Floats, terms: Sequence[Term]) -> Self:
        terms_ms = np.nan_to_num(np.column_stack([term.values_ms for term in terms]))
        return cls(speed_ms, terms_ms, np.array([term.prior_sd for term in terms]))


def terrain_terms(speed_ms: Floats, angle_rad: Floats, hours: Ints) -> list[Term]:
    """A site speeds the wind up or slows it: overall, by direction and by time of day."""
    day_rad = 2 * np.pi * (hours % 24) / 24
    terms = [Term(speed_ms, prior_sd=0.1), Term(speed_ms * 0 + 1, prior_sd=0.5)]
    for wave in (np.sin, np.cos):
        for harmonic in (1, 2, 3, 4):
            terms.append(Term(speed_ms * wave(harmonic * angle_rad), prior_sd=0.05 / harmonic**0.5))
        for harmonic in (1, 2):
            terms.append(Term(speed_ms * wave(harmonic * day_rad), prior_sd=0.02))
    return terms


@dataclass(frozen=True)
class SiteCurve(Storable):
    """The fleet's curve at an effective speed, plus a change of shape. With no data it is the fleet's curve."""

    fleet: FleetCurve
    weights: Floats
    """Of the wind's terms, and then of the shape's."""

    @classmethod
    def fit(cls, fleet: FleetCurve, wind: CurveInputs, power: Floats) -> Self:
        """The most probable curve under absolute errors, by Gauss-Newton steps."""
        known = np.isfinite(wind.speed_ms + power)
        wind = CurveInputs(wind.speed_ms[known], wind.terms_ms[known], wind.prior_sd)
        power = power[known]
        prior_sd = cls.prior_sd(wind)
        curve = cls(fleet, np.zeros(len(prior_sd)))
        for _ in range(_STEPS if len(power) else 0):
            jacobian = curve.sensitivities(wind)
            residual = power - curve.at_speed(curve.effective_speed_ms(wind))
            weights = robust_ridge_step(jacobian, residual, curve.weights, prior_sd, _HOURS_PER_INDEPENDENT_ERROR)
            curve = cls(fleet, weights)
        return curve

    @staticmethod
    def prior_sd(wind: CurveInputs) -> Floats:
        """How far each weight differs between sites."""
        return np.concatenate([wind.prior_sd, _SHAPE_PRIOR_SD])

    def sensitivities(self, wind: CurveInputs) -> Floats:
        """Cases by weights: how much power changes with each."""
        speed_ms = self.effective_speed_ms(wind)
        slope = self.at_speed(speed_ms + 0.5) - self.at_speed(speed_ms - 0.5)
        return np.column_stack([slope[:, None] * wind.terms_ms, _shape_terms(self.fleet(speed_ms))])

    def moved_by(self, steps: Floats, wind: CurveInputs) -> Floats:
        """The power of each case, if the weights were moved by its own row of `steps`."""
        of_wind, of_shape = np.split(steps, [len(wind.prior_sd)], axis=1)
        speed_ms = self.effective_speed_ms(wind) + np.vecdot(wind.terms_ms, of_wind)
        return np.asarray(self.at_speed(speed_ms) + np.vecdot(_shape_terms(self.fleet(speed_ms)), of_shape)).clip(0, 1)

    def effective_speed_ms(self, wind: CurveInputs) -> Floats:
        return np.asarray(wind.speed_ms + wind.terms_ms @ self.weights[: len(wind.prior_sd)])

    def at_speed(self, speed_ms: Floats) -> Floats:
        power = self.fleet(speed_ms)
        gain, *bends = self.weights[-len(_SHAPE_PRIOR_SD) :]
        return np.asarray(power * (1 + gain) + np.interp(power, _SHAPE_KNOTS, bends)).clip(0, 1)

    def for_any_direction(self, speed_ms: Floats) -> Floats:
        """Power at a speed, with the site's overall speed-up but none by direction or hour."""
        return self.at_speed(speed_ms * (1 + self.weights[0]) + self.weights[1])

    def speed_for(self, power: Floats) -> Floats:
        """The inverse of the curve, which stays near its slope where the curve is flat."""
        curve = np.maximum.accumulate(self.at_speed(_SPEEDS_MS))
        return np.asarray(np.interp(power.clip(0.005, 0.99 * curve[-1]), curve, _SPEEDS_MS))


def _shape_terms(power: Floats) -> Floats:
    return np.column_stack([power, *(np.interp(power, _SHAPE_KNOTS, knot) for knot in np.eye(len(_SHAPE_KNOTS)))])


def robust_ridge_step(terms: Floats, residual: Floats, weights: Floats, prior_sd: Floats, redundancy: float) -> Floats:
    """One reweighted least-squares step towards the most probable weights under Laplace errors and a normal prior.

    `redundancy` is how many rows count as one independent error.
    """
    typical = max(float(np.abs(residual).mean()), 0.005)
    precision = 1 / (redundancy * typical * np.maximum(np.abs(residual), typical / 2))
    information = terms.T @ (precision[:, None] * terms) + np.diag(prior_sd**-2.0)
    return np.asarray(np.linalg.solve(information, terms.T @ (precision * (residual + terms @ weights))))
