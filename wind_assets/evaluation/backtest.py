"""The cold-start backtest: fit everything on what was known before the cutoff, freeze it, and forecast the rest."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Ints
from wind_assets.core.parallel import batch_size, parallel_map
from wind_assets.data.fleet import Fleet
from wind_assets.data.history import History
from wind_assets.data.hours import hour_of, time_of
from wind_assets.evaluation.protocol import plan_cold_start
from wind_assets.evaluation.scores import REFERENCE
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MAX_HORIZON_H, QUANTILES
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.regimes.periods import cut_periods
from wind_assets.regimes.profiles import profile_farms
from wind_assets.regimes.search import map_regimes, search_regimes, winning_cell
from wind_assets.regimes.selection import farms_where, select_sources
from wind_assets.regimes.vae import train_encoders
from wind_assets.serving.adaptation import adapt_farms
from wind_assets.serving.issuing import forecast_table
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_HOURLY_HORIZONS_H = (1, 6)


def learn_regimes(sources: Mapping[str, History], settings: Settings) -> RegimeMap | None:
    """What the assets from `periods` to `regimes` do, in one call."""
    periods = cut_periods(sources.values(), settings.regimes.period_lengths_h)
    encoders, _ = train_encoders(sources, periods, settings.regimes, settings.seed)
    if not encoders:
        return None
    period_h, n_regimes = winning_cell(search_regimes(sources, periods, encoders, settings.regimes, settings.seed))
    return map_regimes(sources, periods, encoders[period_h], n_regimes, settings.regimes, settings.seed)[0]


def fit_at_cutoff(fleet: Fleet, settings: Settings, weights: Path) -> pd.DataFrame:
    """Save a model for each target and budget of local days, and return a row about each."""
    plan = plan_cold_start(fleet, settings)
    if plan is None:
        return pd.DataFrame()
    past = {farm_id: farm.between(end_hour=plan.cutoff_hour) for farm_id, farm in fleet.histories.items()}
    roles = select_sources(fleet.farms, profile_farms(past.values()), settings.selection, settings.seed)
    pool = farms_where(roles, "in_pool", past)
    targets = farms_where(roles, "is_target", past)
    if not targets:
        return pd.DataFrame()
    regime_map = learn_regimes(farms_where(roles, "selected", past), settings)
    source, _ = Model.learn(pool, regime_map, settings.models, settings.seed)
    version = source.save(weights)
    budgets = []
    for days in plan.local_days:
        young = [farm.between(plan.cutoff_hour - 24 * days) for farm in targets.values()]
        fits = adapt_farms(source, version, young, pool, weights)
        budgets.append(fits.assign(local_days=days, cutoff=time_of(plan.cutoff_hour)))
    # Times differ from run to run, so they are kept only for a leaderboard.
    return pd.concat(budgets, ignore_index=True).drop(columns=[] if settings.models.challengers else ["training_s"])


def backtest_origins(cutoff_hour: int, last_hour: int) -> tuple[Ints, Ints]:
    """Issue hours and horizons: every hour at 1 h and 6 h, and midnights at every horizon."""
    issue_hours, horizons_h = np.meshgrid(
        np.arange(cutoff_hour, last_hour), np.arange(1, MAX_HORIZON_H + 1), indexing="ij"
    )
    wanted = (np.isin(horizons_h, _HOURLY_HORIZONS_H) | (issue_hours % 24 == 0)) & (
        issue_hours + horizons_h <= last_hour
    )
    return issue_hours[wanted], horizons_h[wanted]


def run_backtest(fleet: Mapping[str, History], fits: pd.DataFrame, weights: Path) -> Iterator[pd.DataFrame]:
    """Every model's forecasts after the cutoff: a table for each row that `fit_at_cutoff` returned."""

    def forecast(fit: Mapping[Any, Any]) -> pd.DataFrame:
        cutoff_hour = hour_of(fit["cutoff"])
        # Hours before the local days are hidden even as inputs: the farm did not exist yet.
        farm = fleet[fit["farm_id"]].between(cutoff_hour - 24 * fit["local_days"])
        issue_hours, horizons_h = backtest_origins(cutoff_hour, farm.power_hours.max(initial=cutoff_hour))
        if not len(issue_hours):
            return pd.DataFrame()
        model = Model.load(weights, fit["model_version"])
        cases = model.cases(farm, fleet, issue_hours, horizons_h)
        actual_mw = farm.at("power", issue_hours + horizons_h) * farm.capacity_mw
        log.info("Backtesting %s with %d local days", farm.farm_id, fit["local_days"])
        forecasts = model.predict_all(cases)
        if farm.reference:
            reference = farm.reference_power(issue_hours, issue_hours + horizons_h)
            forecasts[REFERENCE] = np.tile(reference[:, None], len(QUANTILES))
        tables = [
            forecast_table(farm, cases, name, quantiles).assign(local_days=fit["local_days"], actual_mw=actual_mw)
            for name, quantiles in forecasts.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        return table[(table["model"] != REFERENCE) | table["power_mw"].notna()].reset_index(drop=True)

    rows = fits.to_dict("records")
    n_at_once = batch_size()
    for start in range(0, len(rows), n_at_once):
        yield from parallel_map(forecast, rows[start : start + n_at_once])
