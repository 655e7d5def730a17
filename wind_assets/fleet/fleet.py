"""A fleet's clean tables."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind_assets.core.hours import hour_of, wall_clock
from wind_assets.core.parallel import parallel_map
from wind_assets.core.runtime import lazy
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.history import History
from wind_assets.fleet.plan import Plan
from wind_assets.fleet.to_history import history_of, reference_runs

if TYPE_CHECKING:
    from wind_assets.reading.interpretation import Interpretation

RECENT_READINGS = pd.Timedelta(days=365)
"""A forecast looks so far back from a farm's last reading, for its highest power."""
RECENT_WEATHER = pd.Timedelta(days=60)
"""And so far back in the weather's runs, which is as long as the estimate of its capacity remembers."""


@dataclass(frozen=True)
class Fleet:
    """The tables of a fleet folder."""

    TABLES = ("farms", "observations", "weather_forecasts", "reference_forecasts", "availability_plans")

    farms: pd.DataFrame
    observations: pd.DataFrame
    weather_forecasts: pd.DataFrame | None = None
    reference_forecasts: pd.DataFrame | None = None
    availability_plans: pd.DataFrame | None = None
    set_aside: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """What the files hold and the tables do not, and why, by a name that lasts as long as the cause does."""
    read_as: Mapping[str, Sequence["Interpretation"]] = field(default_factory=dict, kw_only=True)
    """How each table's files were read."""
    n_values: Mapping[str, int] = field(default_factory=dict, kw_only=True)
    """How many values each feed's files hold."""
    now: datetime | None = field(default=None, kw_only=True)
    """If it is given, the histories lack the readings that are not due by then."""

    @lazy
    def reading_delays_h(self) -> dict[str, int]:
        return {farm["farm_id"]: _whole_hours(farm.get("reading_delay_h")) for farm in self.farms.to_dict("records")}

    @lazy
    def histories(self) -> dict[str, History]:
        return self._histories_with(self.weather_forecasts)

    def _histories_with(self, weather_forecasts: pd.DataFrame | None) -> dict[str, History]:
        observations = _ByFarm(self.observations)
        weather = _ByFarm(weather_forecasts)
        plans = _ByFarm(self.availability_plans)

        def history(farm: dict[Any, Any]) -> History:
            farm_id = farm["farm_id"]
            history = history_of(farm_id, farm["capacity_mw"], observations[farm_id], weather[farm_id])
            reading_delay_h = self.reading_delays_h[farm_id]
            wind_delay_h = max(_whole_hours(farm.get("wind_delay_h")), reading_delay_h)
            history = replace(
                history,
                design=FarmDesign.of(farm),
                plan=Plan.of(plans[farm_id], farm["capacity_mw"]),
                reading_delay_h=reading_delay_h,
                wind_lag_h=wind_delay_h - reading_delay_h,
            )
            return history.known_before(hour_of(self.now) + 1) if self.now and wind_delay_h else history

        farms = parallel_map(history, self.farms.to_dict("records"), workers="local threads")
        return with_references({farm.farm_id: farm for farm in farms}, self.reference_forecasts)

    @property
    def newest_observation(self) -> pd.Timestamp:
        return measured_times(self.observations).max()

    @property
    def latest_time(self) -> pd.Timestamp:
        """The default for "now": when the newest observation was due, if the weather's runs span that time.

        Otherwise it is the newest run.
        """
        newest = self.newest_observation
        due = newest if pd.isna(newest) else max(min(newest + self._delay_of(newest), wall_clock().floor("h")), newest)
        if self.weather_forecasts is None or self.weather_forecasts.empty:
            return due
        known_times = pd.DatetimeIndex(self.weather_forecasts["known_time"])
        newest_run = known_times.max().ceil("h")  # the first issue time that may use it
        if not known_times.min() <= due:
            return newest_run
        return due if self.weather_forecasts["valid_time"].max() > due else max(newest, min(due, newest_run))

    def _delay_of(self, time: pd.Timestamp) -> pd.Timedelta:
        """Of the promptest farm that has a row for this time."""
        farm_ids = set(self.observations.loc[self.observations["time"] == time, "farm_id"])
        delays_h = (delay_h for farm_id, delay_h in self.reading_delays_h.items() if farm_id in farm_ids)
        return pd.Timedelta(hours=min(delays_h, default=0))

    def recent_histories(self, now: pd.Timestamp) -> dict[str, History]:
        """What a forecast for this time uses, whether or not more has been read."""
        histories = self._histories_with(self._recent_weather(now))
        recent_h = RECENT_READINGS // pd.Timedelta(hours=1)
        return {name: farm.between(int(farm.power_hours.max(initial=0)) - recent_h) for name, farm in histories.items()}

    def _recent_weather(self, now: pd.Timestamp) -> pd.DataFrame | None:
        weather = self.weather_forecasts
        if weather is None:
            return None
        # Each provider's last row stays, so that one that has fallen silent is still known.
        is_last = (weather[["farm_id", "provider"]] != weather[["farm_id", "provider"]].shift(-1)).any(axis=1)
        return weather[(weather["valid_time"] >= now - RECENT_WEATHER) | is_last]

    def slimmed(self) -> "SlimFleet":
        """With the same histories and the same forecast for now, but without the table's old weather rows."""
        latest_time = self.latest_time
        kept = {one.name: getattr(self, one.name) for one in fields(Fleet)}
        kept["weather_forecasts"] = self._recent_weather(pd.Timestamp(self.now or latest_time))
        return SlimFleet(**kept, whole_histories=self.histories, whole_latest_time=latest_time)

    def with_stored_rows(self, stored: "Fleet", farm_ids: Collection[str]) -> "Fleet":
        """With the rows of `stored` wherever one of these farms has none."""

        def completed(table: pd.DataFrame | None, earlier: pd.DataFrame | None) -> pd.DataFrame:
            absent = set(farm_ids) - (set() if table is None else set(table["farm_id"].unique()))
            parts = [table, None if earlier is None else earlier[earlier["farm_id"].isin(absent)]]
            return pd.concat(parts).sort_values("farm_id", kind="stable", ignore_index=True)

        farms = completed(self.farms.dropna(subset="capacity_mw"), stored.farms)
        has_weather = self.weather_forecasts is not None or stored.weather_forecasts is not None
        weather = completed(self.weather_forecasts, stored.weather_forecasts) if has_weather else pd.DataFrame()
        return replace(
            self,
            farms=farms,
            observations=completed(self.observations, stored.observations),
            weather_forecasts=weather if len(weather) else None,
            availability_plans=completed(self.availability_plans, stored.availability_plans),
        )

    def place_of(self, farm_id: str) -> str:
        """Where a farm's observations were read from, for a message."""
        return str(self.farms.set_index("farm_id").loc[farm_id, "files"])


