"""Reading one farm's files of a fleet folder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.errors import InputError
from wind_assets.fleet.fleet import RECENT_READINGS, RECENT_VENDORS, RECENT_WEATHER, measured_times, within
from wind_assets.fleet.plan import Plan
from wind_assets.fleet.quarantine import STRAY_GAP, early_strays, possible_until
from wind_assets.reading.cache.owners import Shared
from wind_assets.reading.cache.reader import FeedReader, Window
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.layout import HISTORY_PREFIX, Layout
from wind_assets.reading.places import Place
from wind_assets.reading.plans import read_plan
from wind_assets.reading.power_curve import interpret_power_curve
from wind_assets.reading.samples import FarmFacts, Samples
from wind_assets.reading.series import observed_tables, reference_table, runs_table
from wind_assets.settings import Settings
from wind_assets.settings.file_rules import FileRule

_ERA5_DELAY_H = 5 * 24
_LAST_FEW_H = 48
_MARGIN = pd.Timedelta(days=2)


def read_all(paths: Sequence[Path], farm: FarmFacts, settings: Settings, *, observations: bool) -> list[Samples]:
    return FeedReader(settings.files).read("", list(paths), farm, observations=observations).files


def provider_runs(files: Sequence[Samples], provider: str, settings: Settings) -> pd.DataFrame:
    """One provider's runs, with the time from which each is known."""
    table = runs_table(files)
    table = table.dropna(subset=table.columns.intersection(["u100", "wind_speed_ms"]), how="all")
    known_time = table["issue_time"] + pd.Timedelta(hours=settings.nwp_delay_h.get(provider, 0))
    return table.assign(provider=provider, known_time=known_time)


def facts_of(farm: dict[Any, Any]) -> FarmFacts:
    """From a row of `list_farms`."""
    known = {name: value for name, value in farm.items() if pd.notna(value)}
    place = Place(known["latitude"], known["longitude"]) if {"latitude", "longitude"} <= set(known) else None
    names = ("capacity_mw", "timezone", "surface", "farm_id", "hub_height_m")
    return FarmFacts(place=place, **{name: known.get(name) for name in names})


