"""Scores of forecasts against what happened. Percentages are of capacity."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import hours_of
from wind_assets.fleet.vendors import REFERENCE, VENDOR
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.model import PERSISTENCE
from wind_assets.models.quantiles import pinball

_BLOCK_H = 7 * 24
_RESAMPLES = 500


def is_rival(models: "pd.Series[str]") -> "pd.Series[bool]":
    """Which model names are the reference's or a vendor's. Those answer only some of the cases."""
    return models.isin([name for name in models.unique() if name == REFERENCE or name.startswith(VENDOR)])


def point_scores(forecast: Floats, actual: Floats) -> dict[str, float]:
    """For shares of capacity. R² is NaN where the outcome never varies."""
    error = forecast - actual
    variance = actual.var()
    return {
        "n": len(actual),
        "mae_pct": 100 * np.abs(error).mean(),
        "rmse_pct": 100 * np.sqrt((error**2).mean()),
        "r2": 1 - (error**2).mean() / variance if variance > 1e-12 else np.nan,
    }


def skill_scores(error: Floats, baseline_error: Floats, hours: Ints, seed: int) -> dict[str, float]:
    """One minus the ratio of absolute errors, with a 95% interval from resampling whole weeks."""
    _, blocks = np.unique((hours - hours.min()) // _BLOCK_H, return_inverse=True)
    totals = np.stack([np.bincount(blocks, np.abs(values)) for values in (error, baseline_error)])
    n_blocks = totals.shape[1]
    ours, baseline = totals @ resampled_counts(n_blocks, seed)
    resampled = 1 - ours[baseline > 0] / baseline[baseline > 0]
    low, high = np.quantile(resampled, [0.025, 0.975]) if n_blocks > 1 and len(resampled) else (np.nan, np.nan)
    skill = 1 - totals[0].sum() / totals[1].sum() if totals[1].any() else np.nan
    return {"skill": skill, "skill_low": low, "skill_high": high}


def reference_gap(error: Floats, reference_error: Floats, hours: Ints, seed: int) -> dict[str, float]:
    """The mean absolute error less the reference's where both are known, with a 95% interval likewise."""
    gaps_pct = 100 * (np.abs(error) - np.abs(reference_error))
    shared = np.isfinite(gaps_pct)
    if not shared.any():
        return {}
    gaps_pct = gaps_pct[shared]
    hours = hours[shared]
    _, blocks = np.unique((hours - hours.min()) // _BLOCK_H, return_inverse=True)
    sizes = np.bincount(blocks)
    counts = resampled_counts(len(sizes), seed)
    resampled_pct = (np.bincount(blocks, gaps_pct) @ counts) / (sizes @ counts)
    low_pct, high_pct = np.quantile(resampled_pct, [0.025, 0.975]) if len(sizes) > 1 else (np.nan, np.nan)
    return {
        "reference_n": len(gaps_pct),
        "reference_gap_pct": gaps_pct.mean(),
        "reference_gap_low_pct": low_pct,
        "reference_gap_high_pct": high_pct,
    }


@lru_cache(maxsize=8)
def resampled_counts(n_blocks: int, seed: int) -> Floats:
    """Blocks by resamples: how often each is drawn."""
    draws = np.random.default_rng(seed).integers(n_blocks, size=(_RESAMPLES, n_blocks))
    return np.column_stack([np.bincount(drawn, minlength=n_blocks) for drawn in draws]).astype(float)


def score_backtest(backtest: pd.DataFrame, farms: pd.DataFrame, seed: int) -> pd.DataFrame:
    """One row per farm, model, local days and horizon, over the hours whose outcome is known."""
    capacities_mw = farms.set_index("farm_id")["capacity_mw"]
    tables = [
        _score_farm(backtest[backtest["farm_id"] == farm_id], capacities_mw[farm_id], seed)
        for farm_id in sorted(set(backtest["farm_id"].unique()) & set(capacities_mw.index))
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def beside_baselines(backtest: pd.DataFrame) -> pd.DataFrame:
    """One farm's rows that have an outcome, with `persistence_mw` and `reference_mw` for the same case."""
    case = ["local_days", "issue_time", "horizon_h"]
    scored = backtest.dropna(subset="actual_mw")
    for name in (PERSISTENCE, REFERENCE):
        baseline = scored.loc[scored["model"] == name, [*case, "power_mw"]]
        scored = scored.merge(baseline.rename(columns={"power_mw": f"{name}_mw"}), on=case, how="left")
    return scored


def _score_farm(backtest: pd.DataFrame, capacity_mw: float, seed: int) -> pd.DataFrame:
    scored = beside_baselines(backtest)
    shares = scored[["power_mw", "persistence_mw", "reference_mw", "actual_mw"]].to_numpy() / capacity_mw
    quantiles = scored[QUANTILE_COLUMNS].to_numpy() / capacity_mw
    covered = scored["actual_mw"].between(scored["q05_mw"], scored["q95_mw"]).to_numpy()
    hours = hours_of(scored["issue_time"])

    def score(rows: Ints) -> dict[str, float]:
        forecast, persisted, reference, actual = shares[rows].T
        return (
            point_scores(forecast, actual)
            | {"pinball_pct": 100 * pinball(actual, quantiles[rows]).mean(), "coverage_90": covered[rows].mean()}
            | skill_scores(forecast - actual, persisted - actual, hours[rows], seed)
            | reference_gap(forecast - actual, reference - actual, hours[rows], seed)
        )

    keys = ["farm_id", "model", "local_days", "horizon_h"]
    groups: dict[Any, Any] = scored.groupby(keys).indices
    return pd.DataFrame([dict(zip(keys, key, strict=True)) | score(rows) for key, rows in groups.items()])


def weighted_mean(scores: pd.DataFrame, value: str, by: list[str]) -> "pd.Series[float]":
    """The mean of a score within groups, weighted by the number of forecasts behind each row."""
    known = scores.dropna(subset=value)
    sums = known.assign(total=known[value] * known["n"]).groupby(by)[["total", "n"]].sum()
    return sums["total"] / sums["n"]
