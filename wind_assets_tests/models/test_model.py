from dataclasses import replace

import numpy as np
import pytest

from benchmarks.preparing import cases_of
from wind_assets.models.ensemble import FORECASTERS
from wind_assets_tests.support import scrambled

HORIZONS_H = np.arange(1, 49)


@pytest.mark.parametrize("hour_of_day", [0, 11, 12])
@pytest.mark.parametrize("has_power", [True, False])
def test_nothing_known_after_the_issue_time_changes_a_forecast(fleet, challenged_model, hour_of_day, has_power):
    model = challenged_model
    now = fleet.histories["simulated_04"].first_hour + 24 * 50 + hour_of_day
    issue_hours, horizons_h = (grid.ravel() for grid in np.meshgrid(np.arange(now - 5, now + 2), HORIZONS_H))

    def forecasts(histories):
        farm = histories["simulated_04"]
        farm = farm.without_power(np.full(len(farm.hours), not has_power))
        return model.predict_all(cases_of(model, farm, histories, issue_hours, horizons_h))

    assert model.site.wind.methods, "the site's wind is among what is tested"
    rng = np.random.default_rng(0)
    real = forecasts(fleet.histories)
    noisy = forecasts({name: scrambled(farm, lambda hours: hours > now, rng) for name, farm in fleet.histories.items()})
    assert set(real) == {*FORECASTERS, "ensemble", "persistence"}
    for name in real:
        np.testing.assert_allclose(
            noisy[name][issue_hours <= now], real[name][issue_hours <= now], atol=1e-6, err_msg=name
        )
        if has_power:
            assert not np.allclose(noisy[name][issue_hours > now], real[name][issue_hours > now]), (
                "the noise is seen later"
            )


@pytest.mark.parametrize(
    ("silent_h", "has_weather", "basis"),
    [
        (0, True, "full"),
        (6, True, "full"),
        (7, True, "no_recent_power"),
        (0, False, "no_nwp"),
        (7, False, "climatology"),
    ],
)
def test_basis_says_what_a_forecast_could_use(fleet, model, silent_h, has_weather, basis):
    farm = fleet.histories["simulated_04"]
    now = farm.first_hour + 24 * 50
    farm = replace(farm.without_power(farm.hours > now - silent_h), providers=farm.providers if has_weather else ())
    cases = cases_of(model, farm, fleet.histories, np.full(48, now), HORIZONS_H)
    assert set(cases["basis"]) == {basis}
    assert np.isfinite(model.ensemble.predict(cases)).all()


def test_readings_take_over_where_the_weather_run_ends(fleet, model):
    farm = fleet.histories["simulated_04"]
    run_hour = farm.first_hour + 24 * 50
    farm = replace(farm, providers=farm.between(end_hour=run_hour + 1).providers)
    cases = cases_of(model, farm, {}, np.full(48, run_hour + 30), HORIZONS_H)
    assert list(cases["basis"]) == ["full"] * 30 + ["no_nwp"] * 18


@pytest.mark.parametrize("has_weather", [True, False])
def test_the_next_hour_stays_near_persistence_or_better_when_the_wind_feed_is_down(fleet, model, has_weather):
    farm = fleet.histories["simulated_04"]
    silent = {name: values if name == "power" else np.nan * values for name, values in farm.readings.items()}
    farm, hours = replace(farm, readings=silent, providers=farm.providers * has_weather), farm.hours[-300:-1]
    forecasts = model.predict_all(cases_of(model, farm, fleet.histories, hours, np.ones_like(hours)))
    errors = {
        name: np.abs(quantiles[:, 4] - farm.at("power", hours + 1)).mean() for name, quantiles in forecasts.items()
    }
    assert errors["ensemble"] < 1.1 * errors["persistence"]
