"""The service as one value: its models and tables, and the night that brings them up to date.

The assets run the same steps one by one, and keep these tables in the lake. The library and the replay keep them here.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from wind_assets.core.parallel import Outcome
from wind_assets.errors import counted
from wind_assets.fleet.prepared import PreparedFleet, histories_of
from wind_assets.lake.tables import SCHEMAS
from wind_assets.regimes.selection import farms_where
from wind_assets.service.adaptation import adapt_farms, changed_farms, fit_site_winds, load_site_winds
from wind_assets.service.champions import serving_versions, with_decisions
from wind_assets.service.issuing import Issue, issue
from wind_assets.service.promotion import judge
from wind_assets.service.recalibration import REMEMBERED, recalibrate, without_repeats
from wind_assets.service.sources import choose_roles, fit_source, reason_to_refresh
from wind_assets.settings import Settings
from wind_assets.storable import Store

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Service:
    """What a fleet's forecasts are made from. Each step returns a new one, and adds its models to `weights`."""

    TABLES = ("source_models", "site_wind", "target_models", "champions", "recalibrations", "forecasts")

    settings: Settings
    weights: Store
    source_models: pd.DataFrame = field(default_factory=SCHEMAS["source_models"].conformed)
    site_wind: pd.DataFrame = field(default_factory=SCHEMAS["site_wind"].conformed)
    target_models: pd.DataFrame = field(default_factory=SCHEMAS["target_models"].conformed)
    champions: pd.DataFrame = field(default_factory=SCHEMAS["champions"].conformed)
    recalibrations: pd.DataFrame = field(default_factory=SCHEMAS["recalibrations"].conformed)
    forecasts: pd.DataFrame = field(default_factory=SCHEMAS["forecasts"].conformed)
    """Those that recalibration still learns from."""
    faults: Mapping[str, Exception] = field(default_factory=dict)
    """The farms that could not be trained in the latest night, and so keep their champions."""

    @property
    def source_version(self) -> str:
        return str(self.source_models["model_version"].iloc[0])

    @property
    def versions(self) -> set[str]:
        """The models that it still needs."""
        tables = (self.source_models, self.site_wind, self.target_models)
        return set(serving_versions(self.champions).values()).union(*(table["model_version"] for table in tables))

    def night(self, fleet: PreparedFleet) -> Self:
        """After all the training of a night. The first night learns everything."""
        plain = fleet.with_references(None)
        advised = fleet.as_advised(self.settings)
        service = replace(self, faults={})._with_site_winds(plain)._with_source(plain)
        return service.adapted(advised, fleet).judged(advised).recalibrated(fleet)

    def _with_site_winds(self, fleet: PreparedFleet) -> Self:
        fits = fit_site_winds(histories_of(fleet), self.site_wind, self.weights)
        return replace(self, site_wind=SCHEMAS["site_wind"].conformed(fits.value))._noting(fits)

    def _with_source(self, fleet: PreparedFleet) -> Self:
        if not reason_to_refresh(self.source_models, fleet, self.settings, self.weights):
            return self
        from wind_assets.regimes.search import learn_regimes  # late, as most nights learn no source

        roles = choose_roles(fleet.farms, fleet.histories, self.settings)
        log.info("Learning weather regimes from %s", counted(int(roles["selected"].sum()), "source farm"))
        regime_map = learn_regimes(farms_where(roles, "selected", fleet.histories), self.settings)
        table = fit_source(fleet, roles, regime_map, self.site_wind, self.settings, self.weights)
        return replace(self, source_models=SCHEMAS["source_models"].conformed(table))

    def adapted(self, fleet: PreparedFleet, farm_ids: Iterable[str]) -> Self:
        """With a new model on offer for each of these farms whose data has changed."""
        farms = (fleet[farm_id].metered for farm_id in farm_ids if farm_id not in self.faults)
        changed = changed_farms(farms, self.target_models, self.source_version, self.weights)
        winds = load_site_winds(self.site_wind, self.weights)
        fits = adapt_farms(self.source_version, changed, fleet, self.weights, winds, self.target_models)
        offers = pd.concat([self.target_models, SCHEMAS["target_models"].conformed(fits.value)])
        return replace(self, target_models=offers.drop_duplicates("farm_id", keep="last"))._noting(fits)

    def judged(self, fleet: PreparedFleet) -> Self:
        """With a decision on each model that is on offer."""
        offers = self.target_models[~self.target_models["farm_id"].isin(self.faults)]
        decisions = judge(offers, self.champions, fleet, self.settings, self.weights)
        return replace(self, champions=with_decisions(self.champions, decisions.value, fleet.now))._noting(decisions)

    def recalibrated(self, fleet: PreparedFleet) -> Self:
        """With quantile levels that allow for the outcomes of the remembered forecasts."""
        now = fleet.now.floor("h")
        forecasts = self.forecasts[self.forecasts["issue_time"] >= now - REMEMBERED]
        issued = without_repeats(forecasts, self.settings.issue_hour)
        table = recalibrate(self.recalibrations, issued, fleet.histories, now)
        return replace(self, forecasts=forecasts, recalibrations=table)

    def remembering(self, forecasts: pd.DataFrame) -> Self:
        """With these forecasts on record. Of two for the same hour, the first stays."""
        rows = pd.concat([self.forecasts, forecasts], ignore_index=True) if len(self.forecasts) else forecasts
        return replace(self, forecasts=rows.drop_duplicates(list(SCHEMAS["forecasts"].key)))

    def issue(self, fleet: PreparedFleet) -> Issue:
        """The champions' forecasts, for a fleet that is prepared for serving."""
        serving = serving_versions(self.champions)
        fleet = fleet.as_advised(self.settings)
        return issue(
            fleet, serving, self.source_version, self.weights, self.recalibrations, None, self.settings.horizon_h
        )

    def _noting(self, outcome: Outcome[Any]) -> Self:
        """Until there are champions to fall back on, a farm that fails is an error."""
        if self.champions.empty:
            outcome.or_raise()
        return replace(self, faults={**self.faults, **outcome.faults})
