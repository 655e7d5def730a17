"""What a farm's own history teaches, and how far it takes over."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from benchmarks.preparing import adapt_to, cases_of
from wind_assets.fleet.history import WeatherRuns
from wind_assets.fleet.wind import textbook_power
from wind_assets.models.features.cases import OWN_POWER, REFERENCE_POWER
from wind_assets.models.local.handover import unseen_trials
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN, QUANTILES
from wind_assets.models.site.wind.choice import SiteWind

TARGET = "simulated_04"


@pytest.fixture(scope="module")
def source(lake):
    return Model.load(lake.weights, lake.read("backtest_models")["source_version"].iloc[0])


def day_ahead_error(model, farm, fleet):
    hours = farm.power_hours[-240:]
    quantiles = model.predict(cases_of(model, farm, fleet, hours - 18, np.full_like(hours, 18)))
    return np.abs(quantiles[:, MEDIAN] - farm.at("power", hours)).mean()


def adapted(source, farm, fleet):
    end_hour = farm.power_hours[-260]
    return adapt_to(source, farm.known_before(end_hour), fleet, SiteWind())


def test_a_farm_learns_from_the_weather_of_a_farm_outside_the_pool(source, fleet):
    farm = fleet.histories[TARGET]
    runs = farm.providers[0]
    true_ms = np.nan_to_num(farm.at("speed", runs.valid_hour), nan=8)
    seer = replace(runs, values=np.column_stack([runs.values[:, :2], true_ms, runs.values[:, 3:]]))
    farms = fleet.histories | {"upwind": replace(farm, farm_id="upwind", providers=(seer,))}
    model = adapted(source, farm, farms)
    assert model.handovers["full_days"].weights[OWN_POWER] >= 0.7
    transferred = day_ahead_error(replace(model, handovers={}), farm, farms)
    assert day_ahead_error(model, farm, farms) < 0.85 * transferred
    assert day_ahead_error(model, farm, fleet.histories) < 1.3 * transferred, "when that farm has left"


def test_all_but_its_site_stands_until_its_history_has_grown_or_is_corrected(source, fleet):
    farm = fleet.histories[TARGET]
    earlier = adapted(source, farm, fleet.histories)
    corrected = farm.without_power(farm.hours == farm.power_hours[99])
    for now, n_new_hours, stand in ((farm, 12, True), (farm, 48, False), (corrected, 12, False)):
        known = now.known_before(farm.power_hours[-260] + n_new_hours)
        model = adapt_to(source, known, fleet.histories, SiteWind(), earlier)
        assert (model.handovers is earlier.handovers) == stand
        assert (model.ensemble is earlier.ensemble) == stand
        assert model.site.local_days > earlier.site.local_days
        assert model.last_hour == earlier.last_hour + n_new_hours


def test_a_farm_of_a_few_days_keeps_what_was_transferred(source, fleet):
    farm = fleet.histories[TARGET]
    model = adapt_to(source, farm.between(farm.power_hours[-120]), fleet.histories)
    assert (model.own_trees, model.handovers) == (None, {})


@pytest.mark.parametrize(
    ("is_on", "noise", "weights"), [(True, 0.02, (0.8, 1)), (True, 2, (0, 0.1)), (False, 0.02, (0, 0))]
)
def test_a_reference_joins_only_if_it_may_and_as_far_as_it_is_good(source, fleet, is_on, noise, weights):
    farm = fleet.histories[TARGET]
    told = farm.readings["power"] + np.random.default_rng(0).normal(0, noise, len(farm.hours))
    farm = replace(farm, reference=WeatherRuns("reference", farm.hours, farm.hours - 48, told.clip(0, 1)[:, None]))
    model = adapted(replace(source, uses_reference=is_on), farm, fleet.histories)
    handover = model.handovers.get("full_days")
    assert weights[0] <= (handover.weights.get(REFERENCE_POWER, 0) if handover else 0) <= weights[1]
    if weights[0]:
        alone = day_ahead_error(model, replace(farm, reference=None), fleet.histories)
        assert day_ahead_error(model, farm, fleet.histories) < min(noise, 0.5 * alone) < 0.1


def test_a_frozen_model_follows_a_farm_whose_curve_has_changed(model, fleet):
    farm = fleet.histories[TARGET]
    power = textbook_power(1.3 * farm.readings["speed"])
    farm = replace(farm, readings=farm.readings | {"power": power})
    hours = farm.power_hours[-240:]
    cases = cases_of(model, farm, fleet.histories, hours - 18, np.full_like(hours, 18))
    bias = (farm.at("power", hours) - cases["x_expected_power"]).mean()
    assert abs(bias - cases["x_latest_shift"].mean()) < 0.5 * bias


def test_a_site_that_has_shown_nothing_or_much_scatter_gets_wider_intervals(model, fleet):
    farm = fleet.histories[TARGET]
    hours = farm.power_hours[-1:]
    noise = np.random.default_rng(0).normal(0, 0.3, len(farm.hours))
    noisy = replace(farm, readings=farm.readings | {"power": (farm.readings["power"] + noise).clip(0, 1)})
    usual, *others = (
        cases_of(model, one, fleet.histories, hours, np.array([24]))["width"].item()
        for one in (farm, farm.between(hours[0] - 12), noisy)
    )
    assert min(others) > 1.2 * usual


@pytest.mark.parametrize("is_of_pool", [False, True])
def test_advice_meets_an_ensemble_that_is_adapted_and_has_not_seen_those_hours(source, farm_cases, is_of_pool):
    @dataclass(frozen=True)
    class Spy:
        seen: frozenset = frozenset()

        def adapt(self, cases):
            return Spy(frozenset(cases.index))

        def predict(self, cases):
            assert self.seen
            assert not self.seen & set(cases.index)
            return np.tile(QUANTILES, (len(cases), 1))

    ensemble = replace(source.ensemble, members=dict.fromkeys(source.ensemble.members, Spy()), simulated=None)
    cases = farm_cases[farm_cases["task"] == "full_days"]
    [(_, asked, _)] = unseen_trials(replace(ensemble, simulated_shares={}), cases, is_of_pool=is_of_pool)
    assert len(asked) == (cases["held_out"].sum() if is_of_pool else len(cases))
