"""Boosted trees on every hour of one farm: what its power curve misses, from the weather across the fleet."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.data.history import History
from wind_assets.data.quality import misleading_hours
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.context import FarmContext
from wind_assets.models.features.sampling import draw_task
from wind_assets.models.features.tasks import WEATHER_ONLY
from wind_assets.models.local.wider_weather import telling_farms, wider_inputs
from wind_assets.models.trees import LIGHTGBM_OPTIONS, Trees
from wind_assets.storable import Storable

if TYPE_CHECKING:
    import lightgbm

_OPTIONS = {
    "objective": "l1",
    "learning_rate": 0.04,
    "num_leaves": 48,
    "min_data_in_leaf": 30,
    "feature_fraction": 0.35,
    "bagging_fraction": 0.6,
    "bagging_freq": 1,
}
_MOST_ROUNDS = 400
_FOLDS = 3
"""Testing only one of them halves the cost, and adds 0.7% to the loss even with two years of history."""
_FOLD_H = 4 * 24
_LEAST_HOURS_OF_A_FOLD = 90  # with fewer, the other folds' trees could hardly split


@dataclass(frozen=True)
class OwnTrees(Storable):
    shared = True

    others: tuple[str, ...]
    trees: Trees

    @classmethod
    def fit(cls, context: FarmContext, fleet: Mapping[str, History], cases: Cases) -> tuple[Self | None, Floats]:
        """The trees, and their forecasts of the farm's `cases` from folds that had not seen those hours."""
        import lightgbm

        farm = context.farm
        unseen = np.full(len(cases), np.nan)
        sound_hours = np.setdiff1d(farm.power_hours, farm.hours[misleading_hours(farm)])
        issue_hours, horizons_h, _ = draw_task(
            farm, sound_hours, WEATHER_ONLY, len(sound_hours), np.random.default_rng(0)
        )
        valid_hours = issue_hours + horizons_h
        if np.bincount(_folds_of(valid_hours), minlength=_FOLDS).min() < _LEAST_HOURS_OF_A_FOLD:
            return None, unseen
        others = telling_farms(farm, fleet)
        expected = context.expected_power(issue_hours, valid_hours)
        inputs = _inputs(context, fleet, others, issue_hours, valid_hours, expected)
        dataset = lightgbm.Dataset(inputs.to_numpy(), farm.at("power", valid_hours).clip(0, 1) - expected)

        folds, n_rounds = _cross_validated(dataset, _folds_of(valid_hours))
        rows, asked = _inputs_of(cases, context, fleet, others)
        asked_folds = _folds_of((cases["issue_hour"] + cases["horizon_h"]).to_numpy()[rows])
        corrections = np.empty(len(asked))
        for place in np.unique(asked_folds):
            in_fold = asked_folds == place
            corrections[in_fold] = folds[place].predict(
                asked.to_numpy()[in_fold], num_iteration=n_rounds, num_threads=1
            )
        unseen[rows] = (asked["expected_power"] + corrections).clip(0, 1)
        booster = lightgbm.train(LIGHTGBM_OPTIONS | _OPTIONS, dataset, n_rounds)
        return cls(others, Trees.of(tuple(inputs.columns), booster)), unseen

    def __call__(self, context: FarmContext, fleet: Mapping[str, History], cases: Cases) -> Floats:
        """The median share of each case, or NaN where it has no weather."""
        power = np.full(len(cases), np.nan)
        rows, inputs = _inputs_of(cases, context, fleet, self.others)
        if rows.any():
            power[rows] = (inputs["expected_power"] + self.trees(inputs)).clip(0, 1)
        return power


def _folds_of(valid_hours: Ints) -> Ints:
    """By turns of several days, over which a weather forecast's errors do not last."""
    return valid_hours // _FOLD_H % _FOLDS


def _cross_validated(dataset: "lightgbm.Dataset", folds: Ints) -> "tuple[list[lightgbm.Booster], int]":
    import lightgbm

    boosters = lightgbm.cv(
        LIGHTGBM_OPTIONS | _OPTIONS,
        dataset,
        _MOST_ROUNDS,
        folds=[(np.flatnonzero(folds != place), np.flatnonzero(folds == place)) for place in range(_FOLDS)],
        callbacks=[lightgbm.early_stopping(20, verbose=False, min_delta=2e-5)],
        return_cvbooster=True,
    )["cvbooster"]
    assert isinstance(boosters, lightgbm.CVBooster)
    return boosters.boosters, max(boosters.best_iteration, 1)


def _inputs_of(
    cases: Cases, context: FarmContext, fleet: Mapping[str, History], others: tuple[str, ...]
) -> tuple[Flags, pd.DataFrame]:
    """The cases that have weather, and their inputs."""
    expected = cases["x_expected_power"].to_numpy(float)
    rows = np.isfinite(expected)
    issue_hours = cases["issue_hour"].to_numpy()[rows]
    valid_hours = issue_hours + cases["horizon_h"].to_numpy()[rows]
    return rows, _inputs(context, fleet, others, issue_hours, valid_hours, expected[rows])


def _inputs(
    context: FarmContext,
    fleet: Mapping[str, History],
    others: tuple[str, ...],
    issue_hours: Ints,
    valid_hours: Ints,
    expected: Floats,
) -> pd.DataFrame:
    histories = [fleet.get(farm_id) or context.farm for farm_id in others]
    return wider_inputs(context, histories, issue_hours, valid_hours).assign(expected_power=expected.astype(np.float32))
