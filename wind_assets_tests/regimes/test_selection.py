import numpy as np
import pandas as pd
import pytest

from wind_assets.regimes.profiles import profile_farms
from wind_assets.regimes.selection import select_sources, with_umap
from wind_assets.settings.sections import SelectionSettings
from wind_assets_tests.support import history


def select(roles, climates=None, days=None, n_sources=6):
    n_farms = len(roles)
    farms = pd.DataFrame({"farm_id": [f"f{number}" for number in range(n_farms)], "role": roles})
    values = np.random.default_rng(0).normal(size=(n_farms, 38))
    if climates is not None:
        values += 8 * np.random.default_rng(1).normal(size=(3, 38))[climates]
    profiles = pd.DataFrame(values).assign(farm_id=farms["farm_id"], history_days=days or 365)
    return select_sources(farms, profiles, SelectionSettings(n_sources=n_sources))


def test_a_profile_has_38_values():
    profile = profile_farms([history(np.tile([3.0, 13.0], 24), power=np.tile([0.1, 0.9], 24))]).iloc[0]
    assert len(profile.drop(["farm_id", "history_days", "power_days", "has_ended"]).dropna()) == 38
    expected = {"speed_mean_ms": 8, "strong_wind_share": 0.5, "direction_sin": -1, "power_max_mw": 90, "ramp_share": 1}
    assert profile[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("per_climate", [2, 7], ids=["few farms", "many farms"])
def test_each_planted_climate_gets_one_source(per_climate):
    climates = np.repeat([0, 1, 2], per_climate)
    table = select(["auto"] * len(climates), climates, n_sources=3)
    assert sorted(climates[table["selected"]]) == [0, 1, 2]
    assert list(table["is_target"]) == list(~table["selected"])


@pytest.mark.parametrize(("n_farms", "n_selected"), [(1, 1), (2, 1), (3, 2), (5, 3)])
def test_a_small_fleet_keeps_some_farms_as_targets(n_farms, n_selected):
    assert select(["auto"] * n_farms)["selected"].sum() == n_selected


def test_named_sources_count_and_unpicked_farms_stay_in_the_pool():
    table = select(["source", "auto", "auto", "auto", "target"], days=[365, 5, 365, 40, 365], n_sources=2)
    assert list(table["selected"]) == [True, False, True, False, False]
    assert list(table["in_pool"]) == [True, False, True, True, False]


def test_with_no_other_pool_the_targets_with_enough_history_are_their_own():
    table = select(["target", "target", "auto"], days=[30, 14, 5])
    assert list(table["in_pool"]) == list(table["selected"]) == [True, False, False]
    assert list(table["is_target"]) == [True, True, False]


def test_a_farm_that_has_ended_teaches_and_is_no_automatic_target():
    wind = np.random.default_rng(0).uniform(3, 13, 24 * 80)
    lengths_h = {"a": 24 * 80, "b": 24 * 80, "c": 24 * 80, "ended": 24 * 25}
    profiles = profile_farms(history(wind[:n_hours], farm_id=name) for name, n_hours in lengths_h.items())
    farms = pd.DataFrame({"farm_id": list(lengths_h), "role": "auto"})
    table = select_sources(farms, profiles, SelectionSettings(n_sources=1)).set_index("farm_id")
    assert list(table.loc["ended", ["selected", "is_target", "in_pool"]]) == [False, False, True]


@pytest.mark.parametrize("seed", range(10))
def test_a_change_of_one_part_in_a_million_chooses_the_same_sources(seed):
    rng = np.random.default_rng(seed)
    farms = pd.DataFrame({"farm_id": list("abcdefghijklmnop"), "role": ["auto"] * 15 + ["target"]})
    values = np.column_stack([rng.normal(size=(16, 37)), np.full(16, 100.0)])

    def chosen(values):
        profiles = pd.DataFrame(values).assign(farm_id=farms["farm_id"], history_days=365)
        return list(select_sources(farms, profiles, SelectionSettings())["selected"])

    assert chosen(values) == chosen(values * rng.normal(1, 1e-6, values.shape))


def test_umap_draws_the_map_and_changes_no_choice():
    climates = np.repeat([0, 1, 2], 4)
    values = 8 * np.eye(3)[climates] + np.random.default_rng(0).normal(size=(12, 3))
    farms = pd.DataFrame({"farm_id": list("abcdefghijkl"), "role": "auto"})
    profiles = pd.DataFrame(values).assign(farm_id=farms["farm_id"], history_days=365)
    table = select_sources(farms, profiles, SelectionSettings(n_sources=3))
    mapped = with_umap(table, profiles, seed=0)
    assert not np.allclose(mapped["map_x"], table["map_x"])
    assert mapped["map_x"].notna().all()
    assert mapped["selected"].equals(table["selected"])
