from dataclasses import replace

import numpy as np
import pytest

from wind_assets.fleet.history import WeatherRuns
from wind_assets_tests.support import history


def runs(*rows):
    valid, known, speed = np.array(rows).T
    return WeatherRuns("provider", valid, known, np.tile(speed[:, None].astype(float), 5))


def test_readings_outside_the_history_are_missing():
    farm = history([1, 2, 3], first_hour=10)
    np.testing.assert_array_equal(farm.at("u", np.array([0, 9, 10, 12, 13])), [np.nan, np.nan, 1, 3, np.nan])
    np.testing.assert_array_equal(farm.between(11, 12).at("u", np.array([10, 11, 12])), [np.nan, 2, np.nan])


@pytest.mark.parametrize(("issue_hour", "speed_ms"), [(-1, np.nan), (0, 5), (11, 5), (12, 7)])
def test_the_newest_run_known_at_the_issue_time_is_used(issue_hour, speed_ms):
    farm = replace(history([1]), providers=(runs((20, 0, 5), (19, 12, 99), (20, 12, 7)),))
    np.testing.assert_array_equal(farm.weather(np.array([issue_hour]), np.array([20]))["speed"], [speed_ms])


@pytest.mark.parametrize(("span", "speeds_ms"), [((0, 12), [np.nan, 5]), ((0, 13), [99, 7]), ((1, 12), [np.nan] * 2)])
def test_a_stretch_of_history_has_only_the_runs_that_arrived_in_it(span, speeds_ms):
    farm = replace(history([1]), providers=(runs((20, 0, 5), (19, 12, 99), (20, 12, 7), (20, 13, 9)),))
    weather = farm.between(*span).weather(np.array([18, 18]), np.array([19, 20]))
    np.testing.assert_array_equal(weather["speed"], speeds_ms)


def test_a_silent_provider_is_left_out_of_the_mean():
    farm = replace(history([1]), providers=(runs((1, 0, 4), (2, 0, 4)), runs((1, 0, 8))))
    assert list(farm.weather(np.array([0, 0]), np.array([1, 2]))["speed"]) == [6, 4]


def test_the_best_wind_has_the_measured_speed_and_the_direction_that_was_forecast_by_then():
    forecasts = WeatherRuns("a", np.array([0, 1, 2]), np.array([0, 0, 3]), np.tile([3.0, 4, 5, 0.8, 1], (3, 1)))
    farm = history([1, np.nan, np.nan])
    farm.readings["speed"][1] = 10
    best = replace(farm, providers=(forecasts,)).with_best_wind().readings
    np.testing.assert_allclose([best["speed"], best["u"], best["v"]], [[1, 10, np.nan], [1, 6, np.nan], [0, 8, np.nan]])


def test_another_nameplate_keeps_the_reference_in_megawatts():
    hours = np.arange(3)
    farm = replace(history(np.ones(3)), reference=WeatherRuns("reference", hours, hours - 1, np.full((3, 1), 0.5)))
    assert list(99 * farm.with_capacity(99).reference_power(hours, hours)) == pytest.approx([50] * 3)
