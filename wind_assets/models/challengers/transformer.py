"""`transformer`: one encoder for the whole pool, which turns a window into all 48 horizons at once."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from wind_assets.core.arrays import Floats, sample_rows
from wind_assets.core.networks import Trainer, initialise, learning_rates, restore, weights_of
from wind_assets.core.parallel import parallel_map
from wind_assets.core.runtime import lazy
from wind_assets.models.challengers.search import SEARCHES
from wind_assets.models.challengers.sequence_network import LOSSES, Denoiser, SequenceNetwork
from wind_assets.models.features.cases import Cases, by_task, sample_tasks
from wind_assets.models.features.windows import Windows
from wind_assets.models.quantiles import QUANTILES, SHORT_RANGE_H, ErrorQuantiles
from wind_assets.settings.sections import ModelSettings, TransformerSettings
from wind_assets.storable import Storable

log = logging.getLogger(__name__)

SEARCHED = {
    "width": (16, 32, 48),
    "layers": (1, 2, 3),
    "heads": (1, 2, 4),
    "batch_size": (32, 64, 128),
    "learning_rate": (0.001, 0.002, 0.004, 0.008, 0.016),
}
_TRIAL_SHARE = 0.5
_MAX_WINDOWS = 24_000
_MAX_HELD_OUT_CASES = 1_000
_MAX_LOCAL_WINDOWS = 2_000
_MIN_LOCAL_CASES = 200
_WEIGHT_DECAY = 0.3
_DENOISER_NOISE = 0.2
_CHUNK = 1_024
_HORIZONS_H = torch.arange(1, SHORT_RANGE_H + 1)
_TYPICAL_ERROR = (0.05 * _HORIZONS_H.clamp(max=6).sqrt())[:, None]
_IMPORTANCE = (1 / _HORIZONS_H.sqrt())[:, None] / _TYPICAL_ERROR  # or the 47 later hours would drown the first


@dataclass(frozen=True)
class _Examples:
    windows: Tensor
    departures: Tensor
    """Of the outcomes from the anchor, as windows by horizons by 1. NaN where unknown."""

    @classmethod
    def of(cls, cases: Cases, at_most: int, seed: int) -> Self:
        windows = Windows.of(cases.iloc[sample_rows(len(cases), at_most, np.random.default_rng(seed))])
        return cls(
            torch.tensor(windows.values), torch.tensor(windows.outcomes(cases) - windows.anchors).float()[..., None]
        )

    def loss(self, forecasts: Tensor, rows: Tensor | slice, name: str, threshold: float = 0.0) -> Tensor:
        weights = _IMPORTANCE * self.departures[rows].isfinite()
        losses = LOSSES[name](self.departures[rows].nan_to_num() - forecasts, threshold)
        return (weights * losses).mean() / weights.mean()


@dataclass(frozen=True)
class Transformer(Storable):
    """A sequence model as a forecaster, with the trials of the search that chose its shape."""

    settings: dict[str, Any]
    weights: dict[str, Floats]
    denoiser: dict[str, Floats] | None
    errors: dict[str, ErrorQuantiles] = field(default_factory=dict)
    """For each task, where the loss gives no quantiles."""
    trials: tuple[dict[str, float], ...] = ()
    """The search's settings and `validation_mae_pct`, in order."""

    @classmethod
    def learn(cls, cases: Cases, settings: ModelSettings, seed: int) -> Self:
        chosen = settings.transformer
        held_out = cases[cases["held_out"]]
        examples = _Examples.of(cases[~cases["held_out"]], min(_MAX_WINDOWS, chosen.windows_seen), seed)
        trials = cls._search(examples, _Examples.of(held_out, 3 * _MAX_HELD_OUT_CASES, seed), chosen, seed)
        if trials:
            best = min(trials, key=lambda trial: trial["validation_mae_pct"])
            chosen = chosen.model_copy(update={name: best[name] for name in SEARCHED})
        [model] = parallel_map(lambda one: cls._fit(examples, one, 1.0, seed), [chosen])
        sample = sample_tasks(held_out, _MAX_HELD_OUT_CASES, seed)
        [power] = parallel_map(model._power, [sample])
        tasks = by_task(sample) if power.shape[1] == 1 else ()
        errors = {task: ErrorQuantiles.of(power[places, 0], rows["actual"].to_numpy()) for task, places, rows in tasks}
        return replace(model, errors=errors, trials=trials)

    def adapt(self, cases: Cases) -> Self:
        if len(cases) < _MIN_LOCAL_CASES:
            return self
        examples = _Examples.of(cases, _MAX_LOCAL_WINDOWS, 0)
        return self._trained(examples, len(examples.windows), 3e-4, 0.0, torch.Generator().manual_seed(0))

    def predict(self, cases: Cases) -> Floats:
        quantiles = np.empty((len(cases), len(QUANTILES)))
        for task, positions, rows in by_task(cases):
            power = self._power(rows)
            quantiles[positions] = self.errors[task].around(power[:, 0]) if self.errors else np.sort(power)
        return quantiles

    @classmethod
    def _search(
        cls, examples: _Examples, validation: _Examples, settings: TransformerSettings, seed: int
    ) -> tuple[dict[str, float], ...]:
        def values_at(point: Floats) -> dict[str, Any]:
            places = zip(SEARCHED.items(), (point + 1) / 2.0001, strict=True)
            return {name: choices[int(share * len(choices))] for (name, choices), share in places}

        def score(point: Floats) -> float:
            model = cls._fit(examples, settings.model_copy(update=values_at(point)), _TRIAL_SHARE, seed)
            medians = model._departures(validation.windows).median(dim=-1, keepdim=True).values
            return 200 * validation.loss(medians, slice(None), "quantile").item()

        if not settings.search_trials:
            return ()
        log.info("Searching the Transformer's settings in %d trials", settings.search_trials)
        search = SEARCHES[settings.search]
        rng = np.random.default_rng(seed)
        points, scores = search(lambda some: parallel_map(score, some), len(SEARCHED), settings.search_trials, rng)
        return tuple(values_at(point) | {"validation_mae_pct": mae} for point, mae in zip(points, scores, strict=True))

    @classmethod
    def _fit(cls, examples: _Examples, settings: TransformerSettings, share: float, seed: int) -> Self:
        network = SequenceNetwork(settings)
        generator = torch.Generator().manual_seed(seed)
        initialise(network, generator)
        n_windows = round(share * settings.windows_seen)
        denoiser = _fit_denoiser(examples.windows, n_windows, generator) if settings.denoise else None
        start = cls(settings.model_dump(), weights_of(network), denoiser)
        return start._trained(examples, n_windows, settings.learning_rate, _WEIGHT_DECAY, generator)

    def _trained(
        self, examples: _Examples, n_windows: int, learning_rate: float, weight_decay: float, generator: torch.Generator
    ) -> Self:
        settings = TransformerSettings(**self.settings)
        network = self._new_network()
        windows = self._clean(examples.windows)

        def next_loss() -> Tensor:
            rows = torch.randint(len(windows), (settings.batch_size,), generator=generator)
            return examples.loss(_TYPICAL_ERROR * network(windows[rows]), rows, settings.loss, settings.huber_threshold)

        Trainer(network, weight_decay).run(
            next_loss, learning_rates(learning_rate, n_windows // settings.batch_size, 0.1)
        )
        return replace(self, weights=weights_of(network))

    def _new_network(self) -> SequenceNetwork:
        network = SequenceNetwork(TransformerSettings(**self.settings))
        restore(network, self.weights)
        return network

    @lazy
    def _network(self) -> SequenceNetwork:
        return self._new_network()

    def _clean(self, windows: Tensor) -> Tensor:
        if self.denoiser is None:
            return windows
        denoiser = Denoiser()
        restore(denoiser, self.denoiser)
        return denoiser.clean(windows)

    @torch.no_grad()
    def _departures(self, windows: Tensor) -> Tensor:
        return _TYPICAL_ERROR * torch.cat(list(map(self._network, self._clean(windows).split(_CHUNK))))

    def _power(self, cases: Cases) -> Floats:
        windows = Windows.of(cases)
        power = windows.anchors[..., None] + self._departures(torch.tensor(windows.values)).double().numpy()
        return np.asarray(power[windows.positions, cases["horizon_h"].to_numpy() - 1]).clip(0, 1)


def _fit_denoiser(windows: Tensor, n_windows: int, generator: torch.Generator) -> dict[str, Floats]:
    denoiser = Denoiser()
    initialise(denoiser, generator)

    def next_loss() -> Tensor:
        readings = denoiser.readings(windows[torch.randint(len(windows), (64,), generator=generator)])
        noisy = readings + _DENOISER_NOISE * torch.randn(readings.shape, generator=generator)
        return torch.as_tensor((denoiser(noisy) - readings).square().mean())

    Trainer(denoiser).run(next_loss, learning_rates(1e-2, n_windows // 64))
    return weights_of(denoiser)
