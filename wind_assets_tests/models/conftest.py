import pytest

from wind_assets.models.model import Model


@pytest.fixture(scope="session")
def model(lake):
    """The target's model at the cutoff, with 14 local days."""
    return Model.load(lake.weights, lake.read("backtest_models").query("local_days == 14")["model_version"].item())
