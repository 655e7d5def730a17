"""Learning the shared process and the experts from the sources."""

from dataclasses import replace
from functools import partial

import numpy as np

from wind_assets.core.arrays import Floats, sample_rows
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.describe import memberships_in
from wind_assets.models.gp.mixture import Experts, relative_sizes, shrunk_noise, with_noise
from wind_assets.models.gp.process import fit_hyperparameters, random_blocks
from wind_assets.models.gp.sparse import Hyperparameters, SparseGP
from wind_assets.settings.sections import ModelSettings

_BLOCKS = 16
_BLOCK_ROWS = 160
_CLIP = 1.25
"""Outages are clipped away while a kernel is chosen, since that likelihood is Gaussian."""
_SHORTEST_LENGTHSCALE = 1.3
"""In standard deviations. Where power is nearly free of noise the likelihood favours far shorter ones, which a few
hundred inducing points cannot follow."""
_EXPERT_BLOCKS = 3
_EXPERT_ITERATIONS = 3
_EXPERT_TETHER = 10.0
_LATENT_LENGTHSCALE = 3.0
_MIN_EXPERT_CASES = 100
# How far each level may depart from the one before it, as a share of the kernel's variance.
_FLEET_DEPARTURE = 1.0
_REGIME_DEPARTURE = 0.1

_fit_kernel = partial(fit_hyperparameters, shortest_lengthscale=_SHORTEST_LENGTHSCALE)


def common_process(inputs: Floats, targets: Floats, settings: ModelSettings, rng: np.random.Generator) -> SparseGP:
    blocks = random_blocks(inputs, targets.clip(-_CLIP, _CLIP), _BLOCKS, _BLOCK_ROWS, rng)
    start = Hyperparameters.initial(inputs.shape[1])
    start = replace(start, lengthscales=1.5 * start.lengthscales, noise_variance=0.5)
    kernel = _fit_kernel(start, blocks, settings.gp_iterations, tether=1.0)
    points = inputs[sample_rows(len(inputs), settings.inducing_points, rng)].astype(np.float32)
    return SparseGP.prior(kernel, points).updated(inputs, targets, _FLEET_DEPARTURE)


def source_experts(
    common: SparseGP, inputs: Floats, targets: Floats, cases: Cases, rng: np.random.Generator
) -> Experts:
    """Each starts from the shared hyperparameters, with the latents as further inputs, and is tethered to them."""
    left = targets - common(inputs.astype(np.float32))
    memberships = memberships_in(cases)
    sizes = relative_sizes(left, cases)
    noise = max(2 * float(np.abs(left).mean()) ** 2, 1e-4)  # of Laplace errors, which an outage cannot inflate much
    for_latents = np.full((2, inputs.shape[1] - common.inducing_points.shape[1]), _LATENT_LENGTHSCALE)
    start = replace(common.hyperparameters, lengthscales=np.hstack([common.hyperparameters.lengthscales, for_latents]))
    by_regime = {}
    for regime in np.flatnonzero(memberships.sum(axis=0) >= _MIN_EXPERT_CASES).tolist():
        rows = np.flatnonzero(memberships[:, regime])
        shares = memberships[rows, regime]
        inside = rows[shares >= np.median(shares)]
        blocks = random_blocks(inputs[inside], targets[inside].clip(-_CLIP, _CLIP), _EXPERT_BLOCKS, _BLOCK_ROWS, rng)
        own = _fit_kernel(start, blocks, _EXPERT_ITERATIONS, tether=_EXPERT_TETHER)
        own = replace(own, mean=0.0, noise_variance=shrunk_noise(noise, noise, sizes[rows], shares))
        points = inputs[inside[sample_rows(len(inside), len(common.inducing_points) // 3, rng)]].astype(np.float32)
        by_regime[regime] = SparseGP.prior(own, points).updated(inputs[rows], left[rows], _REGIME_DEPARTURE, shares)
    return Experts(with_noise(common, noise), by_regime)
