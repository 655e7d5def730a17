"""Chronos-2 as a forecaster. The slow tests use the real model, from Hugging Face."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.preparing import cases_of
from wind_assets.errors import InputError
from wind_assets.models.challengers import chronos
from wind_assets.models.ensemble import Ensemble
from wind_assets.models.features.cases import by_task
from wind_assets.models.quantiles import MEDIAN, ErrorQuantiles
from wind_assets.service.issuing import issue
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import MemoryStore
from wind_assets_tests.support import scrambled

TARGET = "simulated_04"
HORIZONS_H = np.arange(1, 49)


@pytest.fixture(autouse=True)
def _nothing_loaded():
    yield
    chronos._loaded.cache_clear()


def with_chronos(model, source_cases, name="amazon/chronos-2"):
    """The model, with Chronos-2 in the place of its neural member."""
    errors = {
        task: ErrorQuantiles.of(rows["anchor"].to_numpy(), rows["actual"].to_numpy())
        for task, _, rows in by_task(source_cases)
    }
    members = model.ensemble.members | {"neural": chronos.Chronos(name, 7 * 24, 24, errors)}
    return replace(model, ensemble=replace(model.ensemble, members=members))


def test_a_missing_extra_is_a_clear_error(source_cases, monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(InputError, match="needs the extra `foundation`"):
        Ensemble.learn(source_cases, ModelSettings(members="chronos"), 0)


def test_in_service_the_other_members_carry_on_without_it(model, source_cases, fleet, monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    store = MemoryStore()
    versions = [one.save(store) for one in (model, with_chronos(model, source_cases, "absent"))]
    whole, short = (issue(fleet.for_serving(), {TARGET: version}, None, store) for version in versions)
    assert "needs the extra `foundation`" in short.fallbacks[TARGET]
    assert set(short.forecasts["model_version"]) == {versions[1]}
    assert (
        0
        < (short.forecasts["power_mw"] - whole.forecasts["power_mw"]).abs().mean()
        < 0.05 * fleet.histories[TARGET].capacity_mw
    )


@pytest.mark.slow
def test_a_folder_without_the_model_is_a_clear_error(source_cases, tmp_path):
    pytest.importorskip("chronos")
    with pytest.raises(InputError, match=r"'models\.chronos\.model' is .* no folder or hub model"):
        Ensemble.learn(source_cases, ModelSettings(members="chronos", chronos={"model": str(tmp_path)}), 0)


@pytest.mark.slow
def test_the_real_model_beats_persistence_and_sees_nothing_later(model, source_cases, fleet, tmp_path, monkeypatch):
    pytest.importorskip("chronos")
    monkeypatch.setattr(chronos.Chronos, "most_farm_days", 4)
    settings = ModelSettings(members="chronos", chronos={"context_days": 14})
    ensemble = Ensemble.learn(source_cases, settings, 0)
    member = Ensemble.load(tmp_path, ensemble.save(tmp_path)).members["chronos"]
    farm = fleet.histories[TARGET]
    issues = farm.first_hour + 24 * np.arange(42, 50) + np.tile([0, 9], 4)
    issue_hours, horizons_h = (grid.ravel() for grid in np.meshgrid(issues, HORIZONS_H))

    def predict(farm):
        return member.predict(cases_of(model, farm, fleet.histories, issue_hours, horizons_h))

    quantiles = predict(farm)
    actual = farm.at("power", issue_hours + horizons_h)
    assert (np.diff(quantiles, prepend=0, append=1) >= 0).all()
    assert np.nanmean(np.abs(quantiles[:, MEDIAN] - actual)) < 0.7 * np.nanmean(
        np.abs(farm.at("power", issue_hours) - actual)
    )
    noisy = predict(scrambled(farm, lambda hours: hours > issues[5], np.random.default_rng(0)))
    is_before = issue_hours <= issues[5]
    np.testing.assert_allclose(noisy[is_before], quantiles[is_before], atol=1e-6)
    assert not np.allclose(noisy[~is_before], quantiles[~is_before])
