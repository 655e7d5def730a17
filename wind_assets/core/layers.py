"""Trained layers in NumPy, from torch's weights. Importing torch would take longer than the hourly forecast's sums."""

from collections.abc import Mapping

import numpy as np

from wind_assets.core.arrays import Floats

Weights = Mapping[str, Floats]


def linear(weights: Weights, name: str, values: Floats) -> Floats:
    return np.asarray(values @ weights[f"{name}.weight"].T + weights[f"{name}.bias"])


def sigmoid(values: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * values))


def silu(values: Floats) -> Floats:
    return values * sigmoid(values)


def convolution(weights: Weights, name: str, values: Floats) -> Floats:
    """Along the first axis of steps by rows by channels, padded to keep its length."""
    kernel = weights[f"{name}.weight"]
    n_out, _, width = kernel.shape
    padded = np.pad(values, ((width // 2, width // 2), (0, 0), (0, 0)))
    patches = np.concatenate([padded[offset : offset + len(values)] for offset in range(width)], axis=-1)
    flat = patches.reshape(-1, patches.shape[-1]) @ kernel.transpose(2, 1, 0).reshape(-1, n_out)
    return np.asarray(flat.reshape(*values.shape[:2], n_out) + weights[f"{name}.bias"])


def batch_norm(weights: Weights, name: str, values: Floats) -> Floats:
    scale = weights[f"{name}.weight"] / np.sqrt(weights[f"{name}.running_var"] + np.float32(1e-5))
    return np.asarray((values - weights[f"{name}.running_mean"]) * scale + weights[f"{name}.bias"])


def last_lstm_state(weights: Weights, name: str, direction: str, steps: Floats) -> Floats:
    """`direction` ends the weights' names: `l0` or `l0_reverse`."""
    from_input, from_state = (weights[f"{name}.weight_{part}_{direction}"].T for part in ("ih", "hh"))
    bias = weights[f"{name}.bias_ih_{direction}"] + weights[f"{name}.bias_hh_{direction}"]
    state = cell = np.zeros((steps.shape[1], len(from_state)), steps.dtype)
    for step in steps:
        entry, keep, candidate, output = np.split(step @ from_input + state @ from_state + bias, 4, axis=1)
        cell = sigmoid(keep) * cell + sigmoid(entry) * np.tanh(candidate)
        state = sigmoid(output) * np.tanh(cell)
    return state
