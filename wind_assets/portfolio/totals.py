"""The total of each portfolio, from the sums of the paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Ints
from wind_assets.data.design import WHOLE_FLEET
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.models.quantiles import MEDIAN, QUANTILES
from wind_assets.portfolio.paths import Paths

Portfolios = Mapping[str, Sequence[str]]
"""The farms of each."""


@dataclass(frozen=True)
class Group:
    """Farms that are summed."""

    name: str
    members: Ints
    """Their places in the paths."""
    facts: dict[str, Any]


def portfolios_of(farms: pd.DataFrame) -> dict[str, list[str]]:
    named = farms.groupby("portfolio")["farm_id"] if "portfolio" in farms else ()
    return {WHOLE_FLEET: list(farms["farm_id"])} | {str(name): list(farm_ids) for name, farm_ids in named}


def groups_of(paths: Paths, portfolios: Portfolios) -> Iterator[Group]:
    """Those that have any farm with a forecast."""
    places = {farm_id: place for place, farm_id in enumerate(paths.farms["farm_id"])}
    capacities_mw = paths.farms["capacity_mw"].to_numpy()
    power_kinds = paths.farms["power_kind"].to_numpy()
    for name, farm_ids in portfolios.items():
        members = np.array([places[farm_id] for farm_id in farm_ids if farm_id in places], int)
        if len(members):
            facts = {
                "missing_farms": ", ".join(farm_id for farm_id in farm_ids if farm_id not in places) or None,
                "capacity_mw": capacities_mw[members].sum(),
                "power_kind": " and ".join(sorted(set(power_kinds[members]))),
            }
            yield Group(name, members, facts)


def totals(paths: Paths, portfolios: Portfolios, summed: Sequence[str] = ("mean_mw",)) -> pd.DataFrame:
    """`summed` are the forecasts' columns that simply add up."""
    hours = {name: column.array for name, column in paths.hours.items()}
    tables = []
    for group in groups_of(paths, portfolios):
        quantiles_mw = np.quantile(paths.power_mw[group.members].sum(axis=0), QUANTILES, axis=-1, method="hazen")
        columns = dict(zip(QUANTILE_NAMES, quantiles_mw, strict=True))
        columns |= {name: paths.values(name)[group.members].sum(axis=0) for name in summed}
        columns |= {"portfolio": group.name, "n_farms": len(group.members), "power_mw": quantiles_mw[MEDIAN]}
        tables.append(pd.DataFrame(hours | columns | group.facts))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
