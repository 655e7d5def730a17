"""The hub's three kinds of source model. Each is features under a linear last layer, so any strategy fits any kind."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from wind_assets.core.arrays import Floats
from wind_assets.core.networks import Trainer, learning_rates
from wind_assets.models.challengers.bayesian_linear import BayesianLinear
from wind_assets.models.features.windows import N_CHANNELS, PAST_H

_WIDTH = 48
_RANDOM_FEATURES = 160
_FILTERS = 12
_DILATIONS = (1, 3, 9, 27)
_BATCH = 256
_WIDEST_TARGET = 2.5  # in mean absolute errors: a Gaussian likelihood would otherwise follow the outages


@dataclass(frozen=True)
class Sample:
    """Cases as tensors: their inputs and, for a TCN, their windows and horizons."""

    inputs: tuple[Tensor, ...]
    targets: Tensor

    def __getitem__(self, rows: Tensor) -> Self:
        return replace(self, inputs=tuple(part[rows] for part in self.inputs), targets=self.targets[rows])


class HubNetwork(nn.Module):
    """A source model of the hub: learned features under a linear last layer."""

    def __init__(self, kind: str, n_inputs: int) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(
            nn.Conv1d(_FILTERS if dilation > 1 else N_CHANNELS, _FILTERS, 3, dilation=dilation)
            for dilation in (_DILATIONS if kind == "tcn" else ())
        )
        if kind == "elm":
            self.hidden = nn.Sequential(nn.Linear(n_inputs, _RANDOM_FEATURES), nn.ReLU()).requires_grad_(False)
        else:
            first = nn.Linear(n_inputs + _FILTERS * (kind == "tcn"), _WIDTH)
            self.hidden = nn.Sequential(first, nn.SiLU(), nn.Linear(_WIDTH, _WIDTH // 2), nn.SiLU())
        self.last = nn.Linear((_RANDOM_FEATURES if kind == "elm" else _WIDTH // 2) + 1, 1, bias=False)

    def features(self, table: Tensor, *sequence: Tensor) -> Tensor:
        if sequence:
            state = sequence[0].mT
            horizons_h = sequence[1]
            for layer, dilation in zip(self.convolutions, _DILATIONS, strict=True):
                state = state + layer(nn.functional.pad(state, (2 * dilation, 0))).relu()
            table = torch.cat([table, state[torch.arange(len(table)), :, PAST_H - 1 + horizons_h]], dim=1)
        return nn.functional.pad(self.hidden(table), (0, 1), value=1.0)

    def forward(self, *inputs: Tensor) -> Tensor:
        return torch.as_tensor(self.last(self.features(*inputs))[:, 0])

    @torch.no_grad()
    def left_to_explain(self, sample: Sample) -> tuple[Floats, Floats]:
        """The features, and what the last layer leaves of the targets."""
        features = self.features(*sample.inputs)
        left = (sample.targets - self.last(features)[:, 0]).clamp(-_WIDEST_TARGET, _WIDEST_TARGET)
        return features.double().numpy(), left.double().numpy()

    def log_evidence(self, sample: Sample, *, frozen: bool) -> float:
        """With the last layer integrated out, or else `frozen` as it is."""
        features, left = self.left_to_explain(sample)
        features = features[:, :0] if frozen else features
        return BayesianLinear.most_evident(features, left).log_evidence(features, left)

    def update_last_layer(self, sample: Sample, redundancy: float) -> None:
        """To its posterior mean, from a prior about its present weights. `redundancy` cases count as one."""
        features, left = self.left_to_explain(sample)
        prior = BayesianLinear.most_evident(features, left)
        step = replace(prior, noise_precision=prior.noise_precision / redundancy).updated(features, left).mean
        self.last.weight.data += torch.tensor(step).float()

    def fit(
        self,
        sample: Sample,
        n_steps: int,
        learning_rate: float,
        generator: torch.Generator,
        penalty: Callable[[Tensor, Tensor], Any] = lambda features, rows: 0.0,
        weight_decay: float = 0.0,
    ) -> None:
        """Under absolute error, plus a `penalty` that is given a batch's features and rows."""

        def next_loss() -> Tensor:
            rows = torch.randint(len(sample.targets), (_BATCH,), generator=generator)
            batch = sample[rows]
            features = self.features(*batch.inputs)
            return torch.as_tensor((self.last(features)[:, 0] - batch.targets).abs().mean() + penalty(features, rows))

        Trainer(self, weight_decay).run(next_loss, learning_rates(learning_rate, n_steps, 0.1))

    @torch.no_grad()
    def predict(self, sample: Sample) -> Floats:
        return np.asarray(self(*sample.inputs).double().numpy())
