from dataclasses import replace

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks.preparing import cases_of
from wind_assets.errors import InputError
from wind_assets.fleet.history import WeatherRuns
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.models.features.cases import LATENTS
from wind_assets.models.features.describe import memberships_in
from wind_assets.models.gp.experts import TaskExperts
from wind_assets.models.gp.modules import InducingPointGP, RegimeExpert
from wind_assets.models.gp.sparse import Hyperparameters, SparseGP
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN
from wind_assets.regimes.clustering import memberships_of
from wind_assets.regimes.search import learn_regimes
from wind_assets.serving.experts import expert_inputs, load_expert
from wind_assets.settings import Settings
from wind_assets_tests.support import NOW, history

KNOWN = Hyperparameters(0.3, 1.7, 0.05, np.array([[0.8, 2.0, 5.0], [1.5, 0.6, 3.0]]))


class Exact(gpytorch.models.ExactGP):
    def __init__(self, inputs, targets, departure):
        super().__init__(torch.tensor(inputs), torch.tensor(targets), gpytorch.likelihoods.GaussianLikelihood())
        parts = gpytorch.kernels.RBFKernel(ard_num_dims=3) + gpytorch.kernels.MaternKernel(1.5, ard_num_dims=3)
        self.kernel = gpytorch.kernels.ScaleKernel(parts)
        self.double()
        self.kernel.outputscale = KNOWN.signal_variance * departure
        self.likelihood.noise = KNOWN.noise_variance
        for part, lengthscales in zip(parts.kernels, KNOWN.lengthscales, strict=True):
            part.lengthscale = torch.tensor(lengthscales)

    def forward(self, inputs):
        return gpytorch.distributions.MultivariateNormal(KNOWN.mean + 0 * inputs[:, 0], self.kernel(inputs))


@pytest.mark.parametrize("departure", [1.0, 0.1])
def test_an_experts_mean_and_variance_are_those_of_an_exact_gp(departure):
    rng = np.random.default_rng(0)
    inputs, queries = rng.uniform(-2, 2, (60, 3)), rng.uniform(-4, 4, (30, 3))
    targets = np.sin(2 * inputs[:, 0]) + rng.normal(0, 0.1, 60)
    process = SparseGP.prior(KNOWN, inputs).updated(inputs, targets, departure, is_robust=False)
    with torch.no_grad():
        exact = Exact(inputs, targets, departure).eval()(torch.tensor(queries))
        module = InducingPointGP(process).eval()(torch.tensor(queries))
        for mean, variance in (process.mean_and_variance(queries), (module.mean, module.variance)):
            np.testing.assert_allclose(mean, exact.mean, atol=2e-3)
            np.testing.assert_allclose(variance, exact.variance, atol=2e-3)


@pytest.fixture(scope="module")
def experts(model):
    return model.ensemble.members["regime_gp"].models["full_days"]


@pytest.fixture(scope="module")
def days_ahead(farm_cases):
    return farm_cases[farm_cases["task"] == "full_days"]


def test_what_is_served_equals_the_gpytorch_model(experts, days_ahead):
    inputs = experts.standardise(days_ahead.head(50))
    assert experts.source.by_regime
    for regime in experts.source.by_regime:
        wholly = np.eye(regime + 1)[np.full(len(inputs), regime)]
        mean, variance = np.add(*(part.mean_and_variance(inputs, wholly) for part in (experts.source, experts.farm)))
        expert = RegimeExpert.of(experts, regime)
        with torch.no_grad():
            outcome = expert.likelihood(expert(torch.tensor(inputs)))
            np.testing.assert_allclose(outcome.mean, mean, atol=1e-5)
            np.testing.assert_allclose(outcome.variance, variance + experts.farm.noise_variance(wholly), atol=1e-3)


def test_each_expert_has_its_own_hyperparameters_and_the_latents(experts):
    first, second, *_ = (one.hyperparameters for one in experts.source.by_regime.values())
    assert first.noise_variance != second.noise_variance
    assert 0 < np.abs(np.log(first.lengthscales / second.lengthscales)).max() < 1
    assert experts.standardise.inputs[-len(LATENTS) :] == LATENTS


