"""Adapting the source model to each farm whose data has changed."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from wind_assets.availability.shares import EstimatedFleet
from wind_assets.core.parallel import OnError, map_apart
from wind_assets.data.history import History
from wind_assets.data.hours import time_of
from wind_assets.data.seen import Seen
from wind_assets.models.model import Model
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.storable import are_whole

log = logging.getLogger(__name__)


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
