"""Scores of totals and outlooks, beside climatology and persistence."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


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
