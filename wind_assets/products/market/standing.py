"""The forecasts of a lake as they stood at some moment, for a farm or a portfolio."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError
from wind_assets.lake.columns import BASIS
from wind_assets.lake.store import WEEK
from wind_assets.operation.record import known_times
from wind_assets.products.issued import Issued
from wind_assets.products.market.day import basis_ranks
from wind_assets.products.outlook import HOUR
from wind_assets.settings import LONGEST_HORIZON_H

log = logging.getLogger(__name__)

_REACH = LONGEST_HORIZON_H * HOUR
_KEY = ["farm_id", "issue_time", "horizon_h"]


class Subject(NamedTuple):
    """The farm or the portfolio that a bid is for."""

    kind: str
    name: str

    @property
    def column(self) -> str:
        """That which names it in a table of forecasts."""
        return "farm_id" if self.kind == "farm" else "portfolio"


class Forecast(NamedTuple):
    """One subject's rows of one issue time, and the rows of its farms that they were made from."""

    rows: pd.DataFrame
    of_farms: pd.DataFrame


@dataclass(frozen=True)
class Standing:
    """The record up to `as_of`, or all of it. What it reads for one subject it keeps for the next."""

    issued: Issued
    as_of: pd.Timestamp | None = None
    _kept: dict[Any, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    def farm_ids(self, subject: Subject) -> list[str] | None:
        """None for a portfolio that is no longer listed."""
        if subject.kind == "farm":
            return [subject.name]
        return list(self.issued.portfolios.get(subject.name, ())) or None

    def newest(self, subject: Subject) -> Forecast:
        for week in reversed(self._weeks):
            issue_time = self._last_issue(subject, self._rows((week,), ("horizon_h", "=", 1)))
            forecast = issue_time and self._forecast(subject, issue_time)
            if forecast:
                return forecast
        lake = self.issued.lake
        table = "forecasts" if subject.kind == "farm" else "portfolio_forecasts"
        names = ", ".join(lake.read_latest(table)[subject.column].unique())
        advice = f"These have one: {names}." if names else "`wind-assets forecast` issues one."
        by = f" that was made by {self.as_of:%Y-%m-%d %H:%M} UTC" if self.as_of else ""
        raise InputError(f"{lake.root / table}: has no forecast of {subject.name!r}{by}. {advice}")

    def covering(self, subject: Subject, start: pd.Timestamp, end: pd.Timestamp) -> Forecast | None:
        """The newest that has every hour from `start` to `end`."""
        weeks = tuple(week for week in self._weeks if end - _REACH - WEEK < week <= start)
        reaching = self._rows(weeks, ("issue_time", "<=", start), ("valid_time", "=", end.ceil("h")))
        issue_time = self._last_issue(subject, reaching)
        return self._forecast(subject, issue_time) if issue_time else None

    def intraday(self, subject: Subject, since: pd.Timestamp) -> pd.DataFrame | None:
        """The newest intraday forecast that is no older than `since`, if it was made from fine readings."""
        lake = self.issued.lake
        days = [since, since + 24 * HOUR]
        rows = lake.read_days("intraday_forecasts", days, filters=[("issue_time", ">=", since), ("lead_min", "=", 15)])
        issue_time = self._last_issue(subject, self._known(rows[~rows["interpolated"].astype(bool)]))
        if issue_time is None:
            return None
        rows = lake.read_day("intraday_forecasts" if subject.kind == "farm" else "intraday_totals", issue_time)
        rows = rows[rows[subject.column] == subject.name]
        return rows if len(rows) else None

    @lazy
    def _weeks(self) -> list[pd.Timestamp]:
        return [week for week in self.issued.lake.weeks("forecasts") if self.as_of is None or week <= self.as_of]

    def _last_issue(self, subject: Subject, rows: pd.DataFrame) -> pd.Timestamp | None:
        farm_ids = self.farm_ids(subject)
        times = rows["issue_time"] if farm_ids is None else rows.loc[rows["farm_id"].isin(farm_ids), "issue_time"]
        return pd.Timestamp(times.max()) if len(times) else None

    def _known(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows if self.as_of is None else rows[known_times(rows) <= self.as_of]

    def _rows(self, weeks: tuple[pd.Timestamp, ...], *filters: tuple[str, str, object]) -> pd.DataFrame:
        """Where a row was replaced after `as_of`, the one that it replaced."""
        if (weeks, filters) not in self._kept:
            lake = self.issued.lake
            current = lake.read_weeks("forecasts", weeks, filters=list(filters))
            rows = self._known(current)
            if len(rows) < len(current):
                earlier = lake.read_weeks("replaced_forecasts", weeks, filters=list(filters)).merge(current[_KEY])
                rows = pd.concat([self._known(earlier).sort_values("created_at"), rows], ignore_index=True)
            self._kept[weeks, filters] = rows.drop_duplicates(_KEY, keep="last")
        return self._kept[weeks, filters]

    def _forecast(self, subject: Subject, issue_time: pd.Timestamp) -> Forecast | None:
        week = tuple(week for week in self._weeks if week <= issue_time)[-1:]
        every = self._rows(week, ("issue_time", "=", issue_time))
        farm_ids = self.farm_ids(subject)
        of_farms = every if farm_ids is None else every[every["farm_id"].isin(farm_ids)]
        if subject.kind == "farm":
            return Forecast(of_farms, of_farms)
        totals = self._totals(issue_time, every)
        rows = totals[totals["portfolio"] == subject.name]
        if rows.empty:
            return None
        ranks = basis_ranks(of_farms)
        worst = of_farms[["horizon_h", "weather_age_h"]].assign(rank=ranks).groupby("horizon_h", as_index=False).max()
        return Forecast(rows.merge(worst.assign(basis=np.array(BASIS.choices)[worst["rank"]])), of_farms)

    def _totals(self, issue_time: pd.Timestamp, forecasts: pd.DataFrame) -> pd.DataFrame:
        if issue_time not in self._kept:
            issued = replace(self.issued, issue_time=issue_time, forecasts=forecasts)
            stored = issued.stored_totals()
            if stored is None:
                log.warning(
                    "The totals of that issue time are not stored, and are made again from the farms' forecasts"
                )
            self._kept[issue_time] = issued.totals() if stored is None else stored
        return self._kept[issue_time]