@dataclass(frozen=True, kw_only=True)
class SlimFleet(Fleet):
    """Its older weather is in its histories alone: the table has only the rows that a forecast for now uses."""

    whole_histories: dict[str, History]
    whole_latest_time: pd.Timestamp

    @lazy
    def histories(self) -> dict[str, History]:
        return with_references(self.whole_histories, self.reference_forecasts)

    @property
    def latest_time(self) -> pd.Timestamp:
        return self.whole_latest_time

    def slimmed(self) -> "SlimFleet":
        return self


def _whole_hours(delay_h: float | None) -> int:
    """Forecasts are issued for whole hours, so a reading that is ten minutes late misses its own."""
    return math.ceil(delay_h) if delay_h and delay_h > 0 else 0


def measured_times(observations: pd.DataFrame) -> pd.DatetimeIndex:
    is_measured = observations.filter(["power_mw", "u100", "wind_speed_ms"]).notna().any(axis=1)
    return pd.DatetimeIndex(observations["time"])[is_measured]


def with_references(histories: Mapping[str, History], references: pd.DataFrame | None) -> dict[str, History]:
    """The histories with their farms' rows of the table `reference_forecasts`."""
    rows = _ByFarm(references)
    return {
        farm_id: replace(farm, reference=reference_runs(rows[farm_id], farm.capacity_mw)) if farm_id in rows else farm
        for farm_id, farm in histories.items()
    }


def with_power_kind(table: pd.DataFrame, farms: pd.DataFrame) -> pd.DataFrame:
    """Every score and forecast says whether its farm's power is metered, modelled or simulated."""
    if table.empty:
        return table
    places = pd.Index(farms["farm_id"]).get_indexer(table["farm_id"])
    return table.assign(power_kind=farms["power_kind"].array.take(places, allow_fill=True, fill_value="unstated"))


class _ByFarm:
    def __init__(self, table: pd.DataFrame | None) -> None:
        self._table = pd.DataFrame({"farm_id": []}) if table is None else table
        self._positions: dict[Any, Any] = self._table.groupby("farm_id", sort=False).indices

    def __contains__(self, farm_id: str) -> bool:
        return farm_id in self._positions

    def __getitem__(self, farm_id: str) -> pd.DataFrame:
        """A farm's rows, without a copy where they lie together, as they usually do."""
        positions = self._positions.get(farm_id, ())
        if len(positions) and positions[-1] - positions[0] + 1 == len(positions):
            return self._table.iloc[positions[0] : positions[-1] + 1]
        return self._table.iloc[list(positions)]
