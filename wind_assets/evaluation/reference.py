"""Our forecasts beside somebody else's, on the hours that both have."""

import pandas as pd

from wind_assets.core.hours import hours_of
from wind_assets.evaluation.scores import beside_baselines, reference_gap
from wind_assets.fleet.vendors import REFERENCE
from wind_assets.lake.store import Lake
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE

_IN_SERVICE = pd.Timedelta(days=90)
_SEED = 0


def compare_with_references(lake: Lake) -> pd.DataFrame:
    """A row per farm that has a reference and per span of horizons, for people to read. Errors are % of capacity."""
    capacities_mw = lake.read("farms").set_index("farm_id")["capacity_mw"]
    rows = []
    for test, farm_id, cases in [*_backtests(lake), *_in_service(lake)]:
        if farm_id not in capacities_mw:
            continue
        for span, in_span in _spans(cases).items():
            shared = cases[in_span].dropna(subset="reference_mw")
            if len(shared):
                rows.append({"Farm": farm_id, "Test": test, "Ahead": span} | _compare(shared, capacities_mw[farm_id]))
    return pd.DataFrame(rows)


def _backtests(lake: Lake) -> list[tuple[str, str, pd.DataFrame]]:
    """With the fewest local days."""
    metrics = lake.read_or_empty("metrics")
    found = []
    for farm_id, days in metrics[metrics["model"] == REFERENCE].groupby("farm_id")["local_days"].min().items():
        models = [ENSEMBLE, PERSISTENCE, REFERENCE]
        rows = lake.read("backtest", [("farm_id", "=", farm_id), ("local_days", "=", days), ("model", "in", models)])
        cases = beside_baselines(rows)
        found.append((f"{days} local days", str(farm_id), cases[cases["model"] == ENSEMBLE]))
    return found


def _in_service(lake: Lake) -> list[tuple[str, str, pd.DataFrame]]:
    newest = lake.read_latest("live_scores")["issue_time"].max()
    if pd.isna(newest) or lake.read_or_empty("reference_forecasts").empty:
        return []
    scores = lake.read_latest("live_scores", newest - _IN_SERVICE)
    return [("In service", str(farm_id), rows) for farm_id, rows in scores.groupby("farm_id")]


def _spans(cases: pd.DataFrame) -> "dict[str, pd.Series[bool]]":
    horizons_h = cases["horizon_h"]
    # The backtest has 1 h and 6 h from every hour, which would outweigh the rest of the day.
    is_daily = horizons_h.between(2, 5) | horizons_h.between(7, 24)
    is_whole_run = cases["issue_time"].isin(cases.loc[is_daily, "issue_time"])
    return {
        "1 h": horizons_h == 1,
        "6 h": horizons_h == 6,
        "1 to 24 h": is_whole_run & (horizons_h <= 24),
        "25 to 48 h": horizons_h.between(25, 48),
        "3 to 10 days": horizons_h > 48,
    }


def _compare(cases: pd.DataFrame, capacity_mw: float) -> dict[str, str]:
    errors = cases[["persistence_mw", "reference_mw", "power_mw"]].sub(cases["actual_mw"], axis=0) / capacity_mw
    mae_pct = 100 * errors.abs().mean()
    gap = reference_gap(
        errors["power_mw"].to_numpy(), errors["reference_mw"].to_numpy(), hours_of(cases["issue_time"]), _SEED
    )
    low_pct = gap["reference_gap_low_pct"]
    high_pct = gap["reference_gap_high_pct"]
    return {
        "Forecasts": f"{len(cases):,}",
        "Persistence": f"{mae_pct['persistence_mw']:.2f}",
        "Reference": f"{mae_pct['reference_mw']:.2f}",
        "Ours": f"{mae_pct['power_mw']:.2f}",
        "Difference": f"{gap['reference_gap_pct']:+.2f}",
        "95% interval": "needs two weeks" if pd.isna(low_pct) else f"{low_pct:+.2f} to {high_pct:+.2f}",
    }
