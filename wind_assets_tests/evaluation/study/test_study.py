import numpy as np
import pytest

from wind_assets.evaluation.study.rows import INPUTS, in_training, study_rows
from wind_assets.regimes.clustering import RegimeMap


@pytest.fixture(scope="module")
def regime_map(lake):
    return RegimeMap.load(lake.weights, lake.read("regimes")["model_version"][0])


def test_a_row_has_20_inputs_without_the_present_power(fleet, regime_map):
    farm = fleet.histories["simulated_04"]
    rows = study_rows(farm, regime_map)
    assert len(INPUTS) == 20
    assert "power" not in INPUTS
    assert list(rows.iloc[0][["power_lag_2", "power_lag_1", "power", "actual"]]) == list(farm.readings["power"][:4])
    assert rows.groupby("period").size().max() == regime_map.encoder.period_h - 1


@pytest.mark.parametrize(("split", "in_order"), [("chronological", True), ("random", False)])
def test_splits_take_whole_periods(fleet, regime_map, split, in_order):
    rows = study_rows(fleet.histories["simulated_04"], regime_map)
    training = in_training(rows, split, 0.2, seed=42)
    assert training.mean() == pytest.approx(0.2, abs=0.01)
    assert not np.isin(rows["period"][training], rows["period"][~training]).any()
    assert (rows["period"][training].max() < rows["period"][~training].min()) == in_order


def test_all_models_are_scored_on_the_same_rows_and_shown_as_a_hindcast(lake):
    counts = lake.read("study").pivot_table("n", ["split", "fraction", "regime"], "model")
    assert list(counts.columns) == ["persistence", "scratch", "transfer"]
    assert (counts.nunique(axis=1, dropna=False) == 1).all()
    text = (lake.root / "report" / "study.md").read_text()
    assert all(word in text for word in ("Hindcast", *(f"Table {number}" for number in range(1, 6))))
