"""A fleet's clean tables."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind_assets.core.hours import hour_of, time_of, wall_clock
from wind_assets.core.parallel import parallel_map
from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError, counted
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.feeds import without_stopped_providers
from wind_assets.fleet.fine import FineReadings
from wind_assets.fleet.history import History
from wind_assets.fleet.plan import Plan
from wind_assets.fleet.prepared import PreparedFleet, prepare_farms
from wind_assets.fleet.to_history import ByFarm, history_of, vendor_runs, with_references
from wind_assets.fleet.truth import screened
from wind_assets.settings import Settings, load_settings, merged, written_settings

if TYPE_CHECKING:
    from wind_assets.reading.interpretation import Interpretation

RECENT_READINGS = pd.Timedelta(days=365)
"""A forecast looks so far back from a farm's last reading, for its highest power."""
RECENT_WEATHER = pd.Timedelta(days=60)
"""And so far back in the weather's runs, which is as long as the estimate of its capacity remembers."""
RECENT_VENDORS = pd.Timedelta(days=200)
"""And so far back in bought forecasts, which are weighed by half a year of their outcomes."""


@dataclass(frozen=True, repr=False)
class Fleet:
    """Some wind farms and their data, as clean tables in UTC.

    Make one with `from_frames` or `from_folder`. Its tables have the columns of the lake's tables of the same names.
    """

    TABLES = (
        "farms",
        "observations",
        "weather_forecasts",
        "reference_forecasts",
        "availability_plans",
        "fine_observations",
        "vendor_forecasts",
    )

    farms: pd.DataFrame
    observations: pd.DataFrame
    weather_forecasts: pd.DataFrame | None = None
    reference_forecasts: pd.DataFrame | None = None
    availability_plans: pd.DataFrame | None = None
    fine_observations: pd.DataFrame | None = None
    vendor_forecasts: pd.DataFrame | None = None
    set_aside: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """What the files hold and the tables do not, and why, by a name that lasts as long as the cause does."""
    read_as: Mapping[str, Sequence["Interpretation"]] = field(default_factory=dict, kw_only=True)
    """How each table's files were read."""
    n_values: Mapping[str, int] = field(default_factory=dict, kw_only=True)
    """How many values each feed's files hold."""
    now: datetime | None = field(default=None, kw_only=True)
    """If it is given, the histories lack the readings that are not due by then."""
    origin: str = field(default="The fleet", kw_only=True)
    """Where it was read from, for messages."""
    options: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    """The settings that came with it, in the shape of `wind.toml`. `fit` and `backtest` start from them."""

    @classmethod
    def from_folder(cls, folder: Path | str, **settings: Any) -> "Fleet":
        """Read a fleet folder. Any `settings` win over those of its `wind.toml`."""
        from wind_assets.reading.folder import read_fleet

        fleet = read_fleet(folder, load_settings(folder, settings))
        return replace(fleet, options=merged(written_settings(Path(folder).expanduser()), settings))

    @classmethod
    def from_frames(
        cls,
        farms: pd.DataFrame,
        observations: pd.DataFrame,
        weather_forecasts: pd.DataFrame | None = None,
        availability: pd.DataFrame | None = None,
        references: pd.DataFrame | None = None,
        vendors: pd.DataFrame | None = None,
        **settings: Any,
    ) -> "Fleet":
        """Read DataFrames by the rules for files, without changing them.

        They have the headings that files may have, and `farm_id` unless there is one farm. Weather may have `provider`,
        and bought forecasts `vendor`.
        """
        from wind_assets.reading.frames import read_frames

        frames = {"observations": observations, "weather_forecasts": weather_forecasts}
        frames |= {"availability": availability, "references": references, "vendors": vendors}
        return replace(read_frames(farms, frames, load_settings(None, settings)), options=settings)

    def __repr__(self) -> str:
        times = measured_times(self.observations)
        span = f"observed from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}" if len(times) else "no observations"
        providers = [] if self.weather_forecasts is None else sorted(self.weather_forecasts["provider"].unique())
        weather = f"weather from {', '.join(providers)}" if providers else "no weather forecasts"
        return (
            f"<Fleet: {counted(len(self.farms), 'farm')}, {self.farms['capacity_mw'].sum():,g} MW, {span}, {weather}>"
        )

    @lazy
    def reading_delays_h(self) -> dict[str, int]:
        return {farm["farm_id"]: _whole_hours(farm.get("reading_delay_h")) for farm in self.farms.to_dict("records")}

    @lazy
    def histories(self) -> dict[str, History]:
        return self._histories_with(self.weather_forecasts)

    def _histories_with(self, weather_forecasts: pd.DataFrame | None) -> dict[str, History]:
        observations = ByFarm(self.observations)
        weather = ByFarm(weather_forecasts)
        plans = ByFarm(self.availability_plans)
        fine = ByFarm(self.fine_observations)
        vendors = ByFarm(self.vendor_forecasts)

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
                fine=FineReadings.of(fine[farm_id], farm["capacity_mw"], farm.get("reading_delay_h")),
                vendors=vendor_runs(vendors[farm_id], farm["capacity_mw"]),
            )
            return history.known_before(hour_of(self.now) + 1) if self.now and wind_delay_h else history

        farms = parallel_map(history, self.farms.to_dict("records"), workers="local threads")
        return with_references({farm.farm_id: farm for farm in farms}, self.reference_forecasts)

    @property
    def newest_observation(self) -> pd.Timestamp:
        return measured_times(self.observations).max()

    @lazy
    def latest_time(self) -> pd.Timestamp:
        """The default for "now": when the newest observation was due, if the weather's runs span that time.

        Otherwise it is the newest run.
        """
        newest = self.newest_observation
        due = newest if pd.isna(newest) else max(min(newest + self._delay_of(newest), wall_clock().floor("h")), newest)
        if self.weather_forecasts is None or self.weather_forecasts.empty:
            if pd.isna(due) and self.vendor_forecasts is not None:
                return pd.DatetimeIndex(self.vendor_forecasts["issue_time"]).max().ceil("h")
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

    def for_training(self) -> PreparedFleet:
        """The fleet with all its history, prepared for models to learn from."""
        now = pd.Timestamp(self.now or self.latest_time)
        sound, untrue_feeds = screened(self.histories)
        return PreparedFleet(self.farms, now, self.histories, prepare_farms(sound), untrue_feeds)

    def for_serving(self) -> PreparedFleet:
        """The fleet with just what a forecast for now uses, so that it gives the same however much more was read."""
        now = self.issue_time()
        [(_, prepared)] = self.for_serving_at([hour_of(now)])
        return replace(prepared, now=now)

    def for_serving_at(self, hours: Sequence[int]) -> Iterator[tuple[list[int], PreparedFleet]]:
        """For ascending issue hours, of which the last is now. Those that may share a prepared fleet come together.

        A forecast reads only what was known at its issue hour, but a later hour can show an earlier one to be untrue.
        """
        recent_h = RECENT_READINGS // pd.Timedelta(hours=1) + hours[-1] - hours[0]
        received = {
            farm_id: farm.between(int(farm.power_hours.max(initial=0)) - recent_h)
            for farm_id, farm in self._histories_with(self._weather_since(time_of(hours[0]) - RECENT_WEATHER)).items()
        }
        alike: list[int] = []
        latest = None
        for hour in hours:
            known = {
                name: farm if hour == hours[-1] else farm.known_before(hour + 1) for name, farm in received.items()
            }
            sound, untrue_feeds = screened(known)
            served = {farm_id: without_stopped_providers(farm, hour) for farm_id, farm in sound.items()}
            if latest and not all(farm.metered.is_start_of(served[name], alike[-1]) for name, farm in latest.items()):
                yield alike, latest
                alike = []
            alike.append(hour)
            latest = PreparedFleet(self.farms, time_of(hour), known, prepare_farms(served, alike[0]), untrue_feeds)
        assert latest is not None
        yield alike, latest

    def issue_time(self) -> pd.Timestamp:
        """The moment that the fleet stands at: `now`, or else `latest_time`."""
        moment = pd.Timestamp(self.now or self.latest_time)
        if pd.isna(moment):
            raise InputError(
                f"{self.origin}: has no observation and no weather run to take the time from. "
                "`wind-assets download forecast` fetches one."
            )
        return moment

    def _weather_since(self, start: pd.Timestamp) -> pd.DataFrame | None:
        weather = self.weather_forecasts
        if weather is None:
            return None
        # Each provider's last row stays, so that one that has fallen silent is still known.
        is_last = (weather[["farm_id", "provider"]] != weather[["farm_id", "provider"]].shift(-1)).any(axis=1)
        return weather[(weather["valid_time"] >= start) | is_last]

    def under(self, settings: Settings) -> "Fleet":
        """The fleet as it would have been read with these settings' roles, weather delays, `since` and `now`."""
        weather = self.weather_forecasts
        if weather is not None:
            delays = pd.to_timedelta(weather["provider"].map(settings.nwp_delay_h).astype(float), unit="h")
            known_time = (weather["issue_time"] + delays).fillna(weather["known_time"]).dt.as_unit("us")
            weather = within(weather.assign(known_time=known_time), "known_time", settings)
        plans = self.availability_plans
        references = self.reference_forecasts
        fine = self.fine_observations
        vendors = self.vendor_forecasts
        return replace(
            self,
            farms=with_roles(self.farms, settings),
            observations=within(self.observations, "time", settings),
            weather_forecasts=weather if weather is not None and len(weather) else None,
            reference_forecasts=None if references is None else within(references, "issue_time", settings),
            availability_plans=plans[~(plans["known_time"] > settings.now)]
            if plans is not None and settings.now
            else plans,
            fine_observations=None if fine is None else within(fine, "time", settings),
            vendor_forecasts=None if vendors is None else within(vendors, "issue_time", settings),
            now=settings.now,
        )

    def with_stored_rows(self, stored: "Fleet", farm_ids: Collection[str]) -> "Fleet":
        """With the rows of `stored` wherever one of these farms, or one of their providers or vendors, has none."""

        def completed(table: pd.DataFrame | None, earlier: pd.DataFrame | None) -> pd.DataFrame:
            earlier = None if earlier is None else earlier[earlier["farm_id"].isin(farm_ids)]
            feed = ["farm_id", *(name for name in ("provider", "vendor") if earlier is not None and name in earlier)]
            if table is not None and earlier is not None:
                present = pd.MultiIndex.from_frame(table[feed].drop_duplicates())
                earlier = earlier[~pd.MultiIndex.from_frame(earlier[feed]).isin(present)]
            return pd.concat([table, earlier]).sort_values(feed, kind="stable", ignore_index=True)

        farms = completed(self.farms.dropna(subset="capacity_mw"), stored.farms)
        has_weather = self.weather_forecasts is not None or stored.weather_forecasts is not None
        weather = completed(self.weather_forecasts, stored.weather_forecasts) if has_weather else pd.DataFrame()
        return replace(
            self,
            farms=farms,
            observations=completed(self.observations, stored.observations),
            weather_forecasts=weather if len(weather) else None,
            availability_plans=completed(self.availability_plans, stored.availability_plans),
            fine_observations=completed(self.fine_observations, stored.fine_observations),
            vendor_forecasts=completed(self.vendor_forecasts, stored.vendor_forecasts),
        )


