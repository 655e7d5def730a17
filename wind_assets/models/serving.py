"""Adapting the source model to farms, and turning its answers into tables in MW."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.arrays import Floats
from wind_assets.data.history import History
from wind_assets.data.hours import time_of, times_of
from wind_assets.models.cases import MAX_HORIZON_H, MEDIAN, QUANTILES, Cases
from wind_assets.models.model import Model
from wind_assets.models.site_wind.choice import SiteWind
from wind_assets.parallel import on_one_thread, parallel_map
from wind_assets.storable import files_of

log = logging.getLogger(__name__)

QUANTILE_COLUMNS = [f"q{round(100 * level):02d}_mw" for level in QUANTILES]


def adapt_farms(
    source: Model,
    source_version: str,
    farms: Iterable[History],
    fleet: Mapping[str, History],
    weights: Path,
    winds: Mapping[str, SiteWind] | None = None,
) -> pd.DataFrame:
    """Save a model for each farm in `weights`, and return a row about each."""

    def adapt(farm: History) -> dict[str, object]:
        model = source.adapt(farm, fleet, (winds or {}).get(farm.farm_id))
        log.info("Adapted to %s on %.0f days", farm.farm_id, len(farm.power_hours) / 24)
        return {
            "farm_id": farm.farm_id,
            "model_version": model.save(weights),
            "source_version": source_version,
            "local_hours": len(farm.power_hours),
            "data_hash": _data_hash(farm),
            "neighbours": list(model.site.affinity),
            "trained_until": time_of(model.last_hour),
            "training_s": [{"model": name, "seconds": cost} for name, cost in model.training_s.items()],
        }

    return pd.DataFrame(parallel_map(adapt, farms))


def changed_farms(farms: Iterable[History], adapted: pd.DataFrame, source_version: str, weights: Path) -> list[History]:
    """The farms that have no row in `adapted` for their present data and this source model."""
    current = {
        (row["farm_id"], row["data_hash"])
        for row in adapted[adapted["source_version"] == source_version].to_dict("records")
        if files_of(weights, [row["model_version"]])
    }
    return [farm for farm in farms if (farm.farm_id, _data_hash(farm)) not in current]


def _data_hash(farm: History) -> str:
    """Of what a farm is adapted on. Weather that arrives after its last power reading teaches nothing."""
    return farm.between(end_hour=int(farm.power_hours.max(initial=-1)) + 1).digest()


def forecast_table(farm: History, cases: Cases, model_name: str, quantiles: Floats) -> pd.DataFrame:
    issue_hours, horizons_h = cases["issue_hour"].to_numpy(), cases["horizon_h"].to_numpy()
    quantiles_mw = quantiles * farm.capacity_mw
    columns = {
        "farm_id": farm.farm_id,
        "model": model_name,
        "issue_time": times_of(issue_hours),
        "valid_time": times_of(issue_hours + horizons_h),
        "horizon_h": horizons_h,
        "basis": cases["basis"].to_numpy(),
        "power_mw": quantiles_mw[:, MEDIAN],
    }
    return pd.DataFrame(columns | dict(zip(QUANTILE_COLUMNS, quantiles_mw.T, strict=True)))


def issue_forecasts(
    fleet: Mapping[str, History], versions: Mapping[str, str], weights: Path, issue_hour: int
) -> pd.DataFrame:
    """The next 48 hours of every farm in `versions`, from the model of that version."""
    horizons_h = np.arange(1, MAX_HORIZON_H + 1)

    def forecast(farm_id: str) -> pd.DataFrame:
        model = Model.load(weights, versions[farm_id])
        cases = model.cases(fleet[farm_id], fleet, np.full_like(horizons_h, issue_hour), horizons_h)
        table = forecast_table(fleet[farm_id], cases, model.serves, model.predict(cases))
        return table.assign(model_version=versions[farm_id], trained_until=time_of(model.last_hour))

    forecasts = on_one_thread(lambda: pd.concat(map(forecast, versions), ignore_index=True))
    if (newest := forecasts["trained_until"].max()) > time_of(issue_hour):
        log.warning("The models learned from data up to %s, after this issue time. Judge skill by `backtest`.", newest)
    return forecasts
