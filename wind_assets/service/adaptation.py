"""Fitting each farm's own parts: the forecast of its site's wind, and its adaptation of the source model."""

import hashlib
import logging
from collections.abc import Iterable, Mapping
from itertools import starmap

import pandas as pd

from wind_assets.core.hours import time_of
from wind_assets.core.parallel import Outcome, map_apart
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFarms, shares_of
from wind_assets.fleet.staleness import Provenance, Seen, reason_to_refit
from wind_assets.models.model import Model
from wind_assets.models.site.wind.cases import BAND_ENDS_H
from wind_assets.models.site.wind.choice import MEAN, SiteWind
from wind_assets.storable import Store

log = logging.getLogger(__name__)


def fit_site_winds(fleet: Mapping[str, History], earlier: pd.DataFrame, weights: Store) -> Outcome[pd.DataFrame]:
    """The table `site_wind`. A fit in the `earlier` table stands while little has been added to its farm's data."""
    versions = dict(zip(earlier["farm_id"], earlier["model_version"], strict=True))
    winds = {farm_id: SiteWind.load_if_whole(weights, version) for farm_id, version in versions.items()}
    fits = map_apart(
        lambda farm_id: SiteWind.fit(fleet[farm_id], winds.get(farm_id)),
        sorted(farm_id for farm_id, farm in fleet.items() if farm.providers),
    )

    def rows(farm_id: str, wind: SiteWind) -> pd.DataFrame:
        methods = {
            "method": list(wind.best) or MEAN,
            "method_without_readings": list(wind.best_without_readings) or MEAN,
        }
        facts = {"farm_id": farm_id, "horizon_h": BAND_ENDS_H, "data_hash": fleet[farm_id].digest()}
        return pd.DataFrame(facts | methods | {"model_version": wind.save(weights)})

    return Outcome(pd.concat([pd.DataFrame(), *starmap(rows, fits.value.items())], ignore_index=True), fits.faults)


def load_site_winds(table: pd.DataFrame, weights: Store) -> dict[str, SiteWind]:
    versions = dict(zip(table["farm_id"], table["model_version"], strict=True))
    return {farm_id: SiteWind.load(weights, version) for farm_id, version in versions.items()}


def adapt_farms(
    source_version: str,
    farm_ids: Iterable[str],
    fleet: PreparedFarms,
    weights: Store,
    winds: Mapping[str, SiteWind] | None = None,
    earlier: pd.DataFrame | None = None,
    source: Model | None = None,
) -> Outcome[pd.DataFrame]:
    """Save a model for each of these farms, and return its row of `target_models`.

    `earlier` has such rows from before. A `source` that was just learned is passed, as only it knows its training time.
    """
    source = source or Model.load(weights, source_version)
    rows = [] if earlier is None else earlier[earlier["source_version"] == source_version].to_dict("records")
    earlier_versions = {row["farm_id"]: row["model_version"] for row in rows}
    shares_of(fleet, source.pool)  # once, and not in every job

    def adapt(farm_id: str) -> dict[str, object]:
        farm = fleet[farm_id].metered
        before = Model.load_if_whole(weights, earlier_versions.get(farm_id))
        model = source.adapt(fleet[farm_id], fleet, (winds or {}).get(farm_id), before)
        log.info("Adapted to %s on %.0f days", farm_id, len(farm.power_hours) / 24)
        return {
            "farm_id": farm_id,
            "model_version": model.save(weights),
            "source_version": source_version,
            "local_hours": len(farm.power_hours),
            "data_hash": _data_hash(farm),
            "neighbours": list(model.site.affinity),
            "trained_until": time_of(model.last_hour),
            "training_s": [{"model": name, "seconds": cost} for name, cost in model.training_s.items()],
        }

    adapted = map_apart(adapt, farm_ids)
    return Outcome(pd.DataFrame(adapted.value.values()), adapted.faults)


def _data_hash(farm: History) -> str:
    """A farm that has no power yet still weighs its providers, and so is adapted again when they change."""
    seen = Seen.of(farm).data_hash
    if len(farm.power_hours) or not farm.providers:
        return seen
    return hashlib.sha256(repr([seen, *(runs.name for runs in farm.providers)]).encode()).hexdigest()[:16]


def changed_farms(farms: Iterable[History], earlier: pd.DataFrame, source_version: str, weights: Store) -> list[str]:
    """The farms whose row of `target_models` is missing or out of date."""
    rows = {row["farm_id"]: row for row in earlier.to_dict("records")}

    def has_changed(farm: History) -> bool:
        row = rows.get(farm.farm_id)
        made_from = Provenance((row["source_version"], row["data_hash"])) if row else None
        today = Provenance((source_version, _data_hash(farm)))
        return bool(reason_to_refit(made_from, today, models=(weights, [row["model_version"]] if row else [])))

    return [farm.farm_id for farm in farms if has_changed(farm)]
