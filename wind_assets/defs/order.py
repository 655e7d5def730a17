"""The order of a run's steps, and how much of the run is left.

Whatever the forecasts need goes first, so that they are on disk long before the backtest ends.
"""

import time
from collections.abc import Collection

import dagster as dg

from wind_assets.defs.internals import assets_of_run
from wind_assets.defs.versions import ALWAYS, retrain_policy

_NEEDED_BY_NO_FORECAST = {"availability", "data_quality", "regimes_met", "live_scores", "intraday_scores"}
_NEEDED_BY_NO_FORECAST |= {"imbalance_costs", "imbalance_backtest"}
_PRIORITIES = {"outlooks": 0, "forecast_view": 0, "portfolio": -1, "intraday": -1, "evaluation": -3}
"""By asset, or else by group. Outlooks go before totals, so that they are current whenever those are."""
LAST = {"dagster/priority": -4}
_USUAL_COSTS = {
    "vae": 6,
    "regime_search": 3,
    "source_models": 20,
    "target_models": 20,
    "champions": 4,
    "error_correlations": 4,
    "backtest_models": 36,
    "backtest": 8,
    "portfolio_backtest": 2,
    "outlook_backtest": 3,
    "study_sources": 15,
    "study": 15,
    "report": 3,
}
"""Only their proportions matter. Any other step costs 1."""


def priority_tags(name: str, group: str) -> dict[str, int]:
    return {
        "dagster/priority": -2 if name in _NEEDED_BY_NO_FORECAST else _PRIORITIES.get(name, _PRIORITIES.get(group, 0))
    }


def progress(context: dg.AssetExecutionContext, done: Collection[str]) -> str:
    """Words to follow a step's line in the log. Only a run that skips nothing can tell how much is left."""
    if retrain_policy(context) != ALWAYS:
        return ""
    record = context.instance.get_run_record_by_id(context.run.run_id)
    steps = [key.path[-1] for key in assets_of_run(context)]
    share = share_done(steps, done)
    if record is None or record.start_time is None or share < 0.15:
        return f" ({share:.0%} of the run)"
    left_s = (time.time() - record.start_time) * (1 - share) / share
    left = f"{left_s / 60:.0f} min" if left_s >= 90 else f"{5 * round(left_s / 5) or 5} s"
    return f" ({share:.0%} of the run, about {left} left)"


def share_done(steps: Collection[str], done: Collection[str]) -> float:
    costs = {name: _USUAL_COSTS.get(name, 1) for name in steps}
    return sum(cost for name, cost in costs.items() if name in done) / sum(costs.values())
