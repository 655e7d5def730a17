"""`regime_gp`: a Gaussian-process expert for each weather regime, on top of one process that all regimes share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, sample_rows
from wind_assets.core.parallel import parallel_map
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.scaling import Standardiser, power_from, scaled_error, usable_inputs
from wind_assets.models.gp.process import Hyperparameters, fit_hyperparameters, random_blocks
from wind_assets.models.gp.sparse import SparseGP
from wind_assets.models.per_task import PerTask
from wind_assets.models.quantiles import ErrorQuantiles
from wind_assets.regimes.clustering import NO_REGIME
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_MIN_EXPERT_CASES = 100
_MAX_CASES = 32_000
_BLOCKS = 16
_BLOCK_ROWS = 160
# How far each level may depart from the one before it, as a share of the kernel's variance.
_FLEET_DEPARTURE = 0.3
_REGIME_DEPARTURE = 0.04
_FARM_DEPARTURE = 0.01


@dataclass(frozen=True)
class Experts(Storable):
    """An expert models what the common process leaves in its regime. A regime with too few cases has none."""

    shared = True

    common: SparseGP
    by_regime: dict[int, SparseGP]

    @classmethod
    def fit(
        cls, prior: SparseGP, inputs: Floats, targets: Floats, regimes: Ints, departure: float, rng: np.random.Generator
    ) -> Self:
        common = prior.updated(inputs, targets, departure)
        left = targets - common(inputs.astype(np.float32))
        by_regime = {}
        for regime in np.unique(regimes[regimes != NO_REGIME]).tolist():
            rows = np.flatnonzero(regimes == regime)
            if len(rows) >= _MIN_EXPERT_CASES:
                points = inputs[rows[sample_rows(len(rows), len(prior.inducing_points) // 2, rng)]]
                expert = SparseGP.prior(replace(prior.hyperparameters, mean=0.0), points)
                by_regime[regime] = expert.updated(inputs[rows], left[rows], departure * _REGIME_DEPARTURE)
        return cls(common, by_regime)

    def __call__(self, inputs: Floats, regimes: Ints) -> Floats:
        values = self.common(inputs)
        for regime, expert in self.by_regime.items():
            rows = regimes == regime
            if rows.any():
                values[rows] += expert(inputs[rows])
        return values


@dataclass(frozen=True)
class TaskExperts(Storable):
    """The source experts' posterior mean is a farm's prior mean, and `local` is the farm's departure from it."""

    standardise: Standardiser
    unit: float
    source: Experts
    errors: ErrorQuantiles
    local: Experts | None = None

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        rng = np.random.default_rng(seed)
        training = training.iloc[sample_rows(len(training), _MAX_CASES, rng)]
        standardise = Standardiser.of(training, usable_inputs(training))
        unit = max(float(scaled_error(training).std()), 1e-3)
        inputs = standardise(training)
        targets = scaled_error(training) / unit

        # Outages are clipped away while the kernel is chosen, since that likelihood is Gaussian.
        blocks = random_blocks(inputs, targets.clip(-1.25, 1.25), _BLOCKS, _BLOCK_ROWS, rng)
        start = Hyperparameters.initial(inputs.shape[1])
        start = replace(start, lengthscales=1.5 * start.lengthscales, noise_variance=0.5)
        kernel = fit_hyperparameters(start, blocks, settings.gp_iterations, tether=1.0)
        prior = SparseGP.prior(kernel, inputs[sample_rows(len(inputs), settings.inducing_points, rng)])
        source = Experts.fit(prior, inputs, targets, training["regime"].to_numpy(), _FLEET_DEPARTURE, rng)

        forecast = power_from(held_out, unit * source(standardise(held_out), held_out["regime"].to_numpy()))
        errors = ErrorQuantiles.of(forecast, held_out["actual"].to_numpy())
        return cls(standardise=standardise, unit=unit, source=source, errors=errors)

    def adapt(self, cases: Cases) -> Self:
        inputs = self.standardise(cases)
        regimes = cases["regime"].to_numpy()
        common = self.source.common
        left = scaled_error(cases) / self.unit - self.source(inputs.astype(np.float32), regimes)
        prior = SparseGP.prior(replace(common.hyperparameters, mean=0.0), common.inducing_points[::3])
        return replace(self, local=Experts.fit(prior, inputs, left, regimes, _FARM_DEPARTURE, np.random.default_rng(0)))

    def predict(self, cases: Cases) -> Floats:
        inputs = self.standardise(cases)
        regimes = cases["regime"].to_numpy()
        values = self.source(inputs, regimes) + (self.local(inputs, regimes) if self.local else 0)
        return self.errors.around(power_from(cases, self.unit * values))

    def reliance(self) -> pd.DataFrame:
        """Inputs by regimes: each input's share of the change in an expert's output when that input is shuffled."""

        def shares(regime: int) -> Floats:
            points = self.source.by_regime[regime].inducing_points
            points = points[:: len(points) // 48 + 1]
            shuffled = np.random.default_rng(0).permutation(points)
            swapped = np.where(np.eye(points.shape[1], dtype=bool)[:, None], shuffled, points)
            inputs = np.concatenate([points, *swapped], dtype=np.float32)
            values = self.source(inputs, np.full(len(inputs), regime)).reshape(-1, len(points))
            change = np.square(values[1:] - values[0]).mean(axis=1)
            return np.asarray(change / max(change.sum(), 1e-12))

        regimes = list(self.source.by_regime)
        columns = dict(zip(regimes, parallel_map(shares, regimes, workers="local threads"), strict=True))
        return pd.DataFrame(columns, index=list(self.standardise.inputs))


class RegimeGP(PerTask):
    task_model = TaskExperts
