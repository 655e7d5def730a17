"""Feeds that are well formed and untrue."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wind_assets.core.hours import time_of
from wind_assets.fleet.plan import Plan, Statement
from wind_assets.fleet.prepared import PreparedFleet, prepare_farm, prepare_farms
from wind_assets.fleet.truth import screened, standstills
from wind_assets.fleet.wind import textbook_power
from wind_assets.service.input_checks import unstated_outages
from wind_assets_tests.support import history

TARGET = "simulated_01"


@pytest.fixture(scope="module")
def now(fleet):
    return int(fleet.histories[TARGET].providers[0].known_hour[-1])


def screened_with(fleet, change, farm_ids=(TARGET,)):
    return screened({name: change(farm) if name in farm_ids else farm for name, farm in fleet.histories.items()})


def with_wind(farm, factors_of):
    runs, *others = farm.providers
    values = np.column_stack([factors_of(runs)[:, None] * runs.values[:, :3], runs.values[:, 3:]])
    return replace(farm, providers=(replace(runs, values=values), *others))


def test_sound_weather_is_left_as_it_is(fleet):
    sound, findings = screened(fleet.histories)
    assert findings == {}
    assert all(sound[name].providers == farm.providers for name, farm in fleet.histories.items())


@pytest.mark.parametrize("factor", [0, 0.1, 1 / 3.6, 1.944, 3.6, 10])
@pytest.mark.parametrize("farm_ids", [[TARGET], [f"simulated_0{number}" for number in range(1, 5)]], ids=["one", "all"])
def test_weather_in_another_unit_is_set_aside_from_its_first_run(fleet, now, factor, farm_ids):
    def change(farm):
        return with_wind(farm, lambda runs: np.where(runs.known_hour >= now - 24, factor, 1))

    sound, findings = screened_with(fleet, change, farm_ids)
    assert sound[TARGET].providers[0].known_hour.max() < now - 24
    assert f"since {time_of(now - 24):%Y-%m-%d %H:%M}" in findings[f"{TARGET}: weather from simulated_1"]
    assert len(findings) == len(farm_ids), "no sound provider is blamed"


def test_a_feed_that_is_mended_is_trusted_again(fleet, now):
    def change(farm):
        return with_wind(farm, lambda runs: np.where((runs.known_hour > now - 96) & (runs.known_hour < now), 3.6, 1))

    sound, findings = screened_with(fleet, change)
    assert findings == {}
    assert list(np.unique(sound[TARGET].providers[0].known_hour)[-2:]) == [now - 96, now]


def test_one_run_again_and_again_is_set_aside(fleet, now):
    def change(farm):
        [runs] = farm.providers
        values = runs.values.copy()
        values[runs.known_hour == now] = values[runs.known_hour == now - 12]
        return replace(farm, providers=(replace(runs, values=values),))

    assert "repeat one run" in screened_with(fleet, change).findings[f"{TARGET}: weather from simulated_1"]


@pytest.mark.parametrize("speed_ms", [0.7, 36])
@pytest.mark.parametrize("warning_h", [0, 24])
def test_a_real_storm_or_calm_is_believed(fleet, now, speed_ms, warning_h):
    def factors_of(runs):
        depth = np.exp(-(((runs.valid_hour - now - 20) / 18) ** 4)) * (runs.known_hour >= now - warning_h)
        return 1 + depth * (speed_ms / runs.values[:, 2] - 1)

    assert screened_with(fleet, lambda farm: with_wind(farm, factors_of)).findings == {}


def farm_ending_in(last_power, last_speed_ms=9.0):
    speed_ms = np.append(np.random.default_rng(0).uniform(3, 14, 200), last_speed_ms + np.arange(6) / 10)
    power = textbook_power(speed_ms)
    return history(speed_ms, power=np.append(power[:-6], last_power(power[-6:])))


@pytest.mark.parametrize(
    ("spoil", "words"), [(lambda power: 0 * power + 0.4, "same value"), (lambda power: power / 1000, "too low")]
)
def test_a_meter_that_sticks_or_shrinks_is_set_aside_within_six_hours(spoil, words):
    sound, findings = screened({"farm": farm_ending_in(spoil)})
    assert words in findings["farm: meter"]
    assert sound["farm"].power_hours[-1] == 199
    assert standstills(sound) == {}


@pytest.mark.parametrize(("speed_ms", "is_news"), [(9, True), (2, False), (28, False)])
def test_a_standstill_is_news_in_good_wind_and_is_believed(speed_ms, is_news):
    sound, findings = screened({"farm": farm_ending_in(lambda power: 0 * power, speed_ms)})
    assert (findings, sound["farm"].power_hours[-1]) == ({}, 205)
    assert ("farm" in standstills(sound)) == is_news


@pytest.mark.parametrize("level", [0, 0.3])
def test_a_stated_or_marked_limit_is_no_news(level):
    farm = farm_ending_in(lambda power: 0 * power + level)
    stated = replace(farm, plan=Plan((Statement("export_limit", 199, 300, 0, level),)))
    marked = replace(farm, readings=farm.readings | {"marked_curtailed": 1.0 * (farm.hours >= 200)})
    sound, findings = screened({"stated": stated, "marked": marked})
    assert findings == standstills(sound) == {}


def test_a_marked_curtailment_teaches_nothing_about_capacity():
    speed_ms = np.append(np.random.default_rng(0).uniform(3, 14, 600), [*np.full(57, 13.0), *np.full(24, 3.0)])
    speed_ms += np.arange(len(speed_ms)) % 2 / 10
    is_curtailed = np.isin(np.arange(len(speed_ms)), np.arange(600, 657))
    farm = history(speed_ms, power=np.where(is_curtailed, 0.4, textbook_power(speed_ms)))
    marked = replace(farm, readings=farm.readings | {"marked_curtailed": 1.0 * is_curtailed})
    assert prepare_farm(farm, {}).available[-1] < 0.6
    assert prepare_farm(marked, {}).available[-1] == 1


def test_a_meter_at_its_top_in_a_gale_is_not_stuck():
    assert screened({"farm": farm_ending_in(lambda power: power, 16)}).findings == {}


def test_a_farm_that_loses_most_of_its_capacity_is_news_unless_that_is_stated():
    speed_ms = np.random.default_rng(0).uniform(6, 15, 400)
    farm = history(speed_ms, power=textbook_power(speed_ms) * np.where(np.arange(400) < 350, 1, 0.1))
    farms = {"untold": farm, "told": replace(farm, plan=Plan((Statement("turbines", 349, 500, 0, 0.1),)))}
    found = unstated_outages(PreparedFleet(pd.DataFrame(), time_of(400), farms, prepare_farms(farms, 400)))
    assert list(found) == ["untold"]
