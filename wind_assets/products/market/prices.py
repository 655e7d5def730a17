"""A market's prices by the quarter hour, and the quantile that costs least under them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.core.hours import HOUR_S, QUARTER_S, seconds_of
from wind_assets.fleet.design import WHOLE_FLEET
from wind_assets.settings.sections import MarketSettings

_DAY_S = 24 * HOUR_S
_LEAST_QUARTERS = 7 * 96


class Penalties(NamedTuple):
    """What a MWh out of balance costs in each quarter hour, against the day-ahead price. NaN where one is missing."""

    long: Floats
    short: Floats

    @property
    def are_single(self) -> bool:
        return bool(np.allclose(fill(self.long + self.short, 0), 0))


@dataclass(frozen=True)
class Prices:
    """One market's rows of the table `prices`, with revisions in the order that they became known."""

    rows: pd.DataFrame

    @classmethod
    def of(cls, table: pd.DataFrame, portfolios: Sequence[object]) -> Self:
        """For some farms, by each one's portfolio. Farms of several markets have no prices in common."""
        own = set(table["portfolio"].unique())
        markets = {name if name in own else WHOLE_FLEET for name in portfolios}
        rows = table[table["portfolio"].isin(markets if len(markets) == 1 else [])]
        return cls(rows.sort_values(["start", "known_time"], na_position="first"))

    @property
    def currency(self) -> str | None:
        return next(iter(self.rows["currency"].dropna()), None)

    def known_at(self, moment: pd.Timestamp, settings: MarketSettings) -> Self:
        """Those of the days that a bid learns from."""
        rows = self.rows[self.rows["end"].between(moment - pd.Timedelta(days=settings.price_days), moment)]
        known_time = rows["known_time"].fillna(rows["end"] + pd.Timedelta(hours=settings.price_delay_h))
        return type(self)(rows[known_time <= moment])

    def penalties(self, start_s: Ints) -> Penalties:
        """For the quarter hours that start then."""
        day_ahead, single, long, short = (
            self._mean(one, start_s) for one in ("day_ahead", "imbalance", "long", "short")
        )
        return Penalties(day_ahead - fill(long, single), fill(short, single) - day_ahead)

    def periods(self, start_s: Ints) -> Ints:
        """The start of each quarter hour's settlement period, which is the imbalance price's step, up to an hour."""
        rows = self.rows[self.rows["price"] != "day_ahead"].drop_duplicates("start", keep="last")
        if rows.empty:
            return start_s
        starts_s, ends_s = seconds_of(rows["start"]), seconds_of(rows["end"])
        places = (np.searchsorted(starts_s, start_s, side="right") - 1).clip(0)
        is_inside = (starts_s[places] <= start_s) & (start_s + QUARTER_S <= ends_s[places])
        return np.where(is_inside, start_s - (start_s - starts_s[places]) % HOUR_S, start_s)

    def _mean(self, price: str, start_s: Ints) -> Floats:
        rows = self.rows[self.rows["price"] == price].drop_duplicates("start", keep="last")
        if rows.empty:
            return np.full(len(start_s), np.nan)
        starts_s = seconds_of(rows["start"])
        ends_s = np.minimum(seconds_of(rows["end"]), np.append(starts_s[1:], np.inf))
        edges_s = np.column_stack([starts_s, ends_s]).ravel()

        def total(per_s: Floats | float) -> Floats:
            so_far = np.append(0, np.cumsum(per_s * (ends_s - starts_s))).repeat(2)[1:-1]
            return np.asarray(np.interp(start_s + QUARTER_S, edges_s, so_far) - np.interp(start_s, edges_s, so_far))

        return np.where(total(1) > QUARTER_S - 0.5, total(rows["per_mwh"].to_numpy()) / QUARTER_S, np.nan).round(6)


def portfolios_among(farms: pd.DataFrame) -> tuple[str, ...]:
    """For `Prices.of`. A farm in none is in that of the whole fleet."""
    names = farms.get("portfolio", [None])
    return tuple(sorted({name if isinstance(name, str) else WHOLE_FLEET for name in names}))


class Level(NamedTuple):
    """The level of the quantile that is bid, which is NaN for the mean, and what a trader should know of it."""

    value: float
    remark: str | None = None


def bid_level(prices: Prices, moment: pd.Timestamp, settings: MarketSettings) -> Level:
    """As `market.bid` asks, from the prices that were known at a moment."""
    if settings.bid != "least_cost":
        return Level({"median": 0.5, "mean": np.nan}[settings.bid] if isinstance(settings.bid, str) else settings.bid)
    end_s = int(moment.timestamp()) // QUARTER_S * QUARTER_S
    start_s = np.arange(end_s - settings.price_days * _DAY_S, end_s, QUARTER_S)
    penalties = prices.known_at(moment, settings).penalties(start_s)
    known = np.isfinite(penalties.long + penalties.short)
    if known.sum() < _LEAST_QUARTERS:
        return Level(0.5, "least_cost bids the median, as it knows under a week of recent prices.")
    long, short = penalties.long[known], penalties.short[known]
    # With dual prices this is long / (long + short). A single price would make that 0 or 1 on the least evidence.
    lean = (long - short).sum() / max(np.abs([long, short]).sum(), 1e-9)
    level = round(float(np.clip((1 + lean) / 2, *settings.bid_bounds)), 4)
    bet = f"Under a single imbalance price, bidding the {level:.0%} quantile is a bet on the system's direction."
    return Level(level, bet if penalties.are_single else None)


def with_earlier_prices(table: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """A download often holds only the latest weeks, so what the lake has from before a file's first price stays."""
    if table.empty:
        return stored
    market = ["portfolio", "price"]
    first = stored[market].merge(table.groupby(market, as_index=False)["start"].min(), how="left")["start"]
    first = first.set_axis(stored.index)
    is_replaced = (stored["end"] > first) | (first.isna() & stored["portfolio"].isin(table["portfolio"]))
    return pd.concat([stored[~is_replaced], table], ignore_index=True)
