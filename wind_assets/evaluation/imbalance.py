"""What the errors of bids cost against a perfect forecast, beside those of vendors, the reference and persistence."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill, places_within
from wind_assets.core.hours import HOUR_S, QUARTER_S, seconds_of
from wind_assets.evaluation.scores import resampled_counts
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.fleet.vendors import rival_forecasts
from wind_assets.models.model import PERSISTENCE
from wind_assets.products.market.prices import Penalties, Prices, portfolios_among

BID = "bid"
MEDIAN = "median"
SETTLED = ["kind", "name", "day", "start", "end", "bid_mw", "power_mw", "gate_time", "farm_ids", "hindsight"]
"""The columns of `bids` that a settlement takes."""
_QUARTER_H = QUARTER_S / HOUR_S
_LEAST_DAYS = 7


def imbalance_costs(bids: pd.DataFrame, fleet: PreparedFleet, prices: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The rows of the table of this name, from rows of `bids` and `prices`."""
    farms = fleet.farms.set_index("farm_id")
    rows = []
    for (kind, name), own in bids.groupby(["kind", "name"]):
        members = farms[farms.index.isin(own["farm_ids"].explode())]
        market = Prices.of(prices, portfolios_among(members))
        quarters, forecasts_mw = _quarters(own.sort_values("start"), fleet.histories)
        facts = {"kind": kind, "name": name, "currency": market.currency}
        facts["power_kind"] = " and ".join(sorted(set(members["power_kind"])))
        rows += [facts | row for row in _settle(quarters, forecasts_mw, market, seed)]
    return pd.DataFrame(rows)


