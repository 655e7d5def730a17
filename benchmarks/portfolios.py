"""The targets' total from 1 to 24 h, beside summed quantiles and beside farms taken to be independent."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.evaluation.backtest import run_backtest
from wind_assets.evaluation.joint import (
    backtest_outlooks,
    backtest_totals,
    daily_paths,
    dependences_at_cutoff,
    score_joint,
)
from wind_assets.fleet.design import TESTED_FARMS
from wind_assets.fleet.fleet import Fleet, with_power_kind
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.models.quantiles import pinball
from wind_assets.settings import Settings


def score_portfolio(fleet: Fleet, fits: pd.DataFrame, settings: Settings, weights: Path) -> pd.DataFrame:
    """For the fits of one budget."""
    backtest = with_power_kind(pd.concat(run_backtest(fleet.histories, fits, weights)), fleet.farms)
    [(days, dependence)] = dependences_at_cutoff(fleet.for_training(), fits, settings, weights).items()
    apart = replace(dependence, between_farms=0 * dependence.between_farms)
    portfolios = {TESTED_FARMS: list(fits["farm_id"])}
    joint, independent = (
        backtest_totals(daily_paths(backtest, fleet.farms, one, settings), portfolios) for one in (dependence, apart)
    )
    key = ["issue_time", "horizon_h"]
    tested = joint[(joint["horizon_h"] <= 24) & joint["actual_mw"].notna() & joint["missing_farms"].isna()]
    summed = {name: rows.groupby(key)[list(QUANTILE_NAMES)].sum() for name, rows in backtest.groupby("model")}
    totals = {"scenarios": joint.set_index(key), "independent": independent.set_index(key)}
    totals |= {"summed": summed["ensemble"], "persistence": summed["persistence"]}

    capacity_mw = tested["capacity_mw"].iloc[0]
    actual_mw = tested["actual_mw"].to_numpy().clip(0, capacity_mw)
    scores = {}
    for name, table in totals.items():
        quantiles_mw = table.loc[pd.MultiIndex.from_frame(tested[key]), list(QUANTILE_NAMES)].to_numpy()
        scores[f"pinball, {name}"] = 100 * pinball(actual_mw, quantiles_mw).mean() / capacity_mw
        for band, (low, high) in {"50%": (3, 5), "90%": (1, 7)}.items() if name in ("scenarios", "summed") else ():
            is_covered = (quantiles_mw[:, low] <= actual_mw) & (actual_mw <= quantiles_mw[:, high])
            scores[f"{band} band, {name}"] = 100 * np.mean(is_covered)

    outlooks = backtest_outlooks(
        daily_paths(backtest, fleet.farms, dependence, settings), portfolios, fleet.for_training(), settings
    )
    daily = score_joint(joint.assign(local_days=days), outlooks.assign(local_days=days))
    daily = daily[daily["kind"] == "portfolio"].set_index("measure")
    scores["energy, 90% band"] = 100 * daily.loc["energy", "coverage_90"]
    scores |= daily.loc["energy"].filter(like="loss").add_prefix("energy ").to_dict()
    for event in daily.index.intersection(["ramp", "storm"]):
        scores |= (100 * daily.loc[event].filter(like="loss")).add_prefix(f"{event} ").to_dict()
    return pd.DataFrame([scores])
