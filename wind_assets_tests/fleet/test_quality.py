import numpy as np
import pytest

from wind_assets.fleet.quality import quality_flags, shifted_farms, time_shift
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.site.site import Site
from wind_assets.models.site.windows import RecentReadings
from wind_assets_tests.support import history

HOURS = np.arange(60 * 24)
SPEED_MS = 9 + 5 * np.sin(HOURS / 11) + 2 * np.sin(HOURS / 2.3)
POWER = ((SPEED_MS - 3) / 9).clip(0, 1) ** 2


def flagged(power, speed_ms=SPEED_MS):
    flags = quality_flags(history(speed_ms, power=power))
    return {name: list(np.flatnonzero(hours)) for name, hours in flags.items() if hours.any()}


def planted(values, hours, value):
    return np.where(np.isin(HOURS, hours), value, values)


def test_a_healthy_farm_has_no_flags_even_on_its_plateau():
    assert flagged(POWER) == {}


@pytest.mark.parametrize(
    ("power", "speed_ms", "expected"),
    [
        (planted(POWER, [5], np.nan), SPEED_MS, {"gap": [5]}),
        (planted(POWER, range(12, 20), 0), SPEED_MS, {"outage": list(range(12, 20))}),
        (planted(POWER, range(12, 20), 0.3 + HOURS / 1000), SPEED_MS, {"outage": list(range(12, 20))}),
        (planted(POWER, [15], 0), planted(SPEED_MS, [15], 27), {"storm_shutdown": [15]}),
        (POWER, planted(SPEED_MS, range(40, 50), 7), {"frozen": list(range(40, 50))}),
        (planted(POWER, range(46, 54), 0.4), SPEED_MS, {"frozen": list(range(46, 54))}),
    ],
)
def test_planted_faults_are_found(power, speed_ms, expected):
    assert flagged(power, speed_ms) == expected


def test_a_long_outage_does_not_bend_the_farms_curve():
    prior, farm = FleetPrior.fit([history(SPEED_MS, power=POWER)]), history(SPEED_MS, power=POWER * (HOURS % 480 > 300))
    curve, wind = Site.fit(prior, farm, {}).measured_curve, RecentReadings(farm, HOURS).curve_inputs()
    windy = SPEED_MS > 10
    assert curve.at_speed(curve.effective_speed_ms(wind))[windy] == pytest.approx(POWER[windy], abs=0.12)


@pytest.mark.parametrize("shift_h", [-2, 0, 1])
def test_a_shift_between_power_and_wind_is_measured(shift_h):
    farm = history(SPEED_MS, power=np.roll(POWER, shift_h))
    assert time_shift(farm)[0] == pytest.approx(shift_h, abs=0.1)
    assert len(shifted_farms([farm])) == (shift_h != 0)


def test_a_farm_that_measures_no_wind_has_no_gap_for_it():
    assert flagged(planted(POWER, [5], np.nan), np.nan * SPEED_MS) == {"gap": [5]}
