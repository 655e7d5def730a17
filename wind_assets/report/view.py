"""What the top of the report shows: each portfolio's and farm's latest forecast, its past week, and its troubles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, hours_of
from wind_assets.core.runtime import lazy
from wind_assets.evaluation.summary import SIMULATED_SKILL, power_kinds, summarise_simulated
from wind_assets.lake.store import WEEK, Lake
from wind_assets.models.features.tasks import WEATHER_BASES
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.operation.record import issued_at, latest_issue_time
from wind_assets.products.outlook import local_zone
from wind_assets.products.paths import portfolios_of
from wind_assets.report.details import grounds_by_farm, listed
from wind_assets.report.quarters import quarters_by_subject
from wind_assets.settings import Settings

_PAST_H = 7 * 24
_DAYS_OF_NOTICE = 2
"""A chance on a later day is mostly the climate's."""
_DRAWN = ["q05_mw", "q25_mw", "power_mw", "q75_mw", "q95_mw", "available_mw"]
_BASES = {
    "full": "readings and weather",
    "vendors": "bought forecasts",
    "no_nwp": "readings only",
    "no_recent_power": "weather only",
    "climatology": "climate only",
}
_NOTABLE_CHANCES = {"storm_chance": ("a storm shutdown", 0.1), "ramp_chance": ("a large ramp", 0.7)}


