from dataclasses import replace

import numpy as np

from wind_assets.models.features.cases import contexts_of
from wind_assets.models.features.sampling import cases_as_a_new_farm
from wind_assets.models.site.wind.choice import SiteWind


def test_a_sites_wind_is_not_fitted_on_the_hours_that_it_describes(fleet, model):
    farm = fleet.histories["simulated_04"]
    wind = SiteWind.fit(farm)

    def last_play(farm):
        cases = cases_as_a_new_farm(model.prior, farm, {farm.farm_id: farm}, wind, 400, np.random.default_rng(0))
        return cases[cases["context"] == cases["context"].max()], contexts_of(cases)[-1]

    cases, context = last_play(farm)
    is_described = np.isin(farm.hours, cases["issue_hour"] + cases["horizon_h"])
    doubled = {name: farm.readings[name] * (1 + is_described) for name in ("u", "v", "speed")}
    _, other = last_play(replace(farm, readings=farm.readings | doubled))
    np.testing.assert_array_equal(other.farm.site_runs.values, context.farm.site_runs.values)
