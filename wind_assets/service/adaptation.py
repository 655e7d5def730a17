"""Fitting each farm's own parts when its data has changed: its site wind, and its adaptation of the source model."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from wind_assets.core.hours import time_of
from wind_assets.core.parallel import OnError, map_apart
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import EstimatedFleet
from wind_assets.fleet.staleness import Seen
from wind_assets.models.model import Model
from wind_assets.models.site.wind.cases import BAND_ENDS_H
from wind_assets.models.site.wind.choice import MEAN, SiteWind
from wind_assets.storable import are_whole

log = logging.getLogger(__name__)


def fit_site_winds(
    farms: Iterable[History], earlier: pd.DataFrame, weights: Path, on_fault: OnError | None = None
) -> pd.DataFrame:
    """One row per farm with a weather provider and band of lead times."""
    versions = dict(zip(earlier["farm_id"], earlier["model_version"], strict=True))

    def fit(farm: History) -> pd.DataFrame:
        wind = SiteWind.fit(farm, SiteWind.load_if_whole(weights, versions.get(farm.farm_id)))
        methods = {
            "method": list(wind.best) or MEAN,
            "method_without_readings": list(wind.best_without_readings) or MEAN,
        }
        facts = {"farm_id": farm.farm_id, "horizon_h": BAND_ENDS_H, "data_hash": farm.digest()}
        return pd.DataFrame(facts | methods | {"model_version": wind.save(weights)})

    tables = []
    changed = {}
    for farm in (farm for farm in farms if farm.providers):
        rows = earlier[(earlier["farm_id"] == farm.farm_id) & (earlier["data_hash"] == farm.digest())]
        if len(rows) and are_whole(weights, rows["model_version"]):
            tables.append(rows)
        else:
            changed[farm.farm_id] = farm
    tables += map_apart(fit, changed, on_fault)
    return pd.concat(tables).sort_values(["farm_id", "horizon_h"], ignore_index=True) if tables else pd.DataFrame()


def load_site_winds(table: pd.DataFrame, weights: Path) -> dict[str, SiteWind]:
    versions = dict(zip(table["farm_id"], table["model_version"], strict=True))
    return {farm_id: SiteWind.load(weights, version) for farm_id, version in versions.items()}


def adapt_farms(
    source: Model,
    source_version: str,
    farms: Iterable[History],
    fleet: Mapping[str, History],
    weights: Path,
    winds: Mapping[str, SiteWind] | None = None,
    on_fault: OnError | None = None,
    adapted: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Save a model for each farm in `weights`, and return a row about each. `adapted` has such rows from before."""
    rows = [] if adapted is None else adapted[adapted["source_version"] == source_version].to_dict("records")
    earlier_versions = {row["farm_id"]: row["model_version"] for row in rows}
    fleet = EstimatedFleet.of(fleet)

    def adapt(farm: History) -> dict[str, object]:
        earlier = Model.load_if_whole(weights, earlier_versions.get(farm.farm_id))
        model = source.adapt(farm, fleet, (winds or {}).get(farm.farm_id), earlier)
        log.info("Adapted to %s on %.0f days", farm.farm_id, len(farm.power_hours) / 24)
        return {
            "farm_id": farm.farm_id,
            "model_version": model.save(weights),
            "source_version": source_version,
            "local_hours": len(farm.power_hours),
            "data_hash": Seen.of(farm).data_hash,
            "neighbours": list(model.site.affinity),
            "trained_until": time_of(model.last_hour),
            "training_s": [{"model": name, "seconds": cost} for name, cost in model.training_s.items()],
        }

    return pd.DataFrame(map_apart(adapt, {farm.farm_id: farm for farm in farms}, on_fault))


def changed_farms(farms: Iterable[History], adapted: pd.DataFrame, source_version: str, weights: Path) -> list[History]:
    """The farms that have no row in `adapted` for their present data and this source model."""
    current = {
        (row["farm_id"], row["data_hash"])
        for row in adapted[adapted["source_version"] == source_version].to_dict("records")
        if are_whole(weights, [row["model_version"]])
    }
    return [farm for farm in farms if (farm.farm_id, Seen.of(farm).data_hash) not in current]
