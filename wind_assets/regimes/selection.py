"""Which farms the regimes are learned from, and which are treated as new."""

import os
import warnings
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cut_tree, ward

from wind_assets.core.arrays import Floats
from wind_assets.settings.sections import SelectionSettings

Farm = TypeVar("Farm")
_MAP_COLUMNS = ["map_x", "map_y", "map_z"]
_DAYS = ["history_days", "power_days"]
_LEAST_SPREAD = 1e-4  # or standardising would blow rounding errors up into differences
_MIN_FARMS_FOR_UMAP = 10
_MIN_FARMS_FOR_JIT = 200


def select_sources(farms: pd.DataFrame, profiles: pd.DataFrame, settings: SelectionSettings) -> pd.DataFrame:
    """One row per farm: whether it is a source (`selected`), a target, or in the pool that models learn from.

    Farms are grouped by their principal components. UMAP would group them otherwise after the least change of input.
    """
    # In a table of format 1, every day that counted had wind too.
    profiles = profiles.assign(power_days=profiles.get("power_days", np.nan), has_ended=profiles.get("has_ended"))
    profiles = profiles.fillna({"power_days": profiles["history_days"]})
    table = farms[["farm_id", "role"]].merge(profiles[["farm_id", *_DAYS]], on="farm_id")
    long_enough = table["power_days"] >= settings.min_history_days
    named = long_enough & (table["role"] == "source")
    candidates = table[long_enough & (table["role"] == "auto")]
    has_targets = bool((table["role"] == "target").any())

    # Where the farms left over become the targets, about half must be left over.
    wanted = settings.n_sources if has_targets else min(settings.n_sources, (len(table) + 1) // 2)
    n_groups = min(wanted - int(named.sum()), len(candidates))
    table = table.assign(group=pd.array([None] * len(table), dtype="Int64"), selected=named)
    table[_MAP_COLUMNS] = np.nan
    if n_groups > 0:
        places = _components(_standardised(profiles, candidates["farm_id"]))
        groups = cut_tree(ward(places), n_groups)[:, 0] if len(places) > 1 else np.zeros(1, int)
        table.loc[candidates.index, _MAP_COLUMNS] = places
        table.loc[candidates.index, "group"] = groups
        for group in range(n_groups):
            members = candidates[groups == group]
            chosen = _representative(places[groups == group], members["history_days"].to_numpy())
            table.loc[members.index[chosen], "selected"] = True

    if has_targets or len(table) == 1:
        table["is_target"] = (table["role"] == "target") | ((table["role"] == "auto") & (not has_targets))
    else:
        has_ended = table["farm_id"].isin(profiles.loc[profiles["has_ended"].eq(True), "farm_id"])
        table["is_target"] = (table["role"] == "auto") & ~table["selected"] & ~has_ended
    table["in_pool"] = long_enough & ~table["is_target"]
    if not table["in_pool"].any():  # the targets' own history is all the real data there is
        table["in_pool"] = long_enough
        table["selected"] = long_enough
    return table


def _representative(places: Floats, history_days: Floats) -> int:
    """The member nearest the group's centre, among those with at least half of its longest history of wind."""
    distance = np.linalg.norm(places - places.mean(axis=0), axis=1)
    distance = np.where(history_days >= history_days.max() / 2, distance, np.inf)
    return int(np.argmax(distance <= 1.001 * distance.min()))  # the two members of a pair are equally near


def _standardised(profiles: pd.DataFrame, farm_ids: "pd.Series[str]") -> Floats:
    values = profiles.set_index("farm_id").loc[list(farm_ids)].drop(columns=[*_DAYS, "has_ended"], errors="ignore")
    std = values.std(ddof=0)
    varies = std > _LEAST_SPREAD * values.abs().mean() + 1e-12
    return ((values - values.mean()) / std.where(varies)).fillna(0).to_numpy()


def _components(standardised: Floats) -> Floats:
    left, singular_values, _ = np.linalg.svd(standardised, full_matrices=False)
    components = (left * singular_values)[:, :3]
    return np.pad(components, ((0, 0), (0, 3 - components.shape[1])))


def with_umap(selection: pd.DataFrame, profiles: pd.DataFrame, seed: int) -> pd.DataFrame:
    """With the paper's map of the candidates, to look at. Where they are too few for it, the components stay."""
    is_mapped = selection["group"].notna()
    if is_mapped.sum() < _MIN_FARMS_FOR_UMAP:
        return selection
    mapped = selection.copy()
    mapped.loc[is_mapped, _MAP_COLUMNS] = _umap(_standardised(profiles, selection.loc[is_mapped, "farm_id"]), seed)
    return mapped if mapped.loc[is_mapped, _MAP_COLUMNS].notna().all(axis=None) else selection


def _umap(standardised: Floats, seed: int) -> Floats:
    if len(standardised) < _MIN_FARMS_FOR_JIT:
        os.environ.setdefault("NUMBA_DISABLE_JIT", "1")  # compiling takes far longer than a small fleet does
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=ImportWarning, module="umap")
        import umap

    reducer = umap.UMAP(
        n_components=3,
        n_neighbors=min(15, len(standardised) - 1),
        min_dist=0.1,
        init="pca",
        compatibility_layout=True,
        random_state=seed,
        n_jobs=1,
    )
    with np.errstate(over="ignore"):  # its random number generator wraps around on purpose
        return np.asarray(reducer.fit_transform(standardised), dtype=float)


def farms_where(selection: pd.DataFrame, flag: str, fleet: Mapping[str, Farm]) -> dict[str, Farm]:
    """The farms that `select_sources` marked `selected`, `in_pool` or `is_target`."""
    return {farm_id: fleet[farm_id] for farm_id in selection.loc[selection[flag], "farm_id"] if farm_id in fleet}
