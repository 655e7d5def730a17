"""`neural`: a small network that gives all nine quantiles at once, trained on the pinball loss."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from wind_assets.core.arrays import Floats
from wind_assets.core.lazy import lazy
from wind_assets.core.networks import Trainer, initialise, learning_rates, restore, weights_of
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.scaling import Standardiser, error_scale, power_from, scaled_error, usable_inputs
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import MEDIAN, QUANTILES, pinball
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_WIDTH = 96
_BATCH = 512
_INPUT_NOISE = 0.1
_LEVELS = torch.tensor(QUANTILES, dtype=torch.float32)
_LOSS_WEIGHTS = torch.tensor([1, 1, 1, 1, 3, 1, 1, 1, 1]) / 11
_WEIGHT_DECAYS = (1.0, 0.2, 0.05)
_LOCAL_EPOCHS = 3


class _Network(nn.Module):
    def __init__(self, n_inputs: int, width: int) -> None:
        super().__init__()
        self.hours = nn.Embedding(24, width, _weight=torch.zeros(24, width))
        self.first = nn.Linear(n_inputs, width)
        self.rest = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, len(QUANTILES)))
        sides = torch.arange(len(QUANTILES)) - MEDIAN
        reaches = (sides[:, None] * sides > 0) & (sides[:, None].abs() <= sides.abs())
        self.is_median = nn.Buffer((sides == 0).float(), persistent=False)
        self.outwards = nn.Buffer(reaches * sides.sign() + self.is_median[:, None], persistent=False)

    def forward(self, inputs: Tensor, hours: Tensor) -> Tensor:
        """The median, and positive steps outwards from it, so that quantiles cannot cross."""
        raw = self.rest(self.first(inputs) + self.hours(hours))
        return torch.lerp(nn.functional.softplus(raw), raw, self.is_median) @ self.outwards


@dataclass(frozen=True)
class TaskNetwork(Storable):
    shared = True

    standardise: Standardiser
    unit: float
    weights: dict[str, Floats]

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        standardise = Standardiser.of(training, usable_inputs(training))
        generator = torch.Generator().manual_seed(seed)
        network = _Network(len(standardise.inputs), _WIDTH)
        initialise(network, generator)
        start = cls(standardise, max(float(np.abs(scaled_error(training)).mean()), 1e-3), weights_of(network))
        n_steps = settings.neural_epochs * max(len(training) // _BATCH, 20)
        best = start
        best_loss = np.inf
        # Farms share their weather, so a network soon memorises it. The reins are loosened only while that pays.
        for weight_decay in _WEIGHT_DECAYS:
            trial = best._trained(training, n_steps, 5e-3, weight_decay, generator)
            loss = pinball(held_out["actual"].to_numpy(), trial.predict(held_out)).mean()
            if loss > 0.998 * best_loss:
                break
            best = trial
            best_loss = loss
        return best

    def adapt(self, cases: Cases) -> Self:
        n_steps = _LOCAL_EPOCHS * len(cases) // _BATCH
        return self._trained(cases, n_steps, 5e-4, 0.0, torch.Generator().manual_seed(0)) if n_steps > 6 else self

    def predict(self, cases: Cases) -> Floats:
        with torch.no_grad():
            return power_from(cases, self.unit * self._network(*self._tensors(cases)).double().numpy())

    @lazy
    def _network(self) -> _Network:
        return self._new_network()

    def _new_network(self) -> _Network:
        width, n_inputs = self.weights["first.weight"].shape
        network = _Network(n_inputs, width)
        restore(network, self.weights)
        return network

    def _tensors(self, cases: Cases) -> tuple[Tensor, Tensor]:
        return torch.tensor(self.standardise(cases), dtype=torch.float32), torch.tensor(cases["x_hour"].to_numpy(int))

    def _trained(
        self, cases: Cases, n_steps: int, learning_rate: float, weight_decay: float, generator: torch.Generator
    ) -> Self:
        network = self._new_network()
        inputs, hours = self._tensors(cases)
        targets = torch.tensor(scaled_error(cases) / self.unit, dtype=torch.float32)[:, None]
        scale = torch.tensor(error_scale(cases), dtype=torch.float32)[:, None]

        def next_loss() -> Tensor:
            batch = torch.randint(len(cases), (_BATCH,), generator=generator)
            noisy = inputs[batch] + _INPUT_NOISE * torch.randn((_BATCH, inputs.shape[1]), generator=generator)
            error: Tensor = targets[batch] - network(noisy, hours[batch])
            return (error * (_LEVELS - (error < 0).float()) * scale[batch] @ _LOSS_WEIGHTS).mean()

        Trainer(network, weight_decay).run(next_loss, learning_rates(learning_rate, n_steps, 0.15))
        return replace(self, weights=weights_of(network))


class Neural(PerTask):
    task_model = TaskNetwork
