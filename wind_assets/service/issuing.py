"""Issuing forecasts: a model's answers as tables in MW."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.hours import time_of, times_of
from wind_assets.core.parallel import parallel_map
from wind_assets.errors import LakeError, NewerFormatError, cause_of
from wind_assets.fleet.feeds import without_stopped_providers
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import EstimatedFleet
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.models.capacity import available_capacity
from wind_assets.models.features.cases import Cases
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MAX_HORIZON_H, MEDIAN, QUANTILES

log = logging.getLogger(__name__)

QUANTILE_COLUMNS = list(QUANTILE_NAMES)
_HORIZONS_H = np.arange(1, MAX_HORIZON_H + 1)
_CLIMATOLOGY_H = 60 * 24

Result = TypeVar("Result")


def forecast_table(farm: History, cases: Cases, model_name: str, quantiles: Floats) -> pd.DataFrame:
    issue_hours = cases["issue_hour"].to_numpy()
    horizons_h = cases["horizon_h"].to_numpy()
    quantiles_mw = quantiles * farm.capacity_mw
    columns = {
        "farm_id": farm.farm_id,
        "model": model_name,
        "issue_time": times_of(issue_hours),
        "valid_time": times_of(issue_hours + horizons_h),
        "horizon_h": horizons_h,
        "basis": cases["basis"].to_numpy(),
        "regime": cases["regime"].to_numpy(),
        "wind_speed_ms": cases["x_forecast_speed_ms"].fillna(cases["x_speed_ms"]).to_numpy(float).round(2),
        "power_mw": quantiles_mw[:, MEDIAN],
        "available_mw": available_capacity(cases) * farm.capacity_mw,
    }
    return pd.DataFrame(columns | dict(zip(QUANTILE_COLUMNS, quantiles_mw.T, strict=True)))


def issue_forecasts(
    fleet: Mapping[str, History], versions: Mapping[str, str], weights: Path, issue_hour: int
) -> pd.DataFrame:
    """The next 48 hours of every farm in `versions`, from the model of that version."""
    fleet = _as_served(fleet, issue_hour)
    tables = _each(lambda farm_id: _by_model(farm_id, fleet, versions[farm_id], weights, issue_hour), versions)
    return _joined(tables, issue_hour)


@dataclass(frozen=True)
class Issue:
    forecasts: pd.DataFrame
    fallbacks: dict[str, str]
    """The farms whose own model could not serve, with the cause and what served instead."""
    faults: dict[str, str]
    """The farms that have no forecast, or whose model is from a later release."""


def issue_for_all(
    fleet: Mapping[str, History], serving: Mapping[str, str], source_version: str, weights: Path, issue_hour: int
) -> Issue:
    """Each farm's forecast from its champion, or else from the source model, or else from its own past power."""
    fleet = _as_served(fleet, issue_hour)
    fallbacks = {}
    faults = {}

    def forecast(farm_id: str) -> pd.DataFrame | None:
        for version in dict.fromkeys([serving.get(farm_id, source_version), source_version]):
            try:
                return _by_model(farm_id, fleet, version, weights, issue_hour)
            except Exception as error:  # noqa: BLE001 - whatever it is, it is this farm's alone
                stand_in = "climatology" if version == source_version else "the source model"
                fallbacks[farm_id] = f"{farm_id}: {stand_in} stands in, since its model failed. {cause_of(error)}"
                if isinstance(error, NewerFormatError):
                    faults[farm_id] = str(error)
        table = _by_climatology(fleet[farm_id], issue_hour)
        if table is None:
            faults[farm_id] = f"{fallbacks.pop(farm_id)} It has no power to take that from, and so no forecast."
        return table

    tables = [table for table in _each(forecast, fleet) if table is not None]
    if not tables:
        raise LakeError("\n".join(faults.values()))
    return Issue(forecasts=_joined(tables, issue_hour), fallbacks=fallbacks, faults=faults)


def _as_served(fleet: Mapping[str, History], issue_hour: int) -> Mapping[str, History]:
    return EstimatedFleet.of({farm_id: without_stopped_providers(farm, issue_hour) for farm_id, farm in fleet.items()})


def _each(forecast: Callable[[str], Result], farm_ids: Iterable[str]) -> list[Result]:
    """All farms are one job, since its steps are so small that a second thread would only slow them."""
    [results] = parallel_map(lambda names: list(map(forecast, names)), [farm_ids], workers="local threads")
    return results


def _by_model(farm_id: str, fleet: Mapping[str, History], version: str, weights: Path, issue_hour: int) -> pd.DataFrame:
    model = Model.load(weights, version)
    cases = model.cases(fleet[farm_id], fleet, np.full_like(_HORIZONS_H, issue_hour), _HORIZONS_H)
    table = forecast_table(fleet[farm_id], cases, model.serves, model.predict(cases))
    return table.assign(
        model_version=version,
        trained_until=time_of(model.last_hour),
        simulated_share=model.simulated_shares(cases, model.serves),
    )


def _by_climatology(farm: History, issue_hour: int) -> pd.DataFrame | None:
    hours = farm.known_before(issue_hour + 1).power_hours[-_CLIMATOLOGY_H:]
    if not len(hours):
        return None
    ceiling = farm.plan.ceiling(np.full_like(_HORIZONS_H, issue_hour), issue_hour + _HORIZONS_H)
    shares = np.quantile(farm.at("power", hours).clip(0, 1), QUANTILES)
    quantiles_mw = np.minimum(shares[:, None], ceiling) * farm.capacity_mw
    columns = {
        "farm_id": farm.farm_id,
        "model": "climatology",
        "issue_time": time_of(issue_hour),
        "valid_time": times_of(issue_hour + _HORIZONS_H),
        "horizon_h": _HORIZONS_H,
        "basis": "climatology",
        "power_mw": quantiles_mw[MEDIAN],
        "available_mw": ceiling * farm.capacity_mw,
        "model_version": "none",
        "trained_until": time_of(int(hours[-1])),
    }
    return pd.DataFrame(columns | dict(zip(QUANTILE_COLUMNS, quantiles_mw, strict=True)))


def _joined(tables: list[pd.DataFrame], issue_hour: int) -> pd.DataFrame:
    forecasts = pd.concat(tables, ignore_index=True)
    newest = forecasts["trained_until"].max()
    if newest > time_of(issue_hour):
        log.warning("The models learned from data up to %s, after this issue time. Judge skill by `backtest`.", newest)
    return forecasts
