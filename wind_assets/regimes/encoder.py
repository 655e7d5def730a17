"""A trained encoder, which turns a period of weather into eight numbers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.layers import batch_norm, convolution, last_lstm_state, linear
from wind_assets.storable import Storable

N_LATENTS = 8
_CHUNK = 128


@dataclass(frozen=True)
class Encoder(Storable):
    """A trained encoder, with the range of each channel in its training data."""

    shared = True

    period_h: int
    lowest: Floats
    highest: Floats
    weights: dict[str, Floats]

    def scale(self, windows: Floats) -> Floats:
        return scale_channels(windows, self.lowest, self.highest)

    def encode(self, windows: Floats) -> Floats:
        """The posterior mean of each window."""
        scaled = self.scale(windows).astype(np.float32)
        means = [self._mean(scaled[start : start + _CHUNK]) for start in range(0, len(scaled), _CHUNK)]
        return np.concatenate([np.empty((0, N_LATENTS)), *means])

    def _mean(self, windows: Floats) -> Floats:
        """The encoder of `vae.py`, layer by layer."""
        steps = windows.swapaxes(0, 1)
        for place in (0, 3):
            steps = convolution(self.weights, f"convolutions.{place}", steps)
            steps = np.maximum(batch_norm(self.weights, f"convolutions.{place + 1}", steps), 0)
        forwards = last_lstm_state(self.weights, "lstm", "l0", steps)
        backwards = last_lstm_state(self.weights, "lstm", "l0_reverse", steps[::-1])
        hidden = np.maximum(linear(self.weights, "dense", np.hstack([forwards, backwards])), 0)
        return linear(self.weights, "posterior", hidden)[:, :N_LATENTS]


def scale_channels(windows: Floats, lowest: Floats, highest: Floats) -> Floats:
    """A channel that never varied in training, as direction does not where it is unknown, says nothing."""
    span = highest - lowest
    return 2 * (windows - lowest) / np.where(span > 1e-6, span, np.inf) - 1


def load_encoders(losses: pd.DataFrame, weights: Path) -> dict[int, Encoder]:
    """The encoders that the `vae` table names, by period length."""
    encoders = (Encoder.load(weights, version) for version in losses["model_version"].unique())
    return {encoder.period_h: encoder for encoder in encoders}
