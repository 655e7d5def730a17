"""The `site_wind` table: a fit for each farm, kept until its data has changed noticeably."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from wind_assets.core.parallel import OnError, map_apart
from wind_assets.data.history import History
from wind_assets.models.site.wind.cases import BAND_ENDS_H
from wind_assets.models.site.wind.choice import MEAN, SiteWind
from wind_assets.storable import are_whole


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
