from itertools import product

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal
from sklearn.linear_model import BayesianRidge

from wind_assets.core.parallel import parallel_map
from wind_assets.models.challengers.bayesian_linear import BayesianLinear
from wind_assets.models.challengers.hub import TaskHub
from wind_assets.models.challengers.hub_adaptation import ADAPTATIONS
from wind_assets.models.challengers.search import random_search, slime_mould
from wind_assets.models.challengers.sequence_network import LOSSES, Denoiser
from wind_assets.models.challengers.transformer import Transformer
from wind_assets.models.ensemble import Ensemble
from wind_assets.models.features.cases import contexts_of
from wind_assets.models.features.windows import PAST_H, Windows
from wind_assets.models.quantiles import MEDIAN
from wind_assets.settings.sections import ModelSettings

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(40, 5))
TARGETS = FEATURES @ RNG.normal(size=5) + 0.3 * RNG.normal(size=40)
PRIOR = BayesianLinear(RNG.normal(size=5), np.cov(RNG.normal(size=(5, 20))), 7.0)
COVARIANCE = np.linalg.inv(PRIOR.precision)
MARGINAL = FEATURES @ COVARIANCE @ FEATURES.T + np.eye(40) / 7


def test_the_evidence_is_the_density_of_the_targets_with_the_weights_integrated_out():
    expected = multivariate_normal(FEATURES @ PRIOR.mean, MARGINAL).logpdf(TARGETS)
    assert PRIOR.log_evidence(FEATURES, TARGETS) == pytest.approx(expected)


def test_the_update_in_two_parts_is_the_joint_normal_conditioned_on_all_targets():
    gain = COVARIANCE @ FEATURES.T @ np.linalg.inv(MARGINAL)
    posterior = PRIOR.updated(FEATURES[:9], TARGETS[:9]).updated(FEATURES[9:], TARGETS[9:])
    assert posterior.mean == pytest.approx(PRIOR.mean + gain @ (TARGETS - FEATURES @ PRIOR.mean))
    assert np.linalg.inv(posterior.precision) == pytest.approx(COVARIANCE - gain @ FEATURES @ COVARIANCE)


def test_the_most_evident_prior_is_scikit_learns():
    ours, theirs = (
        BayesianLinear.most_evident(FEATURES, TARGETS),
        BayesianRidge(fit_intercept=False).fit(FEATURES, TARGETS),
    )
    assert [ours.precision[0, 0], ours.noise_precision] == pytest.approx([theirs.lambda_, theirs.alpha_], rel=1e-3)


def rising_with(cases, slope):
    """Outcomes that depend on one input, in a way that `slope` gives away."""
    return cases.assign(anchor=0.5, actual=0.5 + slope * cases["x_hour_sin"])


def mean_error(model, cases):
    return np.abs(model.predict(cases)[:, MEDIAN] - cases["actual"]).mean()


@pytest.fixture(scope="module")
def hubs(source_cases):
    """One of each kind, from sources of which only `simulated_02` rises with that input."""
    cases = source_cases[source_cases["task"] == "no_nwp_next_hour"]
    cases = rising_with(cases, np.where(cases["farm_id"] == "simulated_02", 0.2, -0.2))
    cases = cases.drop(columns=cases.filter(regex="^x_(?!hour|reach)").columns)

    def learn(kind):
        return TaskHub.learn(cases, cases.head(50), ModelSettings(hub={"source_model": kind, "steps": 40}), 0)

    return {kind: parallel_map(learn, [kind])[0] for kind in ("mlp", "tcn", "elm")}


def adapted(hub, cases, **settings):
    return parallel_map(TaskHub(hub.library, hub.errors, hub.settings | settings).adapt, [cases])[0]


@pytest.fixture(scope="module")
def local(farm_cases):
    return farm_cases[farm_cases["task"] == "no_nwp_next_hour"]


@pytest.mark.parametrize(
    ("kind", "selection", "combination"),
    [
        *product(["mlp"], ["evidence", "validation"], ["model_averaging", "soft_gating"]),
        ("tcn", "evidence", "model_averaging"),
        ("elm", "validation", "soft_gating"),
    ],
)
def test_the_hub_finds_the_source_that_is_like_the_farm(hubs, local, kind, selection, combination):
    cases = rising_with(local, 0.2 + 0.01 * np.random.default_rng(0).normal(size=len(local)))
    hub = adapted(hubs[kind], cases, selection=selection, combination=combination, adaptation="none", n_selected=2)
    assert next(iter(hub.chosen)) == "simulated_02"
    assert mean_error(hub, cases) < 0.3 * mean_error(hubs[kind], cases)


