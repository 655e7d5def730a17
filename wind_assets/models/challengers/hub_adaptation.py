"""The ways of adapting the hub's chosen source models to a farm. Each changes the networks in place."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from wind_assets.models.challengers.hub_networks import HubNetwork, Sample

REDUNDANCY = 4.0
"""Errors last for hours, so this many cases count as one."""
_CASES_PER_STEP = 30
_MAX_STEPS = 60
_LEARNING_RATE = 1e-3
_PULL_TO_ZERO = 1e-3
_PULL_TO_SOURCE = 0.1
_PULL_TO_PEERS = 1.0

Penalty = Callable[[Tensor, Tensor], Tensor]


def _bayesian_linear(networks: Sequence[HubNetwork], sample: Sample) -> None:
    for network in networks:
        network.update_last_layer(sample, REDUNDANCY)


def _fine_tune(network: HubNetwork, sample: Sample, penalty: Penalty) -> None:
    n_steps = min(len(sample.targets) // _CASES_PER_STEP, _MAX_STEPS)
    network.fit(sample, n_steps, _LEARNING_RATE, torch.Generator().manual_seed(0), penalty)


def _towards_weights(networks: Sequence[HubNetwork], sample: Sample, *, kept_share: float, pull: float) -> None:
    def penalty(network: HubNetwork, origin: Tensor, *_: Tensor) -> Tensor:
        return pull * (parameters_to_vector(network.parameters()) - origin).square().sum()

    for network in networks:
        origin = kept_share * parameters_to_vector(network.parameters()).detach()
        _fine_tune(network, sample, partial(penalty, network, origin))


def _bayesian_tuning(networks: Sequence[HubNetwork], sample: Sample) -> None:
    """Under its own Bayesian last layer, a network's features must keep giving what all of them predict together."""
    peers = deepcopy(networks)
    _bayesian_linear(peers, sample)
    consensus = torch.tensor(np.mean([peer.predict(sample) for peer in peers], axis=0)).float()

    def penalty(last_layer: Tensor, features: Tensor, rows: Tensor) -> Tensor:
        return _PULL_TO_PEERS * (features @ last_layer - consensus[rows]).square().mean()

    for network, peer in zip(networks, peers, strict=True):
        _fine_tune(network, sample, partial(penalty, peer.last.weight.detach()[0]))


ADAPTATIONS: dict[str, Callable[[Sequence[HubNetwork], Sample], None]] = {
    "none": lambda networks, sample: None,
    "bayesian_linear": _bayesian_linear,
    "towards_zero": partial(_towards_weights, kept_share=0.0, pull=_PULL_TO_ZERO),
    "towards_source": partial(_towards_weights, kept_share=1.0, pull=_PULL_TO_SOURCE),
    "bayesian_tuning": _bayesian_tuning,
}
