"""What assets are given: the settings, the fleet folder and the lake.

The readers are imported on first use, so that the commands which read only the lake start sooner.
"""

import logging
import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pandas as pd

from wind_assets.core.files import is_url
from wind_assets.core.runtime import lazy
from wind_assets.errors import FetchError, Findings, InputError, without_credentials
from wind_assets.fleet.fleet import Fleet, within
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.lake.store import Lake
from wind_assets.operation.healing import set_aside_damaged
from wind_assets.operation.last_good import LastGood
from wind_assets.operation.remote import copy_folder_of, fetch_folder
from wind_assets.operation.runs import FARMS_ARE_LISTED, SETTINGS_ARE_READ, RunRecord
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.layout import Layout, own_and_shared
from wind_assets.settings import SETTINGS_FILE, Settings, load_settings, settings_over, written_settings

if TYPE_CHECKING:
    from wind_assets.operation.intake import Intake
    from wind_assets.products.energy.assessment import Assessment
    from wind_assets.products.issued import Issued
    from wind_assets.wakes.export import Export

log = logging.getLogger(__name__)

Value = TypeVar("Value")
DEFAULT_LAKE = "data_lake"
REQUIRED_TABLES = ("farms", "observations", "weather_forecasts")
FLEET_TABLES = (*REQUIRED_TABLES, "availability_plans", "fine_observations", "vendor_forecasts")
"""What models learn from. A lake of format 1 has no plans, and one of format 2 no fine readings or vendors."""


