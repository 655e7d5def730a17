"""The bids that each day's forecast of a backtest or a replay would have made, and what they would have cost."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from wind_assets.evaluation.imbalance import SETTLED, imbalance_costs
from wind_assets.evaluation.joint import tested_portfolios
from wind_assets.evaluation.replay import current_replay
from wind_assets.evaluation.scores import is_rival
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE
from wind_assets.products.market.day import bid_mw, gate_time, local_day
from wind_assets.products.market.prices import Prices, bid_level, portfolios_among
from wind_assets.products.outlook import HOUR, local_zone
from wind_assets.products.paths import Portfolios
from wind_assets.reading.zones import zone_named
from wind_assets.settings import Settings


def tested_bids(
    forecasts: pd.DataFrame,
    totals: pd.DataFrame,
    portfolios: Portfolios,
    farms: pd.DataFrame,
    prices: pd.DataFrame,
    settings: Settings,
) -> pd.DataFrame:
    """By the hour, from one budget's rows of the model that serves, and from its rows of `portfolio_backtest`."""
    ours = forecasts[(forecasts["model"] != PERSISTENCE) & ~is_rival(forecasts["model"])]
    daily = ours[ours["issue_time"].isin(ours.loc[ours["horizon_h"] == 2, "issue_time"])]
    whole = totals[totals["missing_farms"].isna() & totals["portfolio"].isin(portfolios)]
    subjects = [("farm", str(name), [str(name)], rows) for name, rows in daily.groupby("farm_id")]
    subjects += [("portfolio", str(name), [*portfolios[str(name)]], rows) for name, rows in whole.groupby("portfolio")]
    levels: dict[object, float] = {}
    tables = [pd.DataFrame(columns=SETTLED)] if not subjects else []
    for kind, name, farm_ids, rows in subjects:
        own = farms[farms["farm_id"].isin(farm_ids)]
        bids = _of_next_days(rows, local_zone(settings.market.timezone, own), settings)
        market = portfolios_among(own)
        bids["bid_mw"] = np.nan
        for places, level in _levels(bids, prices, market, levels, settings):
            bids.loc[places, "bid_mw"] = bid_mw(bids.loc[places], level)
        tables.append(
            bids.assign(kind=kind, name=name, farm_ids=pd.Series([farm_ids] * len(bids)), hindsight=False)[SETTLED]
        )
    return pd.concat(tables, ignore_index=True)


def _levels(
    bids: pd.DataFrame, prices: pd.DataFrame, market: Sequence[str], known: dict[object, float], settings: Settings
) -> Iterator[tuple[pd.Index, float]]:
    """Each level that is bid, with its rows. `known` remembers them for other farms of the same market."""
    own = Prices.of(prices, market)
    for gate in bids["gate_time"].unique():
        if (market, gate) not in known:
            known[market, gate] = bid_level(own, gate, settings.market).value
    levels = bids["gate_time"].map(lambda gate: known[market, gate]).astype(float)
    yield from ((rows.index, float(rows.iloc[0])) for _, rows in levels.groupby(levels, dropna=False))


def _of_next_days(rows: pd.DataFrame, zone: str, settings: Settings) -> pd.DataFrame:
    """Each forecast's hours of the first day whose gate is still open."""
    market = settings.market
    days, gates = {}, {}
    for issue_time in rows["issue_time"].unique():
        day = local_day(issue_time, zone) + timedelta(days=1)
        days[issue_time] = day if issue_time <= gate_time(day, zone, market) else day + timedelta(days=1)
        gates[issue_time] = issue_time if market.gate_closure is None else gate_time(days[issue_time], zone, market)
    start = rows["valid_time"] - HOUR
    rows = rows.assign(
        start=start, end=rows["valid_time"], day=rows["issue_time"].map(days), gate_time=rows["issue_time"].map(gates)
    )
    in_day = rows[start.dt.tz_convert(zone_named(zone)).dt.date == rows["day"]]
    return in_day.sort_values("issue_time").drop_duplicates("start", keep="last").reset_index(drop=True)


def tested_costs(
    lake: Lake, fleet: PreparedFleet, fits: pd.DataFrame, prices: pd.DataFrame, settings: Settings
) -> Iterator[pd.DataFrame]:
    """The rows of `imbalance_backtest`: for each budget of local days, and for the replay if there is one."""
    portfolios = tested_portfolios(fleet.farms, fits)

    def costs(test: str, days: int, forecasts: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
        bids = tested_bids(forecasts, totals, portfolios, fleet.farms, prices, settings)
        return imbalance_costs(bids, fleet, prices, settings.seed).assign(test=test, local_days=days)

    for days in fits["local_days"].unique().tolist():
        budget = ("local_days", "=", days)
        forecasts = lake.read("backtest", [budget, ("model", "=", ENSEMBLE)])
        yield costs("backtest", days, forecasts, lake.read_or_empty("portfolio_backtest", filters=[budget]))
    replay = current_replay(lake, fits)
    if len(replay):
        yield costs("replay", replay["local_days"].iloc[0], replay, SCHEMAS["portfolio_backtest"].conformed())
