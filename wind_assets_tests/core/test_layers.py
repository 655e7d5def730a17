"""What predicts without torch or LightGBM's package gives what those do."""

import subprocess
import sys

import lightgbm
import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks.preparing import cases_of
from wind_assets.core.networks import restore
from wind_assets.models.features.targets import power_from
from wind_assets.models.members.neural_training import Network
from wind_assets.models.trees import LIGHTGBM_OPTIONS, Trees
from wind_assets.regimes.vae import Autoencoder


def test_the_encoder(model):
    encoder = model.regime_map.encoder
    windows = np.random.default_rng(0).uniform(encoder.lowest, encoder.highest, (300, encoder.period_h, 6))
    network = Autoencoder().encoder
    restore(network, encoder.weights)
    expected, _ = network(torch.tensor(encoder.scale(windows)).float())
    np.testing.assert_allclose(encoder.encode(windows), expected.detach(), atol=1e-5)


def test_the_neural_member(model, fleet):
    farm = fleet.histories["simulated_04"]
    cases = cases_of(model, farm, fleet.histories, farm.hours[-100:], np.full(100, 20))
    member = model.ensemble.members["neural"].models["full_days"]
    network = Network(len(member.standardise.inputs), len(member.weights["first.bias"]))
    restore(network, member.weights)
    errors = network(torch.tensor(member.standardise(cases)).float(), torch.tensor(cases["x_hour"].to_numpy(int)))
    np.testing.assert_allclose(
        member.predict(cases), power_from(cases, member.unit * errors.detach().numpy()), atol=1e-5
    )


def test_trees():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 3)), columns=list("abc"), dtype=np.float32)
    targets = rows.eval("a * b + c")
    rows = rows.mask(rows > 1.5)
    booster = lightgbm.train(LIGHTGBM_OPTIONS, lightgbm.Dataset(rows.to_numpy(), targets), 20)
    trees = Trees.of(("a", "b", "c"), booster)
    assert list(trees(rows[["c", "a", "b"]])) == pytest.approx(list(booster.predict(rows.to_numpy())), abs=1e-12)
    assert trees(rows[:0]).shape == (0,)


def test_a_forecast_imports_no_library_for_training(own_lake, fleet_folder):
    heavy = {"torch", "gpytorch", "sklearn", "lightgbm", "umap", "mlflow", "matplotlib", "plotly", "dask"}
    code = f"import sys; from wind_assets.cli import main; print(main(sys.argv[1:]), {heavy} & set(sys.modules))"
    arguments = ["forecast", "--data", fleet_folder, "--lake", own_lake.root]
    assert subprocess.check_output([sys.executable, "-c", code, *arguments], text=True).endswith("0 set()\n")