@dataclass(frozen=True)
class Project:
    """A fleet folder, a lake and the settings that join them. With no fleet folder, the fleet is simulated.

    It remembers what it has read, so that a run reads nothing twice. What a run finds goes into its `RunRecord`.
    """

    lake: Lake
    data: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    name: str | None = None
    """The fleet's, where `fleet_definitions` has given it one."""
    is_fed: bool = False
    """Whether its data comes from the user's own assets, and `data` holds at most its settings."""
    remote: str | None = field(default=None, repr=False)
    """The URL that `data` is a copy of."""
    _frames: dict[str, object] = field(default_factory=dict, init=False, repr=False)
    _kept: dict[str, tuple[object, Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def locate(
        cls, data: str | None = None, lake: str | None = None, overrides: dict[str, Any] | None = None
    ) -> "Project":
        """The folders that are not given are those of the environment."""
        return cls.at(data or os.environ.get("WIND_DATA"), lake or os.environ.get("WIND_LAKE"), overrides)

    @classmethod
    def at(cls, data: str | None, lake: str | None, overrides: dict[str, Any] | None = None) -> "Project":
        if is_url(lake):
            raise InputError(
                f"{without_credentials(str(lake))}: a lake needs a file system. `publish_to` copies it to a URL."
            )
        opened = Lake(lake or DEFAULT_LAKE)
        if data and is_url(data):
            return cls(opened, copy_folder_of(data, opened), overrides or {}, remote=data)
        return cls(opened, Path(data).expanduser() if data else None, overrides or {})

    @lazy
    def fetched(self) -> Findings:
        """Brings the copy of a remote folder up to date, once. In service, the last copy stands in and this says so."""
        if not (self.remote and self.data):
            return {}
        try:
            fetch_folder(self.remote, self.lake)
        except FetchError as error:
            if not (self.in_service and self.data.is_dir()):
                raise InputError(str(error)) from error
            return {without_credentials(self.remote): f"{error} Its files as they were last fetched stand in."}
        return {}

    @property
    def settings(self) -> Settings:
        return self._settings[0]

    @property
    def settings_findings(self) -> dict[str, Findings]:
        return self._settings[1]

    @lazy
    def _settings(self) -> tuple[Settings, dict[str, Findings]]:
        """In service, the last good `wind.toml` stands in for one that is broken or whose folder has gone."""
        if not (self.data and self.in_service) or self.data.is_file() or self.is_fed:
            return load_settings(self.data, self.overrides), {}
        stand_in = LastGood(self.lake).settings(self.overrides)
        if self.folder_has_gone:
            return stand_in or load_settings(None, self.overrides), {}
        try:
            settings = load_settings(self.data, self.overrides)
            # Under a mistyped name, a provider would lose its delay and the night would learn with look-ahead.
            if stand_in and settings.nwp_delay_h.keys() - stand_in.nwp_delay_h.keys():
                from wind_assets.reading.folder import refuse_unknown_providers

                refuse_unknown_providers(Layout(self.data), settings)
        except InputError as error:
            if stand_in is None:
                raise
            return stand_in, {SETTINGS_ARE_READ: {SETTINGS_FILE: f"{error} The last good settings stand in."}}
        return settings, {SETTINGS_ARE_READ: {}}

    @property
    def has_broken_settings(self) -> bool:
        return bool(self.settings_findings.get(SETTINGS_ARE_READ))

    @property
    def folder_has_gone(self) -> bool:
        """A share that is not mounted leaves an empty one."""
        return self.data is not None and not (self.is_fed or self.data.is_file() or any(self.data.glob("[!.]*")))

    def keep_good_settings(self) -> None:
        if not (self.data and self.data.is_dir()) or self.folder_has_gone:
            return
        with suppress(InputError):
            if not self.has_broken_settings:
                written = written_settings(self.data)
                settings_over(written, SETTINGS_FILE)
                LastGood(self.lake).keep_settings(written)

    @lazy
    def folder(self) -> Path:
        if self.data:
            return self.data
        from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

        if (self.lake.read_or_empty("farms")["power_kind"] != "simulated").any():
            raise InputError(f"{self.lake.root}: holds a real fleet. Give its folder with --data or WIND_DATA.")
        folder = self._simulated_folder
        with self.lake.lock("simulate"):
            if not (folder / "farms.csv").exists():
                shutil.rmtree(folder, ignore_errors=True)
                write_simulated_fleet(folder, Simulation(is_being_built=True, n_ten_minute_farms=2))
        return folder

    @property
    def has_folder(self) -> bool:
        """Whether `folder` is there without a fleet being simulated for it."""
        return not self.is_fed and (self.data is not None or (self._simulated_folder / "farms.csv").exists())

    @property
    def given_folder(self) -> Path | None:
        """For the parts that no asset of the user's stands for, and that a simulated fleet lacks."""
        return self.data if self.data and self.data.is_dir() else None

    @property
    def is_simulated(self) -> bool:
        return self.data is None and not self.is_fed

    def feed(self, assets: Mapping[str, Any]) -> None:
        """Take the values of the user's assets. A run keeps those that it was given first."""
        for name in assets.keys() - self._frames.keys():
            self._frames[name] = _as_frame(assets[name])

    def layout(self) -> Layout:
        if self.is_fed:
            from wind_assets.reading.frames import layout_of_frames

            return self._remembered("frames", set(self._frames), lambda: layout_of_frames(self._frames, self.settings))
        return Layout(self.folder)

    @property
    def _simulated_folder(self) -> Path:
        return self.lake.root / "_simulated_fleet"

    def intake(self, *, only_recent: bool = False) -> "Intake":
        """The fleet as its folder or the user's assets have it now.

        In service, a broken file's rows are those last read from it.
        With `only_recent`, rows that are too old for a forecast may be left unread.
        """
        from wind_assets.operation.intake import Intake, take_in
        from wind_assets.reading.folder import read_inputs

        whole = self._kept.get("folder")
        if whole:
            return cast("Intake", whole[1])

        def read() -> Intake:
            if self.in_service:
                set_aside_damaged(self.lake)
                origin = "inputs" if self.is_fed else str(self.folder.resolve())
                return take_in(self.lake, origin, self.layout, self.settings, only_recent=only_recent)
            return Intake(read_inputs(self.layout(), self.settings, cached=True, only_recent=only_recent), {})

        return self._remembered("recent" if only_recent and not self.is_fed else "folder", None, read)

    @property
    def can_be_listed(self) -> bool:
        """If not, `intake` says why."""
        try:
            self.layout()
        except InputError:
            return False
        return not self.folder_has_gone

    @property
    def recent_fleet(self) -> Fleet:
        return self.intake(only_recent=True).fleet

    @lazy
    def references(self) -> tuple[pd.DataFrame, dict[str, str], list[Interpretation]]:
        """The reference forecasts, their faults and how they were read. In service they stop nothing."""
        from wind_assets.operation.intake import lost_references
        from wind_assets.reading.folder import read_references

        if self.in_service and not self.can_be_listed:
            return self.lake.read_or_empty("reference_forecasts"), {}, []
        faults: dict[str, InputError] = {}
        on_fault = faults.__setitem__ if self.in_service else None
        farms = self.recent_fleet.farms
        layout = self.layout()
        table, interpretations = read_references(layout, farms, self.settings, on_fault, cached=True)
        stored = within(self.lake.read_or_empty("reference_forecasts"), "issue_time", self.settings)
        stored = stored[stored["farm_id"].isin(farms["farm_id"])]
        is_guarded = self.in_service and not self.settings.operation.accept_shorter_history
        found = lost_references(table, stored, layout.folder) if is_guarded else {}
        found |= {farm_id: str(error) for farm_id, error in faults.items()}
        if found:
            table = pd.concat([table, stored[stored["farm_id"].isin(found)]])
            table = table.drop_duplicates(["farm_id", "issue_time", "valid_time"], ignore_index=True)
        return table, found, interpretations

    def prices_of(self, farms: pd.DataFrame) -> tuple[pd.DataFrame, list[Interpretation]]:
        """The prices that were known by `now`, and how they were read."""
        from wind_assets.products.outlook import local_zone
        from wind_assets.products.paths import portfolios_of
        from wind_assets.reading.prices import read_prices

        def read() -> tuple[pd.DataFrame, list[Interpretation]]:
            settings = self.settings
            if not (self.given_folder and own_and_shared(self.given_folder, "prices")):
                return pd.DataFrame(), []
            zone = local_zone(settings.market.timezone, farms)
            table, read_as = read_prices(self.given_folder, portfolios_of(farms), settings.files, zone)
            if settings.now and len(table):
                table = table[table["known_time"].fillna(table["end"]) <= settings.now]
            return table, read_as

        return self._remembered("prices", None, read)

    def stored_fleet(self) -> PreparedFleet:
        """The fleet of the lake's tables, prepared for training once for as long as those stay the same."""

        def prepare() -> PreparedFleet:
            self._kept.pop("folder", None)  # or the largest tables would be held twice
            farms, observations, weather, *rest = map(self.lake.read_or_empty, FLEET_TABLES)
            return Fleet(farms, observations, weather, None, *rest, now=self.settings.now).for_training()

        return self._remembered("stored", list(map(self.lake.stamp, FLEET_TABLES)), prepare)

    def with_references(self, fleet: PreparedFleet) -> PreparedFleet:
        return fleet.with_references(self.lake.read_or_empty("reference_forecasts"))

    def _remembered(self, name: str, stamp: object, make: Callable[[], Value]) -> Value:
        if name not in self._kept or self._kept[name][0] != stamp:
            self._kept.pop(name, None)
            self._kept[name] = stamp, make()
        return cast("Value", self._kept[name][1])

    def issued(self, run: RunRecord) -> "Issued":
        """The forecasts that a run has issued, with the farms as they are listed now, or else the lake's latest."""
        from wind_assets.products.issued import Issued

        def find() -> Issued:
            farms = run.kept_table("farms")
            if farms is None:
                return Issued.latest_in(self.lake, self.lake.read("farms"), self.settings)
            unlisted = LastGood(self.lake).portfolios(run.findings.get(FARMS_ARE_LISTED, {}))
            return Issued(self.lake, farms, self.settings, pd.Timestamp(str(run.answer_to("issue_time"))), unlisted)

        return self._remembered("issued", run.run_id, find)

    @lazy
    def export(self) -> "Export":
        """The turbines' files, read once for a whole run."""
        from wind_assets.wakes.export import Export

        return Export.read(self.settings, self.data)

    @lazy
    def fleet_for_yield(self) -> Fleet:
        """Read from the folder by itself, as an assessment needs neither weather forecasts nor a trained lake."""
        from wind_assets.reading.folder import read_for_yield

        return read_for_yield(self.layout(), self.settings, cached=True)

    @lazy
    def long_term(self) -> tuple[pd.DataFrame, list[Interpretation]]:
        from wind_assets.reading.long_term import long_term_files, read_long_term

        farms = self.fleet_for_yield.farms
        return read_long_term(long_term_files(self.folder, farms), farms, self.settings)

    def stored_assessment(self) -> "Assessment":
        """By the lake's long-term wind."""
        from wind_assets.products.energy.assessment import assess

        stamp = self.lake.stamp("long_term_wind")
        return self._remembered("yield", stamp, lambda: assess(self.fleet_for_yield, self.lake.read("long_term_wind")))

    @lazy
    def in_service(self) -> bool:
        return self.lake.has("champions")

    def check_sources(self) -> Findings:
        """Refuse a fleet that cannot be trained on. In service, one short source is a finding about that farm alone."""
        from wind_assets.service.pool import check_pool, short_sources

        intake = self.intake()
        fleet = intake.fleet
        short = short_sources(fleet, self.settings)
        if short and not self.in_service:
            raise next(iter(short.values()))
        check_pool(fleet, self.settings)
        return {name: str(error) for name, error in short.items() if name not in intake.faults}

    def refuse_stand_ins(self) -> None:
        """For a run that somebody has started by hand, and who would not want it made from old settings."""
        from wind_assets.reading.folder import list_farms, refuse_absent_farms

        settings = load_settings(self.data, self.overrides)
        refuse_absent_farms(self.folder, list_farms(Layout(self.folder), settings), settings)


def _as_frame(value: Any) -> object:
    """An IO manager may give a partitioned asset as a dict, and a table as Arrow's or Polars'."""
    if isinstance(value, Mapping):
        frames: list[Any] = [_as_frame(part) for part in value.values()]
        return pd.concat(frames) if frames and all(isinstance(one, pd.DataFrame) for one in frames) else value
    return value.to_pandas() if hasattr(value, "to_pandas") else value
