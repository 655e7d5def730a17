from dataclasses import replace

import numpy as np
import pytest

from benchmarks.preparing import adapt_to, cases_of
from wind_assets.fleet.plan import EXPORT_LIMIT, TURBINES, Plan, Statement
from wind_assets.models.capacity import available_capacity
from wind_assets.models.model import Model
from wind_assets_tests.support import LACKING, scrambled

HORIZONS_H = np.arange(1, 49)


@pytest.fixture
def farm(fleet):
    return fleet.histories["simulated_04"]


@pytest.fixture
def now(farm):
    return farm.first_hour + 24 * 50


@pytest.fixture
def forecast(fleet, model, now):
    def forecast(farm, model=model):
        return model.predict(cases_of(model, farm, fleet.histories, np.full(48, now), HORIZONS_H))

    return forecast


def scaled(farm, built):
    return replace(farm, readings=farm.readings | {"power": built * farm.readings["power"]})


def told(farm, level, kind=TURBINES, start_h=-np.inf, end_h=np.inf, known_h=-np.inf):
    return replace(farm, plan=Plan((*farm.plan.statements, Statement(kind, start_h, end_h, known_h, level))))


def test_stated_turbines_scale_the_forecast(farm, forecast):
    np.testing.assert_allclose(forecast(told(scaled(farm, 0.25), 0.25)), 0.25 * forecast(farm), atol=1e-6)


def test_an_export_limit_caps_the_forecast(farm, forecast, now):
    whole = forecast(farm)
    limit = np.median(whole)
    np.testing.assert_allclose(forecast(told(farm, limit, EXPORT_LIMIT, now)), whole.clip(max=limit), atol=1e-6)


def test_a_stop_gives_zero_for_just_its_hours(farm, forecast, now):
    expected = forecast(farm)
    expected[10:20] = 0
    np.testing.assert_allclose(forecast(told(farm, 0, start_h=now + 10, end_h=now + 20)), expected, atol=1e-6)


def test_unstated_turbines_are_estimated_and_leave_room_for_more(farm, forecast):
    quarter = forecast(scaled(farm, 0.25))
    oracle = 0.25 * forecast(farm)
    assert np.abs(quarter[:, 4] - oracle[:, 4]).mean() < 0.03
    assert (quarter[24:, -1] - quarter[24:, 0]).mean() > (oracle[24:, -1] - oracle[24:, 0]).mean()


def test_what_a_farm_taught_part_built_holds_when_it_is_whole(lake, fleet, farm, forecast, now):
    source = Model.load(lake.weights, lake.read("source_models")["model_version"].iloc[0])
    past = farm.between(now - 24 * 14, now)
    taught_whole = adapt_to(source, past, fleet.histories)
    taught_part_built = adapt_to(source, told(scaled(past, 0.25), 0.25), fleet.histories)
    np.testing.assert_allclose(forecast(farm, taught_part_built), forecast(farm, taught_whole), atol=1e-4)


@pytest.mark.parametrize("factor", [1.1, 2])
def test_a_raised_nameplate_leaves_a_champions_megawatts_alone(farm, forecast, factor):
    raised = farm.with_capacity(factor * farm.capacity_mw)
    np.testing.assert_allclose(factor * forecast(raised), forecast(farm), atol=1e-4)


def test_a_champion_follows_a_farm_that_grows_into_its_raised_nameplate(farm, forecast, now):
    grown = scaled(farm, np.where(farm.hours > now - 24 * 8, 2, 1)).with_capacity(2 * farm.capacity_mw)
    np.testing.assert_allclose(forecast(grown)[:, 4], forecast(farm)[:, 4], atol=0.02)


@pytest.mark.parametrize("hour_of_day", [0, 1, 2])
@pytest.mark.parametrize("has_wind", [True, False])
def test_neither_a_later_plan_nor_later_power_changes_a_forecast(fleet, model, farm, now, hour_of_day, has_wind):
    now += hour_of_day
    lacking = (lambda one: one) if has_wind else LACKING["all but power"]
    histories = {name: lacking(one) for name, one in fleet.histories.items()}
    farm = scaled(lacking(farm), 0.4)
    issue_hours, horizons_h = (grid.ravel() for grid in np.meshgrid(np.arange(now - 3, now + 3), HORIZONS_H))
    is_before = issue_hours <= now

    def answers(farm, histories):
        cases = cases_of(model, farm, histories, issue_hours, horizons_h)
        return np.column_stack([model.predict(cases), available_capacity(cases)])

    real = answers(farm, histories)
    assert real[:, -1].max() < 0.7, "the estimate is among what is tested"
    rng = np.random.default_rng(0)
    noisy = {name: scrambled(one, lambda hours: hours > now, rng) for name, one in histories.items()}
    for changed in (
        answers(scrambled(farm, lambda hours: hours > now, rng), noisy),
        answers(told(farm, 0.1, start_h=now - 100, known_h=now + 0.5), histories),
    ):
        np.testing.assert_allclose(changed[is_before], real[is_before], atol=1e-6)
        assert not np.allclose(changed[~is_before, -1], real[~is_before, -1])
