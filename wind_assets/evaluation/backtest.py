"""The cold-start backtest: fit everything on what was known before the cutoff, freeze it, and forecast the rest."""

import logging
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Ints
from wind_assets.core.hours import hour_of, time_of
from wind_assets.core.parallel import batch_size, parallel_map
from wind_assets.evaluation.protocol import plan_cold_start
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import (
    PreparedFarm,
    PreparedFarms,
    PreparedFleet,
    histories_of,
    prepare_farm,
    prepare_farms,
)
from wind_assets.fleet.vendors import rival_forecasts
from wind_assets.models.model import Model
from wind_assets.models.quantiles import QUANTILES, SHORT_RANGE_H
from wind_assets.models.source import learn_source
from wind_assets.models.vendors import with_vendors
from wind_assets.regimes.profiles import profile_farms
from wind_assets.regimes.search import learn_regimes
from wind_assets.regimes.selection import farms_where, select_sources
from wind_assets.service.adaptation import adapt_farms
from wind_assets.service.issuing import forecast_table
from wind_assets.service.recalibration import HOURLY_HORIZONS_H, outcomes_mw
from wind_assets.settings import Settings
from wind_assets.storable import Store

log = logging.getLogger(__name__)


def fit_at_cutoff(fleet: PreparedFleet, settings: Settings, weights: Store) -> pd.DataFrame:
    """Save a model for each target and budget of local days, and return a row about each."""
    plan = plan_cold_start(fleet, settings)
    if plan is None:
        return pd.DataFrame()
    past = fleet.as_advised(settings).known_before(plan.cutoff_hour).histories
    roles = _roles(fleet.farms, past, settings)
    targets = farms_where(roles, "is_target", past)
    if not targets:
        return pd.DataFrame()
    # The other farms are prepared without the targets, whose power before their local days must stay unseen.
    others = prepare_farms({farm_id: farm for farm_id, farm in past.items() if farm_id not in targets})
    learn = partial(_learn, settings=settings, within_hour=fleet.has_fine_readings)
    source = learn(roles, others) if (roles["in_pool"] & ~roles["is_target"]).any() else None
    budgets = []
    for days in plan.local_days:
        histories = past | {farm_id: farm.between(plan.cutoff_hour - 24 * days) for farm_id, farm in targets.items()}
        known = prepare_farms(histories) | others
        # With no other pool the targets are their own, as in service, and so each budget has its own source model.
        model = source or learn(_roles(fleet.farms, histories, settings), known)
        fits = adapt_farms(model.save(weights), targets, known, weights, source=model).or_raise()
        budgets.append(fits.assign(local_days=days, cutoff=time_of(plan.cutoff_hour)))
    # Times differ from run to run, so they are kept only for a leaderboard.
    return pd.concat(budgets, ignore_index=True).drop(columns=[] if settings.models.challengers else ["training_s"])


def _roles(farms: pd.DataFrame, histories: Mapping[str, History], settings: Settings) -> pd.DataFrame:
    return select_sources(farms, profile_farms(histories.values()), settings.selection)


def _learn(roles: pd.DataFrame, fleet: PreparedFarms, settings: Settings, *, within_hour: bool) -> Model:
    regime_map = learn_regimes(farms_where(roles, "selected", histories_of(fleet)), settings)
    return learn_source(farms_where(roles, "in_pool", fleet), regime_map, settings, within_hour=within_hour)[0]


def backtest_origins(
    cutoff_hour: int, last_hour: int, issue_hour: int = 0, horizon_h: int = SHORT_RANGE_H
) -> tuple[Ints, Ints]:
    """Issue hours and horizons: every hour at 1 h and 6 h, and one hour of each day at every horizon."""
    issue_hours, horizons_h = np.meshgrid(np.arange(cutoff_hour, last_hour), np.arange(1, horizon_h + 1), indexing="ij")
    is_tested = np.isin(horizons_h, HOURLY_HORIZONS_H) | (issue_hours % 24 == issue_hour)
    wanted = is_tested & (issue_hours + horizons_h <= last_hour)
    return issue_hours[wanted], horizons_h[wanted]


def as_new_farm(farm: History, fit: Mapping[Any, Any]) -> History:
    """Hours before the local days of a row of `backtest_models` are hidden even as inputs: it did not exist yet."""
    return farm.between(hour_of(fit["cutoff"]) - 24 * fit["local_days"])


def run_backtest(
    fleet: Mapping[str, History],
    fits: pd.DataFrame,
    weights: Store,
    issue_hour: int = 0,
    horizon_h: int = SHORT_RANGE_H,
) -> Iterator[pd.DataFrame]:
    """Every model's forecasts after the cutoff: a table for each row that `fit_at_cutoff` returned."""
    if fits.empty:
        return
    cutoff_hour = hour_of(fits["cutoff"].iloc[0])
    others = prepare_farms(fleet, cutoff_hour)

    def forecast(fit: Mapping[Any, Any]) -> pd.DataFrame:
        farm = as_new_farm(fleet[fit["farm_id"]], fit)
        origins = backtest_origins(cutoff_hour, farm.power_hours.max(initial=cutoff_hour), issue_hour, horizon_h)
        if not len(origins[0]):
            return pd.DataFrame()
        log.info("Backtesting %s with %d local days", farm.farm_id, fit["local_days"])
        model = Model.load(weights, fit["model_version"])
        table = forecasts_of(model, prepare_farm(farm, fleet, cutoff_hour), others, origins)
        return with_outcomes(table, farm).assign(local_days=fit["local_days"])

    rows = fits.to_dict("records")
    n_at_once = batch_size()
    for start in range(0, len(rows), n_at_once):
        yield from parallel_map(forecast, rows[start : start + n_at_once])


def forecasts_of(
    model: Model, prepared: PreparedFarm, fleet: PreparedFarms, origins: tuple[Ints, Ints]
) -> pd.DataFrame:
    """A farm's forecasts from these origins: by every forecaster that a model holds, its reference and its vendors."""
    issue_hours, horizons_h = origins
    farm = prepared.metered
    cases = model.cases(prepared, fleet, issue_hours, horizons_h)
    forecasts = model.predict_all(cases)
    combined = with_vendors(farm, cases, forecasts[model.serves], model.vendor_weights)
    forecasts[model.serves] = combined.quantiles
    rivals = rival_forecasts(farm, issue_hours, issue_hours + horizons_h)
    forecasts |= {name: np.tile(power[:, None], len(QUANTILES)) for name, power in rivals.items()}
    tables = []
    for name, quantiles in forecasts.items():
        bought = combined.weight * (name == model.serves)
        table = forecast_table(farm, cases, model, name, quantiles, bought > 0)
        table["simulated_share"] = (1 - bought) * model.simulated_shares(cases, name)
        tables.append(table.dropna(subset="power_mw") if name in rivals else table)
    return pd.concat(tables, ignore_index=True)


def with_outcomes(forecasts: pd.DataFrame, farm: History) -> pd.DataFrame:
    return forecasts.assign(actual_mw=outcomes_mw(farm, forecasts))
