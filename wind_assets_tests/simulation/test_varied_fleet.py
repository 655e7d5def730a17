import numpy as np
import pandas as pd
import pytest

from wind_assets.fleet.feeds import Inventory
from wind_assets.simulation.varied_fleet import varied_fleet
from wind_assets.simulation.weather import red_noise


def test_a_seed_fixes_the_fleet():
    first, same, other = (varied_fleet(2, seed).observations for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, same)
    assert not first.equals(other)


def test_red_noise_has_unit_variance_and_its_memory():
    noise = pd.Series(red_noise(np.random.default_rng(0), 200_000, 5))
    assert [noise.std(), noise.autocorr(5)] == pytest.approx([1, np.exp(-1)], abs=0.02)


def test_the_farms_differ_as_real_ones_do():
    farms = list(varied_fleet(30, 0).histories.values())
    capacity_factors = [np.nanmean(farm.readings["power"]) for farm in farms]
    forecast_ms = [farm.weather(farm.hours - 12, farm.hours)["speed"] for farm in farms]
    skill = [pd.Series(farm.readings["power"]).corr(pd.Series(ms)) for farm, ms in zip(farms, forecast_ms, strict=True)]
    assert min(capacity_factors) < 0.25 < 0.5 < max(capacity_factors)
    assert min(skill) < 0.65 < 0.85 < max(skill)
    assert {(has.speed, has.direction) for has in map(Inventory.of, farms)} == {(0, 0), (1, 0), (1, 1)}
    assert {farm.design.surface for farm in farms} == {"sea", "land", None}
