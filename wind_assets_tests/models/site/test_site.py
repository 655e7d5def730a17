from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wind_assets.models.features.cases import contexts_of
from wind_assets.models.features.sampling import local_cases
from wind_assets.models.site.curves import fitting_hours
from wind_assets.models.site.neighbours import neighbour_news
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.site.site import Site
from wind_assets.models.site.windows import RecentReadings
from wind_assets_tests.support import history


def farm(n_hours, speed_up=1.0, availability=1.0, seed=0):
    rng = np.random.default_rng(seed)
    u_ms, v_ms = rng.normal(0, 7, (2, n_hours))
    power = availability * ((speed_up * np.hypot(u_ms, v_ms) / 12) ** 3).clip(0, 1)
    return history(u_ms, v_ms, power + rng.normal(0, 0.02, n_hours))


def curve_error(site, truth):
    curve = site.measured_curve
    expected = curve.at_speed(curve.effective_speed_ms(RecentReadings(truth, truth.hours).curve_inputs()))
    return np.abs(expected - truth.readings["power"]).mean()


def test_new_days_change_little_of_an_even_sample_of_a_long_history():
    long = farm(17_000)
    before, after = fitting_hours(long.between(end_hour=16_900)), fitting_hours(long)
    assert np.isin(after, before).mean() > 0.99
    for n_hours in (np.bincount(after % 24), np.bincount(after // 1_000)):
        assert n_hours == pytest.approx(n_hours.mean(), abs=10)


def test_a_curve_moves_from_the_fleets_to_the_farms_own_despite_outages():
    prior, new = FleetPrior.fit([farm(8000)]), farm(2000, speed_up=1.15, availability=0.85, seed=1)
    new.readings["power"][500:700] = 0
    unseen = farm(1000, speed_up=1.15, availability=0.85, seed=2)
    errors = [curve_error(Site.fit(prior, new.between(0, n_hours), {}), unseen) for n_hours in (0, 24, 2000)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.025


def test_a_neighbour_that_sees_the_weather_first_is_found_and_used():
    rng = np.random.default_rng(0)
    power, elsewhere = (0.5 + 0.4 * np.sin(np.cumsum(rng.normal(0, 0.15, 3001))) for _ in range(2))
    own, others = (
        history(8, power=power[:-1]),
        {"far": history(8, power=elsewhere), "upwind": history(8, power=power[1:])},
    )
    site = Site.fit(FleetPrior.fit([own]), own.between(0, 2000), others)
    assert next(iter(site.affinity)) == "upwind"
    later = RecentReadings(own, np.arange(2000, 2999))
    lead = site.lead(later, [neighbour_news(later, others[name]) for name in site.affinity])
    assert np.corrcoef(lead, np.diff(power)[later.hours])[0, 1] == pytest.approx(1, abs=0.1)


def test_affinity_is_the_correlation_over_shared_hours_of_farms_that_have_enough_and_vary():
    rng = np.random.default_rng(0)
    power = rng.uniform(0.2, 0.8, 500)
    gappy = np.where(rng.random(500) < 0.2, np.nan, power + rng.normal(0, 0.1, 500))
    powers = {"gappy": gappy, "brief": power[:40], "constant": np.full(500, 0.3), "opposite": 1 - power}
    own, others = history(8, power=power), {name: history(8, power=values) for name, values in powers.items()}
    expected = pd.Series(power).diff(3).corr(pd.Series(gappy).diff(3))
    assert Site.fit(FleetPrior.fit([own]), own, others).affinity == pytest.approx({"gappy": expected})


@pytest.mark.parametrize("n_hours", [1000, 9000])
def test_a_farms_own_cases_are_described_by_sites_that_have_not_seen_their_outcomes(n_hours):
    prior, own = FleetPrior.fit([farm(1000)]), farm(n_hours, seed=1)

    def cases_of(history):
        return local_cases(prior, Site.fit(prior, history, {}), history, {}, ["no_nwp_next_hour"], 400)

    cases = cases_of(own)
    assert len(cases) == 400

    def weights_at(cases, place):
        return list(contexts_of(cases)[cases["context"].iloc[place]].site.measured_curve.weights)

    for place in (0, 1, 399):
        case, power = cases.iloc[place], own.readings["power"].copy()
        power[case["issue_hour"] + 1] += 0.01
        changed = cases_of(replace(own, readings=own.readings | {"power": power}))
        assert changed["issue_hour"].iloc[place] == case["issue_hour"]
        assert weights_at(changed, place) == weights_at(cases, place)
