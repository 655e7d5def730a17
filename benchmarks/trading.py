"""Tomorrow's bid on `traded`: its error beside the vendors', what `least_cost` earns, and the time of `export`.

Run it with `make bench-trading`. docs/trading.md has the method and the figures.
"""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import run_python, show
from benchmarks.release import LATEST_RELEASE, check_out
from wind_assets.defs.project import Project
from wind_assets.evaluation.bidding import tested_bids
from wind_assets.evaluation.imbalance import imbalance_costs
from wind_assets.evaluation.scores import resampled_counts
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.products.market.prices import Prices, bid_level
from wind_assets.settings import load_settings

CUTOFF = "2025-08-01"
CASE = ["issue_time", "valid_time"]


def tomorrows_errors(lake):
    """On the hours that all vendors have, from 10:00 UTC."""
    capacity_mw = lake.read("farms")["capacity_mw"].item()
    replay = lake.read("replay").query("horizon_h >= 13").dropna(subset="actual_mw")
    table = replay.pivot_table("power_mw", [*CASE, "actual_mw"], "model").dropna().reset_index()
    table["weekly linear blend"] = weekly_blend(lake, table)
    errors = table.drop(columns=[*CASE, "actual_mw"]).sub(table["actual_mw"], axis=0).abs()
    show("tomorrow's MAE, % of capacity", hours=len(table), **(100 * errors.mean() / capacity_mw).round(2))
    ours = replay[replay["model"] == "ensemble"].merge(table[CASE])
    covered = ours["actual_mw"].clip(0).between(ours["q10_mw"], ours["q90_mw"])
    show("the 80% interval", covers_pct=round(100 * covered.mean(), 1))


def weekly_blend(lake, cases):
    """Least squares on all earlier hours, fitted again every week."""
    said = lake.read("vendor_forecasts").pivot_table("power_mw", CASE, "vendor").reset_index(CASE[0], drop=True)
    said = said.assign(bias=1.0)
    actual_mw = lake.read("observations").set_index("time")["power_mw"].reindex(said.index).dropna()
    weeks = (cases["issue_time"] - cases["issue_time"].min()).dt.days // 7
    blend_mw = pd.Series(np.nan, cases.index)
    for _, week in cases.groupby(weeks):
        past = actual_mw[: week["issue_time"].min()]
        weights = np.linalg.lstsq(said.loc[past.index], past)[0]
        blend_mw[week.index] = (said.loc[week["valid_time"]] @ weights).clip(0).to_numpy()
    return blend_mw


def what_least_cost_earns(lake, name, prices):
    settings = load_settings(None, {"market": {"bid": "least_cost", "gate_closure": "12:00"}})
    fleet = Project(lake).stored_fleet()
    bids = tested_bids(
        lake.read("replay"), SCHEMAS["portfolio_backtest"].conformed(), {}, fleet.farms, prices, settings
    )
    weeks = pd.to_datetime(bids["day"]).dt.to_period("W")
    weekly = pd.concat({week: imbalance_costs(rows, fleet, prices, 0) for week, rows in bids.groupby(weeks)})
    costs = weekly.dropna(subset="cost").groupby([pd.Grouper(level=0), "forecast"])["cost"].sum().unstack()
    costs["median"] = costs["median"].fillna(costs["bid"])
    low, high = np.quantile((costs["bid"] - costs["median"]) @ resampled_counts(len(costs), 0), [0.025, 0.975])
    levels = [bid_level(Prices.of(prices, [None]), gate, settings.market).value for gate in bids["gate_time"].unique()]
    figures = {"levels": [min(levels), max(levels)], "bid less median, 95%": [round(low / 1e3), round(high / 1e3)]}
    show(f"cost in thousands, {name}", **(costs.sum() / 1e3).round(), **figures)


def planted(prices, long, short):
    day_ahead = prices[prices["price"] == "day_ahead"]
    others = (
        day_ahead.assign(price=name, per_mwh=day_ahead["per_mwh"] + gap)
        for name, gap in (("long", -long), ("short", short))
    )
    return pd.concat([day_ahead, *others])


def export_times(lake, scratch):
    """Both read the same lake, which has no mark of its format and none of the settings that the release lacks."""
    release = check_out(LATEST_RELEASE, scratch / "release")
    old = scratch / "old lake"
    for table in ("farms", "forecasts", "portfolio_forecasts"):
        shutil.copytree(lake.root / table, old / table)
    for step in ("1h", "15min"):
        seconds, printed = {"release": [], "today": []}, {}
        for _ in range(11):
            for name, folder in (("release", release), ("today", None)):
                arguments = ("-m", "wind_assets", "export", "--lake", old, "--step", step)
                figures, printed[name] = run_python(*arguments, folder=folder)
                seconds[name].append(figures["seconds"])
        lines = zip(printed["release"].splitlines(), printed["today"].splitlines(), strict=True)
        is_same = all(today.startswith(f"{released},") for released, today in lines)
        medians = {name: statistics.median(own) for name, own in seconds.items()}
        show(f"export at {step}, seconds", **medians, same_values=is_same)


def main(data, root=None):
    with tempfile.TemporaryDirectory() as scratch:
        lake = Lake(root or Path(scratch) / "lake")
        if not lake.has("replay"):
            flags = ("--cutoff", CUTOFF, "--issue-hour", 10, "--with", "replay")
            run_python("-m", "wind_assets", "run", "--data", data / "traded", "--lake", lake.root, *flags)
        tomorrows_errors(lake)
        prices = lake.read("prices")
        what_least_cost_earns(lake, "Belgium's single price", prices)
        what_least_cost_earns(lake, "long 30 and short 10", planted(prices, 30, 10))
        what_least_cost_earns(lake, "long 10 and short 30", planted(prices, 10, 30))
        export_times(lake, Path(scratch))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
