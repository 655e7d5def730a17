"""The backtest of totals and outlooks, and its scores beside climatology and persistence."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, hours_of
from wind_assets.evaluation.backtest import as_new_farm
from wind_assets.fleet.design import TESTED_FARMS, WHOLE_FLEET
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.models.distribution import with_mean
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE, Model
from wind_assets.products.dependence import Dependence
from wind_assets.products.estimation import learn_dependence, past_scores
from wind_assets.products.outlook import days_of, local_zone
from wind_assets.products.paths import Paths, Portfolios, portfolios_of, totals
from wind_assets.settings import Settings

_MOST_SOURCES = 8
_CASE = ["farm_id", "issue_time", "horizon_h"]


def dependences_at_cutoff(
    fleet: PreparedFleet, fits: pd.DataFrame, settings: Settings, weights: Path
) -> dict[int, Dependence]:
    """By budget of local days. Some sources join, under the source model, to show how far errors reach."""
    cutoff_hour = hour_of(fits["cutoff"].iloc[0])
    past = {farm_id: farm.known_before(cutoff_hour) for farm_id, farm in fleet.histories.items()}
    version = fits["source_version"].iloc[0]
    sources = [farm_id for farm_id in Model.load(weights, version).pool if farm_id not in set(fits["farm_id"])]
    versions = dict.fromkeys(sources[:_MOST_SOURCES], version)
    of_sources = past_scores(past, versions, weights, cutoff_hour - 1, settings.issue_hour).or_raise()
    dependences = {}
    for days in fits["local_days"].unique().tolist():
        budget = fits[fits["local_days"] == days].to_dict("records")
        known = past | {fit["farm_id"]: as_new_farm(past[fit["farm_id"]], fit) for fit in budget}
        versions = {fit["farm_id"]: fit["model_version"] for fit in budget}
        scores = of_sources | past_scores(known, versions, weights, cutoff_hour - 1, settings.issue_hour).or_raise()
        farms = fleet.farms[fleet.farms["farm_id"].isin(scores)]
        dependences[days], _ = learn_dependence(farms, known, scores, cutoff_hour - 1)
    return dependences


def daily_paths(
    backtest: pd.DataFrame, farms: pd.DataFrame, dependence: Dependence, settings: Settings
) -> Iterator[Paths]:
    """From each day's forecast in one budget's rows, with `persistence_mw` beside the ensemble's."""
    backtest = backtest[backtest["issue_time"].isin(backtest.loc[backtest["horizon_h"] == 2, "issue_time"])]
    persistence = backtest.loc[backtest["model"] == PERSISTENCE, [*_CASE, "power_mw"]]
    rows = backtest[backtest["model"] == ENSEMBLE].merge(persistence.rename(columns={"power_mw": "persistence_mw"}))
    farms = farms[farms["farm_id"].isin(rows["farm_id"])]
    if len(farms):
        sampler = dependence.sampler(farms, rows["horizon_h"].max())
        rows = with_mean(rows[rows["farm_id"].isin(farms["farm_id"])]).filter(regex="_(id|time|h|mw|ms)$").copy()
        for _, forecasts in rows.groupby("issue_time"):
            yield Paths.draw(forecasts, farms, sampler, settings.portfolio.n_scenarios, settings.seed)


def tested_portfolios(farms: pd.DataFrame, fits: pd.DataFrame) -> Portfolios:
    """The whole fleet only if all of it is tested, since it would otherwise repeat `targets`."""
    portfolios = portfolios_of(farms) | {TESTED_FARMS: sorted(set(fits["farm_id"]))}
    if set(portfolios[WHOLE_FLEET]) != set(portfolios[TESTED_FARMS]):
        del portfolios[WHOLE_FLEET]
    return portfolios


def backtest_totals(days: Iterator[Paths], portfolios: Portfolios) -> pd.DataFrame:
    summed = ("mean_mw", "actual_mw", "persistence_mw")
    return pd.concat([pd.DataFrame(), *(totals(paths, portfolios, summed) for paths in days)], ignore_index=True)


