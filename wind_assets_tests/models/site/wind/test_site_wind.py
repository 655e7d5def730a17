from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

from wind_assets.evaluation.site_wind import score_site_wind
from wind_assets.fleet.history import WeatherRuns
from wind_assets.fleet.staleness import Seen
from wind_assets.models.site.wind.cases import WindCases
from wind_assets.models.site.wind.choice import Dressing, SiteWind, forecast, speed_of
from wind_assets.models.site.wind.dynamic import ORDER, WINDOW_H, Autoregression
from wind_assets.models.site.wind.linear import LeastSquares
from wind_assets_tests.support import LACKING, history, scrambled

HOURS = np.arange(2400)
RNG = np.random.default_rng(0)
HEADING = np.exp(1j * HOURS / 17)


def red_noise(spread):
    return spread * lfilter([0.44], [1, -0.9], RNG.normal(size=len(HOURS)))


FIRST_MS = 12 + red_noise(2.5)
SECOND_MS = FIRST_MS + 1 + red_noise(1.5)


def farm_with(measured_ms):
    """Two providers, each with a run of 72 hours every midnight."""
    known, valid = np.repeat(HOURS[::24], 72), (HOURS[::24, None] + np.arange(72)).ravel()
    rows = np.flatnonzero(valid < len(HOURS))

    def runs(name, speeds_ms):
        wind_ms = (speeds_ms * HEADING)[valid[rows]]
        values = np.column_stack([wind_ms.real, wind_ms.imag, abs(wind_ms), np.nan * rows, (valid - known)[rows]])
        return WeatherRuns(name, valid[rows], known[rows], values)

    wind_ms = measured_ms * HEADING
    return replace(history(wind_ms.real, wind_ms.imag), providers=(runs("a", FIRST_MS), runs("b", SECOND_MS)))


@pytest.fixture(scope="module")
def waked():
    """A fifth of the wind is lost in one sector, and the rest of the error lasts for hours."""
    return farm_with((FIRST_MS + SECOND_MS) / 2 * np.where(HEADING.real > 0.7, 0.8, 1) + red_noise(0.7))


@pytest.fixture(scope="module")
def wind(waked):
    return SiteWind.fit(waked.between(end_hour=1800))


def test_a_fit_stands_until_the_wind_readings_have_grown_or_are_corrected(waked, wind):
    assert SiteWind.fit(waked.between(end_hour=1830), wind) is wind
    assert SiteWind.fit(waked.between(end_hour=1850), wind) is not wind
    corrected = replace(waked, readings=waked.readings | {"speed": waked.readings["speed"] + (HOURS == 99)})
    assert not wind.seen.is_nearly_all_of(corrected.between(end_hour=1830))


def test_a_mast_with_no_power_yet_goes_on_learning(waked):
    mast = waked.without_power(HOURS >= 0)
    assert not Seen.of(mast.between(end_hour=300), "speed").is_nearly_all_of(mast)


def test_planted_weights_and_biases_are_recovered():
    def weights(measured_ms, subset):
        return LeastSquares.fit(WindCases.sampled(farm_with(measured_ms), ("a", "b"), HOURS)).subsets[subset][3]

    assert weights(0.7 * FIRST_MS + 0.2 * SECOND_MS + 1.5, 0b11) == pytest.approx([1.5, 0.7, 0.2], abs=0.01)
    assert weights(0.9 * SECOND_MS - 2, 0b10) == pytest.approx([-2, 0, 0.9], abs=0.01)


def test_planted_autoregression_is_recovered():
    model = Autoregression.fit(8 + lfilter([1], [1, -1.2, 0.3], np.random.default_rng(1).normal(size=20_000)))
    assert model.coefficients == pytest.approx([0] * 10 + [-0.3, 1.2], abs=0.03)
    assert model.noise_variance == pytest.approx(1, abs=0.03)


