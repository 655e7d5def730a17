"""Soft gating: a member's weight falls as a power of its error, overall, in the situation and at the horizon."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from wind_assets.arrays import Floats, Ints
from wind_assets.models.cases import MAX_HORIZON_H, Cases, pinball
from wind_assets.storable import Storable

_SITUATION_EDGES = (0.03, 0.15, 0.4, 0.7, 0.88)
_EXPONENTS = (0.0, 10.0, 30.0)
_CASES_WORTH_THE_MEAN = 500


def soft_gate(errors: Floats, exponent: float) -> Floats:
    """Weights over the first axis that sum to 1: equal at exponent 0, all on the best member as it grows."""
    weights = ((errors.min(axis=0) + 1e-9) / (errors + 1e-9)) ** exponent
    return np.asarray(weights / weights.sum(axis=0))


def _situations(cases: Cases, edges: tuple[float, ...]) -> Ints:
    """The part of the power curve that a case is expected to be on."""
    return np.digitize(cases["anchor"], edges)


def _relative_errors(losses: Floats, groups: Ints, n_groups: int) -> Floats:
    """Members by groups: error in the group over error overall, so that no member is penalised twice."""
    overall = losses.mean(axis=1, keepdims=True) + 1e-9
    totals = np.stack([np.bincount(groups, member, n_groups) for member in losses / overall])
    return np.asarray((totals + _CASES_WORTH_THE_MEAN) / (np.bincount(groups, None, n_groups) + _CASES_WORTH_THE_MEAN))


@dataclass(frozen=True)
class Gate(Storable):
    global_errors: Floats
    situation_errors: Floats
    horizon_errors: Floats
    situation_edges: tuple[float, ...]
    exponents: tuple[float, ...] = (0.0, 0.0, 0.0)

    @classmethod
    def fit(cls, cases: Cases, forecasts: Floats, levels: Floats) -> Self:
        """From held-out `forecasts`, members by cases by `levels`. The exponents minimise the blend's pinball loss."""
        actual = cases["actual"].to_numpy()
        losses = np.stack([pinball(actual, member, levels).mean(axis=1) for member in forecasts])
        gate = cls(
            losses.mean(axis=1, keepdims=True),
            _relative_errors(losses, _situations(cases, _SITUATION_EDGES), len(_SITUATION_EDGES) + 1),
            _relative_errors(losses, cases["horizon_h"].to_numpy(), MAX_HORIZON_H + 1),
            _SITUATION_EDGES,
        )
        candidates = (replace(gate, exponents=exponents) for exponents in product(_EXPONENTS, repeat=3))
        return min(candidates, key=lambda one: pinball(actual, one.blend(cases, forecasts), levels).mean())

    def weights(self, cases: Cases) -> Floats:
        """Members by cases."""
        overall, by_situation, by_horizon = (
            soft_gate(errors, exponent)
            for errors, exponent in zip(
                (self.global_errors, self.situation_errors, self.horizon_errors), self.exponents, strict=True
            )
        )
        situations = _situations(cases, self.situation_edges)
        weights = overall * by_situation[:, situations] * by_horizon[:, cases["horizon_h"].to_numpy()]
        return np.asarray(weights / weights.sum(axis=0))

    def blend(self, cases: Cases, forecasts: Floats) -> Floats:
        return np.asarray((self.weights(cases)[..., None] * forecasts).sum(axis=0))
