"""`regime_gp`: a Gaussian-process expert for each weather regime, on top of one process that all regimes share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, sample_rows
from wind_assets.core.parallel import parallel_map
from wind_assets.core.runtime import lazy
from wind_assets.models.features.cases import LATENTS, Cases
from wind_assets.models.features.describe import memberships_in
from wind_assets.models.features.targets import Standardiser, power_from, scaled_error, usable_inputs
from wind_assets.models.gp.mixture import Experts, farm_experts, unseen_farm
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import ErrorQuantiles
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_MAX_CASES = 32_000


@dataclass(frozen=True)
class TaskExperts(Storable):
    """One task's Gaussian processes: those learned from the pool, and in `local` a farm's departure from them."""

    standardise: Standardiser
    unit: float
    source: Experts
    errors: ErrorQuantiles
    local: Experts | None = None
    usual_std: float | None = None
    """The predictive standard deviation at which `errors` hold. A model of format 1 has no variance."""

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        from wind_assets.models.gp.learning import common_process, source_experts  # late, as it needs torch

        rng = np.random.default_rng(seed)
        training = training.iloc[sample_rows(len(training), _MAX_CASES, rng)]
        shared_inputs = usable_inputs(training)
        latents = tuple(name for name in LATENTS if name in training and training[name].std() > 1e-6)
        standardise = Standardiser.of(training, shared_inputs + latents)
        unit = max(float(scaled_error(training).std()), 1e-3)
        inputs = standardise(training)
        targets = scaled_error(training) / unit

        common = common_process(inputs[:, : len(shared_inputs)], targets, settings, rng)
        source = source_experts(common, inputs, targets, training, rng)

        mean, std = _predictive(source, unseen_farm(source), standardise(held_out), memberships_in(held_out))
        forecast = power_from(held_out, unit * mean)
        errors = ErrorQuantiles.of(forecast, held_out["actual"].to_numpy(), std / std.mean())
        return cls(standardise=standardise, unit=unit, source=source, errors=errors, usual_std=float(std.mean()))

    def adapt(self, cases: Cases) -> Self:
        inputs = self.standardise(cases)
        left = scaled_error(cases) / self.unit - self.source(inputs.astype(np.float32), memberships_in(cases))
        return replace(self, local=farm_experts(unseen_farm(self.source), inputs, left, cases))

    @lazy
    def farm(self) -> Experts:
        return self.local or unseen_farm(self.source)

    def predict(self, cases: Cases) -> Floats:
        mean, std = _predictive(self.source, self.farm, self.standardise(cases), memberships_in(cases))
        return self.errors.around(power_from(cases, self.unit * mean), std / self.usual_std if self.usual_std else 1.0)

    def reliance(self) -> pd.DataFrame:
        """Inputs by regimes: each input's share of the change in an expert's output when that input is shuffled."""

        def shares(regime: int) -> Floats:
            points = self.source.by_regime[regime].inducing_points
            points = points[:: len(points) // 48 + 1]
            shuffled = np.random.default_rng(0).permutation(points)
            swapped = np.where(np.eye(points.shape[1], dtype=bool)[:, None], shuffled, points)
            inputs = np.concatenate([points, *swapped], dtype=np.float32)
            values = self.source(inputs, np.eye(regime + 1)[np.full(len(inputs), regime)]).reshape(-1, len(points))
            change = np.square(values[1:] - values[0]).mean(axis=1)
            return np.asarray(change / max(change.sum(), 1e-12))

        regimes = list(self.source.by_regime)
        columns = dict(zip(regimes, parallel_map(shares, regimes, workers="local threads"), strict=True))
        return pd.DataFrame(columns, index=list(self.standardise.inputs))


def _predictive(source: Experts, farm: Experts, inputs: Floats, memberships: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of an outcome."""
    source_mean, source_variance = source.mean_and_variance(inputs, memberships)
    farm_mean, farm_variance = farm.mean_and_variance(inputs, memberships)
    return source_mean + farm_mean, np.sqrt(source_variance + farm_variance + farm.noise_variance(memberships))


class RegimeGP(PerTask):
    """The regime experts as a forecaster."""

    task_model = TaskExperts
