"""On simulated series with a planted signal. The farms measure no wind, unless a test says so."""

from dataclasses import replace

import numpy as np
import pytest

from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.history import WeatherRuns
from wind_assets.fleet.wind import textbook_power
from wind_assets.models.features.cases import FarmContext
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.site.site import Site
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.simulation.weather import red_noise
from wind_assets_tests.support import history

N_HOURS = 24 * 150
FITTED_H = 24 * 60
HOURS = np.arange(N_HOURS)
TESTED = HOURS[FITTED_H + 48 : -50]


def noise(seed, memory_h=6):
    return red_noise(np.random.default_rng(seed), N_HOURS, memory_h, 2)


TRUTH_MS = (8 + 3 * noise(0, 15)).clip(0.5)


def provider(name, speed_ms, **extras):
    """A run each midnight, for 48 hours."""
    known, lead_h = (grid.ravel() for grid in np.meshgrid(HOURS[:-48:24], np.arange(1, 49), indexing="ij"))
    valid = known + lead_h
    speed_ms = speed_ms.clip(0)[valid]
    columns = [speed_ms, 0 * speed_ms, speed_ms, np.nan * speed_ms, lead_h, *(one[valid] for one in extras.values())]
    return WeatherRuns(name, valid, known, np.column_stack(columns), tuple(extras))


def farm_of(*providers, hub_ms=TRUTH_MS):
    power = textbook_power((hub_ms + np.roll(hub_ms, 1)) / 2)
    return replace(history(np.nan, power=power), providers=providers)


GOOD, FAIR = provider("good", TRUTH_MS + 0.7 * noise(1)), provider("fair", TRUTH_MS + 1.4 * noise(2))
LOW = provider("low", 0.7 * (TRUTH_MS + 1.2 * noise(3)))
NOISE = provider("noise", 8 + 3 * noise(4, 15))
PRIOR = FleetPrior.fit([farm_of(provider("of the pool", TRUTH_MS + noise(5)))])


def site_of(farm, prior=PRIOR, until_h=FITTED_H):
    return Site.fit(prior, farm.between(end_hour=until_h), {})


def error(farm, site=None):
    expected = FarmContext.of(site or site_of(farm), farm, {}).expected_power(TESTED - 12, TESTED)
    return np.abs(expected - farm.at("power", TESTED)).mean()


def test_weighed_providers_beat_their_mean_and_the_best_of_them():
    farm = farm_of(GOOD, FAIR, LOW)
    plain = site_of(farm, replace(PRIOR, weighing=None))
    assert error(farm) < 0.93 * min(error(farm, plain), error(farm_of(GOOD)))


@pytest.mark.parametrize("others", [(GOOD,), (GOOD, FAIR, LOW)])
def test_noise_costs_nothing_whether_it_was_there_at_the_fit_or_is_new(others):
    clean, noisy = farm_of(*others), farm_of(*others, NOISE)
    assert max(error(noisy), error(noisy, site_of(clean))) < 1.01 * error(clean)


@pytest.mark.parametrize(("others", "fitted"), [((GOOD,), ()), ((GOOD, FAIR), ("good", "fair"))])
def test_noise_is_no_part_of_the_forecast_that_is_fitted_to_a_measured_wind(others, fitted):
    farm = replace(history(TRUTH_MS), providers=(NOISE, *others))
    assert SiteWind.fit(farm.between(end_hour=14 * 24)).providers == fitted


def test_when_the_best_provider_stops_the_rest_do_as_well_as_they_would_alone():
    stopped = farm_of(GOOD.between(0, FITTED_H), FAIR, LOW)
    assert error(stopped) < 1.02 * error(farm_of(FAIR, LOW))


def test_a_new_provider_serves_when_it_is_the_only_one_left():
    site = site_of(farm_of(FAIR, NOISE))
    assert error(farm_of(GOOD), site) < error(farm_of(FAIR, NOISE), site)


def test_a_provider_keeps_its_level_when_all_the_others_have_gone():
    assert error(farm_of(LOW), site_of(farm_of(FAIR, LOW))) < 1.05 * error(farm_of(LOW))


def test_a_late_provider_yields_to_a_prompt_one():
    farm = farm_of(provider("a", np.full(N_HOURS, 6.0)), provider("b", np.full(N_HOURS, 10.0)).between(0, 25))
    speeds_ms = PRIOR.weighing.applied_to(farm).weather(np.array([24, 48]), np.array([30, 60]))["speed"]
    assert speeds_ms[0] == pytest.approx(8)
    assert 6 < speeds_ms[1] < 7.6


def test_a_provider_that_is_early_is_shifted():
    early = provider("early", np.roll(TRUTH_MS, -2) + 0.3 * noise(6))
    shifts = {name: one.shifts["hours early"] for name, one in site_of(farm_of(early, FAIR)).weighing.providers.items()}
    assert shifts["early"] < -1 < shifts["fair"]


def test_a_farm_with_no_data_starts_from_the_pools_trust():
    farm = farm_of(GOOD, NOISE)
    prior = FleetPrior.fit([farm.between(end_hour=FITTED_H)])
    assert error(farm, Site.unknown(prior)) < 1.05 * error(farm)


def test_the_cell_that_the_farm_feels_is_found():
    own_ms = TRUTH_MS + 1.2 * noise(7)
    cells = {"speed_w_ms": TRUTH_MS + 0.4 * noise(8), "speed_e_ms": own_ms + noise(9)}
    assert error(farm_of(provider("grid", own_ms, **cells))) < 0.6 * error(farm_of(provider("grid", own_ms)))


@pytest.mark.parametrize(("stated_m", "until_h"), [(160, 0), (None, FITTED_H)])
def test_shear_reaches_the_hub_at_once_if_its_height_is_stated_and_else_is_learned(stated_m, until_h):
    exponent = 0.15 + 0.2 * noise(10)
    hub_ms = TRUTH_MS * 1.6 ** (exponent - 0.15)
    farms = (farm_of(provider("a", TRUTH_MS, **extra), hub_ms=hub_ms) for extra in ({"shear_exponent": exponent}, {}))
    farms = [replace(farm, design=FarmDesign(hub_height_m=stated_m)) for farm in farms]
    with_shear, without = (error(farm, site_of(farm, until_h=until_h)) for farm in farms)
    assert with_shear < 0.7 * without


@pytest.mark.parametrize("kind", ["ensemble", "providers"])
def test_disagreement_widens_the_interval_where_it_foretells_the_error(kind):
    doubt_ms = np.where(HOURS // 72 % 2, 2.0, 0.4)
    series = {
        "ensemble": [provider("ensemble", TRUTH_MS + doubt_ms * noise(11), spread_ms=doubt_ms)],
        "providers": [provider(f"{seed}", TRUTH_MS + doubt_ms * noise(seed)) for seed in (12, 13, 14)],
    }
    context = FarmContext.of(site_of(farm_of(*series[kind])), farm_of(*series[kind]), {})
    width = context.site.weighing.width(context.farm, TESTED - 12, TESTED)
    assert width[doubt_ms[TESTED] > 1].mean() > 1.5 * width[doubt_ms[TESTED] < 1].mean()


def test_the_wind_of_an_hour_is_that_of_both_its_ends():
    rising = farm_of(provider("a", HOURS % 24 * 1.0))
    wind = FarmContext.of(Site.unknown(PRIOR), rising, {}).forecast_wind(np.array([0]), np.array([12]))
    assert wind.smooth_speed_ms == pytest.approx([11.5], abs=0.02)
