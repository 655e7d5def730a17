"""`hub`: a small model for each source farm, of which a new farm selects, adapts and combines a few."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from scipy.special import softmax

from wind_assets.core.arrays import Floats, sample_rows
from wind_assets.core.networks import initialise, restore, weights_of
from wind_assets.core.runtime import lazy
from wind_assets.models.challengers.hub_adaptation import ADAPTATIONS, REDUNDANCY
from wind_assets.models.challengers.hub_networks import HubNetwork, Sample
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.targets import Standardiser, power_from, scaled_error, usable_inputs
from wind_assets.models.features.windows import Windows
from wind_assets.models.gating import Gate
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import MEDIAN, QUANTILES, ErrorQuantiles
from wind_assets.settings.sections import HubSettings, ModelSettings
from wind_assets.storable import Storable

_MAX_SOURCE_CASES = 12_000
_MIN_LOCAL_CASES = 48
_VALIDATION_SHARE = 0.3

Weights = dict[str, Floats]


@dataclass(frozen=True)
class SourceNetworks(Storable):
    """One task's source models, by farm."""

    shared = True

    kind: str
    standardise: Standardiser
    unit: float
    sources: dict[str, Weights]

    @classmethod
    def learn(cls, cases: Cases, settings: HubSettings, seed: int) -> Self:
        unit = max(float(np.abs(scaled_error(cases)).mean()), 1e-3)
        library = cls(settings.source_model, Standardiser.of(cases, usable_inputs(cases)), unit, {})
        rng = np.random.default_rng(seed)
        generator = torch.Generator().manual_seed(seed)
        by_farm = cases.groupby("farm_id")
        for farm_id, own in by_farm:
            if len(own) < min(_MIN_LOCAL_CASES, by_farm.size().max()):
                continue
            sample = library.sample(own.iloc[sample_rows(len(own), _MAX_SOURCE_CASES, rng)])
            network = HubNetwork(library.kind, len(library.standardise.inputs))
            initialise(network, generator)
            if library.kind == "elm":
                network.last.weight.data.zero_()
                network.update_last_layer(sample, REDUNDANCY)
            else:
                network.fit(sample, settings.steps, 5e-3, generator, weight_decay=1.0)
            library.sources[str(farm_id)] = weights_of(network)
        return library

    def sample(self, cases: Cases) -> Sample:
        inputs = [torch.tensor(self.standardise(cases)).float()]
        if self.kind == "tcn":
            windows = Windows.of(cases)
            inputs += [torch.tensor(windows.values[windows.positions]), torch.tensor(cases["horizon_h"].to_numpy())]
        targets = scaled_error(cases) / self.unit if "actual" in cases else np.zeros(len(cases))
        return Sample(tuple(inputs), torch.tensor(targets).float())

    def networks(self, weights: Iterable[Weights] | None = None) -> list[HubNetwork]:
        """Fresh ones, with these weights or else the sources'."""
        networks = []
        for one in weights or self.sources.values():
            network = HubNetwork(self.kind, len(self.standardise.inputs))
            restore(network, one)
            networks.append(network)
        return networks

    def power(self, networks: Iterable[HubNetwork], cases: Cases) -> Floats:
        """Networks by cases."""
        sample = self.sample(cases)
        return np.stack([power_from(cases, self.unit * network.predict(sample)) for network in networks])


@dataclass(frozen=True)
class TaskHub(Storable):
    """One task's source models and a farm's choice among them. Until it is adapted, it is their mean."""

    library: SourceNetworks
    errors: ErrorQuantiles
    settings: dict[str, Any]
    chosen: dict[str, Weights] | None = None
    shares: Floats | Gate | None = None

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        library = SourceNetworks.learn(training, settings.hub, seed)
        forecast = library.power(library.networks(), held_out).mean(axis=0)
        return cls(library, ErrorQuantiles.of(forecast, held_out["actual"].to_numpy()), settings.hub.model_dump())

    def adapt(self, cases: Cases) -> Self:
        if len(cases) < _MIN_LOCAL_CASES:
            return self
        library = self.library
        settings = HubSettings(**self.settings)
        sample = self.library.sample(cases)
        adapt = ADAPTATIONS[settings.adaptation]
        networks = library.networks()
        evidence = np.array(
            [network.log_evidence(sample, frozen=settings.adaptation == "none") for network in networks]
        )
        ranking = np.argsort(-evidence, kind="stable")
        if settings.selection == "validation" or settings.combination == "soft_gating":
            is_later = cases["issue_hour"].rank(method="first", pct=True).to_numpy() > 1 - _VALIDATION_SHARE
            trials = library.networks()
            adapt(trials, sample[torch.tensor(~is_later)])
            later = cases[is_later]
            forecasts = library.power(trials, later)
            if settings.selection == "validation":
                ranking = np.argsort(np.abs(forecasts - later["actual"].to_numpy()).mean(axis=1), kind="stable")
        best = ranking[: settings.n_selected]
        adapt([networks[place] for place in best], sample)
        chosen = {list(library.sources)[place]: weights_of(networks[place]) for place in best}
        if settings.combination == "soft_gating":
            return replace(self, chosen=chosen, shares=Gate.fit(later, forecasts[best, :, None], QUANTILES[[MEDIAN]]))
        return replace(self, chosen=chosen, shares=softmax(evidence[best] / REDUNDANCY))

    @lazy
    def _networks(self) -> list[HubNetwork]:
        return self.library.networks((self.chosen or self.library.sources).values())

    def predict(self, cases: Cases) -> Floats:
        forecasts = self.library.power(self._networks, cases)
        shares = self.shares.weights(cases) if isinstance(self.shares, Gate) else self.shares
        return self.errors.around(np.average(forecasts, axis=0, weights=shares))


class Hub(PerTask):
    """The model hub as a forecaster, with a `TaskHub` for each task."""

    task_model = TaskHub
