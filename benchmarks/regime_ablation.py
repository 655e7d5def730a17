"""What regimes add: `regime_gp` beside the same model learned without them, day-ahead."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pooled_lightgbm import DAY_AHEAD, origins
from benchmarks.preparing import adapt_to, cases_of
from wind_assets.core.hours import hour_of
from wind_assets.evaluation.backtest import as_new_farm
from wind_assets.evaluation.scores import skill_scores
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN, pinball
from wind_assets.settings import Settings

_LEAST_CASES = 500
_OTHER_SEASON_DAYS = (60, 290)


def score_regimes(fleet: Fleet, fits: pd.DataFrame, settings: Settings, weights: Path) -> pd.DataFrame:
    """A row for each case."""
    cutoff_hour = hour_of(fits["cutoff"].iloc[0])
    past = {farm_id: farm.known_before(cutoff_hour) for farm_id, farm in fleet.histories.items()}
    pool = {farm_id: past[farm_id] for farm_id in Model.load(weights, fits["source_version"].iloc[0]).pool}
    plain, _ = Model.learn(
        prepare_farms(pool), None, settings.models.model_copy(update={"members": ("regime_gp",)}), settings.seed
    )
    tables = []
    for fit in fits.to_dict("records"):
        farm = as_new_farm(fleet.histories[fit["farm_id"]], fit)
        issue_hours, horizons_h = origins(farm.hours[farm.hours >= cutoff_hour], DAY_AHEAD)
        actual = farm.at("power", issue_hours + horizons_h)
        columns = {"hour": issue_hours, "days": (issue_hours - cutoff_hour) // 24}
        models = {"without": adapt_to(plain, farm.known_before(cutoff_hour), past)}
        models["with"] = Model.load(weights, fit["model_version"])
        for name, model in models.items():
            cases = cases_of(model, farm, fleet.histories, issue_hours, horizons_h)
            forecasts = model.predict_all(cases)
            columns[f"pinball_{name}"] = 100 * pinball(actual, forecasts["regime_gp"]).mean(axis=1)
            columns[f"mae_{name}"] = 100 * np.abs(forecasts["regime_gp"][:, MEDIAN] - actual)
        columns["pinball_persistence"] = 100 * pinball(actual, forecasts["persistence"]).mean(axis=1)
        low, high = forecasts["ensemble"][:, [1, -2]].T
        columns |= {"regime": cases["regime"], "covered": (low <= actual.clip(0, 1)) & (actual.clip(0, 1) <= high)}
        tables.append(pd.DataFrame(columns).dropna())
    return pd.concat(tables)


def summarise_regimes(cases: pd.DataFrame) -> pd.DataFrame:
    """By `fleet`. The interval is from resampling whole weeks, and `all` weighs each fleet alike."""

    def gain(rows: pd.DataFrame) -> str:
        if rows.empty:
            return ""
        weights = 1 / rows.groupby("fleet")["pinball_without"].transform("sum")
        losses = ((weights * rows[name]).to_numpy() for name in ("pinball_with", "pinball_without"))
        skill = skill_scores(*losses, rows["hour"].to_numpy(), 0)
        return "{skill:.1%} ({skill_low:.1%} to {skill_high:.1%})".format(**skill)

    def summary(rows: pd.DataFrame) -> dict[str, object]:
        by_regime = rows.groupby(["fleet", "regime"])["covered"].agg(["mean", "size"])
        coverage = by_regime.loc[by_regime["size"] >= _LEAST_CASES, "mean"]
        return rows.filter(regex="^(pinball|mae)").mean().to_dict() | {
            "gain": gain(rows),
            "in another season": gain(rows[rows["days"].between(*_OTHER_SEASON_DAYS)]),
            "coverage by regime": f"{coverage.min():.1%} to {coverage.max():.1%}",
            "within 85% to 95%": f"{coverage.between(0.85, 0.95).sum()} of {len(coverage)}",
        }

    groups = {**dict(list(cases.groupby("fleet"))), "all": cases}
    return pd.DataFrame({name: summary(rows) for name, rows in groups.items()}).T