@dataclass(frozen=True)
class View:
    """The data behind the top of the report."""

    lake: Lake
    farms: pd.DataFrame
    observations: pd.DataFrame
    troubles: Sequence[tuple[str, str]]
    """Subjects of checks, and what was found."""
    settings: Settings
    fine_observations: pd.DataFrame | None = None
    """The latest, where they are newer than the lake's."""

    @lazy
    def _forecasts(self) -> pd.DataFrame:
        rows = issued_at(self.lake, "forecasts", self.issue_time)
        return rows[rows["farm_id"].isin(self.farms["farm_id"])].sort_values("horizon_h")

    @lazy
    def issue_time(self) -> pd.Timestamp:
        return latest_issue_time(self.lake, "forecasts")

    @lazy
    def _outlooks(self) -> dict[Any, list[dict[Any, Any]]]:
        days: dict[Any, list[dict[Any, Any]]] = {}
        for row in issued_at(self.lake, "outlooks", self.issue_time).to_dict("records"):
            days.setdefault((row["kind"], row["name"]), []).append(row)
        return days

    @property
    def power_kinds(self) -> str:
        return power_kinds(self.farms)

    @property
    def simulated(self) -> str:
        return summarise_simulated(self._forecasts)

    @property
    def span(self) -> str:
        horizon_h = int(self._forecasts["horizon_h"].max()) if len(self._forecasts) else self.settings.horizon_h
        return f"{horizon_h // 24} days" if horizon_h > SHORT_RANGE_H and not horizon_h % 24 else f"{horizon_h} hours"

    @property
    def long_range_note(self) -> str:
        if not (self._forecasts["horizon_h"] > SHORT_RANGE_H).any():
            return ""
        cheapest = "The cheapest day for a stop has the least energy on average, which is not always the least median."
        return f"After two days the forecast fades towards the season's climate. {SIMULATED_SKILL} {cheapest}"

    def attention(self) -> dict[str, list[str]]:
        """By farm, those with a fault first. What is no one farm's is under an empty name."""
        farm_ids = set(self.farms["farm_id"])
        reasons: dict[str, list[str]] = {}
        for subject, text in self.troubles:
            farm_id = next((name for name in (subject, subject.rpartition(": ")[0]) if name in farm_ids), "")
            reasons.setdefault(farm_id, []).append(text.removeprefix(f"{farm_id}: "))
        # A chance that comes from climate alone is no news.
        for farm_id in sorted(set(self._forecasts.loc[self._forecasts["basis"] != "climatology", "farm_id"])):
            for day in self._outlooks.get(("farm", farm_id), [])[:_DAYS_OF_NOTICE]:
                for column, (event, least) in _NOTABLE_CHANCES.items():
                    if day[column] >= least:
                        reasons.setdefault(farm_id, []).append(f"{day[column]:.0%} chance of {event} on {day['day']}.")
        return reasons

    def data(self) -> dict[str, Any]:
        """For the page's script. Series start at the issue hour, or end there."""
        metered = self._by_hour(self.observations.rename(columns={"time": "valid_time"}), "farm_id")
        members = portfolios_of(self.farms)
        forecast = set(self._forecasts["farm_id"])
        drawn = metered[metered.index.isin(forecast)].dropna(how="all")
        parts = {name: drawn[drawn.index.isin(ids)] for name, ids in members.items()}
        summed = {name: rows.sum(min_count=1) for name, rows in parts.items()}
        totals = issued_at(self.lake, "portfolio_forecasts", self.issue_time).sort_values("horizon_h")
        portfolios = self._subjects("portfolio", totals, "portfolio_forecasts", pd.DataFrame(summed).T)
        portfolios.sort(key=lambda one: list(members).index(one["name"]) if one["name"] in members else len(members))
        forecasts = self._forecasts.merge(self.farms[["farm_id", "capacity_mw"]])
        for portfolio in portfolios:
            its_rows = forecasts[forecasts["farm_id"].isin(members.get(portfolio["name"], []))]
            portfolio["weatherEnds"] = _weather_ends_h(its_rows)
            silent = sorted(set(its_rows["farm_id"]) - set(drawn.index))
            if silent and portfolio["actual"]:
                portfolio["note"] += f" What happened leaves out {', '.join(silent)}, with no reading in that week."
            gaps = parts.get(portfolio["name"], drawn.iloc[:0]).isna()
            gaps = gaps.loc[:, ~gaps.all()]
            portfolio["unread"] = gaps.sum().reindex(metered.columns, fill_value=0).tolist()
            if gaps.any(axis=None):
                portfolio["note"] += (
                    f" Where it is dotted, what happened lacks {', '.join(gaps.index[gaps.any(axis=1)])}."
                )
        farms = self._subjects("farm", forecasts, "forecasts", metered)
        grounds = grounds_by_farm(self.lake, self._forecasts)
        zones = [day["timezone"] for days in self._outlooks.values() for day in days]
        quarters = quarters_by_subject(self.lake, self.issue_time, self.fine_observations)
        subjects = portfolios + [farm | grounds[farm["name"]] for farm in farms]
        return {
            "issueHour": hour_of(self.issue_time),
            "span": self.span,
            "zone": local_zone(self.settings.market.timezone, self.farms),
            "dayZone": zones[0] if zones else None,
            "lateAfterH": self.settings.operation.late_after_h,
            "subjects": [one | quarters.get((one["kind"], one["name"]), {}) for one in subjects],
        }

    def _subjects(self, kind: str, latest: pd.DataFrame, table: str, metered: pd.DataFrame) -> list[dict[str, Any]]:
        column = "farm_id" if kind == "farm" else "portfolio"
        pasts = {"actual": metered} | self._past_forecasts(table, column)
        pasts = {name: rows.reindex(latest[column].unique()) for name, rows in pasts.items()}
        subjects = []
        for name, rows in latest.groupby(column):
            subject = {"kind": kind, "name": name, "capacity": rows["capacity_mw"].iloc[0]}
            subject |= {
                drawn.removesuffix("_mw"): listed(rows[drawn].to_numpy(float)) for drawn in _DRAWN if drawn in rows
            }
            subject |= {series: listed(past.loc[str(name)].to_numpy(float)) for series, past in pasts.items()}
            days = self._outlooks.get((kind, name), [])
            subject["days"] = list(map(_shown_day, days))
            if len(days) > _DAYS_OF_NOTICE:
                subject["cheapestDay"] = int(np.argmin([day["mean_mwh"] for day in days]))
            subjects.append(subject | (_of_farm(rows) if kind == "farm" else _of_portfolio(rows)))
        return subjects

    def _past_forecasts(self, table: str, column: str) -> dict[str, pd.DataFrame]:
        """An hour ahead, and each day's first forecast until the next takes over."""
        weeks = [week for week in self.lake.weeks(table) if week > self.issue_time - 2 * WEEK - pd.Timedelta(days=2)]
        since = self.issue_time - pd.Timedelta(hours=_PAST_H + 24)
        columns = [column, "issue_time", "valid_time", "horizon_h", "power_mw"]
        rows = self.lake.read_weeks(
            table, weeks, columns, [("issue_time", ">=", since), ("valid_time", "<=", self.issue_time)]
        )
        times = pd.Series(rows["issue_time"].unique(), dtype=rows["issue_time"].dtype)
        firsts = times.groupby((hours_of(times) - self.settings.issue_hour) // 24).min()
        daily = rows[rows["issue_time"].isin(firsts)].sort_values("issue_time")
        return {"hourly": self._by_hour(rows[rows["horizon_h"] == 1], column), "daily": self._by_hour(daily, column)}

    def _by_hour(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        """Names by the hours of the past week. The last row for an hour holds."""
        hours = hour_of(self.issue_time) + np.arange(1 - _PAST_H, 1)
        rows = rows[rows["valid_time"] > self.issue_time - pd.Timedelta(hours=_PAST_H)]
        power_mw = rows.groupby([rows[column], hours_of(rows["valid_time"])])["power_mw"].last()
        return power_mw.unstack().reindex(columns=hours)


def _weather_ends_h(rows: pd.DataFrame) -> int | None:
    """The last horizon with a weather forecast at all the farms that have one, unless that is the last of all."""
    ends_h = rows[rows["basis"].isin(WEATHER_BASES)].groupby("farm_id")["horizon_h"].max()
    return int(ends_h.min()) if len(ends_h) and ends_h.min() < rows["horizon_h"].max() else None


def _of_farm(rows: pd.DataFrame) -> dict[str, Any]:
    bases = rows["basis"].tolist()
    with_weather_h = [place + 1 for place, basis in enumerate(bases) if basis in WEATHER_BASES]
    ends_h = with_weather_h[-1] if with_weather_h and with_weather_h[-1] < len(bases) else None
    return {"note": f"From {', then '.join(_BASES[basis] for basis in dict.fromkeys(bases))}.", "weatherEnds": ends_h}


def _of_portfolio(rows: pd.DataFrame) -> dict[str, Any]:
    first = rows.iloc[0]
    missing = f" It lacks {first['missing_farms']}." if pd.notna(first["missing_farms"]) else ""
    return {"note": f"The total of {first['n_farms']} farm{'s' * int(first['n_farms'] > 1)}.{missing}"}


def _shown_day(day: dict[Any, Any]) -> list[str]:
    energies = [f"{day['energy_mwh']:,.0f}", f"{day['q05_mwh']:,.0f} to {day['q95_mwh']:,.0f}"]
    chances = [f"{day[name]:.0%}" if pd.notna(day[name]) else "unknown" for name in ("ramp_chance", "storm_chance")]
    return [f"{day['day']:%a %d %b}", *energies, *chances]
