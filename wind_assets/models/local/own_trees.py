"""A farm's own boosted trees. They learn what its power curve misses, from weather forecasts across the fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill
from wind_assets.fleet.history import History
from wind_assets.fleet.quality import misleading_hours
from wind_assets.fleet.wind import direction_rad
from wind_assets.models.features.cases import Cases, FarmContext
from wind_assets.models.features.sampling import draw_task
from wind_assets.models.features.tasks import WEATHER_ONLY
from wind_assets.models.site.weighing import weighed
from wind_assets.models.trees import LIGHTGBM_OPTIONS, Trees
from wind_assets.storable import Storable

if TYPE_CHECKING:
    import lightgbm


_MOST_FARMS = 12
_COMPARED_HOURS = 600
_LEAST_SHARED_SHARE = 0.5
_OFFSETS_H = (-4, -3, -2, -1, 1, 2, 3, 4)
_OPTIONS = {
    "objective": "l1",
    "learning_rate": 0.09,
    "num_leaves": 31,
    "min_data_in_leaf": 30,
    "feature_fraction": 0.35,
    "bagging_fraction": 0.6,
    "bagging_freq": 1,
}
_MOST_ROUNDS = 150
_FOLDS = 3
"""The folds' own trees are served, as their mean. That is as good as a further fit on all hours."""
_FOLD_H = 4 * 24
_LEAST_HOURS_OF_A_FOLD = 200  # with fewer, the trees add nothing to the ensemble


Inputs = dict[str, Floats]


def telling_farms(farm: History, fleet: Mapping[str, History]) -> tuple[str, ...]:
    """Those whose forecast wind is most like this farm's, among those that have one for most of its history."""
    hours = farm.power_hours[:: len(farm.power_hours) // _COMPARED_HOURS + 1]
    by_farm = {name: one.weather(hours - 1, hours, ["speed"])["speed"] for name, one in fleet.items()}
    speeds_ms = pd.DataFrame(by_farm, index=range(len(hours)))
    own_ms = pd.Series(farm.weather(hours - 1, hours, ["speed"])["speed"]).dropna()
    others_ms = speeds_ms.drop(columns=farm.farm_id, errors="ignore").loc[own_ms.index]
    others_ms = others_ms.loc[:, (others_ms.notna().mean() >= _LEAST_SHARED_SHARE) & (others_ms.std() > 0)]
    likeness = others_ms.corrwith(own_ms) if own_ms.std() > 0 and others_ms.size else pd.Series(dtype=float)
    return tuple(likeness.dropna().nlargest(_MOST_FARMS).index)


def wider_inputs(context: FarmContext, others: Sequence[History], issue_hours: Ints, valid_hours: Ints) -> Inputs:
    """Another farm that has no forecast, or has left the fleet, is taken to have this one's."""
    own = context.forecast_wind(issue_hours, valid_hours)
    speed_ms = own.smooth_speed_ms
    inputs = {
        "speed_ms": speed_ms,
        **{f"rise_{offset_h}_ms": own.at("speed", offset_h) - speed_ms for offset_h in _OFFSETS_H},
        "u_ms": own.at("u"),
        "v_ms": own.at("v"),
        "direction_rad": own.direction_rad,
        "shear": own.at("shear"),
        "lead_h": own.at("lead_h"),
        "hour": valid_hours % 24,
    }
    for place, other in enumerate(others):
        other_ms = fill(replace(own, history=other).smooth_speed_ms, speed_ms)
        wind = other.weather(issue_hours, valid_hours, ["u", "v"])
        angle_rad = fill(direction_rad(wind["u"], wind["v"]), own.direction_rad)
        inputs[f"speed_{place}_ms"] = other_ms
        inputs[f"gap_{place}_ms"] = other_ms - speed_ms
        inputs[f"direction_{place}_rad"] = angle_rad
    return {name: np.asarray(values, np.float32) for name, values in inputs.items()}


@dataclass(frozen=True)
class OwnTrees(Storable):
    """Boosted trees that are fitted on one farm's history, with the other farms whose weather they see."""

    shared = True

    others: tuple[str, ...]
    trees: Trees
    more_trees: tuple[Trees, ...] = ()
    """Those of the other folds. Before format 3, `trees` were fitted on all hours and stood alone."""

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
        dataset = lightgbm.Dataset(
            np.column_stack(list(inputs.values())), farm.at("power", valid_hours).clip(0, 1) - expected
        )

        folds, n_rounds = _cross_validated(dataset, _folds_of(valid_hours))
        rows, asked = _inputs_of(cases, context, fleet, others)
        asked_folds = _folds_of((cases["issue_hour"] + cases["horizon_h"]).to_numpy()[rows])
        values = np.column_stack(list(asked.values()))
        corrections = np.empty(len(values))
        for place in np.unique(asked_folds):
            in_fold = asked_folds == place
            corrections[in_fold] = folds[place].predict(values[in_fold], num_iteration=n_rounds, num_threads=1)
        unseen[rows] = (asked["expected_power"] + corrections).clip(0, 1)
        first, *more = (Trees.of(tuple(inputs), booster, n_rounds) for booster in folds)
        return cls(others, first, tuple(more)), unseen

    def __call__(self, context: FarmContext, fleet: Mapping[str, History], cases: Cases) -> Floats:
        """The median share of each case, or NaN where it has no weather."""
        power = np.full(len(cases), np.nan)
        rows, inputs = _inputs_of(cases, context, fleet, self.others)
        if rows.any():
            values = np.column_stack([inputs[name] for name in self.trees.inputs])
            corrections = [trees.predict(values) for trees in (self.trees, *self.more_trees)]
            power[rows] = (inputs["expected_power"] + np.mean(corrections, axis=0)).clip(0, 1)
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
        callbacks=[lightgbm.early_stopping(10, verbose=False, min_delta=4e-5)],
        return_cvbooster=True,
    )["cvbooster"]
    assert isinstance(boosters, lightgbm.CVBooster)
    return boosters.boosters, max(boosters.best_iteration, 1)


def _inputs_of(
    cases: Cases, context: FarmContext, fleet: Mapping[str, History], others: tuple[str, ...]
) -> tuple[Flags, Inputs]:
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
) -> Inputs:
    histories = [
        weighed(fleet[farm_id], context.site.weighing, is_own=False) if farm_id in fleet else context.farm
        for farm_id in others
    ]
    return wider_inputs(context, histories, issue_hours, valid_hours) | {"expected_power": expected.astype(np.float32)}
