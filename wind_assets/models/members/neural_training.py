"""The neural member's network in torch, and its training on the pinball loss."""

import torch
from torch import Tensor, nn

from wind_assets.core.arrays import Floats
from wind_assets.core.networks import Trainer, initialise, learning_rates, restore, weights_of
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.targets import Standardiser, error_scale, scaled_error
from wind_assets.models.quantiles import MEDIAN, OUTWARDS, QUANTILES

_INPUT_NOISE = 0.1
_LEVELS = torch.tensor(QUANTILES, dtype=torch.float32)
_LOSS_WEIGHTS = torch.tensor([1, 1, 1, 1, 3, 1, 1, 1, 1]) / 11


class Network(nn.Module):
    """Two hidden layers, from a case's inputs to its nine quantiles."""

    def __init__(self, n_inputs: int, width: int) -> None:
        super().__init__()
        self.hours = nn.Embedding(24, width, _weight=torch.zeros(24, width))
        self.first = nn.Linear(n_inputs, width)
        self.rest = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, len(QUANTILES)))
        self.is_median = nn.Buffer((torch.arange(len(QUANTILES)) == MEDIAN).float(), persistent=False)
        self.outwards = nn.Buffer(torch.tensor(OUTWARDS).float(), persistent=False)

    def forward(self, inputs: Tensor, hours: Tensor) -> Tensor:
        """The median, and positive steps outwards from it, so that quantiles cannot cross."""
        raw = self.rest(self.first(inputs) + self.hours(hours))
        return torch.lerp(nn.functional.softplus(raw), raw, self.is_median) @ self.outwards


class Training:
    """Some cases as tensors, and one stream of random numbers for all that is done with them."""

    def __init__(self, cases: Cases, standardise: Standardiser, unit: float, seed: int) -> None:
        self._inputs = torch.tensor(standardise(cases), dtype=torch.float32)
        self._hours = torch.tensor(cases["x_hour"].to_numpy(int))
        self._targets = torch.tensor(scaled_error(cases) / unit, dtype=torch.float32)[:, None]
        self._scale = torch.tensor(error_scale(cases), dtype=torch.float32)[:, None]
        self._generator = torch.Generator().manual_seed(seed)

    def first_weights(self, width: int) -> dict[str, Floats]:
        network = Network(self._inputs.shape[1], width)
        initialise(network, self._generator)
        return weights_of(network)

    def run(
        self, weights: dict[str, Floats], n_steps: int, batch_size: int, learning_rate: float, weight_decay: float
    ) -> dict[str, Floats]:
        width, n_inputs = weights["first.weight"].shape
        network = Network(n_inputs, width)
        restore(network, weights)

        def next_loss() -> Tensor:
            batch = torch.randint(len(self._inputs), (batch_size,), generator=self._generator)
            noisy = self._inputs[batch] + _INPUT_NOISE * torch.randn((batch_size, n_inputs), generator=self._generator)
            error: Tensor = self._targets[batch] - network(noisy, self._hours[batch])
            return (error * (_LEVELS - (error < 0).float()) * self._scale[batch] @ _LOSS_WEIGHTS).mean()

        Trainer(network, weight_decay).run(next_loss, learning_rates(learning_rate, n_steps, 0.15))
        return weights_of(network)
