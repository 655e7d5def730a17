"""Combining the members' forecasts of one task, and stretching their intervals until they cover what they claim to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.targets import halves
from wind_assets.models.gating import Gate
from wind_assets.models.quantiles import MEDIAN, QUANTILES
from wind_assets.storable import Storable

_NOMINAL = 1 - 2 * QUANTILES[:MEDIAN]
_LEAST_OFFSET = 1e-3 * np.abs(QUANTILES - 0.5)
_CASES_WORTH_THE_FLEET = 30 * 24
ENSEMBLE = "ensemble"
_FOLD_H = 18


def _offsets(quantiles: Floats) -> Floats:
    """Distances from the median. None is zero, so that any interval can be stretched."""
    return np.asarray(np.sign(QUANTILES - 0.5) * (np.abs(quantiles - quantiles[:, [MEDIAN]]) + _LEAST_OFFSET))


@dataclass(frozen=True)
class Calibration(Storable):
    """The factors by which a forecast's central intervals are stretched, so that they cover their share."""

    stretch: Floats
    """One factor for each central interval, from the widest inwards."""

    @classmethod
    def fit(cls, quantiles: Floats, actual: Floats) -> Self:
        """Split conformal prediction, scoring a case by the stretch that would just have covered it."""
        offsets = _offsets(quantiles)
        error = (actual - quantiles[:, MEDIAN])[:, None]
        needed = np.maximum(error / offsets[:, :MEDIAN], error / offsets[:, :MEDIAN:-1])
        return cls(np.quantile(needed, _NOMINAL, axis=0).diagonal().clip(0.5, 3))

    def adapt(self, quantiles: Floats, actual: Floats) -> Self:
        """Move towards a farm's own stretch as far as its number of cases warrants."""
        trust = len(actual) / (len(actual) + _CASES_WORTH_THE_FLEET)
        return type(self)(self.stretch ** (1 - trust) * self.fit(quantiles, actual).stretch ** trust)

    def __call__(self, quantiles: Floats) -> Floats:
        offsets = _offsets(quantiles) * np.concatenate([self.stretch, [0], self.stretch[::-1]])
        return np.sort(quantiles[:, [MEDIAN]] + offsets, axis=1).clip(0, 1)


@dataclass(frozen=True)
class Blend(Storable):
    """One task's weights and calibrations. Medians and intervals are weighed apart, as skill at them differs."""

    median_gate: Gate
    interval_gate: Gate
    calibrations: dict[str, Calibration]

    @classmethod
    def fit(cls, cases: Cases, forecasts: Mapping[str, Floats]) -> Self:
        """Calibration sees each half of the cases through gates that were fitted on the other."""
        first, second = (cases.index.isin(half.index) for half in halves(cases, _FOLD_H))
        raw = {**forecasts, ENSEMBLE: np.empty((len(cases), len(QUANTILES)))}
        for fitted, seen in ((first, second), (second, first)):
            gated = cls._gated(cases[fitted], {name: values[fitted] for name, values in forecasts.items()})
            raw[ENSEMBLE][seen] = gated._with_blend(cases, forecasts)[ENSEMBLE][seen]
        actual = cases["actual"].to_numpy()
        calibrations = {name: Calibration.fit(values, actual) for name, values in raw.items()}
        return replace(cls._gated(cases, forecasts), calibrations=calibrations)

    @classmethod
    def _gated(cls, cases: Cases, forecasts: Mapping[str, Floats]) -> Self:
        stacked = np.stack(list(forecasts.values()))
        medians = stacked[..., [MEDIAN]]
        median_gate = Gate.fit(cases, medians, QUANTILES[[MEDIAN]])
        interval_gate = Gate.fit(cases, _recentred(stacked, median_gate.blend(cases, medians)), QUANTILES)
        return cls(median_gate, interval_gate, {})

    def adapt(self, cases: Cases, forecasts: Mapping[str, Floats]) -> Self:
        raw = self._with_blend(cases, forecasts)
        actual = cases["actual"].to_numpy()
        return replace(self, calibrations={name: self.calibrations[name].adapt(raw[name], actual) for name in raw})

    def __call__(self, cases: Cases, forecasts: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: self.calibrations[name](values) for name, values in self._with_blend(cases, forecasts).items()}

    def _with_blend(self, cases: Cases, forecasts: Mapping[str, Floats]) -> dict[str, Floats]:
        stacked = np.stack(list(forecasts.values()))
        median = self.median_gate.blend(cases, stacked[..., [MEDIAN]])
        return {**forecasts, ENSEMBLE: self.interval_gate.blend(cases, _recentred(stacked, median))}


def _recentred(forecasts: Floats, median: Floats) -> Floats:
    """Each member's quantiles about a common median. The far ones stay put, as they often rest on 0 or rated power."""
    shift = (median - forecasts[..., [MEDIAN]]) * (1 - 2 * np.abs(QUANTILES - 0.5))
    moved = forecasts + shift
    return np.sort(np.where(QUANTILES < 0.5, np.minimum(moved, median), np.maximum(moved, median)), axis=-1)
