"""What learning in service gains: the replay, a farm's whole history, and a reference that joins the ensemble."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

from benchmarks import pooled_lightgbm
from benchmarks.pooled_lightgbm import DAY_AHEAD, origins
from benchmarks.preparing import adapt_to, cases_of
from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.backtest import as_new_farm, run_backtest
from wind_assets.evaluation.replay import errors_by_age, run_replay
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.fleet.wind import direction_rad
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN, QUANTILES, pinball
from wind_assets.settings import Settings

PERCENTILES = np.arange(1, 100) / 100
_LAST_DAYS = 61


def pinball_99(actual: Floats, quantiles: Floats) -> float:
    """GEFCom scored all 99 percentiles, which gives a larger mean than our nine levels do."""
    percentiles = quantiles @ np.stack([np.interp(PERCENTILES, QUANTILES, row) for row in np.eye(len(QUANTILES))])
    return 100 * pinball(actual, percentiles, PERCENTILES).mean()


def score_replay(fleet: Fleet, fits: pd.DataFrame, settings: Settings, weights: Path) -> pd.DataFrame:
    """MAE and coverage by span and model."""
    start_s = time.perf_counter()
    replay = pd.concat(run_replay(fleet.for_training(), fits, settings, weights), ignore_index=True).assign(
        power_kind=""
    )
    print(f"Replayed {len(fits)} farms in {time.perf_counter() - start_s:.0f} s", flush=True)
    frozen = pd.concat(run_backtest(fleet.histories, fits, weights), ignore_index=True).assign(power_kind="")
    errors = errors_by_age(replay, frozen[frozen["model"] == "ensemble"], fleet.farms)
    table = errors.groupby(["ahead", "model"]).agg(mae=("error_pct", "mean"), coverage=("covered", "mean"))
    return table.assign(coverage=100 * table["coverage"]).reset_index()


def refitted_lightgbm_mae(fleet: Fleet, fits: pd.DataFrame, settings: Settings, pool: tuple[str, ...]) -> float:
    """Day-ahead, fitted again at each of the replay's steps on all that the pool and the farm then have."""
    step_h = 24 * settings.replay_step_days

    def errors(job: tuple[History, int]) -> Floats:
        farm, first_hour = job
        test = pooled_lightgbm.table(farm, *origins(np.arange(first_hour, first_hour + step_h), DAY_AHEAD), local=True)
        known = [fleet.histories[farm_id].known_before(first_hour) for farm_id in pool]
        return pooled_lightgbm.forecast(known, farm.known_before(first_hour), test, DAY_AHEAD) - test["actual"]

    cutoff_hour = hour_of(fits["cutoff"].iloc[0])
    farms = [as_new_farm(fleet.histories[fit["farm_id"]], fit) for fit in fits.to_dict("records")]
    jobs = [(farm, hour) for farm in farms for hour in range(cutoff_hour, farm.power_hours[-1], step_h)]
    return 100 * np.nanmean(np.abs(np.concatenate(parallel_map(errors, jobs))))


def score_whole_history(fleet: Fleet, source: Model) -> pd.DataFrame:
    """Every farm on all but its last two months, which are then forecast from the weather alone."""
    farms = fleet.histories
    first_hour = (max(farm.power_hours[-1] for farm in farms.values()) // 24 - _LAST_DAYS) * 24
    past = {farm_id: farm.known_before(first_hour) for farm_id, farm in farms.items()}
    blind = {farm_id: farm.without_power(farm.hours >= first_hour - 24) for farm_id, farm in farms.items()}

    def score(farm: History) -> dict[str, object]:
        issue_hours, horizons_h = origins(farm.hours[farm.hours >= first_hour], DAY_AHEAD)
        actual = farm.at("power", issue_hours + horizons_h)
        known = np.isfinite(actual)
        model = adapt_to(source, past[farm.farm_id], past)
        cases = cases_of(model, blind[farm.farm_id], blind, issue_hours[known], horizons_h[known])
        forecasts = model.predict_all(cases)
        forecasts["transfer alone"] = replace(model, handovers={}).predict(cases)
        forecasts["lightgbm"] = _quantile_lightgbm(past[farm.farm_id], farms, issue_hours[known], horizons_h[known])
        shown = ("persistence", "lightgbm", "transfer alone", "ensemble")
        return {"farm": farm.farm_id} | {name: pinball_99(actual[known], forecasts[name]) for name in shown}

    table = pd.DataFrame(parallel_map(score, farms.values())).set_index("farm")
    return pd.concat([table, table.mean().to_frame("mean").T])


def _quantile_lightgbm(past: History, farms: Mapping[str, History], issue_hours: Ints, horizons_h: Ints) -> Floats:
    """One for each level, on the farm's own weather and every farm's smoothed speed and direction."""

    def inputs(issued: Ints, ahead_h: Ints) -> Floats:
        hours = (issued + ahead_h)[:, None] + np.arange(-3, 4)
        columns = [ahead_h, *farms[past.farm_id].weather(issued[:, None], hours)["speed"].T]
        columns.append(farms[past.farm_id].weather(issued, issued + ahead_h)["shear"])
        for farm in farms.values():
            wind = farm.weather(issued[:, None], hours)
            columns += [pd.DataFrame(wind["speed"]).mean(axis=1), direction_rad(wind["u"][:, 3], wind["v"][:, 3])]
        return np.column_stack(columns)

    issued, ahead_h = origins(past.hours, DAY_AHEAD)
    power = past.at("power", issued + ahead_h)
    known = np.isfinite(power)
    dataset = lightgbm.Dataset(inputs(issued[known], ahead_h[known]), power[known])
    options = {"objective": "quantile", "learning_rate": 0.05, "feature_fraction": 0.5, "min_data_in_leaf": 50}
    options |= {"num_threads": 1, "verbose": -1, "max_bin": 63}
    asked = inputs(issue_hours, horizons_h)
    quantiles = [lightgbm.train(options | {"alpha": level}, dataset, 400).predict(asked) for level in QUANTILES]
    return np.sort(np.column_stack(quantiles)).clip(0, 1)


def score_with_reference(fleet: Fleet, fits: pd.DataFrame, weights: Path) -> pd.DataFrame:
    """Day-ahead MAE of the frozen models, on the hours that the reference has."""
    rows = []
    for fit in fits.to_dict("records"):
        cutoff_hour = hour_of(fit["cutoff"])
        farm = as_new_farm(fleet.histories[fit["farm_id"]], fit)
        past = {farm_id: other.known_before(cutoff_hour) for farm_id, other in fleet.histories.items()}
        source = replace(Model.load(weights, fit["source_version"]), uses_reference=True)
        models = {"alone": Model.load(weights, fit["model_version"])}
        models["together"] = adapt_to(source, farm.known_before(cutoff_hour), past)
        issue_hours, horizons_h = origins(farm.hours[farm.hours >= cutoff_hour], DAY_AHEAD)
        forecasts = {"persistence": farm.at("power", farm.last_power_hour(issue_hours))}
        forecasts["reference"] = farm.reference_power(issue_hours, issue_hours + horizons_h)
        for name, model in models.items():
            forecasts[name] = model.predict(cases_of(model, farm, fleet.histories, issue_hours, horizons_h))[:, MEDIAN]
        errors = pd.DataFrame(forecasts).sub(farm.at("power", issue_hours + horizons_h), axis=0).dropna()
        rows.append((100 * errors.abs()).assign(days=fit["local_days"]))
    return pd.concat(rows).groupby("days").mean()
