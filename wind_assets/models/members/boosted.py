"""`boosted`: gradient-boosted trees on the pooled farms, continued for a few rounds on a farm's own cases."""

from dataclasses import dataclass, replace
from typing import Any, Self

import lightgbm
import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.core.lazy import lazy
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.scaling import error_scale, power_from, scaled_error, usable_inputs
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import ErrorQuantiles
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

LIGHTGBM_OPTIONS = {
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
    "max_bin": 63,
    "metric": "l1",
}
_POOLED = {"learning_rate": 0.07, "num_leaves": 40, "min_data_in_leaf": 100, "feature_fraction": 0.4, "lambda_l2": 10}
_LOCAL = {"learning_rate": 0.03, "num_leaves": 8, "min_data_in_leaf": 60, "feature_fraction": 0.4, "lambda_l2": 300}
_LOCAL_ROUNDS = 40
_MIN_LOCAL_CASES = 120


@dataclass(frozen=True)
class Trees(Storable):
    """A LightGBM model, kept as the bytes of its own text format."""

    shared = True

    inputs: tuple[str, ...]
    text: Any

    @classmethod
    def of(cls, inputs: tuple[str, ...], booster: lightgbm.Booster) -> Self:
        return cls(inputs, np.frombuffer(booster.model_to_string().encode(), dtype=np.uint8))

    @lazy
    def _booster(self) -> lightgbm.Booster:
        return lightgbm.Booster(model_str=self.text.tobytes().decode())

    def __call__(self, cases: Cases) -> Floats:
        return np.asarray(self._booster.predict(cases[list(self.inputs)].to_numpy(np.float32), num_threads=1))


def _dataset(cases: Cases, inputs: tuple[str, ...], targets: Floats) -> lightgbm.Dataset:
    # Weighting by the scale makes the loss the absolute error in power.
    return lightgbm.Dataset(cases[list(inputs)].to_numpy(np.float32), targets, weight=error_scale(cases))


@dataclass(frozen=True)
class TaskTrees(Storable):
    pooled: Trees
    errors: ErrorQuantiles
    local: Trees | None = None

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        inputs = usable_inputs(training)
        booster = lightgbm.train(
            LIGHTGBM_OPTIONS | _POOLED | {"objective": "l1", "seed": seed},
            _dataset(training, inputs, scaled_error(training)),
            settings.trees,
            valid_sets=[_dataset(held_out, inputs, scaled_error(held_out))],
            callbacks=[lightgbm.early_stopping(30, verbose=False)],
        )
        pooled = Trees.of(inputs, booster)
        return cls(pooled, ErrorQuantiles.of(power_from(held_out, pooled(held_out)), held_out["actual"].to_numpy()))

    def adapt(self, cases: Cases) -> Self:
        if len(cases) < _MIN_LOCAL_CASES:
            return self
        left = scaled_error(cases) - self.pooled(cases)
        threshold = max(float(np.median(np.abs(left))), 1e-3)
        parameters = LIGHTGBM_OPTIONS | _LOCAL | {"objective": "huber", "alpha": threshold, "boost_from_average": False}
        booster = lightgbm.train(parameters, _dataset(cases, self.pooled.inputs, left), _LOCAL_ROUNDS)
        return replace(self, local=Trees.of(self.pooled.inputs, booster))

    def predict(self, cases: Cases) -> Floats:
        return self.errors.around(power_from(cases, self.pooled(cases) + (self.local(cases) if self.local else 0)))


class Boosted(PerTask):
    task_model = TaskTrees
