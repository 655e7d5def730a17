"""The contract that every `Forecaster` keeps."""

import numpy as np
import pytest

from wind_assets.models.ensemble import FORECASTERS, Ensemble
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.members.persistence import Persistence
from wind_assets.models.quantiles import MEDIAN

EVERY = {**FORECASTERS, "ensemble": Ensemble, "persistence": Persistence}


@pytest.fixture(scope="module", params=EVERY)
def learned(request, source_cases, settings):
    return EVERY[request.param].learn(source_cases, settings.models, seed=0)


@pytest.fixture(scope="module")
def adapted(learned, farm_cases):
    return learned.adapt(farm_cases[~farm_cases["held_out"]])


@pytest.fixture(scope="module")
def questions(farm_cases):
    return farm_cases[farm_cases["held_out"]].drop(columns=["actual", "held_out"])


def test_quantiles_are_ordered_and_within_capacity_on_every_task(adapted, questions):
    quantiles = adapted.predict(questions)
    assert set(questions["task"]) == {task.name for task in TASKS}
    assert quantiles.shape == (len(questions), 9)
    assert (np.diff(quantiles, prepend=0, append=1) >= 0).all()


def test_the_next_hour_beats_a_constant(adapted, farm_cases):
    cases = farm_cases[farm_cases["held_out"] & (farm_cases["task"] == "full_next_hour")]
    error = np.abs(adapted.predict(cases)[:, MEDIAN] - cases["actual"]).mean()
    assert error < 0.5 * np.abs(cases["actual"] - cases["actual"].median()).mean()


def test_a_case_does_not_depend_on_the_others(adapted, questions):
    assert adapted.predict(questions.iloc[::-7]) == pytest.approx(adapted.predict(questions)[::-7], abs=1e-5)
    assert adapted.predict(questions.iloc[:0]).shape == (0, 9)


def test_adapting_to_nothing_changes_nothing(learned, farm_cases, questions):
    np.testing.assert_array_equal(learned.adapt(farm_cases.iloc[:0]).predict(questions), learned.predict(questions))


def test_adapting_to_three_hours_changes_little(learned, farm_cases, questions):
    few = farm_cases.groupby("task", observed=True).head(3)
    assert np.abs(learned.adapt(few).predict(questions) - learned.predict(questions)).mean() < 0.01


def test_a_saved_model_gives_the_same_forecasts(adapted, questions, tmp_path):
    version = adapted.save(tmp_path)
    loaded = type(adapted).load(tmp_path, version)
    np.testing.assert_array_equal(loaded.predict(questions), adapted.predict(questions))
    assert loaded.save(tmp_path) == version
    assert {path.suffix for path in tmp_path.iterdir()} == {".safetensors"}
