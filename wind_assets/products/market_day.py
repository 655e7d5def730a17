"""The newest forecast that covers a local day, as a table in a market's steps."""

import logging
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from wind_assets.core.arrays import Floats
from wind_assets.errors import InputError
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.lake.store import WEEK, Lake
from wind_assets.models.distribution import highest_mw, with_mean
from wind_assets.models.quantiles import MEDIAN, SHORT_RANGE_H
from wind_assets.products.outlook import HOUR, day_span, whole_days
from wind_assets.reading.zones import zone_named
from wind_assets.settings import LONGEST_HORIZON_H

log = logging.getLogger(__name__)


QUARTERS = 4
_MOST_ROUNDS = 500
TABLES = {"farm_id": "forecasts", "portfolio": "portfolio_forecasts"}
"""By the column that names whose a forecast is."""
_REACH = LONGEST_HORIZON_H * HOUR


def quarter_hours(hourly_mw: Floats, highest_mw: Floats) -> Floats:
    """Hours by columns that never fall from one to the next, as quantiles do. None passes its hour's `highest_mw`.

    What is interpolated is the energy so far in each layer between two columns, which only ever grows.
    """
    layers_mw = np.diff(hourly_mw, prepend=0, append=highest_mw[:, None]).clip(0)
    n_hours = len(layers_mw)
    so_far_mwh = np.vstack([np.zeros(layers_mw.shape[1]), layers_mw.cumsum(axis=0)])
    fine_mwh = PchipInterpolator(np.arange(n_hours + 1), so_far_mwh)(np.arange(QUARTERS * n_hours + 1) / QUARTERS)
    fine_mw = (QUARTERS * np.diff(fine_mwh, axis=0)).clip(0).reshape(n_hours, QUARTERS, -1) + 1e-9
    # By turns, the layers are scaled to fill each quarter up to the ceiling, and to keep their hour's energy.
    for _ in range(_MOST_ROUNDS):
        fine_mw *= (highest_mw[:, None, None] + 1e-12) / (fine_mw.sum(axis=2, keepdims=True) + 1e-12)
        fine_mw *= layers_mw[:, None] / (fine_mw.mean(axis=1, keepdims=True) + 1e-300)
        if np.abs(fine_mw.sum(axis=2) - highest_mw[:, None]).max() < 1e-7:
            break
    columns_mw = np.minimum(fine_mw.cumsum(axis=2)[..., :-1], highest_mw[:, None, None])
    return np.asarray(columns_mw.reshape(QUARTERS * n_hours, -1))


