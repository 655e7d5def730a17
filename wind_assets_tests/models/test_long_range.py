"""Ten days, on a simulated fleet whose weather has every kind of series."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wind_assets as wa
from benchmarks.preparing import cases_of
from wind_assets.core.hours import hour_of
from wind_assets.fleet.wind import EXTRA_SERIES, forecast_correlation
from wind_assets.models.distribution import SCORES
from wind_assets.models.long_range.climate import Climate, Record, power_at
from wind_assets.models.long_range.fading import Fading, Trials
from wind_assets.models.model import Model
from wind_assets.models.quantiles import QUANTILES, pinball
from wind_assets.service.recalibration import task_names
from wind_assets.simulation.varied_fleet import varied_fleet
from wind_assets.simulation.weather_model import drifted
from wind_assets_tests.support import SMALL_SETTINGS, scrambled

NOW = pd.Timestamp("1971-01-01", tz="UTC")
FARM = "simulated 3"


@pytest.fixture(scope="module")
def long_fleet():
    fleet = varied_fleet(3, 5, reach_h=264, days=640, region_sizes=[3])
    weather = fleet.weather_forecasts
    rng = np.random.default_rng(0)
    speed_ms = np.hypot(weather["u100"], weather["v100"]).fillna(weather["wind_speed_ms"])
    extras = {name: speed_ms + rng.normal(0, 1, len(weather)) for name in EXTRA_SERIES[2:]}
    extras |= {name: rng.uniform(0.1, 0.3, len(weather)) for name in EXTRA_SERIES[:2]}
    weather = pd.concat([weather.assign(**extras), weather.assign(provider="second", u100=weather["u100"] + 1)])
    weather = weather.sort_values(["farm_id", "provider"], kind="stable", ignore_index=True)
    return replace(fleet, farms=fleet.farms.assign(hub_height_m=130.0), weather_forecasts=weather)


@pytest.fixture(scope="module")
def fitted(long_fleet):
    return wa.fit(long_fleet, NOW, horizon_h=240, **tomllib.loads(SMALL_SETTINGS))


@pytest.fixture(scope="module")
def long_model(fitted):
    return Model.load(fitted._service.weights, fitted.champions.set_index("farm_id").loc[FARM, "model_version"])


def test_nothing_known_later_in_any_kind_of_series_changes_any_day(long_fleet, long_model):
    now = hour_of(NOW) + 24 * 9 + 10
    farms = long_fleet.histories
    assert farms[FARM].providers[1].extras == EXTRA_SERIES
    issue_hours, horizons_h = (grid.ravel() for grid in np.meshgrid([now - 24, now, now + 24], np.arange(1, 241)))

    def forecast(histories):
        return long_model.predict(cases_of(long_model, histories[FARM], histories, issue_hours, horizons_h))

    rng = np.random.default_rng(0)
    real = forecast(farms)
    noisy = forecast({name: scrambled(farm, lambda hours: hours > now, rng) for name, farm in farms.items()})
    np.testing.assert_allclose(noisy[issue_hours <= now], real[issue_hours <= now], atol=1e-6)
    runs = farms[FARM].providers[1]
    for column in range(5, runs.values.shape[1]):
        values = runs.values.copy()
        values[runs.known_hour > now, column] += 1
        moved = forecast(
            farms | {FARM: replace(farms[FARM], providers=(farms[FARM].providers[0], replace(runs, values=values)))}
        )
        np.testing.assert_allclose(moved[issue_hours <= now], real[issue_hours <= now], atol=1e-6)
        assert not np.allclose(moved[issue_hours > now], real[issue_hours > now]), "each is seen later"


def test_skill_fades_into_the_climate_and_the_intervals_hold(long_fleet, long_model):
    farm = long_fleet.histories[FARM]
    issued, ahead_h = np.meshgrid(np.arange(hour_of(NOW), farm.hours[-250], 24), np.arange(49, 241, 3))
    known = np.isfinite(farm.at("power", issued + ahead_h))
    issued, ahead_h = issued[known], ahead_h[known]
    quantiles = long_model.predict(cases_of(long_model, farm, long_fleet.histories, issued, ahead_h))
    actual = farm.at("power", issued + ahead_h)
    climate = np.nanquantile(farm.between(end_hour=hour_of(NOW)).readings["power"], QUANTILES)[None]
    ours, theirs = (
        pd.Series(pinball(actual, one).mean(axis=1)).groupby((ahead_h - 1) // 24 + 1).mean()
        for one in (quantiles, climate)
    )
    assert ours[3] < 0.8 * theirs[3]
    assert ours[3] < ours[5] < ours[10] < 1.02 * theirs[10]
    assert 0.85 < ((quantiles[:, 1] <= actual) & (actual <= quantiles[:, 7])).mean() < 0.96


def test_the_first_two_days_do_not_depend_on_the_horizon(long_fleet, fitted):
    long = fitted.forecast(long_fleet, NOW).drop(columns="created_at")
    service = replace(fitted._service, settings=fitted.settings.model_copy(update={"horizon_h": 48}))
    short = wa.FleetModel(service).forecast(long_fleet, NOW).drop(columns="created_at")
    assert len(long) == 3 * 240
    pd.testing.assert_frame_equal(long.query("horizon_h <= 48").reset_index(drop=True), short, atol=1e-3)
    far = long.query("horizon_h > 48")
    assert set(task_names(far)) == {"no_recent_power_days_3_to_5", "no_recent_power_days_6_to_10"}


def test_a_storm_stops_the_farm_tomorrow_but_not_on_the_tenth_day(long_fleet, long_model):
    farm = long_fleet.histories[FARM]
    storms = (runs.with_speed(np.full(len(runs.values), 36.0), 0) for runs in farm.providers)
    farm = replace(farm, providers=tuple(storms))
    cases = cases_of(long_model, farm, {}, np.full(2, hour_of(NOW)), np.array([24, 240]))
    tomorrow, later = long_model.predict(cases)[:, 4]
    assert tomorrow < 0.1 < later


@pytest.mark.parametrize("half_saturated_h", [60, 170])
def test_outcomes_correct_the_rate(half_saturated_h):
    rng = np.random.default_rng(0)
    lead_h, score, luck = rng.uniform(49, 240, 3000), *rng.standard_normal((2, 3000))
    truth = Fading(half_saturated_h=half_saturated_h).scores(score, lead_h, 0 * score)
    outcome = truth[:, 4] + luck * (truth[:, 7] - truth[:, 4]) / SCORES[7]
    climate = np.tile(np.linspace(0, 1, 25), (3000, 1))
    far = Trials(score, lead_h, 0 * score, climate, power_at(climate, outcome[:, None])[:, 0], 6 * np.arange(3000))
    nothing = Trials(*(column[:0] for column in far))
    prior = Fading(half_saturated_h=100)
    assert prior.fitted(nothing, far).half_saturated_h == pytest.approx(half_saturated_h, rel=0.2)
    assert prior.fitted(nothing, nothing) == prior


def test_an_ensembles_mean_is_not_faded_twice_and_its_spread_counts():
    alone, agreed, split = Fading().scores(np.ones(3), np.full(3, 168.0), np.array([0, 0.05, 0.5]))
    assert alone[4] < agreed[4] == split[4]
    assert agreed[7] < split[7]


def test_the_climate_follows_the_season():
    hours = np.arange(0, 2 * 8766, 5)
    power = 0.4 + 0.2 * np.cos(2 * np.pi * hours / 8766) + np.random.default_rng(0).uniform(-0.2, 0.2, len(hours))
    climate = Climate.of(Record(hours, power, power, 10 * power))
    january, july = power_at(climate.power_in(8766 * 50 + np.array([0, 4383])), np.zeros((2, 1)))[:, 0]
    assert (january, july) == pytest.approx((0.55, 0.25), abs=0.05)


def test_the_simulated_error_grows_as_the_published_one_does():
    """WeatherBench's IFS at 850 hPa: RMSEs of 1.36 K and 2.03 K after 3 and 5 days, against a climate's 3.50 K."""
    published = 1 - (np.array([1.36, 2.03]) / 3.5) ** 2 / 2
    assert forecast_correlation(np.array([72.0, 120])) == pytest.approx(published, abs=0.025)
    rng = np.random.default_rng(0)
    truth_ms, leads_h = rng.standard_normal(9000) + 0j, np.arange(241)
    runs_ms = truth_ms[np.arange(4000)[:, None] + leads_h]
    kept = (drifted(rng, runs_ms, leads_h, truth_ms) * runs_ms).real.mean(axis=0)
    assert kept[[72, 120, 240]] == pytest.approx([1, 0.88, 0.36], abs=0.06)