def _quarters(bids: pd.DataFrame, fleet: Mapping[str, History]) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Each quarter hour of some bids with its outcome, and every forecast of it that was known at gate closure."""
    steps = np.arange(len(bids)).repeat((seconds_of(bids["end"]) - seconds_of(bids["start"])) // QUARTER_S)
    start_s = seconds_of(bids["start"])[steps] + QUARTER_S * places_within(steps)
    gate_hours = seconds_of(bids["gate_time"])[steps] // HOUR_S
    groups, members = pd.factorize(bids["farm_ids"].map(tuple))
    totals: dict[str, Floats] = {}
    for group, farm_ids in enumerate(members):
        rows = groups[steps] == group
        if set(farm_ids) <= fleet.keys():
            parts = [_of_farm(fleet[farm_id], start_s[rows], gate_hours[rows]) for farm_id in farm_ids]
            # A total has a vendor only where all its farms do.
            for name in set.intersection(*map(set, parts)):
                totals.setdefault(name, np.full(len(steps), np.nan))[rows] = np.sum(
                    [one[name] for one in parts], axis=0
                )
    days = pd.to_datetime(bids["day"]).to_numpy()[steps]
    quarters = pd.DataFrame({"start_s": start_s, "day": days, "hindsight": bids["hindsight"].to_numpy()[steps]})
    quarters = quarters.assign(**{name: totals.pop(name, np.nan) for name in ("actual_mw", "capacity_mw", "marks")})
    ours = {BID: bids["bid_mw"].to_numpy()[steps], MEDIAN: bids["power_mw"].to_numpy()[steps]}
    return quarters, ours | dict(sorted(totals.items()))


def _of_farm(farm: History, start_s: Ints, gate_hours: Ints) -> dict[str, Floats]:
    hours = start_s // HOUR_S + 1
    actual = farm.at("power", hours)
    if farm.fine:
        actual = fill(farm.fine.mean(start_s, start_s + QUARTER_S), actual)
    shares = {"actual_mw": actual, "capacity_mw": np.ones(len(hours))} | rival_forecasts(farm, gate_hours, hours)
    shares[PERSISTENCE] = farm.at("power", farm.last_power_hour(gate_hours)).clip(0, 1)
    marks = fill(farm.at("marked_curtailed", hours), 0) if "marked_curtailed" in farm.readings else np.zeros(len(hours))
    return {name: share * farm.capacity_mw for name, share in shares.items()} | {"marks": marks}


def _settle(
    quarters: pd.DataFrame, forecasts_mw: Mapping[str, Floats], prices: Prices, seed: int
) -> Iterator[dict[str, Any]]:
    start_s = quarters["start_s"].to_numpy()
    penalties = prices.penalties(start_s)
    periods, hours = (np.unique(one, return_inverse=True)[1] for one in (prices.periods(start_s), start_s // HOUR_S))
    results = {
        name: _results(quarters["actual_mw"].to_numpy() - power_mw, periods, hours, penalties)
        for name, power_mw in forecasts_mw.items()
    }
    by_month = [quarters["day"].dt.to_period("M").dt.start_time, quarters["marks"] > 0]
    groups: dict[Any, Any] = quarters.groupby(by_month).indices
    days = quarters["day"].to_numpy()
    capacity_mw = quarters["capacity_mw"].to_numpy()
    for (month, is_curtailed), places in groups.items():
        for name, result in results.items():
            rows = places[np.isfinite(result["long_mwh"][places])]
            if not len(rows) or (name == MEDIAN and np.allclose(forecasts_mw[BID][rows], forecasts_mw[MEDIAN][rows])):
                continue
            priced = rows[np.isfinite(result["cost"][rows])]
            gaps_pct = 100 * (results[BID]["miss_mw"] - result["miss_mw"])[rows] / capacity_mw[rows]
            row = {
                "month": pd.Timestamp(month).date(),
                "forecast": name,
                "curtailed": is_curtailed,
                "hours": _QUARTER_H * len(rows),
                "priced_hours": _QUARTER_H * len(priced),
                "long_mwh": result["long_mwh"][rows].sum(),
                "short_mwh": result["short_mwh"][rows].sum(),
                "imbalance_mwh": (result["long_mwh"] + result["short_mwh"])[rows].sum(),
                "mae_pct": 100 * (result["miss_mw"][rows] / capacity_mw[rows]).mean(),
                "hindsight": quarters["hindsight"].iloc[rows].any(),
            }
            row |= _with_interval("mae_gap{}_pct", gaps_pct / len(rows), days[rows], seed)
            if len(priced):
                row |= _with_interval("cost_gap{}", (results[BID]["cost"] - result["cost"])[priced], days[priced], seed)
                row["cost"] = result["cost"][priced].sum()
                row["single_price"] = Penalties(penalties.long[priced], penalties.short[priced]).are_single
            yield row


def _results(surplus_mw: Floats, periods: Ints, hours: Ints, penalties: Penalties) -> dict[str, Floats]:
    """For each quarter hour. Within a settlement period, a surplus and a shortfall cancel."""

    def mean_over(groups: Ints) -> Floats:
        n_known = np.bincount(groups, np.isfinite(surplus_mw)).clip(1)
        return np.where(np.isfinite(surplus_mw), (np.bincount(groups, fill(surplus_mw, 0)) / n_known)[groups], np.nan)

    net_mw = mean_over(periods)
    # Both prices must be there, or the forecasts would be settled on different hours.
    penalty = np.where(net_mw > 0, penalties.long, -penalties.short) + 0 * (penalties.long + penalties.short)
    return {
        "long_mwh": _QUARTER_H * np.maximum(net_mw, 0),
        "short_mwh": _QUARTER_H * np.maximum(-net_mw, 0),
        "miss_mw": np.abs(mean_over(hours)),
        "cost": _QUARTER_H * surplus_mw * penalty,
    }


def _with_interval(name: str, parts: Floats, days: Ints, seed: int) -> dict[str, float]:
    """The sum of some parts, with a 95% interval from resampling whole days."""
    totals = np.bincount(np.unique(days, return_inverse=True)[1], parts)
    if len(totals) < _LEAST_DAYS:
        return {name.format(""): totals.sum()}
    low, high = np.quantile(totals @ resampled_counts(len(totals), seed), [0.025, 0.975])
    return {name.format(""): totals.sum(), name.format("_low"): low, name.format("_high"): high}
