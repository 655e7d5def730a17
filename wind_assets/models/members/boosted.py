"""`boosted`: gradient-boosted trees on the pooled farms, continued for a few rounds on a farm's own cases."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.models.features.cases import Cases, matrix_of
from wind_assets.models.features.targets import error_scale, power_from, scaled_error, usable_inputs
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import ErrorQuantiles
from wind_assets.models.trees import LIGHTGBM_OPTIONS, Trees
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_POOLED = {"learning_rate": 0.1, "num_leaves": 31, "min_data_in_leaf": 100, "feature_fraction": 0.4, "lambda_l2": 10}
_LOCAL = {"learning_rate": 0.03, "num_leaves": 8, "min_data_in_leaf": 60, "feature_fraction": 0.4, "lambda_l2": 300}
_LOCAL_ROUNDS = 40
_MIN_LOCAL_CASES = 120


def _trained(options: dict[str, Any], inputs: tuple[str, ...], n_rounds: int, *parts: tuple[Cases, Floats]) -> Trees:
    """On the first cases and their targets. If there are more, those stop it early."""
    import lightgbm

    # Weighting by the scale makes the loss the absolute error in power.
    training, *held_out = (
        lightgbm.Dataset(cases[list(inputs)].to_numpy(np.float32), targets, weight=error_scale(cases))
        for cases, targets in parts
    )
    stopping: list[Any] = [lightgbm.early_stopping(15, verbose=False)] if held_out else []
    return Trees.of(
        inputs, lightgbm.train(LIGHTGBM_OPTIONS | options, training, n_rounds, held_out, callbacks=stopping)
    )


@dataclass(frozen=True)
class TaskTrees(Storable):
    """One task's trees: those learned from the pool, and a few more for one farm."""

    pooled: Trees
    errors: ErrorQuantiles
    local: Trees | None = None

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        parts = ((cases, scaled_error(cases)) for cases in (training, held_out))
        pooled = _trained(_POOLED | {"objective": "l1", "seed": seed}, usable_inputs(training), settings.trees, *parts)
        return cls(pooled, ErrorQuantiles.of(power_from(held_out, pooled(held_out)), held_out["actual"].to_numpy()))

    def adapt(self, cases: Cases) -> Self:
        if len(cases) < _MIN_LOCAL_CASES:
            return self
        left = scaled_error(cases) - self.pooled(cases)
        threshold = max(float(np.median(np.abs(left))), 1e-3)
        options = _LOCAL | {"objective": "huber", "alpha": threshold, "boost_from_average": False}
        return replace(self, local=_trained(options, self.pooled.inputs, _LOCAL_ROUNDS, (cases, left)))

    def predict(self, cases: Cases) -> Floats:
        values = matrix_of(cases, self.pooled.inputs, np.float32)
        errors = self.pooled.predict(values) + (self.local.predict(values) if self.local else 0)
        return self.errors.around(power_from(cases, errors))


class Boosted(PerTask):
    """The boosted trees as a forecaster."""

    task_model = TaskTrees
