"""The variational autoencoder, and its training."""

import logging
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from wind_assets.core.arrays import Floats, sample_rows
from wind_assets.core.networks import Trainer, dropout, initialise, learning_rates, training_device, weights_of
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import History
from wind_assets.regimes.encoder import N_LATENTS, Encoder, scale_channels
from wind_assets.regimes.periods import MIN_PERIODS, N_CHANNELS, period_windows
from wind_assets.settings.sections import RegimeSettings

log = logging.getLogger(__name__)

_DROPOUT = 0.2
_CURVE = ["period_h", "epoch", "beta", "reconstruction_loss", "kl_loss", "held_out_loss"]
_HELD_OUT_HOURS = 6 * 1024


class _EncoderNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(
            nn.Conv1d(N_CHANNELS, 64, 5, padding=2),
            nn.BatchNorm1d(64),
            nn.ReLU(),
            nn.Conv1d(64, 128, 3, padding=1),
            nn.BatchNorm1d(128),
            nn.ReLU(),
        )
        self.lstm = nn.LSTM(128, 64, batch_first=True, bidirectional=True)
        self.dense = nn.Linear(128, 128)
        self.posterior = nn.Linear(128, 2 * N_LATENTS)

    def forward(self, windows: Tensor, generator: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        _, (final_states, _) = self.lstm(self.convolutions(windows.mT).mT)
        hidden = self.dense(torch.cat(list(final_states), dim=1)).relu()
        hidden = dropout(hidden, _DROPOUT, generator if self.training else None)
        mean, log_variance = self.posterior(hidden).chunk(2, dim=1)
        return mean, log_variance


class Autoencoder(nn.Module):
    """The network that encodes a period of weather as eight numbers, and decodes it again."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = _EncoderNetwork()
        self.dense = nn.Linear(N_LATENTS, 128)
        self.lstm = nn.LSTM(128, 128, batch_first=True)
        self.convolutions = nn.Sequential(
            nn.ConvTranspose1d(128, 64, 3, padding=1), nn.ReLU(), nn.ConvTranspose1d(64, N_CHANNELS, 5, padding=2)
        )

    def forward(self, windows: Tensor, generator: torch.Generator) -> Tensor:
        """The squared error and the KL divergence, each per input value."""
        mean, log_variance = self.encoder(windows, generator)
        latents = mean + (log_variance / 2).exp() * torch.randn(mean.shape, generator=generator).to(mean)
        sequence, _ = self.lstm(self.dense(latents).relu()[:, None].expand(-1, windows.shape[1], -1))
        squared_error = (self.convolutions(sequence.mT).mT - windows).square().sum()
        divergence = (mean.square() + log_variance.exp() - 1 - log_variance).sum() / 2
        return torch.stack([squared_error, divergence]) / windows.numel()


def annealed_beta(epoch: int, n_epochs: int) -> float:
    """From 0.01 to 1 over the first half of training."""
    return float(np.interp(epoch, [0, n_epochs / 2], [0.01, 1.0]))


def train_encoders(
    histories: Mapping[str, History], periods: pd.DataFrame, settings: RegimeSettings, seed: int
) -> tuple[dict[int, Encoder], pd.DataFrame]:
    """An encoder for each period length that has enough periods, and the loss of each by epoch."""

    def train(rows: pd.DataFrame) -> tuple[Encoder, pd.DataFrame]:
        windows = period_windows(histories, rows)
        held_out = rows["held_out"].to_numpy()
        return train_encoder(Autoencoder(), windows[~held_out], windows[held_out], settings, seed)

    lengths = [rows for _, rows in periods.groupby("period_h") if len(rows) >= MIN_PERIODS]
    if not lengths:
        return {}, pd.DataFrame(columns=_CURVE)
    trained = parallel_map(train, lengths)
    losses = pd.concat([curve for _, curve in trained], ignore_index=True)
    return {encoder.period_h: encoder for encoder, _ in trained}, losses


def train_encoder(
    network: Autoencoder, training: Floats, held_out: Floats, settings: RegimeSettings, seed: int
) -> tuple[Encoder, pd.DataFrame]:
    """Trains the network from scratch, and gives its encoder and its losses by epoch."""
    period_h = training.shape[1]
    rng = np.random.default_rng(seed)
    generator = torch.Generator().manual_seed(seed)
    lowest = training.min(axis=(0, 1))
    highest = training.max(axis=(0, 1))
    device = training_device()

    def prepare(windows: Floats, at_most: int) -> Tensor:
        return (
            torch.tensor(scale_channels(windows[sample_rows(len(windows), at_most, rng)], lowest, highest))
            .float()
            .to(device)
        )

    windows = prepare(training, len(training))
    held_out_windows = prepare(held_out, _HELD_OUT_HOURS // period_h)
    initialise(network, generator)
    network.to(device)
    # An epoch costs the same whatever the history and the period: a batch holds the hours of so many 6 h periods.
    batch_size = max(6 * settings.vae_batch_size // period_h, 2)
    n_batches = max(settings.vae_epoch_hours // (period_h * batch_size), 1)
    rates = learning_rates(settings.vae_learning_rate, settings.vae_epochs * n_batches).reshape(-1, n_batches)
    trainer = Trainer(network, 0.01)
    curve = []
    total = torch.zeros(2)

    def next_loss(batches: Iterator[Tensor], beta: float) -> Tensor:
        terms: Tensor = network(windows[next(batches)], generator)
        total.add_(terms.detach().cpu() / n_batches)
        return terms[0] + beta * terms[1]

    for epoch in range(settings.vae_epochs):
        beta = annealed_beta(epoch, settings.vae_epochs)
        batches = torch.randint(len(windows), (n_batches, batch_size), generator=generator)
        total.zero_()
        network.train()
        trainer.run(partial(next_loss, iter(batches), beta), rates[epoch])
        network.eval()
        with torch.no_grad():
            held_out_loss = network(held_out_windows, generator).sum().item() if len(held_out) else np.nan
        curve.append((period_h, epoch + 1, beta, *total.tolist(), held_out_loss))
        if (epoch + 1) % 4 == 0:
            log.info(
                "VAE for %d h: epoch %d of %d, held-out loss %.4f",
                period_h,
                epoch + 1,
                settings.vae_epochs,
                held_out_loss,
            )
    return Encoder(period_h, lowest, highest, weights_of(network.encoder)), pd.DataFrame(curve, columns=_CURVE)
