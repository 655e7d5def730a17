import pytest

from wind_assets.models.cases import TASKS
from wind_assets.models.episodes import local_cases, with_regimes
from wind_assets.models.model import Model, training_cases
from wind_assets.models.site import Site
from wind_assets.models.site_wind.choice import SiteWind


def target_model(lake):
    return Model.load(lake.weights, lake.read("backtest_models").query("local_days == 14")["model_version"].item())


@pytest.fixture(scope="session")
def model(lake):
    """The target's model at the cutoff, with 14 local days."""
    return target_model(lake)


@pytest.fixture(scope="session")
def challenged_model(challenged_lake):
    return target_model(challenged_lake)


@pytest.fixture(scope="session")
def source_cases(fleet, model, settings):
    pool = {farm_id: fleet.histories[farm_id] for farm_id in model.pool}
    return training_cases(model.prior, pool, model.regime_map, settings.models, 0, dict.fromkeys(pool, SiteWind()))


@pytest.fixture(scope="session")
def farm_cases(fleet, model):
    farm = fleet.histories["simulated_04"]
    site = Site.fit(model.prior, farm, fleet.histories)
    cases = local_cases(model.prior, site, farm, fleet.histories, [task.name for task in TASKS], 1000)
    return with_regimes(cases, model.regime_map, farm, site.rules)
