"""Issuing forecasts: a model's answers as tables in MW."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill
from wind_assets.core.hours import hour_of, time_of, times_of
from wind_assets.core.parallel import parallel_map
from wind_assets.errors import LakeError, NewerFormatError, cause_of
from wind_assets.fleet.fleet import with_power_kind
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.models.capacity import available_capacity
from wind_assets.models.distribution import QUANTILE_COLUMNS, with_mean
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.tasks import USES_WEATHER, VENDORS
from wind_assets.models.model import Model, Voice
from wind_assets.models.quantiles import MEDIAN, QUANTILES, SHORT_RANGE_H
from wind_assets.models.vendors import with_vendors
from wind_assets.service.explaining import explanations_of, grounds_of, weather_ages_h
from wind_assets.service.recalibration import recalibrated
from wind_assets.storable import Store

log = logging.getLogger(__name__)

NO_MODEL = "none"
"""The version of a forecast that no model made."""
_CLIMATOLOGY_H = 60 * 24


def forecast_table(
    farm: History, cases: Cases, model: Model, model_name: str, quantiles: Floats, is_bought: Flags | bool = False
) -> pd.DataFrame:
    issue_hours = cases["issue_hour"].to_numpy()
    horizons_h = cases["horizon_h"].to_numpy()
    quantiles_mw = quantiles * farm.capacity_mw
    columns = {
        "farm_id": farm.farm_id,
        "model": model_name,
        "issue_time": times_of(issue_hours),
        "valid_time": times_of(issue_hours + horizons_h),
        "horizon_h": horizons_h,
        "basis": np.where(is_bought & ~USES_WEATHER[cases["task"].cat.codes], VENDORS, cases["basis"].to_numpy()),
        "regime": cases["regime"].to_numpy(),
        "wind_speed_ms": fill(model.expected_speed_ms(cases), cases["x_speed_ms"].to_numpy(float)).round(2),
        "power_mw": quantiles_mw[:, MEDIAN],
        "available_mw": available_capacity(cases) * farm.capacity_mw,
    }
    return pd.DataFrame(columns | dict(zip(QUANTILE_COLUMNS, quantiles_mw.T, strict=True)))


@dataclass(frozen=True)
class Issue:
    """A fleet's forecasts of one hour or a few, and what was found while making them."""

    forecasts: pd.DataFrame
    fallbacks: dict[str, str]
    """The farms whose own model could not serve, with the cause and what served instead."""
    faults: dict[str, str]
    """The farms that have no forecast, or whose model is from a later release."""
    grounds: list[dict[str, Any]] = field(default_factory=list, repr=False)

    @property
    def explanations(self) -> pd.DataFrame:
        """What each forecast that a model made was made from."""
        return explanations_of(self.grounds)


def issue(
    fleet: PreparedFleet,
    serving: Mapping[str, str],
    source_version: str | None,
    weights: Store,
    recalibrations: pd.DataFrame | None = None,
    hours: Sequence[int] | None = None,
    horizon_h: int = SHORT_RANGE_H,
) -> Issue:
    """The rows of `forecasts` for a fleet that is prepared for serving. Every forecast that goes out is made here.

    `serving` has the version of each farm's champion. Where that is missing or fails, the source model stands in, and
    then the farm's own past power. With no `source_version`, only those farms are forecast, and nothing stands in.
    The issue hour is the fleet's own, unless `Fleet.for_serving_at` has prepared it for several `hours`.
    """
    asked = _Asked(np.array(hours or [hour_of(fleet.now)]), np.arange(1, horizon_h + 1))

    def answer(farm_id: str) -> _Answer:
        if source_version is None:
            return _by_model(farm_id, fleet, serving[farm_id], weights, asked)
        versions = dict.fromkeys([serving.get(farm_id, source_version), source_version])
        return _by_any_means(farm_id, fleet, [one for one in versions if one != NO_MODEL], weights, asked)

    # All farms are one job, since its steps are so small that a second thread would only slow them.
    farm_ids = list(fleet if source_version else serving)
    [answers] = parallel_map(lambda names: {name: answer(name) for name in names}, [farm_ids], workers="local threads")
    faults = {farm_id: one.fault for farm_id, one in answers.items() if one.fault}
    tables = [one.table for one in answers.values() if one.table is not None]
    if not tables:
        raise LakeError("\n".join(faults.values()))
    forecasts = pd.concat(tables, ignore_index=True)
    newest = forecasts["trained_until"].max()
    if newest > fleet.now:
        log.warning("The models learned from data up to %s, after this issue time. Judge skill by `backtest`.", newest)
    if recalibrations is not None:
        forecasts = recalibrated(forecasts, recalibrations)
    return Issue(
        forecasts=with_power_kind(with_mean(forecasts), fleet.farms),
        fallbacks={farm_id: one.fallback for farm_id, one in answers.items() if one.fallback},
        faults=faults,
        grounds=[one.grounds for one in answers.values() if one.grounds],
    )


