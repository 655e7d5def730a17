"""What the simulated fleet teaches, and how it gives way to real data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.preparing import adapt_to, cases_of
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.models.quantiles import MEDIAN
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.source import learn_source, simulated_model
from wind_assets.simulation.varied_fleet import varied_fleet
from wind_assets_tests.support import history, scrambled

HORIZONS_H = np.arange(1, 49)


@pytest.fixture(scope="module")
def farm(fleet):
    return fleet.histories["simulated_04"]


def day_ahead(model, farm, others=None):
    issue_hours = np.repeat(farm.first_hour + 24 * np.arange(40, 53), 24)
    cases = cases_of(model, farm, others or {}, issue_hours, np.resize(np.arange(1, 25), len(issue_hours)))
    return cases, farm.at("power", issue_hours + cases["horizon_h"].to_numpy())


def test_it_is_learned_once_for_its_settings_and_again_if_the_cache_is_damaged(settings, tmp_path, monkeypatch):
    learned, calls = simulated_model(settings), []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(
        "wind_assets.models.source._learn_simulated", lambda settings: calls.append(settings.seed) or learned
    )
    simulated_model(settings)
    model, scores = simulated_model(settings.model_copy(update={"cutoff": None}))
    assert (calls, model.save(tmp_path / "a")) == ([42], learned[0].save(tmp_path / "b"))
    pd.testing.assert_frame_equal(scores, learned[1])
    for path in tmp_path.rglob("scores.parquet"):
        path.write_bytes(b"damaged")
    simulated_model(settings)
    simulated_model(settings.model_copy(update={"seed": 1}))
    monkeypatch.setenv("XDG_CACHE_HOME", str(path))
    simulated_model(settings)
    assert calls == [42, 42, 1, 42]


def test_sources_with_no_past_forecasts_leave_the_weather_to_it(fleet, farm, settings):
    pool = {name: replace(one, providers=()) for name, one in fleet.histories.items() if one is not farm}
    model = adapt_to(
        learn_source(prepare_farms(pool), None, settings)[0], farm.between(end_hour=farm.first_hour + 24 * 14), pool
    )
    cases, actual = day_ahead(model, farm, pool)
    errors = {name: np.abs(one[:, MEDIAN] - actual).mean() for name, one in model.predict_all(cases).items()}
    assert (set(cases["basis"]), set(model.simulated_shares(cases))) == ({"full"}, {1})
    assert errors["ensemble"] < 0.5 * errors["persistence"]
    assert 0 < model.ensemble.simulated_shares["no_nwp_next_hour"] < 0.5


def test_a_lone_farms_own_history_comes_to_count_for_more_and_at_last_for_all(settings):
    def share(days):
        farm = varied_fleet(3, 5).histories["simulated 1"]
        copies = {f"copy {n}": farm.between(end_hour=24 * min(days, 150)) for n in range(max(days // 150, 1))}
        return learn_source(prepare_farms(copies), None, settings)[0].ensemble.simulated_shares.get("full_days", 0)

    assert 1 > share(25) > 0.5 > share(150) > share(900) == 0


def test_nothing_known_after_the_issue_time_changes_its_forecast(farm, settings):
    now = farm.first_hour + 24 * 50 + 5
    model = adapt_to(learn_source({}, None, settings)[0], farm.between(end_hour=now - 24 * 30), {})
    real, noisy = (
        model.predict(cases_of(model, one, {}, np.repeat([now, now + 1], 48), np.tile(HORIZONS_H, 2)))
        for one in (farm, scrambled(farm, lambda hours: hours > now, np.random.default_rng(0)))
    )
    np.testing.assert_allclose(noisy[:48], real[:48], atol=1e-6)
    assert not np.allclose(noisy[48:], real[48:])


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        (FarmDesign(half_power_speed_ms=7.3), FarmDesign(half_power_speed_ms=9.5)),
        (FarmDesign("land", hub_height_m=160), FarmDesign("land", hub_height_m=60)),
    ],
)
def test_what_an_owner_knows_moves_the_first_forecast(farm, settings, better, worse):
    source, _ = learn_source({}, None, settings)

    def mean_power(design):
        unbuilt = replace(farm.without_power(farm.hours > 0), design=design)
        model = adapt_to(source, unbuilt, {})
        return model.predict(day_ahead(model, unbuilt)[0])[:, MEDIAN].mean()

    assert mean_power(better) > 1.1 * mean_power(worse)


def test_a_fact_moves_a_curve_only_against_farms_that_state_it_too():
    speed_ms = np.linspace(0, 20, 4000)
    farm, new = history(speed_ms, power=((speed_ms - 4) / 10).clip(0, 1)), FarmDesign(half_power_speed_ms=7.5)
    stated, unstated = (
        FleetPrior.fit([replace(farm, design=one)]) for one in (FarmDesign(None, None, 9), FarmDesign())
    )
    assert [prior.curves_for(new)[0](np.array(7.5)) for prior in (stated, unstated)] == pytest.approx(
        [0.5, 0.35], abs=0.01
    )
