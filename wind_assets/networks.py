"""Seeding, saving and restoring torch modules without touching torch's global random state."""

from collections.abc import Mapping

import torch
from torch import nn

from wind_assets.arrays import Floats


def training_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def initialise(network: nn.Module, generator: torch.Generator) -> None:
    """Torch's usual uniform initialisation, drawn from `generator` so that parallel jobs stay reproducible."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d | nn.ConvTranspose1d | nn.LSTM):
            fan_in = layer.hidden_size if isinstance(layer, nn.LSTM) else layer.weight[0].numel()
            for parameter in layer.parameters():
                nn.init.uniform_(parameter, -(fan_in**-0.5), fan_in**-0.5, generator=generator)


def weights_of(network: nn.Module) -> dict[str, Floats]:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def restore(network: nn.Module, weights: Mapping[str, Floats]) -> None:
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    network.eval()
