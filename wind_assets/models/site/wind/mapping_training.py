"""Training the mapping network."""

import torch
from torch import nn

from wind_assets.core.arrays import Floats
from wind_assets.core.networks import Trainer, dropout, initialise, learning_rates, weights_of

_BATCH = 256
_DROPOUT = 0.05


def train_mapping(inputs: Floats, targets: Floats, n_steps: int) -> dict[str, Floats]:
    network = nn.ModuleList([nn.Linear(inputs.shape[1], 16), nn.Linear(16, 32), nn.Linear(32, 32), nn.Linear(32, 3)])
    *hidden, last = network
    generator = torch.Generator().manual_seed(0)
    initialise(network, generator)
    rows = torch.tensor(inputs)
    outcomes = torch.tensor(targets).float()
    batches = iter(torch.randint(len(rows), (n_steps, _BATCH), generator=generator))

    def next_loss() -> torch.Tensor:
        batch = next(batches)
        values = rows[batch]
        for layer in hidden:
            values = dropout(layer(values).relu(), _DROPOUT, generator)
        return torch.as_tensor(last(values) - outcomes[batch]).square().mean()

    Trainer(network, 0.05).run(next_loss, learning_rates(2e-2, n_steps))
    return weights_of(network)
