"""`neural`: a small network that gives all nine quantiles at once, trained on the pinball loss."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.core.layers import linear, silu
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.targets import Standardiser, power_from, scaled_error, usable_inputs
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import MEDIAN, OUTWARDS, QUANTILES, pinball
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_WIDTH = 96
_BATCH = 512
_WEIGHT_DECAYS = (1.0, 0.2, 0.05)
_LOCAL_EPOCHS = 3


@dataclass(frozen=True)
class TaskNetwork(Storable):
    """One task's trained network, as arrays."""

    shared = True

    standardise: Standardiser
    unit: float
    weights: dict[str, Floats]

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        from wind_assets.models.members.neural_training import Training

        standardise = Standardiser.of(training, usable_inputs(training))
        unit = max(float(np.abs(scaled_error(training)).mean()), 1e-3)
        lessons = Training(training, standardise, unit, seed)
        start = cls(standardise, unit, lessons.first_weights(_WIDTH))
        n_steps = settings.neural_epochs * max(len(training) // _BATCH, 20)
        best = start
        best_loss = np.inf
        # Farms share their weather, so a network soon memorises it. The reins are loosened only while that pays.
        for weight_decay in _WEIGHT_DECAYS:
            trial = replace(best, weights=lessons.run(best.weights, n_steps, _BATCH, 5e-3, weight_decay))
            loss = pinball(held_out["actual"].to_numpy(), trial.predict(held_out)).mean()
            if loss > 0.998 * best_loss:
                break
            best = trial
            best_loss = loss
        return best

    def adapt(self, cases: Cases) -> Self:
        from wind_assets.models.members.neural_training import Training

        n_steps = _LOCAL_EPOCHS * len(cases) // _BATCH
        if n_steps <= 6:
            return self
        lessons = Training(cases, self.standardise, self.unit, seed=0)
        return replace(self, weights=lessons.run(self.weights, n_steps, _BATCH, 5e-4, weight_decay=0.0))

    def predict(self, cases: Cases) -> Floats:
        """The network of `neural_training.py`, layer by layer."""
        inputs = self.standardise(cases).astype(np.float32)
        hidden = linear(self.weights, "first", inputs) + self.weights["hours.weight"][cases["x_hour"].to_numpy(int)]
        raw = linear(self.weights, "rest.3", silu(linear(self.weights, "rest.1", silu(hidden)))).astype(float)
        steps = np.where(np.arange(len(QUANTILES)) == MEDIAN, raw, np.logaddexp(0, raw))
        return power_from(cases, self.unit * steps @ OUTWARDS)


class Neural(PerTask):
    """The small networks as a forecaster."""

    task_model = TaskNetwork
