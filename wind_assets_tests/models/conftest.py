import pytest

from wind_assets.models.features.describe import with_regimes
from wind_assets.models.features.sampling import local_cases, training_cases
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.site.site import Site
from wind_assets.models.site.wind.choice import SiteWind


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
