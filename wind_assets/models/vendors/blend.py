"""The vendors' forecasts as one, with quantiles. Nothing is stored: each day's blend is fitted on the days before."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from wind_assets.core.arrays import Flags, Floats, Ints, fill, known_mean
from wind_assets.fleet.availability import is_held_back
from wind_assets.fleet.history import History
from wind_assets.fleet.vendors import Said, said_by_vendors
from wind_assets.models.quantiles import MEDIAN, QUANTILES

REMEMBERED_H = 180 * 24
_HALF_LIFE_H = 60 * 24
_FIRST_HORIZONS_H = np.array([1, 7, 13, 25, 49, 121])
"""Of the bands that are fitted apart, each on what the vendors had said so many hours ahead."""
_HOURS_PER_INDEPENDENT_ERROR = 6
_DOUBT_OF_A_WEIGHT = 0.15
_DOUBT_OF_A_BIAS = 0.02
_ROUNDS = 6
_SMALL_ERROR = 0.01
_KNOTS = np.linspace(0, 1, 11)
_HOURS_WORTH_THE_USUAL_SPREAD = 48
_HOURS_WORTH_NO_BEND = 30 * 24
_LONGEST_MEMORY_H = 12


class Blended(NamedTuple):
    """For each case. Shares of the nameplate, and NaN where no vendor answers."""

    quantiles: Floats
    said: Said
    weights: Floats
    """Vendors by cases. They add up to 1."""


def blend_vendors(farm: History, issue_hours: Ints, horizons_h: Ints) -> Blended:
    """From the runs that were known at each issue hour, and the outcomes that were known when its UTC day began."""
    said = said_by_vendors(farm, issue_hours, issue_hours + horizons_h)
    quantiles = np.full((len(issue_hours), len(QUANTILES)), np.nan)
    weights = np.zeros(said.power.shape)
    outcomes = np.where(is_held_back(farm, farm.hours), np.nan, farm.readings["power"].clip(0, 1))
    read_hours = farm.last_power_hour(issue_hours)
    of_reading = said_by_vendors(farm, issue_hours, read_hours)
    reading = np.concatenate([[np.nan], outcomes]).take(read_hours - farm.first_hour + 1, mode="clip")
    reach_h = issue_hours + horizons_h - read_hours

    bands = _FIRST_HORIZONS_H[np.searchsorted(_FIRST_HORIZONS_H, horizons_h, side="right") - 1]
    past = {band: said_by_vendors(farm, farm.hours - band, farm.hours) for band in np.unique(bands)}
    keys = np.column_stack([bands, issue_hours // 24, np.isfinite(said.power).T])
    kinds, places = np.unique(keys, axis=0, return_inverse=True)
    for kind, (band, day, *flags) in enumerate(kinds):
        present = np.array(flags, bool)
        if present.any():
            rows = np.flatnonzero(places == kind)
            end = 24 * day + 1 - farm.reading_delay_h - farm.first_hour
            known = slice(max(end - REMEMBERED_H, 0), max(end, 0))
            blend = _Blend.fit(_inputs(past[band], present, known), outcomes[known], np.arange(-end, 0)[known])
            latest_error = reading[rows] - blend.point(_inputs(of_reading, present, rows))
            quantiles[rows] = blend(_inputs(said, present, rows), latest_error, reach_h[rows])
            weights[np.ix_(present, rows)] = blend.shares[:, None]
    return Blended(quantiles, said, weights)


def _inputs(said: Said, present: Flags, rows: Ints | slice) -> Floats:
    """Rows by each vendor's power and then its surroundings. The others' mean stands in for one that was silent."""
    parts = (values[:, rows][present] for values in (said.power, said.around))
    return np.vstack([fill(part, known_mean(part, axis=0)) for part in parts]).T


def _usual_offsets(point: Floats) -> Floats:
    """A day-ahead forecast's errors, for as long as the vendors have too few of their own."""
    return np.asarray(ndtri(QUANTILES) * (0.04 + 0.24 * np.sqrt(point * (1 - point)))[:, None])


