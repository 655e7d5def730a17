"""From weather forecasts, through the site mapping and the auxiliary models, to farm power."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.hours import hours_of, time_of, times_of
from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.wind import direction_rad
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.models.site.wind.cases import Method, WindCases
from wind_assets.models.site.wind.choice import MIN_WIND_HOURS, covered_hours
from wind_assets.models.site.wind.linear import LeastSquares, Raw
from wind_assets.models.site.wind.nonlinear import MappingNetwork
from wind_assets.reading.farm_files import provider_runs, read_all
from wind_assets.reading.samples import FarmFacts
from wind_assets.settings import Settings
from wind_assets.wakes.conditions import Conditions
from wind_assets.wakes.farm_model import FarmModel
from wind_assets.wakes.hourly import hub_to_reference

log = logging.getLogger(__name__)


def read_weather(paths: Sequence[Path], settings: Settings) -> pd.DataFrame:
    """The runs of one provider from each file, as far as they were known by `settings.now`."""
    tables = []
    for place, path in enumerate(paths):
        files = read_all([path], FarmFacts(), settings, observations=False)
        runs = provider_runs(files, path.name.partition(".")[0], settings)
        if "u100" not in runs:
            raise InputError(f"{path}: the wind direction is missing, and wakes depend on it.")
        runs = runs.dropna(subset="u100")
        runs = runs[runs["known_time"] <= settings.now] if settings.now else runs
        if runs.empty:
            raise InputError(f"{path}: has no run with wind{' that was known by `now`' if settings.now else ''}.")
        tables.append(runs.assign(provider=str(place)))
    return pd.concat(tables, ignore_index=True)


def forecast_inflow(weather: pd.DataFrame, hourly: pd.DataFrame, turbines: pd.DataFrame) -> pd.DataFrame:
    """The 48 hours after the newest run. The mapping learns from the hours before it, if there are ten days of them."""
    tables = (
        pd.DataFrame({"capacity_mw": [turbines["rated_mw"].sum()]}),
        hourly.assign(u10=np.nan, v10=np.nan, fsr=np.nan, conflicting=False, impossible=False, marked_storm=False),
        weather.assign(u10=np.nan, v10=np.nan),
    )
    farm = Fleet(*(table.assign(farm_id="farm") for table in tables)).histories["farm"]
    issue_hour = int(hours_of(weather["known_time"]).max())
    providers = tuple(runs.name for runs in farm.providers)
    mapping: Method = Raw()
    hours = covered_hours(farm.between(end_hour=issue_hour + 1))
    is_mapped = len(hours) >= MIN_WIND_HOURS
    if is_mapped:
        past = WindCases.sampled(farm, providers, hours)
        mapping = MappingNetwork.fit(past, LeastSquares.fit(past))
    else:
        log.warning("The weather's earlier runs cover under ten days of the SCADA, so it is used as it is")
    horizons_h = np.arange(1, SHORT_RANGE_H + 1)
    wind_ms = mapping(WindCases(farm, providers, np.full_like(horizons_h, issue_hour), horizons_h))[:, 0]
    columns = {
        "issue_time": time_of(issue_hour),
        "valid_time": times_of(issue_hour + horizons_h),
        "horizon_h": horizons_h,
        "wind_speed_ms": np.abs(wind_ms) / hub_to_reference(turbines),
        "wind_direction_deg": np.degrees(direction_rad(wind_ms.real, wind_ms.imag)),
        "mapped": is_mapped,
    }
    return pd.DataFrame(columns).dropna(ignore_index=True)


def forecast_power(model: FarmModel, inflow: pd.DataFrame, set_point_mw: float | None) -> pd.DataFrame:
    """For steady wind. The set point is an input where the farm has had one, and always a ceiling."""
    if inflow.empty:
        return inflow
    conditions = Conditions.steady(inflow, model.power["farm"].n_steps)
    guesses = {name: auxiliary(conditions).clip(0) for name, auxiliary in model.auxiliaries.items()}
    conditions = conditions.assuming(**guesses, set_point_mw=model.capacity_mw)
    power_mw = model.power_mw(conditions).clip(0)
    (free_mw, waked_mw) = model.free_and_waked_mw(conditions)
    table = inflow.assign(power_mw=power_mw, wake_loss_mw=free_mw - waked_mw)
    if set_point_mw is None:
        return table
    held_mw = model.power_mw(conditions.assuming(set_point_mw=min(set_point_mw, model.capacity_mw)))
    return table.assign(set_point_mw=set_point_mw, what_if_mw=held_mw.clip(0, np.minimum(power_mw, set_point_mw)))