@dataclass(frozen=True)
class Subject:
    """The farm or the portfolio that a market file is for."""

    lake: Lake
    column: str
    name: str
    unwritten: pd.DataFrame | None = None
    """The newest totals, where a run ended before it had written them."""

    def newest_for(self, day: date | None, zone: str) -> tuple[pd.DataFrame, date]:
        """One issue time's rows. With no day, that after the newest forecast's own."""
        unwritten = None if self.unwritten is None else self.unwritten[self.unwritten[self.column] == self.name]
        latest = self._newest_issue() if unwritten is None or unwritten.empty else unwritten
        newest, reach = (pd.DatetimeIndex(latest[name]).max() for name in ("issue_time", "valid_time"))
        day = day or newest.tz_convert(zone_named(zone)).date() + timedelta(days=1)
        start, end = (time.tz_convert("UTC") for time in day_span(day, zone))
        rows: pd.DataFrame = latest if newest <= start and end <= reach else self._newest_covering(start, end)
        if rows is unwritten:
            log.warning("The latest run ended before its totals, which are made again from the farms' forecasts")
        if rows.empty:
            first, last = (f"{time.tz_convert(zone_named(zone)):%Y-%m-%d %H:%M}" for time in (newest, reach))
            days = list(map(str, whole_days(newest, reach, zone))) or ["no day"]
            covered = " and ".join(days) if len(days) < 3 else f"{days[0]} to {days[-1]}"
            raise InputError(
                f"No forecast of {self.name} covers all of {day} in {zone}. "
                f"The newest runs from {first} to {last} there, and so covers {covered}."
            )
        for missing in rows["missing_farms"].dropna().unique() if "missing_farms" in rows else ():
            log.warning("The total of %s lacks %s", self.name, missing)
        return rows, day

    @property
    def _table(self) -> str:
        return TABLES[self.column]

    def _rows(self, weeks: list[pd.Timestamp], *filters: tuple[str, str, object]) -> pd.DataFrame:
        return self.lake.read_weeks(self._table, weeks, filters=[(self.column, "=", self.name), *filters])

    def _newest_covering(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        weeks = [week for week in self.lake.weeks(self._table) if end - _REACH - WEEK < week <= start]
        reaching = self._rows(weeks, ("issue_time", "<=", start), ("valid_time", "=", end.ceil("h")))
        return self._rows(weeks, ("issue_time", "=", reaching["issue_time"].max())) if len(reaching) else reaching

    def _newest_issue(self) -> pd.DataFrame:
        for week in reversed(self.lake.weeks(self._table)):
            rows: pd.DataFrame = self._rows([week])
            if len(rows):
                return rows[rows["issue_time"] == pd.DatetimeIndex(rows["issue_time"]).max()]
        names = ", ".join(self.lake.read_latest(self._table)[self.column].unique())
        advice = f"These have one: {names}." if names else "`wind-assets forecast` issues one."
        raise InputError(f"{self.lake.root / self._table}: has no forecast of {self.name!r}. {advice}")


def day_table(forecast: pd.DataFrame, day: date, zone: str, step: str) -> pd.DataFrame:
    """From the rows of one issue time."""
    start, end = day_span(day, zone)
    forecast = forecast.sort_values("horizon_h")
    if len(forecast) > SHORT_RANGE_H:  # an hour's quarters depend only on the hours next to it
        forecast = forecast[forecast["valid_time"].between(start - 2 * HOUR, end + 3 * HOUR)]
    if forecast["mean_mw"].isna().any():  # as in a lake of format 1
        forecast = with_mean(forecast)
    quantiles_mw = forecast[list(QUANTILE_NAMES)].to_numpy(float)
    ceiling_mw = highest_mw(forecast) if "available_mw" in forecast else forecast["capacity_mw"].to_numpy()
    ceiling_mw = np.maximum(ceiling_mw, quantiles_mw[:, -1])
    mean_mw = np.minimum(forecast[["mean_mw"]].to_numpy(float), ceiling_mw[:, None])
    fine_mw = np.hstack([quarter_hours(hourly_mw, ceiling_mw) for hourly_mw in (mean_mw, quantiles_mw)])

    issue_time = forecast["issue_time"].iloc[0]
    length = pd.Timedelta(step)
    starts = pd.date_range(start, end, freq=length, inclusive="left")
    first, last = (round((time - forecast["valid_time"].iloc[0] + HOUR) / HOUR * QUARTERS) for time in (start, end))
    steps = np.arange(last - first) // round(length / HOUR * QUARTERS)
    power = pd.DataFrame(fine_mw[first:last], columns=["mean_mw", *QUANTILE_NAMES]).groupby(steps).mean()
    ends = pd.DatetimeIndex([*starts[1:], end])
    median_mw = power[QUANTILE_NAMES[MEDIAN]]
    table = pd.DataFrame(
        {
            "start": [time.isoformat() for time in starts],
            "end": [time.isoformat() for time in ends],
            "power_mw": median_mw,
            "energy_mwh": median_mw * np.asarray((ends - starts) / HOUR),
        }
    )
    facts = forecast.filter([*TABLES, "missing_farms", "power_kind"]).iloc[0].to_dict()
    return (
        table.join(power[[*QUANTILE_NAMES, "mean_mw"]])
        .round(6)
        .assign(
            interpolated=length < HOUR or first % QUARTERS != 0,
            issue_time=issue_time.tz_convert(start.tz).isoformat(),
            **{str(name): value for name, value in facts.items()},
        )
    )
