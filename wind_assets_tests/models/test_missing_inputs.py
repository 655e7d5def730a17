"""The forecasters' contract and the ban on looking ahead, for each kind of missing input."""

import numpy as np
import pytest

from benchmarks.preparing import adapt_to, cases_of
from wind_assets.core.hours import hour_of
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.models.ensemble import FORECASTERS
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN
from wind_assets.regimes.search import learn_regimes
from wind_assets_tests.support import LACKING, scrambled

pytestmark = pytest.mark.slow

TARGET = "simulated_04"
HORIZONS_H = np.arange(1, 49)


@pytest.fixture(scope="module", params=[(kind, who) for kind in LACKING for who in ("everyone", "the target")], ids=str)
def trial(request, fleet, settings, challenged_lake):
    """The fleet without an input, the target's model at the cutoff, and what the forecasts should rest on."""
    kind, who = request.param
    farms = {
        farm_id: LACKING[kind](farm) if who == "everyone" or farm_id == TARGET else farm
        for farm_id, farm in fleet.histories.items()
    }
    past = {farm_id: farm.between(end_hour=hour_of(settings.cutoff)) for farm_id, farm in farms.items()}
    pool = {farm_id: past[farm_id] for farm_id in ("simulated_01", "simulated_03")}
    if who == "everyone":
        models = settings.models.model_copy(update={"challengers": ("hub", "transformer", "local_boosted")})
        source, _ = Model.learn(prepare_farms(pool), learn_regimes(pool, settings), models, 0)
        assert (source.regime_map is None) == (kind == "all but power")
    else:
        source = Model.load(challenged_lake.weights, challenged_lake.read("backtest_models")["source_version"].item())
    return farms, adapt_to(source, past[TARGET], pool), "full" if farms[TARGET].providers else "no_nwp"


def forecasts(model, farms, issue_hours, horizons_h):
    return model.predict_all(cases_of(model, farms[TARGET], farms, issue_hours, horizons_h))


def test_every_forecaster_keeps_its_contract(trial, tmp_path):
    farms, model, basis = trial
    issue_hours = farms[TARGET].hours[-300:-48]
    horizons_h = np.resize([1, 1, 1, 4, 30], len(issue_hours))
    actual = farms[TARGET].at("power", issue_hours + horizons_h)[horizons_h == 1]
    assert set(cases_of(model, farms[TARGET], farms, issue_hours, horizons_h)["basis"]) == {basis}

    answers = forecasts(model, farms, issue_hours, horizons_h)
    reloaded = forecasts(Model.load(tmp_path, model.save(tmp_path)), farms, issue_hours, horizons_h)
    assert set(answers) == {*FORECASTERS, "ensemble", "persistence"}
    for name, quantiles in answers.items():
        assert (np.diff(quantiles, prepend=0, append=1) >= 0).all(), name
        error = np.abs(quantiles[horizons_h == 1, MEDIAN] - actual).mean()
        assert error < 0.5 * np.abs(actual - np.median(actual)).mean(), name
        np.testing.assert_array_equal(reloaded[name], quantiles, name)


def test_nothing_known_after_the_issue_time_changes_a_forecast(trial):
    farms, model, _ = trial
    now = farms[TARGET].first_hour + 24 * 50 + 11
    issue_hours, horizons_h = (grid.ravel() for grid in np.meshgrid(np.arange(now - 2, now + 2), HORIZONS_H))
    rng = np.random.default_rng(0)
    noisy_farms = {name: scrambled(farm, lambda hours: hours > now, rng) for name, farm in farms.items()}
    real, noisy = (forecasts(model, one, issue_hours, horizons_h) for one in (farms, noisy_farms))
    for name in real:
        np.testing.assert_allclose(noisy[name][issue_hours <= now], real[name][issue_hours <= now], atol=1e-6)
        assert not np.allclose(noisy[name][issue_hours > now], real[name][issue_hours > now]), "the noise is seen later"


def test_a_measured_speed_with_no_direction_is_used(fleet, model):
    hours = fleet.histories[TARGET].hours[-100:]
    farm = LACKING["measured direction"](fleet.histories[TARGET])
    cases = cases_of(model, farm, fleet.histories, hours, np.ones_like(hours))
    assert list(cases["x_speed_ms"]) == pytest.approx(list(farm.at("speed", hours)))
    assert (cases["regime"] >= 0).all()
