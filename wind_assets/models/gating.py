"""Soft gating, for the ensemble and the hub: a weight falls as a power of the error, overall, by power and horizon."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.models.features.cases import Cases
from wind_assets.models.quantiles import SHORT_RANGE_H, pinball
from wind_assets.storable import Storable

_POWER_BAND_EDGES = (0.03, 0.15, 0.4, 0.7, 0.88)
_EXPONENTS = (0.0, 10.0, 30.0)
_CASES_WORTH_THE_MEAN = 500
_HOURS_PER_INDEPENDENT_ERROR = 6
_DOUBT_OF_AN_EXPONENT = 0.3


def soft_gate(errors: Floats, exponent: float) -> Floats:
    """Weights over the first axis that sum to 1: equal at exponent 0, all on the best member as it grows."""
    weights = ((errors.min(axis=0) + 1e-9) / (errors + 1e-9)) ** exponent
    return np.asarray(weights / weights.sum(axis=0))


def _power_bands(cases: Cases, edges: tuple[float, ...]) -> Ints:
    """The part of the power curve that a case is expected to be on."""
    return np.digitize(cases["anchor"].to_numpy(), edges)


def _relative_errors(losses: Floats, groups: Ints, n_groups: int) -> Floats:
    """Members by groups: error in the group over error overall, so that no member is penalised twice."""
    overall = losses.mean(axis=1, keepdims=True) + 1e-9
    totals = np.stack([np.bincount(groups, member, n_groups) for member in losses / overall])
    return np.asarray((totals + _CASES_WORTH_THE_MEAN) / (np.bincount(groups, None, n_groups) + _CASES_WORTH_THE_MEAN))


@dataclass(frozen=True)
class Gate(Storable):
    """The weights of some members, by their errors overall, on each part of the power curve and at each horizon."""

    global_errors: Floats
    power_band_errors: Floats
    horizon_errors: Floats
    power_band_edges: tuple[float, ...]
    exponents: tuple[float, ...] = (0.0, 0.0, 0.0)

    @classmethod
    def fit(cls, cases: Cases, forecasts: Floats, levels: Floats) -> Self:
        """From held-out `forecasts`, members by cases by `levels`. The exponents lower the blend's pinball loss.

        A few days favour some member by chance, so unequal weights must gain more than such luck would give.
        """
        actual = cases["actual"].to_numpy()
        losses = np.stack([pinball(actual, member, levels).mean(axis=1) for member in forecasts])
        power_bands = _power_bands(cases, _POWER_BAND_EDGES)
        gate = cls(
            global_errors=losses.mean(axis=1, keepdims=True),
            power_band_errors=_relative_errors(losses, power_bands, len(_POWER_BAND_EDGES) + 1),
            horizon_errors=_relative_errors(losses, cases["horizon_h"].to_numpy(), SHORT_RANGE_H + 1),
            power_band_edges=_POWER_BAND_EDGES,
        )
        candidates = (replace(gate, exponents=exponents) for exponents in product(_EXPONENTS, repeat=3))
        n_errors = (0.5 / cases["horizon_h"].clip(upper=_HOURS_PER_INDEPENDENT_ERROR)).sum()

        def surprise(one: Self) -> float:
            loss = pinball(actual, one.blend(cases, forecasts), levels).mean()
            return float(n_errors * np.log(loss + 1e-9) + _DOUBT_OF_AN_EXPONENT * sum(one.exponents))

        return min(candidates, key=surprise)

    def weights(self, cases: Cases) -> Floats:
        """Members by cases."""
        overall_exponent, power_band_exponent, horizon_exponent = self.exponents
        overall = soft_gate(self.global_errors, overall_exponent)
        by_power_band = soft_gate(self.power_band_errors, power_band_exponent)
        by_horizon = soft_gate(self.horizon_errors, horizon_exponent)
        power_bands = _power_bands(cases, self.power_band_edges)
        weights = overall * by_power_band[:, power_bands] * by_horizon[:, cases["horizon_h"].to_numpy()]
        return np.asarray(weights / weights.sum(axis=0))

    def blend(self, cases: Cases, forecasts: Floats) -> Floats:
        return np.asarray((self.weights(cases)[..., None] * forecasts).sum(axis=0))