def _whole_hours(delay_h: float | None) -> int:
    """Forecasts are issued for whole hours, so a reading that is ten minutes late misses its own."""
    return math.ceil(delay_h) if delay_h and delay_h > 0 else 0


def measured_times(observations: pd.DataFrame) -> pd.DatetimeIndex:
    is_measured = observations.filter(["power_mw", "u100", "wind_speed_ms"]).notna().any(axis=1)
    return pd.DatetimeIndex(observations["time"])[is_measured]


def with_power_kind(table: pd.DataFrame, farms: pd.DataFrame) -> pd.DataFrame:
    """Every score and forecast says whether its farm's power is metered, modelled or simulated."""
    if table.empty:
        return table
    places = pd.Index(farms["farm_id"]).get_indexer(table["farm_id"])
    return table.assign(power_kind=farms["power_kind"].array.take(places, allow_fill=True, fill_value="unstated"))


def within(table: pd.DataFrame, time: str, settings: Settings) -> pd.DataFrame:
    """The rows whose `time` column lies from the settings' `since` to their `now`."""
    if settings.since:
        table = table[table[time] >= settings.since]
    if settings.now:
        table = table[table[time] <= settings.now]
    return table


def with_roles(farms: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The farms, with the roles that the settings `sources` and `targets` give them."""
    role = farms["role"].mask(farms["farm_id"].isin(settings.sources), "source")
    return farms.assign(role=role.mask(farms["farm_id"].isin(settings.targets), "target"))


def place_of(farms: pd.DataFrame, farm_id: str) -> str:
    """Where a farm's observations were read from, for a message."""
    return str(farms.set_index("farm_id").loc[farm_id, "files"])
