import numpy as np

from wind_assets.models.gp import learning
from wind_assets.models.gp.process import fit_hyperparameters
from wind_assets.settings.sections import ModelSettings


def test_the_shared_process_keeps_lengthscales_that_its_inducing_points_can_follow(monkeypatch):
    inputs = np.random.default_rng(0).normal(size=(320, 3))
    targets = np.sin(5 * inputs[:, 0])

    def shortest():
        process = learning.common_process(inputs, targets, ModelSettings(), np.random.default_rng(0))
        return process.hyperparameters.lengthscales.min()

    assert shortest() > 1.29
    monkeypatch.setattr(learning, "_fit_kernel", fit_hyperparameters)
    assert shortest() < 1
