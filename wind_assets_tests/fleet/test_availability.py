from dataclasses import replace

import numpy as np
import pytest

from wind_assets.fleet import availability
from wind_assets.fleet.availability_table import availability_table, contradictions
from wind_assets.fleet.capacity_filter import filter_levels
from wind_assets.fleet.plan import EXPORT_LIMIT, TURBINES, Plan, Statement
from wind_assets.fleet.prepared import prepare_farm, prepare_farms
from wind_assets.fleet.quality import quality_flags
from wind_assets.fleet.wind import textbook_power
from wind_assets_tests.support import LACKING, history

HOURS = np.arange(24 * 60)
SPEED_MS = 10 + 5 * np.sin(HOURS / 9) + np.random.default_rng(0).normal(0, 0.5, len(HOURS))


def farm_with(running, speed_ms=SPEED_MS, farm_id="farm"):
    return history(speed_ms, power=running * textbook_power(speed_ms), farm_id=farm_id)


def estimated(farm, *others):
    return prepare_farm(farm, {other.farm_id: other for other in others}).available


def stating(farm, kind, level):
    return replace(farm, plan=Plan((Statement(kind, -np.inf, np.inf, -np.inf, level),)))


def test_a_whole_farm_is_exactly_whole():
    assert (estimated(farm_with(1.0)) == 1).all()


@pytest.mark.parametrize("running", [1 / 42, 0.25, 0.6])
def test_a_part_built_farm_is_found_within_a_week(running):
    assert estimated(farm_with(running))[24 * 7 :] == pytest.approx(running, rel=0.15)


def test_power_that_defies_the_wind_at_every_step_leaves_a_belief():
    power = np.tile([1.0, 0.0], 300)
    never = np.zeros(len(power), bool)
    beliefs = filter_levels(power, power, np.where(power > 0, 7.0, 20.0), held_back=never, aside=never)
    assert beliefs.sum(axis=1) == pytest.approx(1)


def test_it_rises_in_the_hour_that_power_proves_it():
    farm = farm_with(np.where(HOURS < 700, 0.25, 0.7))
    assert (estimated(farm) >= farm.readings["power"] - 1e-9).all()


@pytest.mark.parametrize("running", [0.4, 1.0])
def test_it_does_not_fall_in_a_calm(running):
    found = estimated(farm_with(running, np.where(HOURS < 1000, SPEED_MS, SPEED_MS / 6)))
    assert found[1000:].min() >= 0.95 * found[999]


@pytest.mark.parametrize("left", [0, 0.5])
@pytest.mark.parametrize("has_wind", [True, False])
def test_it_follows_a_lasting_outage_and_the_return(left, has_wind):
    farms = [farm_with(np.where((HOURS >= 700) & (HOURS < 1000), left, 1.0)), farm_with(1.0, farm_id="neighbour")]
    found = estimated(*(farms if has_wind else map(LACKING["all but power"], farms)))
    assert (found[:700] == 1).all()
    assert found[800:1000] == pytest.approx(left, abs=0.08)
    assert (found[1060:] == 1).all()


def test_missing_turbines_are_no_outage_and_a_stop_is_no_gap():
    farm = farm_with(np.where(HOURS < 200, 0.3, 1.0))
    steps = [(-1, 0.3), (199, 1.0)]
    farm = replace(farm, plan=Plan(tuple(Statement(TURBINES, start, np.inf, -np.inf, level) for start, level in steps)))
    assert quality_flags(farm)["outage"].any()
    assert not quality_flags(prepare_farm(farm, {}).shares)["outage"].any()

    stopped = stating(farm_with(0.0), TURBINES, 0)
    flags = quality_flags(prepare_farm(stopped, {}).shares)
    assert flags["outage"].all()
    assert not flags["gap"].any()


def test_an_export_limit_is_not_taken_for_missing_turbines():
    whole = farm_with(1.0)
    capped = replace(whole, readings=whole.readings | {"power": whole.readings["power"].clip(max=0.5)})
    assert (estimated(stating(capped, EXPORT_LIMIT, 0.5)) == 1).all()


@pytest.mark.parametrize(
    ("running", "kind", "level", "words"),
    [
        (0.5, TURBINES, 0.5, None),
        (1.0, TURBINES, 0.5, "above what its plan allows"),
        (1.0, EXPORT_LIMIT, 0.5, "above what its plan allows"),
        (0.2, TURBINES, 0.5, "far fewer turbines"),
    ],
)
def test_power_that_contradicts_the_plan_is_found(running, kind, level, words):
    fleet = {"farm": stating(farm_with(running), kind, level)}
    found = contradictions(availability_table(prepare_farms(fleet)), fleet)
    assert [words in finding for finding in found] == ([True] if words else [])


def expected(farm, *statements, issue_hour, horizon_h=24):
    farm = replace(farm, plan=Plan(tuple(Statement(TURBINES, *statement) for statement in statements)))
    return (
        prepare_farm(farm, {}).estimate.available(np.array([issue_hour]), np.array([horizon_h]), np.array([0.5])).item()
    )


def test_a_trip_that_is_reported_late_ends_when_the_report_says():
    farm = farm_with(np.where(HOURS < 900, 1.0, 0))
    report = (899, 970, 950, 0)
    assert expected(farm, report, issue_hour=949) == 0
    assert expected(farm, report, issue_hour=950) == 1


def test_a_plan_that_is_put_right_is_believed_and_no_longer_warned_of():
    rows = [(-1, np.inf, -np.inf, 0.8), (-1, np.inf, 1400, 0.4)]
    farm = farm_with(0.4)
    assert expected(farm, *rows, issue_hour=1400) == 0.4
    fleet = {"farm": replace(farm, plan=Plan(tuple(Statement(TURBINES, *row) for row in rows)))}
    assert contradictions(availability_table(prepare_farms(fleet)), fleet) == {}


def test_maintenance_builds_no_turbines():
    maintenance = (1010, 1030, -np.inf, 0.8)
    assert expected(farm_with(0.3), maintenance, issue_hour=1000) == pytest.approx(0.3, rel=0.15)
    assert expected(farm_with(1.0), maintenance, issue_hour=1000) == 0.8


def test_what_was_believed_before_a_long_stretch_of_the_other_kind_does_not_come_back():
    tripped_once = farm_with(np.where((HOURS > 250) & (HOURS <= 300), 0, 0.9))
    assert expected(tripped_once, (-1, 300, -np.inf, 0.9), (1310, np.inf, -np.inf, 1), issue_hour=1300) == 1
    grown = farm_with(np.where(HOURS <= 300, 0.2, 0.9))
    assert expected(grown, (300, 1310, -np.inf, 0.9), issue_hour=1300) > 0.8


def test_a_forecast_asks_no_neighbour_about_hours_that_it_does_not_filter(monkeypatch):
    hours = np.arange(24 * 90)
    farm = history(np.where(hours < 24 * 20, np.nan, 10 + np.sin(hours)))
    monkeypatch.setattr(availability, "_neighbours_power", lambda *_: pytest.fail("the neighbours were asked"))
    assert len(prepare_farm(farm, {}, hours[-1]).available) == len(hours)
