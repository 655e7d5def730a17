from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wind_assets.core.hours import hour_of, times_of, wall_clock
from wind_assets.fleet.history import WeatherRuns
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.model import Model
from wind_assets.operation.live_scores import note_scored, poor_scores, recent_skill, score_forecasts, weeks_to_score
from wind_assets.operation.record import stamped
from wind_assets.service.input_checks import stale_inputs, unfamiliar_weather
from wind_assets_tests.support import history

HOURS = np.arange(100)
FLEET = {"farm": history(np.full(101, 8.0), power=np.resize([0.4, 0.6], 101))}


def issued(power_mw, trained_until=0):
    times = {"issue_time": times_of(HOURS), "valid_time": times_of(HOURS + 1)}
    times["trained_until"] = times_of(np.full(100, trained_until))
    quantiles = dict(zip(QUANTILE_COLUMNS, power_mw + np.linspace(-20, 20, 9), strict=True))
    times["outcomes_until"] = times["issue_time"]
    return pd.DataFrame({"farm_id": "farm", "horizon_h": 1, "power_mw": power_mw} | times | quantiles)


@pytest.mark.parametrize(("power_mw", "skill", "coverage"), [(50, 0, 1), (90, -3, 0)])
def test_live_skill_and_coverage_worked_by_hand(power_mw, skill, coverage):
    # Persistence is 20 MW out. Climatology is the median so far, 40 MW, which is 20 MW out in every other hour.
    table = recent_skill(score_forecasts(issued(power_mw), FLEET))
    assert table.loc[0, ["hours", "skill", "coverage_90"]].tolist() == pytest.approx([100, skill, coverage])
    assert {check: len(found) for check, found in poor_scores(table).items()} == {
        "beats_persistence": skill < 0,
        "intervals_cover": 1,
        "intervals_hold": coverage == 0,
    }


def test_a_forecast_made_with_hindsight_is_not_scored():
    assert len(score_forecasts(issued(50, trained_until=60), FLEET)) == 40


def test_stale_inputs_are_named(fleet):
    newest = int(fleet.histories["simulated_01"].hours[-1])
    assert [len(stale_inputs(fleet.histories, newest + age_h)) for age_h in (0, 7, 100)] == [0, 4, 10]


def test_a_hurricane_is_unfamiliar_and_ordinary_weather_is_not(fleet, lake):
    regime_map = Model.load(lake.weights, lake.read("source_models")["model_version"].iloc[0]).regime_map
    farm = fleet.histories["simulated_04"]
    storm = replace(history(np.full(24, 50.0)), first_hour=farm.first_hour)
    assert len(unfamiliar_weather({"storm": storm}, regime_map, farm.first_hour + 20)) == 1
    assert np.mean([regime_map.is_unfamiliar(farm, hour) for hour in farm.hours[::20]]) < 0.05


@pytest.mark.parametrize(("silent_days", "n_warnings"), [(29, 1), (31, 0)])
def test_a_farm_that_ended_long_ago_is_not_missed(silent_days, n_warnings):
    fleet = {"old": history(np.full(24, 8.0), farm_id="old"), "new": history(np.full(24 * (silent_days + 1), 8.0))}
    assert len(stale_inputs(fleet, int(fleet["new"].hours[-1]))) == n_warnings


def test_feeds_that_all_died_long_ago_are_missed_and_one_that_never_was_is_not():
    fleet = {"farm": history(np.full(24, np.nan))}
    assert [len(stale_inputs(fleet, hour)) for hour in (23, 10_000)] == [0, 1]


def test_the_reference_is_scored_by_its_run_that_was_known_at_our_issue_time():
    runs = WeatherRuns("reference", np.array([1, 1, 2]), np.array([0, 1, 2]), np.array([[0.9], [0.6], [0.4]]))
    scores = score_forecasts(issued(50), {"farm": replace(FLEET["farm"], reference=runs)})
    np.testing.assert_allclose(scores[["reference_mw", "reference_gap_pct"]][:2], [[90, 10 - 30], [np.nan, np.nan]])


def test_a_feed_that_stopped_in_service_is_missed_for_as_long_as_it_is_silent():
    fleet = {"old": history(np.full(24, 8.0), farm_id="old"), "new": history(np.full(24 * 40, 8.0))}
    missed = stale_inputs({"old": fleet["old"]}, 48)
    assert stale_inputs(fleet, 24 * 40 - 1, missed).keys() == missed.keys() != set()


@pytest.mark.parametrize(("behind_days", "is_live"), [(2, True), (400, False)])
def test_in_service_the_clock_says_which_outcomes_are_past(behind_days, is_live):
    lake_time = wall_clock() - pd.Timedelta(days=behind_days)
    row = stamped(issued(50), lake_time).iloc[0]
    assert row["outcomes_until"] == (row["created_at"] if is_live else lake_time)


def test_a_farm_that_leaves_makes_no_week_due(own_lake, fleet):
    note_scored(own_lake, weeks_to_score(own_lake, fleet.histories))
    week = next(iter(own_lake.weeks("forecasts")))
    own_lake.write(
        "live_scores", own_lake.read("forecasts").assign(actual_mw=0, error_pct=0, pinball_pct=0, covered=True)
    )
    remaining = {name: farm for name, farm in fleet.histories.items() if name != "simulated_01"}
    assert weeks_to_score(own_lake, remaining) == {}
    corrected = remaining["simulated_04"].without_power(remaining["simulated_04"].hours == hour_of(week) + 5)
    assert list(weeks_to_score(own_lake, remaining | {"simulated_04": corrected})) == [week]
