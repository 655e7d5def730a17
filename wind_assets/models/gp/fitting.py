"""Fitting the experts: on the sources, and then a farm's departure from them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, sample_rows
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.regimes import memberships_in
from wind_assets.models.gp.mixture import Experts
from wind_assets.models.gp.process import Hyperparameters, fit_hyperparameters, random_blocks
from wind_assets.models.gp.sparse import SparseGP
from wind_assets.settings.sections import ModelSettings

_MIN_EXPERT_CASES = 100
_MIN_LOCAL_CASES = 24
_BLOCKS = 16
_BLOCK_ROWS = 160
_CLIP = 1.25
"""Outages are clipped away while a kernel is chosen, since that likelihood is Gaussian."""
_EXPERT_BLOCKS = 3
_EXPERT_ITERATIONS = 3
_EXPERT_TETHER = 10.0
_CASES_WORTH_THE_SHARED_NOISE = 1_500
_POWER_BAND_EDGES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.55, 0.75, 0.9)
_LATENT_LENGTHSCALE = 3.0
# How far each level may depart from the one before it, as a share of the kernel's variance.
_FLEET_DEPARTURE = 1.0
_REGIME_DEPARTURE = 0.1
_FARM_DEPARTURE = 0.015
_FARM_REGIME_DEPARTURE = 0.01


def common_process(inputs: Floats, targets: Floats, settings: ModelSettings, rng: np.random.Generator) -> SparseGP:
    blocks = random_blocks(inputs, targets.clip(-_CLIP, _CLIP), _BLOCKS, _BLOCK_ROWS, rng)
    start = Hyperparameters.initial(inputs.shape[1])
    start = replace(start, lengthscales=1.5 * start.lengthscales, noise_variance=0.5)
    kernel = fit_hyperparameters(start, blocks, settings.gp_iterations, tether=1.0)
    points = inputs[sample_rows(len(inputs), settings.inducing_points, rng)].astype(np.float32)
    return SparseGP.prior(kernel, points).updated(inputs, targets, _FLEET_DEPARTURE)


def unseen_farm(source: Experts) -> Experts:
    """The prior of a farm's departure from the source experts, on a third of their inducing points."""

    def prior(process: SparseGP, departure: float) -> SparseGP:
        return SparseGP.prior(replace(process.hyperparameters, mean=0.0), process.inducing_points[::3], departure)

    by_regime = {regime: prior(expert, _FARM_REGIME_DEPARTURE) for regime, expert in source.by_regime.items()}
    return Experts(prior(source.common, _FARM_DEPARTURE), by_regime)


def source_experts(
    common: SparseGP, inputs: Floats, targets: Floats, cases: Cases, rng: np.random.Generator
) -> Experts:
    """Each starts from the shared hyperparameters, with the latents as further inputs, and is tethered to them."""
    left = targets - common(inputs.astype(np.float32))
    memberships = memberships_in(cases)
    sizes = _relative_sizes(left, cases)
    noise = max(2 * float(np.abs(left).mean()) ** 2, 1e-4)  # of Laplace errors, which an outage cannot inflate much
    for_latents = np.full((2, inputs.shape[1] - common.inducing_points.shape[1]), _LATENT_LENGTHSCALE)
    start = replace(common.hyperparameters, lengthscales=np.hstack([common.hyperparameters.lengthscales, for_latents]))
    by_regime = {}
    for regime in np.flatnonzero(memberships.sum(axis=0) >= _MIN_EXPERT_CASES).tolist():
        rows = np.flatnonzero(memberships[:, regime])
        shares = memberships[rows, regime]
        inside = rows[shares >= np.median(shares)]
        blocks = random_blocks(inputs[inside], targets[inside].clip(-_CLIP, _CLIP), _EXPERT_BLOCKS, _BLOCK_ROWS, rng)
        own = fit_hyperparameters(start, blocks, _EXPERT_ITERATIONS, tether=_EXPERT_TETHER)
        own = replace(own, mean=0.0, noise_variance=_shrunk_noise(noise, noise, sizes[rows], shares))
        points = inputs[inside[sample_rows(len(inside), len(common.inducing_points) // 3, rng)]].astype(np.float32)
        by_regime[regime] = SparseGP.prior(own, points).updated(inputs[rows], left[rows], _REGIME_DEPARTURE, shares)
    return Experts(_with_noise(common, noise), by_regime)


def farm_experts(prior: Experts, inputs: Floats, left: Floats, cases: Cases) -> Experts:
    """The posterior of `unseen_farm`. A regime's noise moves towards the farm's own in it."""
    common = prior.common.updated(inputs, left, _FARM_DEPARTURE)
    left = left - common(inputs.astype(np.float32))
    memberships = memberships_in(cases)
    sizes = _relative_sizes(left, cases)
    by_regime = dict(prior.by_regime)
    for regime in np.flatnonzero(memberships.sum(axis=0) >= _MIN_LOCAL_CASES).tolist():
        if regime in by_regime:
            expert = by_regime[regime]
            rows = np.flatnonzero(memberships[:, regime])
            shares = memberships[rows, regime]
            usual = common.hyperparameters.noise_variance
            noise = _shrunk_noise(expert.hyperparameters.noise_variance, usual, sizes[rows], shares)
            by_regime[regime] = _with_noise(
                expert.updated(inputs[rows], left[rows], _FARM_REGIME_DEPARTURE, shares), noise
            )
    return Experts(common, by_regime)


def _relative_sizes(errors: Floats, cases: Cases) -> Floats:
    """Against the mean error on the same part of the power curve, which the quantiles allow for by themselves."""
    sizes = pd.Series(np.abs(errors) + 1e-6)
    return np.asarray(sizes / sizes.groupby(np.digitize(cases["anchor"], _POWER_BAND_EDGES)).transform("mean"))


def _shrunk_noise(prior: float, usual: float, sizes: Floats, shares: Floats) -> float:
    trust = shares.sum() / (shares.sum() + _CASES_WORTH_THE_SHARED_NOISE)
    return float(prior ** (1 - trust) * (usual * np.average(sizes, weights=shares) ** 2) ** trust)


def _with_noise(process: SparseGP, noise_variance: float) -> SparseGP:
    return replace(process, hyperparameters=replace(process.hyperparameters, noise_variance=noise_variance))
