import numpy as np
import pandas as pd

from wind_assets.models.features.cases import FACTS, INPUTS, LATENTS, MEMBERSHIP, OUTCOMES, contexts_of


def test_cases_have_the_declared_columns_and_hold_no_python_objects(farm_cases, model, tmp_path):
    memberships = [f"{MEMBERSHIP}{regime}" for regime in range(len(model.regime_map.centroids))]
    assert list(farm_cases.columns) == [*FACTS, *INPUTS, *OUTCOMES, *LATENTS, *memberships]
    assert np.dtype(object) not in set(farm_cases.dtypes)
    farm_cases.to_parquet(tmp_path / "cases.parquet")
    assert pd.read_parquet(tmp_path / "cases.parquet").shape == farm_cases.shape


def test_any_selection_of_a_pools_cases_keeps_each_ones_own_context(source_cases):
    cases = source_cases[source_cases["held_out"]].sample(200, random_state=0).assign(actual=0.0)
    farm_ids = [contexts_of(cases)[place].farm.farm_id for place in cases["context"]]
    assert farm_ids == list(cases["farm_id"])
    assert len(set(farm_ids)) == 3
