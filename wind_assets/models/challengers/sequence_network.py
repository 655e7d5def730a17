"""The Transformer's network, its other bodies, its denoiser and its losses."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from wind_assets.models.features.windows import N_CHANNELS, N_MEASURED, OFFSETS_H, PAST_H
from wind_assets.models.quantiles import QUANTILES, SHORT_RANGE_H
from wind_assets.settings.sections import TransformerSettings

_TOKEN_H = 4
_DENOISER_CODE = 32
_LEVELS = torch.tensor(QUANTILES).float()


def _pinball(error: Tensor, levels: Tensor | float) -> Tensor:
    return error * (levels - (error < 0).float())


LOSSES: dict[str, Callable[[Tensor, float], Tensor]] = {
    "huber": lambda error, threshold: nn.functional.smooth_l1_loss(error, 0 * error, reduction="none", beta=threshold),
    "squared": lambda error, _: error.square(),
    "quantile": lambda error, _: _pinball(error, 0.5),
    "composite_quantile": lambda error, _: _pinball(error, _LEVELS),
}
"""Of outcomes less forecasts, and Huber's threshold. That loss is divided by it, which moves no minimum."""


def _position_codes(n_tokens: int, width: int) -> Tensor:
    angles = torch.arange(n_tokens)[:, None] / 10_000 ** (torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], dim=-1).flatten(1)


class Denoiser(nn.Sequential):
    """An autoencoder of one window's past readings. It sees nothing else."""

    def __init__(self) -> None:
        n_values = PAST_H * N_MEASURED
        super().__init__(nn.Linear(n_values, _DENOISER_CODE), nn.Tanh(), nn.Linear(_DENOISER_CODE, n_values))

    @staticmethod
    def readings(windows: Tensor) -> Tensor:
        return windows[:, :PAST_H, :N_MEASURED].flatten(1)

    @torch.no_grad()
    def clean(self, windows: Tensor) -> Tensor:
        cleaned = windows.clone()
        cleaned[:, :PAST_H, :N_MEASURED] = self(self.readings(windows)).unflatten(1, (PAST_H, N_MEASURED))
        return cleaned


class SequenceNetwork(nn.Module):
    """From windows to their departures from the anchor: windows by horizons by quantiles, or by one value."""

    def __init__(self, settings: TransformerSettings) -> None:
        super().__init__()
        width = settings.width
        n_values = len(QUANTILES) if settings.loss == "composite_quantile" else 1
        self.embedding = nn.Linear(_TOKEN_H * N_CHANNELS, width)
        self.positions = nn.Buffer(_position_codes(len(OFFSETS_H) // _TOKEN_H, width) / 4, persistent=False)
        self.body: nn.Module
        if settings.body == "attention":
            options = (width, settings.heads, 2 * width, 0.0)
            self.body = nn.Sequential(
                *(
                    nn.TransformerEncoderLayer(*options, batch_first=True, norm_first=True)
                    for _ in range(settings.layers)
                )
            )
        else:
            self.body = {"lstm": nn.LSTM, "gru": nn.GRU}[settings.body](width, width, settings.layers, batch_first=True)
        self.own_hours = nn.Linear(width, _TOKEN_H * n_values)
        self.all_hours = nn.Linear(width, SHORT_RANGE_H * n_values)

    def forward(self, windows: Tensor) -> Tensor:
        tokens = self.embedding(windows.reshape(len(windows), -1, _TOKEN_H * N_CHANNELS)) + self.positions
        tokens = self.body(tokens)[0] if isinstance(self.body, nn.RNNBase) else self.body(tokens)
        # The token of the latest readings speaks for every horizon, and each later one for its own hours.
        latest = tokens[:, PAST_H // _TOKEN_H - 1]
        later = tokens[:, PAST_H // _TOKEN_H :]
        departures = self.all_hours(latest) + self.own_hours(later).flatten(1)
        return torch.as_tensor(departures.unflatten(1, (SHORT_RANGE_H, -1)))
