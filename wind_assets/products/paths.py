"""Scenarios of power over all farms and horizons of one issue time, and the portfolio totals that they add up to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import hour_of
from wind_assets.core.runtime import lazy
from wind_assets.fleet.design import WHOLE_FLEET
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.models.distribution import even_scores, power_at, with_mean
from wind_assets.models.quantiles import MEDIAN, QUANTILES
from wind_assets.products.dependence import Sampler

_FARMS_AT_ONCE = 30
Portfolios = Mapping[str, Sequence[str]]
"""The farms of each."""


@dataclass(frozen=True)
class Paths:
    """Scenarios of power for one issue time, over all farms and horizons."""

    farms: pd.DataFrame
    """The rows of `farms` that have a forecast."""
    forecasts: pd.DataFrame
    """By farm and then horizon."""
    power_mw: Floats
    """Farms by horizons by paths."""
    _columns: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def draw(cls, forecasts: pd.DataFrame, farms: pd.DataFrame, sampler: Sampler, n_paths: int, seed: int) -> Self:
        """`sampler` is that of `farms`. Each farm and hour takes evenly spaced levels, in the order that it draws.

        The quarters of an intraday forecast take the order of the hour ahead that they lie in.
        """
        issue_hour = hour_of(forecasts["issue_time"].iloc[0])
        places = pd.Index(farms["farm_id"]).get_indexer(forecasts["farm_id"])
        ahead_h = (
            forecasts["horizon_h"].to_numpy() if "horizon_h" in forecasts else forecasts["lead_min"].to_numpy() / 60
        )
        horizons_h = np.unique(ahead_h)
        is_forecast = np.bincount(places + 1, minlength=len(farms) + 1)[1:] == len(horizons_h)
        rows = np.lexsort((ahead_h, places))
        forecasts = forecasts.take(rows[np.append(is_forecast, False)[places[rows]]]).reset_index(drop=True)

        scores = sampler.draw(n_paths, np.random.default_rng([seed, abs(issue_hour)]))
        order = scores[is_forecast][:, np.ceil(horizons_h).astype(int) - 1].argsort()
        power_mw = np.empty(order.shape)
        np.put_along_axis(power_mw, order, power_at(forecasts, even_scores(n_paths)).reshape(order.shape), axis=-1)
        farms = farms if is_forecast.all() else farms[is_forecast]
        return cls(farms, forecasts if "mean_mw" in forecasts else with_mean(forecasts), power_mw)

    @lazy
    def hours(self) -> pd.DataFrame:
        return self.forecasts.filter(["issue_time", "valid_time", "horizon_h", "lead_min"]).head(self.power_mw.shape[1])

    def values(self, column: str) -> Floats:
        """A column of the forecasts, as farms by horizons."""
        if column not in self._columns:
            self._columns[column] = self.forecasts[column].to_numpy(float).reshape(self.power_mw.shape[:2])
        return self._columns[column]

    def tables(self) -> Iterator[pd.DataFrame]:
        """The rows of `scenarios`, in pieces."""
        n_farms, n_horizons, n_paths = self.power_mw.shape
        keys = self.forecasts[["farm_id", "issue_time", "valid_time"]].astype({"farm_id": "category"})
        for first in range(0, n_farms, _FARMS_AT_ONCE):
            power_mw = self.power_mw[first : first + _FARMS_AT_ONCE]
            rows = first * n_horizons + np.arange(len(power_mw) * n_horizons)
            table = keys.take(rows.repeat(n_paths)).reset_index(drop=True)
            yield table.assign(scenario=np.tile(np.arange(n_paths), len(rows)), power_mw=power_mw.ravel())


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
