from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from wind_assets.models.gp.process import RbfPlusMatern, fit_hyperparameters, log_likelihood, random_blocks
from wind_assets.models.gp.sparse import Hyperparameters, SparseGP

KNOWN = Hyperparameters(0.3, 1.7, 0.05, np.array([[0.8, 2.0, 5.0], [1.5, 0.6, 3.0]]))


def wave(n_rows, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(-2, 2, (n_rows, 3))
    return inputs, np.sin(2 * inputs[:, 0]) + rng.normal(0, noise, n_rows)


@pytest.mark.parametrize("n_rows", [40, 900])
def test_likelihood_and_predictions_match_scikit_learn(n_rows):
    (inputs, targets), (queries, _) = wave(n_rows), wave(30, seed=1)
    kernel = 1.7 * (RBF(KNOWN.lengthscales[0]) + Matern(KNOWN.lengthscales[1], nu=1.5))
    reference = GaussianProcessRegressor(kernel, alpha=0.05, optimizer=None).fit(inputs, targets - 0.3)
    assert log_likelihood(KNOWN, inputs, targets) == pytest.approx(reference.log_marginal_likelihood_value_)
    assert SparseGP.exact(KNOWN, inputs, targets)(queries) == pytest.approx(reference.predict(queries) + 0.3, abs=1e-7)


def test_the_kernel_and_its_gradient_match_gpytorchs_own():
    rows, columns, weights = (torch.tensor(np.random.default_rng(n).normal(size=(n, 3))) for n in (7, 3, 7))
    ours = RbfPlusMatern(torch.tensor(KNOWN.lengthscales))
    parts = [gpytorch.kernels.RBFKernel(ard_num_dims=3), gpytorch.kernels.MaternKernel(1.5, ard_num_dims=3)]
    logs = torch.tensor(KNOWN.lengthscales).log().requires_grad_()
    stock = 0
    for part, lengthscales in zip(parts, logs.exp(), strict=True):
        part.double().lengthscale = 1.0
        stock = stock + part(rows / lengthscales, columns / lengthscales).to_dense()
    matrix = ours(rows, columns).to_dense()
    (weights * (matrix + stock)).sum().backward()
    torch.testing.assert_close(matrix, stock)
    torch.testing.assert_close(ours.log_lengthscales.grad, logs.grad)


def test_fitting_finds_the_noise_and_the_one_input_that_matters():
    fitted = fit_hyperparameters(
        Hyperparameters.initial(3), random_blocks(*wave(300), 2, 150, np.random.default_rng(0)), 40
    )
    assert fitted.noise_variance == pytest.approx(0.01, rel=0.3)
    assert fitted.lengthscales[0, 1:].min() > 5 * fitted.lengthscales[0, 0]


def test_a_warm_start_can_hold_the_noise_fixed():
    fitted = fit_hyperparameters(KNOWN, [part[None] for part in wave(80)], 10, fixed_noise=True)
    assert fitted.noise_variance == pytest.approx(KNOWN.noise_variance)
    assert log_likelihood(fitted, *wave(80)) > log_likelihood(KNOWN, *wave(80)) + 5


def test_the_sparse_fit_ignores_outages_and_a_few_new_rows_move_it_little():
    (inputs, targets), (queries, truth) = wave(2000), wave(200, seed=1, noise=0)
    targets[::10] = -5
    kernel = replace(KNOWN, lengthscales=np.array([[0.8, 20, 20]] * 2))
    source = SparseGP.prior(kernel, inputs[:40]).updated(inputs, targets)
    assert np.abs(source(queries) - truth).mean() < 0.06
    few, many = (
        source.updated(inputs[1:n:10], targets[1:n:10] + 0.5, 0.002)(queries) - source(queries) for n in (30, 2000)
    )
    assert few.mean() < 0.1 < 0.4 < many.mean()


def test_many_rows_with_no_noise_still_give_a_variance():
    inputs, _ = wave(30_000)
    smooth = replace(KNOWN, lengthscales=20 * KNOWN.lengthscales)
    mean, variance = (
        SparseGP.prior(smooth, inputs[:120]).updated(inputs, 0 * inputs[:, 0]).mean_and_variance(inputs[:9])
    )
    assert np.abs([mean, variance]).max() < 0.01
