"""The paths, totals and outlooks of a lake's forecasts."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of
from wind_assets.core.runtime import lazy
from wind_assets.errors import LakeError
from wind_assets.fleet.design import WHOLE_FLEET
from wind_assets.lake.store import Lake
from wind_assets.models.distribution import with_mean
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.operation.alerts import Alerts
from wind_assets.operation.last_good import LastGood
from wind_assets.operation.record import issued_at, latest_issue_time
from wind_assets.operation.runs import FARMS_ARE_LISTED
from wind_assets.products.dependence import Dependence
from wind_assets.products.outlook import local_zone, outlooks
from wind_assets.products.paths import Paths, Portfolios, portfolios_of, totals
from wind_assets.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Issued:
    """The forecasts of one issue time in a lake, with the paths, totals and outlooks that follow from them."""

    lake: Lake
    farms: pd.DataFrame
    settings: Settings
    issue_time: pd.Timestamp | None = None
    """The latest, unless it is given."""
    unlisted: Mapping[str, str | None] = field(default_factory=dict)
    """Farms that have dropped out of the list though they have data, each with its portfolio. Totals name them."""
    forecasts: pd.DataFrame | None = None
    """The lake's, unless they are given."""

    @classmethod
    def latest_in(cls, lake: Lake, farms: pd.DataFrame, settings: Settings) -> Self:
        unlisted = [alert.subject for alert in Alerts(lake).current() if alert.kind == FARMS_ARE_LISTED]
        return cls(lake, farms, settings, None, LastGood(lake).portfolios(unlisted))

    @lazy
    def portfolios(self) -> Portfolios:
        unlisted = pd.DataFrame(self.unlisted.items(), columns=["farm_id", "portfolio"])
        return portfolios_of(pd.concat([self.farms, unlisted]).drop_duplicates("farm_id"))

    def stored_totals(self) -> pd.DataFrame | None:
        """The lake's, if they are those of these very forecasts. A run that was killed can leave older ones."""
        forecasts = self._forecasts
        if forecasts["mean_mw"].isna().any():  # as in a lake of format 1
            forecasts = with_mean(forecasts)
        stored = issued_at(self.lake, "portfolio_forecasts", forecasts["issue_time"].max())
        whole = stored[stored["portfolio"] == WHOLE_FLEET]
        listed = forecasts[forecasts["farm_id"].isin(self.farms["farm_id"])]
        sums_mw = [rows["mean_mw"].sum() for rows in (forecasts, listed)]
        return stored if len(whole) and np.isclose(whole["mean_mw"].sum(), sums_mw, rtol=1e-9).any() else None

    def totals(self) -> pd.DataFrame:
        return totals(self._paths, self.portfolios)

    def outlooks(self) -> pd.DataFrame:
        zone = local_zone(self.settings.market.timezone, self.farms)
        return outlooks(self._paths, self.portfolios, zone, self.settings.portfolio)

    def intraday_totals(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        """From the rows of `intraday_forecasts` for one issue time."""
        paths = self._draw(forecasts.assign(n_interpolated=forecasts["interpolated"]))
        return totals(paths, self.portfolios, ("mean_mw", "n_interpolated")).astype({"n_interpolated": int})

    def latest_paths(self) -> Paths:
        is_backfill = self.issue_time and self.issue_time < latest_issue_time(self.lake, "forecasts")
        return self._draw(issued_at(self.lake, "forecasts")) if is_backfill else self._paths

    @property
    def _forecasts(self) -> pd.DataFrame:
        return issued_at(self.lake, "forecasts", self.issue_time) if self.forecasts is None else self.forecasts

    @lazy
    def _paths(self) -> Paths:
        return self._draw(self._forecasts)

    def _draw(self, forecasts: pd.DataFrame) -> Paths:
        if not forecasts["farm_id"].isin(self.farms["farm_id"]).any():
            raise LakeError(f"{self.lake.root / 'forecasts'}: has none for these farms. Run `wind-assets forecast`.")
        is_known = self._dependence.last_hour <= hour_of(forecasts["issue_time"].iloc[0])
        horizon_h = forecasts["horizon_h"].max() if "horizon_h" in forecasts else SHORT_RANGE_H
        sampler = (self._dependence if is_known else Dependence()).sampler(self.farms, horizon_h)
        n_paths = self.settings.portfolio.n_scenarios
        return Paths.draw(with_mean(forecasts), self.farms, sampler, n_paths, self.settings.seed)

    @lazy
    def _dependence(self) -> Dependence:
        try:
            versions = self.lake.read_or_empty("error_correlations", ["model_version"])["model_version"]
            return Dependence.load(self.lake.weights, versions.iloc[0]) if len(versions) else Dependence()
        except LakeError as error:
            log.warning("The usual dependence of errors stands in. %s", error)
            return Dependence()