@pytest.mark.parametrize("adaptation", sorted(set(ADAPTATIONS) - {"none"}))
def test_each_adaptation_moves_towards_a_farm_that_is_like_no_source(hubs, local, adaptation):
    cases = rising_with(local, 0.26)
    before, after = (adapted(hubs["mlp"], cases, adaptation=name, n_selected=1) for name in ("none", adaptation))
    assert mean_error(after, cases) < 0.8 * mean_error(before, cases)


@pytest.mark.parametrize(
    "options",
    [
        {"body": "lstm", "loss": "squared"},
        {"body": "gru", "loss": "quantile", "denoise": False},
        {"loss": "composite_quantile"},
    ],
)
def test_other_bodies_and_losses_learn_a_steady_error_of_the_anchor(source_cases, settings, options):
    cases = source_cases[source_cases["task"] == "climatology"].assign(actual=0.3)
    options = settings.models.transformer.model_dump() | options | {"windows_seen": 4096, "learning_rate": 0.02}
    model = Transformer.learn(cases, ModelSettings(transformer=options), 0)
    assert mean_error(model, cases) < 0.3 * np.abs(cases["anchor"] - 0.3).mean()


def test_hubers_loss_is_squared_within_its_threshold_and_absolute_beyond():
    assert (0.02 * LOSSES["huber"](torch.tensor([0.01, -0.1]), 0.02)).tolist() == pytest.approx([0.00005, 0.0018])


def test_the_denoiser_sees_and_changes_only_a_windows_own_past():
    windows, denoiser = torch.rand(2, 72, 12, generator=torch.Generator().manual_seed(0)), Denoiser()
    other = windows.clone()
    other[0, PAST_H:], other[1] = 9, 9
    cleaned = denoiser.clean(windows)
    assert torch.equal(cleaned[:, PAST_H:], windows[:, PAST_H:])
    assert torch.equal(cleaned[0, :PAST_H], denoiser.clean(other)[0, :PAST_H])
    assert not torch.equal(cleaned[0, :PAST_H], windows[0, :PAST_H])


def test_training_windows_have_no_held_out_outcome(farm_cases):
    training = farm_cases[~farm_cases["held_out"]]
    windows = Windows.of(training.iloc[::20])
    valid_hours = windows.origins["issue_hour"].to_numpy()[:, None] + np.arange(1, 49)
    outcomes, farm = windows.outcomes(training), contexts_of(training)[0].farm
    is_held_out = np.isin(valid_hours, farm_cases.query("held_out").eval("issue_hour + horizon_h"))
    assert is_held_out.any()
    assert np.isnan(outcomes[is_held_out]).all()
    assert outcomes[np.isfinite(outcomes)] == pytest.approx(farm.at("power", valid_hours)[np.isfinite(outcomes)])


@pytest.mark.parametrize("budget", [1, 5, 9])
def test_a_search_spends_exactly_its_budget_inside_the_cube(budget):
    points, scores = slime_mould(lambda some: some.sum(axis=1), 3, budget, np.random.default_rng(0))
    assert scores == pytest.approx(points.sum(axis=1))
    assert (len(points), np.abs(points).max() <= 1) == (budget, True)


def test_the_slime_mould_beats_random_search_on_a_bowl_off_the_centre():
    def best(search, seed):
        return search(lambda some: np.square(some - 0.5).sum(axis=1), 4, 200, np.random.default_rng(seed))[1].min()

    assert np.mean([best(slime_mould, seed) for seed in range(9)]) < np.mean(
        [best(random_search, seed) for seed in range(9)]
    )


def test_a_challenger_can_join_the_ensemble(source_cases, settings, local):
    models = settings.models.model_copy(update={"members": ModelSettings(members="boosted,hub").members})
    forecasts = Ensemble.learn(
        source_cases[source_cases["task"] == "no_nwp_next_hour"], models, 0
    ).predict_with_members(local)
    low, high = np.sort([forecasts[name][:, MEDIAN] for name in ("boosted", "hub")], axis=0)
    assert ((low - 1e-9 <= forecasts["ensemble"][:, MEDIAN]) & (forecasts["ensemble"][:, MEDIAN] <= high + 1e-9)).all()
    assert not np.allclose(forecasts["ensemble"], forecasts["boosted"])
