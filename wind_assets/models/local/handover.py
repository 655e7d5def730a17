"""How far, in one task, the transferred ensemble yields to the farm's own trees and to somebody else's forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.models.ensemble import Ensemble
from wind_assets.models.ensemble.blend import Calibration
from wind_assets.models.features.cases import ADVICE, OWN_POWER, REFERENCE_POWER, Cases, by_task
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.quantiles import MEDIAN, QUANTILES, ErrorQuantiles
from wind_assets.storable import Storable

_WEIGHTS = np.arange(11) / 10
_LEAST_CASES = 48
_HOURS_PER_INDEPENDENT_ERROR = 6
_USUAL_WEIGHTS = {OWN_POWER: 0.35, REFERENCE_POWER: 0.5}
_DOUBTS = {OWN_POWER: 30.0, REFERENCE_POWER: 4.0}
"""Of any weight but the usual one. The trees' skill is known beforehand, and somebody else's is not."""
_READINGS_LEAD_H = 6
_FOLD_H = 4 * 24


@dataclass(frozen=True)
class Handover(Storable):
    """The weights by which one task's forecast leans on a farm's own trees and on its reference."""

    weights: dict[str, float]
    """By column of `ADVICE`. The ensemble has the rest, and the weight of any advice that a case lacks."""
    errors: dict[str, ErrorQuantiles]
    calibration: Calibration

    @classmethod
    def fit(cls, cases: Cases, transferred: Floats) -> Self | None:
        """The most probable weights, from a farm's cases that no party had seen. None where the ensemble keeps all."""
        actual = cases["actual"].to_numpy()
        errors = {}
        for name in ADVICE:
            known = cases[name].notna().to_numpy()
            if known.sum() >= _LEAST_CASES:
                errors[name] = ErrorQuantiles.of(cases[name].to_numpy()[known], actual[known])
        advice = _quantiles(errors, cases, transferred)
        n_errors = ((cases["issue_hour"] + cases["horizon_h"]) // _HOURS_PER_INDEPENDENT_ERROR).nunique()
        # In the first hours only the ensemble has the readings, so advice starts with less weight there.
        say = (1 - np.exp((1 - cases["x_reach_h"].fillna(np.inf)) / _READINGS_LEAD_H)).mean()

        def surprise(weights: dict[str, float]) -> float:
            loss = np.abs(_mixed(transferred, advice, weights)[:, MEDIAN] - actual).mean()
            doubt = sum(_DOUBTS[name] * (weight - say * _USUAL_WEIGHTS[name]) ** 2 for name, weight in weights.items())
            return float(n_errors * np.log(loss + 1e-9) + doubt)

        grid = (dict(zip(errors, one, strict=True)) for one in product(_WEIGHTS.tolist(), repeat=len(errors)))
        best = min((weights for weights in grid if sum(weights.values()) < 1.001), key=surprise)
        weights = {name: weight for name, weight in best.items() if weight}
        if not weights:
            return None
        # The ensemble's intervals are calibrated already, so only what the mixing changes is undone.
        unchanged = Calibration(np.ones(MEDIAN))
        before, after = (unchanged.adapt(one, actual) for one in (transferred, _mixed(transferred, advice, weights)))
        calibration = replace(after, stretch=after.stretch / before.stretch)
        return cls(weights, {name: errors[name] for name in weights}, calibration)

    def __call__(self, cases: Cases, transferred: Floats) -> Floats:
        is_advised = np.any([np.isfinite(cases[name].to_numpy()) for name in self.weights], axis=0)
        mixed = self.calibration(_mixed(transferred, _quantiles(self.errors, cases, transferred), self.weights))
        return np.where(is_advised[:, None], mixed, transferred)


def _quantiles(errors: dict[str, ErrorQuantiles], cases: Cases, transferred: Floats) -> dict[str, Floats]:
    advice = {name: one.around(cases[name].to_numpy()) for name, one in errors.items()}
    return {name: np.where(np.isnan(quantiles), transferred, quantiles) for name, quantiles in advice.items()}


def _mixed(transferred: Floats, advice: dict[str, Floats], weights: dict[str, float]) -> Floats:
    return np.asarray(transferred + sum(weight * (advice[name] - transferred) for name, weight in weights.items()))


def adviser_weights(handovers: Mapping[str, Handover], cases: Cases) -> dict[str, Floats]:
    """The weight in each case of each kind of advice that any task leans on."""
    codes = cases["task"].cat.codes.to_numpy()
    weights = {}
    for name in ADVICE:
        by_task = np.array(
            [handovers[task.name].weights.get(name, 0) if task.name in handovers else 0 for task in TASKS]
        )
        if by_task.any():
            weights[name] = by_task[codes] * cases[name].notna().to_numpy()
    return weights


def unseen_trials(ensemble: Ensemble, cases: Cases, *, is_of_pool: bool) -> Iterator[tuple[str, Cases, Floats]]:
    """Each task, some of its cases, and their quantiles from an ensemble that was adapted on others.

    The source model has learned from a pool farm's hours too, so there only its held-out ones are asked about.
    """
    for task, _, rows in by_task(cases):
        if is_of_pool and rows["held_out"].sum() >= _LEAST_CASES:
            folds = [rows["held_out"].to_numpy()]
        else:
            is_even = (rows["issue_hour"] + rows["horizon_h"]).to_numpy() // _FOLD_H % 2 == 0
            folds = [fold for fold in (is_even, ~is_even) if fold.any()]
        quantiles = np.empty((len(rows), len(QUANTILES)))
        for fold in folds:
            quantiles[fold] = ensemble.with_members_adapted(rows[~fold]).predict(rows[fold])
        is_asked = np.any(folds, axis=0)
        yield task, rows[is_asked], quantiles[is_asked]