@dataclass(frozen=True)
class _Blend:
    """The weights and the errors of some vendors, in one band of horizons."""

    weights: Floats
    bias: float = 0
    widths: Floats | None = None
    """The weights of `_causes_of_error`. None where there was no outcome to learn from."""
    errors: Floats | None = None
    """Knots by quantiles, in units of the expected error."""
    memory: Floats | None = None
    """The correlation of errors that lie 0, 1, 2 and more hours apart."""
    n_hours: int = 0

    @classmethod
    def fit(cls, inputs: Floats, outcomes: Floats, ages_h: Ints) -> Self:
        equal = np.full(inputs.shape[1], 1 / inputs.shape[1])
        known = np.isfinite(outcomes + inputs[:, 0])
        if known.sum() < 24:
            return cls(equal)
        freshness = 2.0 ** (ages_h[known] / _HALF_LIFE_H)
        line = cls(*_least_absolute(inputs[known], outcomes[known], freshness, equal))
        point = line.point(inputs)
        series = outcomes - point
        causes = _causes_of_error(inputs[known], point[known])
        widths = _none_below_0(causes, np.abs(series[known])) + 1e-3
        errors = _by_knot(series[known] / (causes @ widths), point[known], freshness)
        return cls(line.weights, line.bias, widths, errors, _memory(series), int(known.sum()))

    @property
    def shares(self) -> Floats:
        of_vendors = self.weights.reshape(2, -1).sum(axis=0) + 1e-9
        return np.asarray(of_vendors / of_vendors.sum())

    def point(self, inputs: Floats) -> Floats:
        return np.asarray(inputs @ self.weights + self.bias).clip(0, 1)

    def __call__(self, inputs: Floats, latest_error: Floats, reach_h: Ints) -> Floats:
        point = self.point(inputs)
        offsets = _usual_offsets(point)
        if self.widths is None or self.errors is None or self.memory is None:
            return np.asarray(point[:, None] + offsets).clip(0, 1)
        own = np.column_stack([np.interp(point, _KNOTS, column) for column in self.errors.T])
        own *= (_causes_of_error(inputs, point) @ self.widths)[:, None]
        bend = own[:, MEDIAN] * self.n_hours / (self.n_hours + _HOURS_WORTH_NO_BEND)
        trust = self.n_hours / (self.n_hours + _HOURS_WORTH_THE_USUAL_SPREAD)
        offsets = trust * (own - own[:, [MEDIAN]]) + (1 - trust) * offsets
        kept = np.where(np.isfinite(latest_error), trust * self.memory.take(reach_h, mode="clip"), 0)
        median = point + (1 - kept) * bend + kept * fill(latest_error, 0)
        return np.asarray(median[:, None] + np.sqrt(1 - kept**2)[:, None] * offsets).clip(0, 1)


def _least_absolute(inputs: Floats, outcomes: Floats, freshness: Floats, usual: Floats) -> tuple[Floats, float]:
    """The most probable weights, none below 0, and a bias, under Laplace errors. By reweighted least squares."""
    ones = np.ones(len(inputs))
    design = np.column_stack([inputs, ones, -ones])
    start = np.append(usual, [0, 0])
    prior = np.diag(1 / np.append(np.full(len(usual), _DOUBT_OF_A_WEIGHT), [_DOUBT_OF_A_BIAS] * 2) ** 2)
    fitted = start
    for _ in range(_ROUNDS):
        misses = np.maximum(np.abs(outcomes - design @ fitted), _SMALL_ERROR)
        weighted = design.T * (freshness / (misses * misses.mean() * _HOURS_PER_INDEPENDENT_ERROR))
        root = np.linalg.cholesky(weighted @ design + prior)
        fitted = _none_below_0(root.T, np.linalg.solve(root, weighted @ outcomes + prior @ start))
    return fitted[:-2], float(fitted[-2] - fitted[-1])


def _none_below_0(design: Floats, wanted: Floats) -> Floats:
    from scipy.optimize import nnls  # late, as most fleets have no vendor

    return np.asarray(nnls(design, wanted)[0])


def _causes_of_error(inputs: Floats, point: Floats) -> Floats:
    """Errors are largest where the power curve is steep, and where vendors or neighbouring hours disagree."""
    return np.column_stack([np.ones(len(point)), np.sqrt(point * (1 - point)), inputs.std(axis=1)])


def _by_knot(errors: Floats, point: Floats, freshness: Floats) -> Floats:
    """The quantiles of the errors that were made near each level of power."""
    order = np.argsort(errors)
    distances = np.abs(point[order] - _KNOTS[:, None])
    reach = np.quantile(distances, min(max(1 / 6, 100 / len(point)), 1), axis=1, keepdims=True) + 1e-6
    so_far = np.cumsum(freshness[order] * np.exp(-((distances / reach) ** 2)), axis=1)
    return np.stack([np.interp(QUANTILES * row[-1], row, errors[order]) for row in so_far])


def _memory(errors: Floats) -> Floats:
    size = np.nanmean(errors**2) + 1e-12
    products = (errors[lag_h:] * errors[:-lag_h] for lag_h in range(1, _LONGEST_MEMORY_H + 1))
    correlations = [np.nansum(one) / max(np.isfinite(one).sum(), 1) / size for one in products]
    return np.minimum.accumulate(np.clip([1, *correlations, 0], 0, 0.95))
