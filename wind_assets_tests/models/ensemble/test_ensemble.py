from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from wind_assets.errors import InputError
from wind_assets.models.ensemble import FORECASTERS, Ensemble, default_challengers
from wind_assets.models.ensemble.blend import Calibration
from wind_assets.models.gating import Gate, soft_gate
from wind_assets.models.per_task import Climatology, PerTask
from wind_assets.models.quantiles import QUANTILES
from wind_assets.settings.sections import ModelSettings


@pytest.mark.parametrize(("exponent", "weights"), [(0, [1 / 2, 1 / 2]), (1, [2 / 3, 1 / 3]), (2, [4 / 5, 1 / 5])])
def test_soft_gating_worked_by_hand(exponent, weights):
    assert soft_gate(np.array([0.1, 0.2]), exponent) == pytest.approx(weights)


@pytest.mark.parametrize(("column", "first", "second"), [("horizon_h", 1, 24), ("anchor", 0.1, 0.8)])
def test_the_gate_finds_where_each_member_is_better(column, first, second):
    rng, in_first = np.random.default_rng(0), np.arange(8000) < 4000
    cases = pd.DataFrame({"actual": 0.5, "anchor": 0.5, "horizon_h": 1} | {column: np.where(in_first, first, second)})
    forecasts = 0.5 + rng.normal(size=(2, 8000)) * np.where([in_first, ~in_first], 0.01, 0.1)
    weights = Gate.fit(cases, forecasts[..., None], np.array([0.5])).weights(cases)
    assert weights[0, 0] > 0.9 > 0.1 > weights[0, -1]


def test_calibration_widens_intervals_that_are_too_narrow():
    actual = np.random.default_rng(0).normal(0.5, 0.1, 20_000)
    narrow = np.tile(norm.ppf(QUANTILES, 0.5, 0.05), (len(actual), 1))
    assert Calibration.fit(narrow, actual)(narrow)[0] == pytest.approx(norm.ppf(QUANTILES, 0.5, 0.1), abs=0.005)


def test_one_line_adds_a_forecaster_and_an_unknown_one_is_named(source_cases, monkeypatch):
    class Constant(PerTask):
        task_model = Climatology

    settings = ModelSettings(members="constant")
    with pytest.raises(InputError, match=r"'models\.members' cannot have 'constant'\. Known: regime_gp"):
        Ensemble.learn(source_cases, settings, 0)
    monkeypatch.setitem(FORECASTERS, "constant", Constant)
    assert list(Ensemble.learn(source_cases, settings, 0).members) == ["constant"]
    installed = ["chronos"] * bool(find_spec("chronos"))
    assert default_challengers() == ["hub", "transformer", "local_boosted", "constant", *installed]


def test_members_are_weighed_on_cases_that_they_were_never_shown(source_cases, monkeypatch):
    shown = set()
    asked = set()

    class Spy(PerTask):
        task_model = Climatology

        @classmethod
        def learn(cls, cases, settings, seed):
            shown.update(cases.index)
            return super().learn(cases, settings, seed)

        def predict(self, cases):
            asked.update(cases.index)
            return super().predict(cases)

    monkeypatch.setitem(FORECASTERS, "spy", Spy)
    Ensemble.learn(source_cases, ModelSettings(members="spy"), 0)
    assert asked
    assert asked == set(source_cases.index) - shown


@pytest.mark.parametrize(("n_cases", "is_equal"), [(300, True), (30_000, False)])
def test_a_small_lead_changes_the_weights_only_when_many_cases_show_it(n_cases, is_equal):
    cases = pd.DataFrame({"actual": 0.5, "anchor": 0.5, "horizon_h": np.full(n_cases, 24)})
    error = np.random.default_rng(0).normal(0, 0.1, n_cases)
    forecasts = 0.5 + np.stack([error, 1.06 * error])
    weights = Gate.fit(cases, forecasts[..., None], np.array([0.5])).weights(cases)
    assert (weights[0, 0] == pytest.approx(0.5)) == is_equal