def test_quantiles_widen_in_unseen_weather_and_variance_falls_as_a_regime_fills(experts, days_ahead):
    flat = replace(experts, errors=replace(experts.errors, offsets=np.tile(np.linspace(-0.01, 0.01, 9), (11, 1))))
    usual = days_ahead[days_ahead["anchor"].between(0.3, 0.7)]
    strange = usual.assign(**{name: 30 * usual[name] for name in usual.filter(regex="^x_forecast_")})
    assert np.median(np.ptp(flat.predict(strange), axis=1)) > 1.05 * np.median(np.ptp(flat.predict(usual), axis=1))

    inside = days_ahead[days_ahead["regime"] == days_ahead["regime"].mode()[0]]
    ages = [replace(experts, local=None), experts.adapt(inside.head(40)), experts.adapt(inside)]
    variances = [one.farm.mean_and_variance(one.standardise(inside), memberships_in(inside))[1].mean() for one in ages]
    assert variances[0] > variances[1] > variances[2]


def test_a_user_loads_an_expert_from_the_lake(lake):
    expert = load_expert(lake, "simulated_04", regime=0)
    posterior = expert(expert_inputs(lake, "simulated_04", pd.Timestamp(NOW)))
    assert isinstance(expert, gpytorch.models.GP)
    assert posterior.mean.shape == posterior.variance.shape == (42,)
    assert (posterior.variance > 0).all()
    with pytest.raises(InputError, match="no 99"):
        load_expert(lake, "simulated_04", regime=99)


def test_memberships_do_not_jump_at_a_border():
    centroids = np.eye(3, 8)
    path = np.linspace(centroids[0], centroids[1], 201)
    memberships = memberships_of(path, centroids)
    assert memberships[[0, 100, 200]] == pytest.approx(np.array([[1, 0, 0], [0.5, 0.5, 0], [0, 1, 0]]), abs=0.02)
    assert np.abs(np.diff(memberships, axis=0)).max() < 0.02


def test_a_forecast_has_no_step_where_two_tasks_meet(model, fleet):
    farm = fleet.histories["simulated_04"]
    issue_hours, horizons_h = (grid.ravel() for grid in np.meshgrid(farm.hours[-300:-20], [6, 7]))
    cases = cases_of(model, farm, fleet.histories, issue_hours, horizons_h)
    abrupt = replace(model, site=replace(model.site, rules=replace(model.site.rules, border_h=0)))
    faded, stepped = (np.abs(np.subtract(*np.split(one.predict(cases), 2))).mean() for one in (model, abrupt))
    assert faded < 0.9 * stepped


def test_regimes_that_differ_only_in_the_coming_weather_are_found_and_used():
    """Spells of west and north wind at one speed, with no memory of the last. Only one of them drives the farm."""
    rng = np.random.default_rng(0)
    is_west = np.repeat(rng.integers(2, size=240), 12).astype(bool)
    wind_ms = np.where(is_west, 9, -9j) + rng.normal(0, 0.4, (len(is_west), 2)) @ [1, 1j]
    farm = history(wind_ms.real, wind_ms.imag, np.where(is_west, 0.7, 0.3) + rng.normal(0, 0.02, len(is_west)))
    values = np.column_stack([wind_ms.real, wind_ms.imag, np.abs(wind_ms), np.full((len(is_west), 2), 1.0)])
    farm = replace(farm, providers=(WeatherRuns("seer", farm.hours, farm.hours - 60, values),))
    models = {"members": "regime_gp", "inducing_points": 48, "gp_iterations": 3, "max_cases": 2500}
    settings = Settings(regimes={"period_lengths_h": [6], "regime_counts": [4], "vae_epoch_hours": 4000}, models=models)
    pool = {"farm": farm.between(end_hour=2400)}
    model, _ = Model.learn(prepare_farms(pool), learn_regimes(pool, settings), settings.models, 0)

    valid_hours = np.arange(2405, 2880, 12)
    cases = cases_of(model, farm, {}, valid_hours - 30, np.full_like(valid_hours, 30))
    assert set(cases["regime"][is_west[valid_hours]]).isdisjoint(cases["regime"][~is_west[valid_hours]])

    # With the direction hidden from every other input, only the regimes can tell the spells apart.
    hours = np.arange(60, 2880)
    cases = cases_of(model, farm, {}, hours - 30, np.full_like(hours, 30)).assign(actual=farm.at("power", hours))
    cases = cases.drop(columns=cases.filter(regex="^x_(?!hour_sin|forecast_speed_ms)").columns)
    # A provider's wind is shifted by its direction, so the unshifted one stands in, also for the first guess.
    cases = cases.assign(x_forecast_speed_ms=cases["speed_ms"], anchor=model.prior.forecast_curve(cases["speed_ms"]))
    parts = cases[:2000], cases[2000:2400], cases[2400:]

    def error(training, held_out, test):
        median = TaskExperts.learn(training, held_out, settings.models, 0).predict(test)[:, MEDIAN]
        return np.abs(median - test["actual"]).mean()

    assert error(*parts) < 0.5 * error(*(part.assign(regime=-1) for part in parts))
