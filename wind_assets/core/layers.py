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
    from_input, from_state = (weights[f"{name}.weight_{part}_{direction}"] for part in ("ih", "hh"))
    bias = weights[f"{name}.bias_ih_{direction}"] + weights[f"{name}.bias_hh_{direction}"]
    _, n_rows, n_inputs = steps.shape
    width = from_state.shape[1]
    # A sigmoid is (1 + tanh(x / 2)) / 2, so one product and one tanh give all four gates.
    halves = np.repeat(np.array([0.5, 0.5, 1, 0.5], steps.dtype), width)
    matrix = halves[:, None] * np.column_stack([from_input, from_state, bias])
    terms = np.ones((matrix.shape[1], n_rows), steps.dtype)
    state = cell = np.zeros((width, n_rows), steps.dtype)
    for step in steps:
        terms[:n_inputs] = step.T
        terms[n_inputs:-1] = state
        entry, keep, candidate, output = np.tanh(matrix @ terms).reshape(4, width, n_rows)
        cell = 0.5 * ((1 + keep) * cell + (1 + entry) * candidate)
        state = 0.5 * (1 + output) * np.tanh(cell)
    return state.T