def test_4dvar_equals_a_numerical_minimisation_of_its_cost(wind):
    method, innovations = wind.methods["4dvar"], np.random.default_rng(2).normal(size=WINDOW_H)
    innovations[[3, 15]] = np.nan

    def cost(controls):
        start, shocks = controls[:ORDER], controls[ORDER:]
        series = list(start)
        for shock in shocks:
            series.append(method.model.coefficients @ series[-ORDER:] + shock)
        background = start @ np.linalg.solve(method.background_covariance, start)
        return (
            background + shocks @ shocks / method.model.noise_variance + np.nansum((innovations - series) ** 2) / 0.04
        )

    assert method.analyse(innovations[None])[0] == pytest.approx(minimize(cost, np.zeros(WINDOW_H)).x, abs=1e-3)


def test_ignorance_worked_by_hand():
    # At the mean of both, half the spread is twice the density.
    sharp = Dressing(climate_mean_ms=8, climate_std_ms=4, bias_ms=1, std_ms=2, trust=1)
    assert sharp.ignorance(np.array([[9.0]]), np.array([8.0])) == pytest.approx(-1)
    assert replace(sharp, trust=0.5).ignorance(np.array([[9.0]]), np.array([8.0])) == pytest.approx(-np.log2(1.5))


def test_the_network_finds_the_wake_and_readings_win_the_next_hour(waked):
    scores = score_site_wind(waked, 1800).set_index(["horizon_h", "method"])
    day_ahead, next_hour = scores.loc[24], scores.loc[1]
    assert day_ahead["selected"].idxmax() == "mapping_network"
    assert (
        day_ahead.loc["mapping_network", "rmse_ms"] < 0.9 * day_ahead.loc[["blend", "grnn", "a", "b"], "rmse_ms"].min()
    )
    assert next_hour["selected"].idxmax() in ("4dvar", "ar12")
    assert next_hour.loc["4dvar", "rmse_ms"] < next_hour.loc["persistence", "rmse_ms"]


def test_a_missing_provider_is_left_out_and_never_read_as_zero(waked, wind):
    cases = WindCases(replace(waked, providers=waked.providers[1:]), wind.providers, HOURS[1800:2300], np.full(500, 2))
    for name in wind.methods:
        assert abs(np.mean(speed_of(forecast(wind.methods, name, cases)) - abs(cases.measured_ms))) < 1.6, name


@pytest.mark.parametrize("lacking", ["a second provider", "measured wind", "history"])
def test_it_passes_through_what_it_has(waked, lacking):
    farm = {
        "a second provider": replace(waked, providers=waked.providers[:1]),
        "measured wind": farm_with(np.nan * HOURS),
        "history": waked.between(end_hour=100),
    }[lacking]
    assert SiteWind.fit(farm).applied_to(farm) is farm


def test_no_method_sees_past_the_issue_time(waked, wind):
    now, horizons_h = 2000, np.arange(1, 49)
    noisy = scrambled(waked, lambda hours: hours > now, np.random.default_rng(0))
    for name in wind.methods:
        real, other = (
            forecast(wind.methods, name, WindCases(farm, wind.providers, np.full(48, now), horizons_h))
            for farm in (waked, noisy)
        )
        np.testing.assert_array_equal(real, other, name)


@pytest.mark.parametrize("kind", ["measured direction", "any direction"])
def test_speeds_with_no_direction_are_combined_and_no_direction_is_invented(waked, kind):
    farm, hours = LACKING[kind](waked), HOURS[1800:2300]
    site = SiteWind.fit(farm.between(end_hour=1800)).applied_to(farm).weather(hours - 3, hours)
    site_ms, mean_ms = (
        np.abs(one["speed"] - farm.at("speed", hours)).mean() for one in (site, farm.weather(hours - 3, hours))
    )
    assert site_ms < mean_ms
    assert np.isnan(site["u"]).all() == (kind == "any direction")


def test_no_method_talks_a_storm_down(waked, wind):
    stormy = replace(waked, providers=tuple(replace(runs, values=0 * runs.values + 36) for runs in waked.providers))
    for name in wind.methods:
        if not wind.methods[name].uses_readings:
            chosen = replace(wind, best_without_readings=(name,) * len(wind.best))
            assert chosen.applied_to(stormy).weather(HOURS[-5:] - 6, HOURS[-5:])["speed"].min() > 35.99, name