def backtest_outlooks(
    days: Iterator[Paths], portfolios: Portfolios, fleet: PreparedFleet, settings: Settings
) -> pd.DataFrame:
    zone = local_zone(settings.market.timezone, fleet.farms)
    winds = {farm_id: fleet.histories[farm_id].with_best_wind() for farm_id in portfolios[TESTED_FARMS]}
    rows = []
    for paths in days:
        valid_hours = hours_of(paths.hours["valid_time"])
        speed_ms = np.stack([winds[farm_id].at("speed", valid_hours) for farm_id in paths.farms["farm_id"]])
        actual_mw = paths.values("actual_mw")[..., None]
        facts = {"issue_time": paths.hours["issue_time"].iloc[0], "timezone": zone}
        for day in days_of(paths, portfolios, zone, settings.portfolio):
            outcome = {
                "actual_mwh": day.energy_mwh(actual_mw).item(),
                "persistence_mwh": day.energy_mwh(paths.values("persistence_mw")).item(),
                "had_ramp": day.has_ramp(actual_mw).item(),
                "had_storm": day.has_storm(actual_mw, speed_ms).item(),
            }
            if np.isfinite(outcome["actual_mwh"]):
                rows.append(day.outlook() | facts | outcome)
    return pd.DataFrame(rows)


def score_joint(totals: pd.DataFrame, outlooks: pd.DataFrame) -> pd.DataFrame:
    """The rows of `portfolio_metrics`."""
    key = ["kind", "name", "local_days", "power_kind"]
    totals = totals[(totals["horizon_h"] <= 24) & totals["actual_mw"].notna() & totals["missing_farms"].isna()]
    totals = totals.assign(kind="portfolio", name=totals["portfolio"])
    whole = outlooks[outlooks["missing_farms"].isna()]
    first_days = whole.sort_values("day").drop_duplicates([*key, "issue_time"])
    rows: list[Mapping[str, Any]] = []
    for values, hours in totals.groupby(key):
        scores = _errors(hours, "power_mw", "mw", hours["capacity_mw"])
        coverage_50 = hours["actual_mw"].clip(0).between(hours["q25_mw"], hours["q75_mw"]).mean()
        rows.append(dict(zip(key, values, strict=True)) | scores | {"measure": "power", "coverage_50": coverage_50})
    for values, days in first_days.groupby(key):
        facts = dict(zip(key, values, strict=True))
        rows.append(facts | _errors(days, "energy_mwh", "mwh", 24 * days["capacity_mw"]) | {"measure": "energy"})
        for event in ("ramp", "storm"):
            told = days[days[f"{event}_chance"].notna()]
            rows += [facts | _brier_scores(told, event) | {"measure": event}] if len(told) else []
    return pd.DataFrame(rows)


def _errors(rows: pd.DataFrame, median: str, unit: str, capacity: "pd.Series[float]") -> dict[str, Any]:
    actual = rows[f"actual_{unit}"]
    forecasts = {
        "loss": rows[median],
        "climatology_loss": actual.median(),
        "persistence_loss": rows[f"persistence_{unit}"],
    }
    losses = {name: 100 * ((forecast - actual).abs() / capacity).mean() for name, forecast in forecasts.items()}
    return losses | {
        "n": len(rows),
        "coverage_90": actual.clip(0).between(rows[f"q05_{unit}"], rows[f"q95_{unit}"]).mean(),
    }


def _brier_scores(days: pd.DataFrame, event: str) -> dict[str, Any]:
    happened = days[f"had_{event}"].astype(float)
    chances: dict[str, Any] = {
        "loss": days[f"{event}_chance"],
        "climatology_loss": happened.mean(),
        "persistence_loss": 0,
    }
    return {name: ((chance - happened) ** 2).mean() for name, chance in chances.items()} | {"n": len(days)}
