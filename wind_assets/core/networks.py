"""Seeding, training, saving and restoring torch modules without touching torch's global random state."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import keep_torch_to_one_thread


def training_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def initialise(network: nn.Module, generator: torch.Generator) -> None:
    """Torch's usual uniform initialisation, drawn from `generator` so that parallel jobs stay reproducible."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d | nn.ConvTranspose1d | nn.RNNBase | nn.MultiheadAttention):
            parameters = list(layer.parameters(recurse=False))
            fan_in = layer.hidden_size if isinstance(layer, nn.RNNBase) else parameters[0][0].numel()
            for parameter in parameters:
                nn.init.uniform_(parameter, -(fan_in**-0.5), fan_in**-0.5, generator=generator)


def learning_rates(peak: float, n_steps: int, warm_up_share: float = 0.0) -> Floats:
    """A cosine rise from a 25th of the peak, if there is a warm-up, and a cosine fall to nothing."""
    n_rising = round(warm_up_share * n_steps)
    rising = (1 + np.cos(np.linspace(0, np.pi, n_rising, endpoint=False))) / 2
    falling = (1 + np.cos(np.linspace(0, np.pi, n_steps - n_rising, endpoint=False))) / 2
    return np.asarray(peak * np.concatenate([1 - 0.96 * rising, falling]))


class Trainer:
    """The one training loop."""

    def __init__(self, network: nn.Module, weight_decay: float = 0.0) -> None:
        keep_torch_to_one_thread()
        parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
        self._optimiser = torch.optim.AdamW(parameters, weight_decay=weight_decay, fused=True)

    def run(self, next_loss: Callable[[], Tensor], rates: Floats) -> None:
        """One step at each learning rate, on a fresh batch's loss."""
        for rate in rates.tolist():
            self._optimiser.param_groups[0]["lr"] = rate
            self._optimiser.zero_grad()
            next_loss().backward()
            self._optimiser.step()


def dropout(values: Tensor, share: float, generator: torch.Generator | None) -> Tensor:
    """Off without a generator."""
    if generator is None:
        return values
    return values * torch.rand(values.shape, generator=generator).ge_(share).div_(1 - share).to(values)


def weights_of(network: nn.Module) -> dict[str, Floats]:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def restore(network: nn.Module, weights: Mapping[str, Floats]) -> None:
    keep_torch_to_one_thread()
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    network.eval()
