"""Seeded paths of power over all farms and horizons of one issue time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.data.hours import hour_of
from wind_assets.portfolio.dependence import Sampler
from wind_assets.serving.distribution import even_scores, power_at, with_mean

_FARMS_AT_ONCE = 30


@dataclass(frozen=True)
class Paths:
    farms: pd.DataFrame
    """The rows of `farms` that have a forecast."""
    forecasts: pd.DataFrame
    """By farm and then horizon."""
    power_mw: Floats
    """Farms by horizons by paths."""

    @classmethod
    def draw(cls, forecasts: pd.DataFrame, farms: pd.DataFrame, sampler: Sampler, n_paths: int, seed: int) -> Self:
        """`sampler` is that of `farms`. Each farm and hour takes evenly spaced levels, in the order that it draws."""
        issue_hour = hour_of(forecasts["issue_time"].iloc[0])
        horizons_h = np.sort(forecasts["horizon_h"].unique())
        n_horizons = forecasts["farm_id"].value_counts()
        is_forecast = (farms["farm_id"].map(n_horizons) == len(horizons_h)).to_numpy()
        farms = farms[is_forecast].reset_index(drop=True)
        wanted = pd.MultiIndex.from_product([farms["farm_id"], horizons_h], names=["farm_id", "horizon_h"])
        forecasts = with_mean(forecasts.set_index(["farm_id", "horizon_h"]).reindex(wanted).reset_index())

        scores = sampler.draw(n_paths, np.random.default_rng([seed, abs(issue_hour)]))
        order = scores[is_forecast][:, horizons_h - 1].argsort()
        power_mw = np.empty(order.shape)
        np.put_along_axis(power_mw, order, power_at(forecasts, even_scores(n_paths)).reshape(order.shape), axis=-1)
        return cls(farms, forecasts, power_mw)

    @property
    def hours(self) -> pd.DataFrame:
        return self.forecasts[["issue_time", "valid_time", "horizon_h"]].head(self.power_mw.shape[1])

    def values(self, column: str) -> Floats:
        """A column of the forecasts, as farms by horizons."""
        return self.forecasts[column].to_numpy(float).reshape(self.power_mw.shape[:2])

    def tables(self) -> Iterator[pd.DataFrame]:
        """The rows of `scenarios`, in pieces."""
        n_farms, n_horizons, n_paths = self.power_mw.shape
        keys = self.forecasts[["farm_id", "issue_time", "valid_time"]].astype({"farm_id": "category"})
        for first in range(0, n_farms, _FARMS_AT_ONCE):
            power_mw = self.power_mw[first : first + _FARMS_AT_ONCE]
            rows = first * n_horizons + np.arange(len(power_mw) * n_horizons)
            table = keys.take(rows.repeat(n_paths)).reset_index(drop=True)
            yield table.assign(scenario=np.tile(np.arange(n_paths), len(rows)), power_mw=power_mw.ravel())
