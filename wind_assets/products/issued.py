"""The paths, totals and outlooks of a lake's forecasts."""

import logging
from dataclasses import dataclass

import pandas as pd

from wind_assets.core.runtime import lazy
from wind_assets.errors import LakeError
from wind_assets.lake.store import Lake
from wind_assets.models.distribution import with_mean
from wind_assets.operation.record import issued_at, latest_issue_time
from wind_assets.products.dependence import Dependence, Sampler
from wind_assets.products.outlook import local_zone, outlooks
from wind_assets.products.paths import Paths, portfolios_of, totals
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

    def totals(self) -> pd.DataFrame:
        return totals(self._paths, portfolios_of(self.farms))

    def outlooks(self) -> pd.DataFrame:
        zone = local_zone(self.settings.market.timezone, self.farms)
        return outlooks(self._paths, portfolios_of(self.farms), zone, self.settings.portfolio)

    def latest_paths(self) -> Paths:
        is_backfill = self.issue_time and self.issue_time < latest_issue_time(self.lake, "forecasts")
        return self._draw(issued_at(self.lake, "forecasts")) if is_backfill else self._paths

    @lazy
    def _paths(self) -> Paths:
        return self._draw(issued_at(self.lake, "forecasts", self.issue_time))

    def _draw(self, forecasts: pd.DataFrame) -> Paths:
        if not forecasts["farm_id"].isin(self.farms["farm_id"]).any():
            raise LakeError(f"{self.lake.root / 'forecasts'}: has none for these farms. Run `wind-assets forecast`.")
        n_paths = self.settings.portfolio.n_scenarios
        return Paths.draw(with_mean(forecasts), self.farms, self._sampler, n_paths, self.settings.seed)

    @lazy
    def _sampler(self) -> Sampler:
        try:
            versions = self.lake.read_or_empty("error_correlations", ["model_version"])["model_version"]
            dependence = Dependence.load(self.lake.weights, versions.iloc[0]) if len(versions) else Dependence()
        except LakeError as error:
            log.warning("The usual dependence of errors stands in. %s", error)
            dependence = Dependence()
        return dependence.sampler(self.farms)
