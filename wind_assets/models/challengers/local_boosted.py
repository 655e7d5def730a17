"""`local_boosted`, the hub's yardstick: boosted trees on a farm's own cases, and on no input that the fleet shaped."""

import re
from dataclasses import dataclass
from typing import Self

import lightgbm
import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.targets import usable_inputs
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import ErrorQuantiles
from wind_assets.models.trees import LIGHTGBM_OPTIONS, Trees
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_FROM_THE_FLEET = "neighbour|affinity|expected|site_effect|curve|shortfall|forecast_error|local_days"
_OPTIONS = {"objective": "l1", "learning_rate": 0.06, "num_leaves": 8, "min_data_in_leaf": 15, "feature_fraction": 0.5}
_MAX_ROUNDS = 200
_FOLDS = 3
_MIN_CASES = 60


def _start(cases: Cases) -> Floats:
    """What the trees add to: the latest reading, while it is recent."""
    return np.where(cases["x_reach_h"] <= 6, cases["last_power"], 0.0)


@dataclass(frozen=True)
class LocalTrees(Storable):
    """One task's trees, fitted on a farm's own cases. With too few cases, the anchor stands in."""

    errors: ErrorQuantiles
    trees: Trees | None = None

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        return cls(ErrorQuantiles.of(held_out["anchor"].to_numpy(), held_out["actual"].to_numpy()))

    def adapt(self, cases: Cases) -> Self:
        inputs = tuple(name for name in usable_inputs(cases) if not re.search(_FROM_THE_FLEET, name))
        if len(cases) < _MIN_CASES or not inputs:
            return self
        cases = cases.sort_values("issue_hour", kind="stable")
        values = cases[list(inputs)].to_numpy(np.float32)
        actual = cases["actual"].to_numpy()
        dataset = lightgbm.Dataset(values, actual - _start(cases))
        options = LIGHTGBM_OPTIONS | _OPTIONS
        # Unbroken folds choose the number of trees, and their errors give the quantiles.
        rows = np.arange(len(cases))
        folds = np.array_split(rows, _FOLDS)
        boosters = lightgbm.cv(
            options,
            dataset,
            _MAX_ROUNDS,
            folds=[(np.setdiff1d(rows, fold), fold) for fold in folds],
            callbacks=[lightgbm.early_stopping(15, verbose=False)],
            return_cvbooster=True,
        )["cvbooster"]
        assert isinstance(boosters, lightgbm.CVBooster)
        unseen = [one.predict(values[fold], num_threads=1) for one, fold in zip(boosters.boosters, folds, strict=True)]
        trees = Trees.of(inputs, lightgbm.train(options, dataset, max(boosters.best_iteration, 1)))
        return type(self)(ErrorQuantiles.of((_start(cases) + np.concatenate(unseen)).clip(0, 1), actual), trees)

    def predict(self, cases: Cases) -> Floats:
        power = _start(cases) + self.trees(cases) if self.trees else cases["anchor"].to_numpy()
        return self.errors.around(power.clip(0, 1))


class LocalBoosted(PerTask):
    """A forecaster that transfers nothing, and so shows what transfer adds."""

    task_model = LocalTrees