@dataclass
class FarmFiles:
    """One farm's files and the tables read from them. Each step stands alone, so a broken file stops no other."""

    TABLES = ("farms", "observations", "weather_forecasts", "availability_plans", "vendor_forecasts")

    layout: Layout
    settings: Settings
    row: dict[Any, Any]
    shared: Sequence[Shared]
    reader: FeedReader
    only_recent: bool = False
    """Whether to leave out, where that is quicker, what is too old for a forecast to use."""
    listed: Sequence[str] = ()
    """All the fleet's farms."""
    for_yield: bool = False
    """Whether a farm's design or its measured wind will do."""
    n_values: dict[str, int] = field(default_factory=dict)
    """By feed."""
    observations: list[pd.DataFrame] = field(default_factory=list)
    fine_observations: list[pd.DataFrame] = field(default_factory=list)
    runs: list[pd.DataFrame] = field(default_factory=list)
    bought: list[pd.DataFrame] = field(default_factory=list)
    plans: list[pd.DataFrame] = field(default_factory=list)
    set_aside: dict[str, str] = field(default_factory=dict)
    interpretations: dict[str, list[Interpretation]] = field(default_factory=lambda: defaultdict(list))
    """By table."""

    def check_layout(self) -> None:
        self.layout.refuse_misplaced_runs(self.row["farm_id"])

    def read_runs(self) -> None:
        """A provider's or a vendor's broken file is an error once the others have been read."""
        errors = []
        for feeds, read, tables in (
            (self.layout.providers, self._runs_of, self.runs),
            (self.layout.vendors, self._bought_from, self.bought),
        ):
            for name, paths in feeds(self.row["farm_id"]).items():
                try:
                    tables.append(read(name, paths))
                except InputError as error:
                    errors.append(error)
        if errors:
            raise errors[0] if len(errors) == 1 else InputError(" ".join(map(str, errors)))

    def _runs_of(self, provider: str, paths: list[Path]) -> pd.DataFrame:
        files = self._read(f"weather from {provider}", paths, self._latest(RECENT_WEATHER), observations=False)
        table = provider_runs(self._noted(files, "weather_forecasts"), provider, self.settings)
        return self._within(self._issued_so_far(table, paths), "known_time")

    def _bought_from(self, vendor: str, paths: list[Path]) -> pd.DataFrame:
        files = self._read(f"power from {vendor}", paths, self._latest(RECENT_VENDORS), observations=False)
        table = reference_table(self._noted(files, "vendor_forecasts"), facts_of(self.row).capacity_mw)
        return self._within(self._issued_so_far(table, paths), "issue_time").assign(vendor=vendor)

    def _latest(self, length: pd.Timedelta) -> Window | None:
        # With no clock given, "now" is no earlier than this farm's readings, of which the last few may be strays.
        until = self.settings.now or next((measured_times(one)[-_LAST_FEW_H:].min() for one in self.observations), None)
        return Window(length + _MARGIN, until) if self.only_recent and until and pd.notna(until) else None

    def _issued_so_far(self, table: pd.DataFrame, paths: list[Path]) -> pd.DataFrame:
        until = possible_until(self.settings)
        self._note_future(
            paths[0] if len(paths) == 1 else paths[0].parent, pd.DatetimeIndex(table["issue_time"]), until
        )
        return table[table["issue_time"] <= until]

    def read_plans(self) -> None:
        tables = []
        for path in self.layout.plans(self.row["farm_id"]):
            rule = FileRule.for_file(self.settings.files, path.absolute(), observations=False)
            table, interpretation = read_plan(path, rule, facts_of(self.row), self.listed)
            tables.append(table)
            self.interpretations["availability_plans"].append(interpretation)
        if not tables:
            return
        table = pd.concat(tables).sort_values(["kind", "start", "known_time", "end", "available_mw"])
        table = table.drop_duplicates(["kind", "start", "known_time", "end"])  # the lowest holds
        self.n_values[f"{self.row['farm_id']}: plan"] = len(table)
        if self.settings.now:
            table = table[~(table["known_time"] > self.settings.now)]
        self.plans = [table.assign(farm_id=self.row["farm_id"])]

    def read_power_curve(self) -> None:
        paths = self.layout.power_curves(self.row["farm_id"])
        if len(paths) > 1:
            raise InputError(f"{paths[0]}: {paths[1].name} is a power curve of the same farm. Keep one of them.")
        for path in paths:
            rule = FileRule.for_file(self.settings.files, path.absolute(), observations=False)
            curve, interpretation = interpret_power_curve(path, rule)
            self.interpretations["farms"].append(interpretation)
            self.row |= {
                "half_power_speed_ms": curve.half_power_speed_ms,
                "cut_out_speed_ms": curve.cut_out_speed_ms or np.nan,
            }
            self.n_values[f"{self.row['farm_id']}: power curve"] = 1

    def read_observations(self) -> None:
        layout = self.layout
        farm_id = self.row["farm_id"]
        is_target = self.row["role"] == "target"
        facts = facts_of(self.row)
        paths = layout.observations_or_paper_file(farm_id)
        # A capacity that is taken from the power needs all of it.
        is_windowed = self.only_recent and facts.capacity_mw
        window = Window(RECENT_READINGS + _MARGIN, self.settings.now) if is_windowed else None
        files = self._read("observations", paths, window, observations=True)
        shared = [file for file in self.shared if farm_id in file.farm_ids]
        feed = f"{farm_id}: shared files"
        parts, self.n_values[feed] = self.reader.read_shared(feed, shared, farm_id, facts, window)
        files += parts
        paths = [*paths, *(file.path for file in shared)]
        has_weather = bool(layout.providers(farm_id) or layout.vendors(farm_id))
        may_lack_power = self.for_yield and self.row["role"] != "source"
        if not paths and ((is_target and has_weather) or may_lack_power):
            return
        if not paths:
            raise InputError(layout.without_observations(farm_id))
        capacity_mw = facts.capacity_mw
        plan = Plan.of(self.plans[0], capacity_mw) if self.plans and capacity_mw else None
        table, fine = observed_tables(self._noted(files, "observations"), capacity_mw, plan)
        place = paths[0] if len(paths) == 1 else paths[0].parent
        # A target's folder may get its weather before its power. A single file without power is a mistake.
        if "power_mw" not in table and not (may_lack_power or (is_target and paths[0].parent.name != "observations")):
            raise InputError(f"{place}: the column power_mw is missing.")
        capacity_mw = capacity_mw or table["power_mw"].max()
        if not capacity_mw > 0:  # modelled power reaches the capacity
            raise InputError(f"{place}: has no power above 0, so its capacity is unknown.")
        self.row |= {"files": place.relative_to(layout.folder).as_posix(), "capacity_mw": capacity_mw}
        if any(path.name.startswith(HISTORY_PREFIX) for path in paths):
            self.row["wind_delay_h"] = _ERA5_DELAY_H
        self.observations = [table]
        self.fine_observations = [] if fine is None else [fine]

    def keep_observations(self, until: pd.Timestamp) -> None:
        """Once all farms are read, since it takes the whole fleet to tell what time it is."""
        place = self.layout.folder / self.row["files"]
        for number, table in enumerate(self.observations):
            times = measured_times(table)
            self._note_future(place, times, until)
            strays = early_strays(times[times <= until])
            if len(strays):
                self.set_aside[f"{place}: past"] = (
                    f"{place}: has rows from long before all its others, which are left out: {len(strays):,}, up to "
                    f"{strays[-1]:%Y-%m-%d %H:%M} UTC. Check their year."
                )
            start = times[len(strays)] if len(strays) else times.min() - STRAY_GAP
            self.observations[number] = self._within(table[(table["time"] <= until) & ~(table["time"] < start)], "time")
            self.fine_observations = [
                self._within(fine[(fine["time"] <= until) & ~(fine["time"] <= start - pd.Timedelta(hours=1))], "time")
                for fine in self.fine_observations
            ]

    def _read(self, feed: str, paths: list[Path], window: Window | None, *, observations: bool) -> list[Samples]:
        feed = f"{self.row['farm_id']}: {feed}"
        files, self.n_values[feed] = self.reader.read(
            feed, paths, facts_of(self.row), observations=observations, window=window
        )
        return files

    def _noted(self, files: list[Samples], table: str) -> list[Samples]:
        self.interpretations[table] += [file.interpretation for file in files]
        self.set_aside |= {
            f"{file.path}: last line": f"{file.cut_off} It is left out." for file in files if file.cut_off
        }
        return files

    def _note_future(self, place: Path, times: pd.DatetimeIndex, until: pd.Timestamp) -> None:
        future = times[times > until]
        if len(future):
            self.set_aside[f"{place}: future"] = (
                f"{place}: has rows from the future, which are left out: {len(future):,}, from "
                f"{future.min():%Y-%m-%d %H:%M} UTC on. Check their year and the file's time zone."
            )

    def _within(self, table: pd.DataFrame, time: str) -> pd.DataFrame:
        return within(table, time, self.settings).assign(farm_id=self.row["farm_id"])