class _Asked(NamedTuple):
    """Each of these horizons is forecast from each of these hours."""

    issue_hours: Ints
    horizons_h: Ints


class _Answer(NamedTuple):
    """One farm's part of an `Issue`."""

    table: pd.DataFrame | None
    grounds: dict[str, Any] | None = None
    fallback: str | None = None
    fault: str | None = None


def _by_any_means(farm_id: str, fleet: PreparedFleet, versions: list[str], weights: Store, asked: _Asked) -> _Answer:
    fault = None
    fallback = None if versions else f"{farm_id}: climatology stands in, since no stored model was known then."
    for version in versions:
        try:
            answer = _by_model(farm_id, fleet, version, weights, asked)
            return answer._replace(fallback=fallback or answer.fallback, fault=fault)
        except Exception as error:  # noqa: BLE001 - whatever it is, it is this farm's alone
            stand_in = "climatology" if version == versions[-1] else "the source model"
            fallback = f"{farm_id}: {stand_in} stands in, since its model failed. {cause_of(error)}"
            fault = str(error) if isinstance(error, NewerFormatError) else fault
    tables = [_by_climatology(fleet[farm_id].metered, hour, asked.horizons_h) for hour in asked.issue_hours.tolist()]
    if tables[-1] is None:
        return _Answer(None, fault=f"{fallback} It has no power to take that from, and so no forecast.")
    return _Answer(pd.concat(tables, ignore_index=True), None, fallback, fault)


def _by_model(farm_id: str, fleet: PreparedFleet, version: str, weights: Store, asked: _Asked) -> _Answer:
    model = Model.load(weights, version)
    farm = fleet[farm_id].metered
    issue_hours, horizons_h = np.meshgrid(*asked, indexing="ij")
    cases = model.cases(fleet[farm_id], fleet, issue_hours.ravel(), horizons_h.ravel())
    quantiles, voices = model.predict_with_voices(cases)
    combined = with_vendors(farm, cases, quantiles, model.vendor_weights)
    ours = 1 - combined.weight
    voices = {name: Voice(median, ours * weight) for name, (median, weight) in voices.items()}
    voices |= {name: Voice(*voice) for name, voice in combined.voices.items()}
    table = forecast_table(farm, cases, model, model.serves, combined.quantiles, combined.is_bought).assign(
        model_version=version,
        trained_until=time_of(model.last_hour),
        simulated_share=ours * model.simulated_shares(cases, model.serves),
        weather_age_h=np.fmin(weather_ages_h(farm, cases), combined.age_h),
    )
    absences = " ".join(model.contenders[model.serves].absences())
    fallback = f"{farm_id}: a member of its ensemble is left out. {absences}" if absences else None
    return _Answer(table, grounds_of(model, farm, cases, voices), fallback)


def _by_climatology(farm: History, issue_hour: int, horizons_h: Ints) -> pd.DataFrame | None:
    hours = farm.known_before(issue_hour + 1).power_hours[-_CLIMATOLOGY_H:]
    if not len(hours):
        return None
    ceiling = farm.plan.ceiling(np.full_like(horizons_h, issue_hour), issue_hour + horizons_h)
    shares = np.quantile(farm.at("power", hours).clip(0, 1), QUANTILES)
    quantiles_mw = np.minimum(shares[:, None], ceiling) * farm.capacity_mw
    columns = {
        "farm_id": farm.farm_id,
        "model": "climatology",
        "issue_time": time_of(issue_hour),
        "valid_time": times_of(issue_hour + horizons_h),
        "horizon_h": horizons_h,
        "basis": "climatology",
        "power_mw": quantiles_mw[MEDIAN],
        "available_mw": ceiling * farm.capacity_mw,
        "model_version": NO_MODEL,
        "trained_until": time_of(int(hours[-1])),
    }
    return pd.DataFrame(columns | dict(zip(QUANTILE_COLUMNS, quantiles_mw, strict=True)))
