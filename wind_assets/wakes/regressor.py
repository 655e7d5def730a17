"""The one network behind all of the paper's models: optional convolution branches, and a dense head."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from wind_assets.core.arrays import Floats, fill, sample_rows
from wind_assets.core.networks import Trainer, dropout, initialise, learning_rates, restore, weights_of
from wind_assets.core.runtime import lazy
from wind_assets.storable import Storable
from wind_assets.wakes.conditions import INPUTS, WIND, Conditions

_FILTERS = 8
_BATCH = 256
_CHUNK = 2_048
_MAX_CASES = 150_000
_DROPOUT_DRAWS = 16

Loss = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class Design(Storable):
    """The shape of one network."""

    present: tuple[str, ...]
    """The inputs whose latest value goes straight to the head."""
    widths: tuple[int, ...]
    sequences: tuple[str, ...] = ()
    """The inputs that get a convolution branch."""
    harmonics: int = 0
    """Of direction. From its sine and cosine alone, a network is slow to find wakes a few degrees wide."""
    dropout: float = 0.0


class _Network(nn.Module):
    def __init__(self, design: Design, n_steps: int) -> None:
        super().__init__()
        n_branches = len(design.sequences)
        kernel = 3 if n_steps >= 5 else 2
        self.branches = nn.Sequential()
        for n_channels in (n_branches, _FILTERS * n_branches) if n_branches else ():
            self.branches.extend([nn.Conv1d(n_channels, _FILTERS * n_branches, kernel, groups=n_branches), nn.ReLU()])
        n_inputs = len(design.present) + 2 * design.harmonics + _FILTERS * n_branches * (n_steps - 2 * kernel + 2)
        self.head = nn.ModuleList(map(nn.Linear, (n_inputs, *design.widths), (*design.widths, 1)))

    def first_layer(self, present: Tensor, sequences: Tensor) -> Tensor:
        return torch.relu(self.head[0](torch.cat([present, self.branches(sequences).flatten(1)], dim=1)))

    def rest(self, values: Tensor, drop: Callable[[Tensor], Tensor] = lambda values: values) -> Tensor:
        _, *hidden, last = self.head
        for layer in hidden:
            values = layer(drop(values)).relu()
        return torch.as_tensor(last(drop(values))[..., 0])


@dataclass(frozen=True)
class Regressor(Storable):
    """A trained network, with the scaling of its inputs and its output."""

    design: Design
    n_steps: int
    centres: dict[str, float]
    scales: dict[str, float]
    target_mean: float
    target_scale: float
    weights: dict[str, Floats]

    @classmethod
    def fit(
        cls,
        design: Design,
        conditions: Conditions,
        targets: Floats,
        n_batches: int,
        seed: int,
        loss: Loss | None = None,
    ) -> Self:
        """By least squares, or else by a `loss` of outputs and unscaled targets. Constant inputs are left out."""
        known = np.flatnonzero(np.isfinite(targets))
        known = known[sample_rows(len(known), _MAX_CASES, np.random.default_rng(seed))]
        conditions = conditions[known]
        targets = targets[known]
        values = pd.DataFrame(conditions.now(INPUTS), columns=INPUTS)
        scales = {name: float(values[name].std()) for name in INPUTS if values[name].std() > 1e-9}
        centres = {name: float(values[name].mean()) for name in scales}
        present = tuple(filter(scales.__contains__, design.present))
        sequences = tuple(filter(scales.__contains__, design.sequences))
        design = replace(design, present=present, sequences=sequences)
        mean, scale = (0.0, 1.0) if loss else (float(targets.mean()), max(float(targets.std()), 1e-9))
        model = cls(
            design=design,
            n_steps=conditions.rows.shape[1],
            centres=centres,
            scales=scales,
            target_mean=mean,
            target_scale=scale,
            weights={},
        )

        network = _Network(design, model.n_steps)
        generator = torch.Generator().manual_seed(seed)
        initialise(network, generator)
        inputs = model._tensors(conditions)
        wanted = torch.tensor((targets - mean) / scale).float()
        drop = partial(dropout, share=design.dropout, generator=generator if design.dropout else None)

        def next_loss() -> Tensor:
            batch = torch.randint(len(wanted), (_BATCH,), generator=generator)
            outputs = network.rest(network.first_layer(*(part[batch] for part in inputs)), drop)
            return (loss or nn.functional.mse_loss)(outputs, wanted[batch])

        Trainer(network, 0.05).run(next_loss, learning_rates(3e-3, n_batches, 0.1))
        model = replace(model, weights=weights_of(network))
        # Energy is a sum over many steps, in which a small bias outweighs all the noise.
        return model if loss else replace(model, target_mean=mean + float((targets - model(conditions)).mean()))

    @torch.inference_mode()
    def __call__(self, conditions: Conditions) -> Floats:
        outputs = torch.cat([self._network.rest(values) for values in self._first_layers(conditions)])
        return np.asarray(self.target_mean + self.target_scale * outputs.double().numpy())

    @torch.inference_mode()
    def with_std(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """The estimate, and its standard deviation under Monte Carlo dropout."""

        def draws(values: Tensor) -> Tensor:
            masks = iter(self._masks)
            return self._network.rest(values, lambda values: values * next(masks))

        pieces = (part for values in self._first_layers(conditions) for part in values.split(_CHUNK // _DROPOUT_DRAWS))
        outputs = self.target_scale * torch.cat(list(map(draws, pieces)), dim=1).double().numpy()
        return self.target_mean + outputs[0], outputs[1:].std(axis=0, ddof=1)

    @lazy
    def _masks(self) -> list[Tensor]:
        """For each layer: no dropout, and then the draws. Every case gets the same ones, and so stands alone."""
        generator = torch.Generator().manual_seed(0)
        draws = (
            dropout(torch.ones(_DROPOUT_DRAWS, 1, width), self.design.dropout, generator)
            for width in self.design.widths
        )
        return [torch.cat([torch.ones_like(masks[:1]), masks]) for masks in draws]

    @lazy
    def _network(self) -> _Network:
        network = _Network(self.design, self.n_steps)
        restore(network, self.weights)
        return network

    def _first_layers(self, conditions: Conditions) -> Iterator[Tensor]:
        for start in range(0, len(conditions), _CHUNK):
            yield self._network.first_layer(*self._tensors(conditions[start : start + _CHUNK]))

    def _tensors(self, conditions: Conditions) -> tuple[Tensor, Tensor]:
        def standardised(values: Floats, names: tuple[str, ...]) -> Floats:
            centres = [self.centres[name] for name in names]
            scales = [self.scales[name] for name in names]
            return fill((values - centres) / scales, 0).clip(-8, 8)

        design = self.design
        present = standardised(conditions.now(design.present), design.present)
        sequences: Floats = np.empty((len(conditions), 0))
        if design.harmonics:
            angles_rad = np.arctan2(*conditions.now(WIND[1:]).T)[:, None] * np.arange(2, design.harmonics + 2)
            present = np.hstack([present, np.sin(angles_rad), np.cos(angles_rad)])
        if design.sequences:
            sequences = standardised(conditions.lately(design.sequences).mT, design.sequences).mT
        return torch.from_numpy(present.astype(np.float32)), torch.from_numpy(sequences.astype(np.float32, order="C"))
