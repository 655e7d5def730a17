"""Making bids from the record, and freezing each at its gate closure."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

import pandas as pd

from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.features.tasks import WEATHER_BASES
from wind_assets.products.issued import Issued
from wind_assets.products.market.day import bid_mw, gate_time, in_steps, local_day, step_edges
from wind_assets.products.market.prices import Level, Prices, bid_level, portfolios_among
from wind_assets.products.market.standing import Forecast, Standing, Subject
from wind_assets.products.outlook import HOUR, local_zone, whole_days
from wind_assets.reading.zones import zone_named
from wind_assets.settings.sections import MarketSettings

Bid = pd.DataFrame
"""One subject's steps of one day, with the columns of the table `bids`."""
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Desk:
    """A lake's bids under some market settings."""

    issued: Issued
    market: MarketSettings
    remarks: set[str] = field(default_factory=set, init=False)
    """What a trader should know of how its bids so far were chosen."""
    _standings: dict[pd.Timestamp | None, Standing] = field(default_factory=dict, init=False, repr=False)
    _levels: dict[object, Level] = field(default_factory=dict, init=False, repr=False)
    _frozen: dict[date, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @property
    def lake(self) -> Lake:
        return self.issued.lake

    @lazy
    def subjects(self) -> list[Subject]:
        farms = (Subject("farm", farm_id) for farm_id in self.issued.farms["farm_id"])
        return [*(Subject("portfolio", name) for name in self.issued.portfolios), *farms]

    def zone(self, subject: Subject) -> str:
        return local_zone(self.market.timezone, self._farms(subject))

    def standing(self, as_of: pd.Timestamp | None) -> Standing:
        if as_of not in self._standings:
            if len(self._standings) > 8:  # a long catch-up would otherwise hold the whole record
                self._standings.clear()
            self._standings[as_of] = Standing(self.issued, as_of)
        return self._standings[as_of]

    def day_ahead(self, subject: Subject, day: date, as_of: pd.Timestamp | None = None) -> Bid | None:
        """As it stood then or stands now. Where nothing was there at gate closure, the newest forecast has to do."""
        gate = gate_time(day, self.zone(subject), self.market)
        if self.market.gate_closure is not None and (as_of is None or as_of >= gate):
            frozen = self._frozen_bid(subject, day)
            bid = self._from_record(subject, day, gate) if frozen is None else frozen
            if bid is not None:
                return bid
        return self._from_record(subject, day, as_of)

    def rest_of_day(self, subject: Subject, start: pd.Timestamp, as_of: pd.Timestamp | None = None) -> Bid | None:
        """The steps that are still to begin. It has no gate closure."""
        zone = self.zone(subject)
        day = local_day(start, zone)
        edges = step_edges(day, zone, self.market.step)
        edges = edges[edges >= start]
        if len(edges) < 2:
            raise InputError(f"No step of {day} is left in {zone} after {_clock(start, zone)}.")
        standing = self.standing(as_of)
        forecast = standing.covering(subject, edges[0], edges[-1])
        if forecast is None:
            return None
        steps = in_steps(forecast.rows, edges, standing.intraday(subject, forecast.rows["issue_time"].iloc[0]))
        return self._bid(subject, day, forecast, steps, start).assign(gate_time=pd.Series(dtype=steps["start"].dtype))

    def no_forecast(self, subject: Subject, day: date, as_of: pd.Timestamp | None) -> InputError:
        zone = self.zone(subject)
        rows = self.standing(as_of).newest(subject).rows
        newest, reach = (pd.DatetimeIndex(rows[name]).max() for name in ("issue_time", "valid_time"))
        days = list(map(str, whole_days(newest, reach, zone))) or ["no day"]
        covered = " and ".join(days) if len(days) < 3 else f"{days[0]} to {days[-1]}"
        return InputError(
            f"No forecast of {subject.name} covers all of {day} in {zone}. "
            f"The newest runs from {_clock(newest, zone)} to {_clock(reach, zone)} there, and so covers {covered}."
        )

    def to_freeze(self, since: pd.Timestamp, now: pd.Timestamp) -> Iterator[Bid]:
        """The bids whose gates have closed between two times, and that are not yet in `bids`."""
        zones = {subject: self.zone(subject) for subject in self.subjects}
        for day in pd.date_range(since.date() - _DAY, now.date() + 2 * _DAY).date:
            gates = {zone: gate_time(day, zone, self.market) for zone in set(zones.values())}
            due = [subject for subject, zone in zones.items() if since <= gates[zone] <= now]
            frozen = set(self._read_frozen(day)[["kind", "name"]].itertuples(index=False, name=None)) if due else set()
            for subject in due:
                bid = None if subject in frozen else self._from_record(subject, day, gates[zones[subject]])
                if bid is not None:
                    yield bid

    def _read_frozen(self, day: date) -> pd.DataFrame:
        return self.lake.read_weeks("bids", [pd.Timestamp(day)], filters=[("day", "=", day)])

    def _frozen_bid(self, subject: Subject, day: date) -> Bid | None:
        """None also where it has other steps than are asked for."""
        if day not in self._frozen:
            self._frozen[day] = self._read_frozen(day)
        rows = self._frozen[day]
        rows = rows[(rows["kind"] == subject.kind) & (rows["name"] == subject.name)].sort_values("start")
        zone = self.zone(subject)
        is_alike = list(rows["start"]) == list(step_edges(day, zone, self.market.step)[:-1])
        return rows.reset_index(drop=True).assign(timezone=zone) if is_alike else None

    def _from_record(self, subject: Subject, day: date, as_of: pd.Timestamp | None) -> Bid | None:
        zone = self.zone(subject)
        edges = step_edges(day, zone, self.market.step)
        forecast = self.standing(as_of).covering(subject, edges[0], edges[-1])
        if forecast is None:
            return None
        gate = gate_time(day, zone, self.market)
        steps = in_steps(forecast.rows, edges)
        return self._bid(subject, day, forecast, steps, min(gate, as_of or gate)).assign(gate_time=gate)

    def _bid(self, subject: Subject, day: date, forecast: Forecast, steps: pd.DataFrame, moment: pd.Timestamp) -> Bid:
        farms = forecast.of_farms
        in_day = farms["valid_time"].between(steps["start"].iloc[0], steps["end"].iloc[-1].ceil("h"), "right")
        blind = farms.loc[in_day & ~farms["basis"].isin(WEATHER_BASES), "farm_id"].unique()
        first = forecast.rows.iloc[0]
        level = self._level(subject, moment)
        return steps.assign(
            **subject._asdict(),
            day=day,
            timezone=self.zone(subject),
            bid_mw=bid_mw(steps, level),
            bid_level=level,
            farm_ids=pd.Series([list(farms["farm_id"].unique())] * len(steps)),
            missing_farms=first.get("missing_farms"),
            without_weather=", ".join(blind) or None,
            hindsight=bool((farms["trained_until"] >= farms["issue_time"] + HOUR).any()),
            power_kind=first["power_kind"],
        )

    def _farms(self, subject: Subject) -> pd.DataFrame:
        farms = self.issued.farms
        farm_ids = [subject.name] if subject.kind == "farm" else self.issued.portfolios.get(subject.name, [])
        return farms[farms["farm_id"].isin(farm_ids)]

    def _level(self, subject: Subject, moment: pd.Timestamp) -> float:
        portfolios = portfolios_among(self._farms(subject))
        if (portfolios, moment) not in self._levels:
            self._levels[portfolios, moment] = bid_level(Prices.of(self._prices, portfolios), moment, self.market)
        level = self._levels[portfolios, moment]
        self.remarks.update(filter(None, [level.remark]))
        return level.value

    @lazy
    def _prices(self) -> pd.DataFrame:
        is_needed = self.market.bid == "least_cost"
        return self.lake.read_or_empty("prices") if is_needed else SCHEMAS["prices"].conformed()


def _clock(moment: pd.Timestamp, zone: str) -> str:
    return f"{moment.tz_convert(zone_named(zone)):%Y-%m-%d %H:%M}"
