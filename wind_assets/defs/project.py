"""What assets are given: the settings, the fleet folder and the lake."""

import logging
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pandas as pd

from wind_assets.core.runtime import lazy
from wind_assets.errors import Findings, InputError
from wind_assets.fleet.fleet import Fleet, within
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.lake.store import Lake
from wind_assets.operation.healing import set_aside_damaged
from wind_assets.operation.intake import Intake, lost_references, take_in
from wind_assets.operation.last_good import LastGood
from wind_assets.operation.runs import FARMS_ARE_LISTED, SETTINGS_ARE_READ, RunRecord
from wind_assets.reading.folder import (
    list_farms,
    read_inputs,
    read_references,
    refuse_absent_farms,
    refuse_unknown_providers,
)
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.layout import Layout
from wind_assets.settings import SETTINGS_FILE, Settings, load_settings, settings_over, written_settings

if TYPE_CHECKING:
    from wind_assets.products.issued import Issued
    from wind_assets.wakes.export import Export

log = logging.getLogger(__name__)

Value = TypeVar("Value")
DEFAULT_LAKE = "data_lake"
REQUIRED_TABLES = ("farms", "observations", "weather_forecasts")
FLEET_TABLES = (*REQUIRED_TABLES, "availability_plans")
"""What models learn from. A lake of format 1 has no plans."""


@dataclass(frozen=True)
class Project:
    """A fleet folder, a lake and the settings that join them. With no fleet folder, the fleet is simulated.

    It remembers what it has read, so that a run reads nothing twice. What a run finds goes into its `RunRecord`.
    """

    lake: Lake
    data: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    _kept: dict[str, tuple[object, Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def locate(
        cls, data: str | None = None, lake: str | None = None, overrides: dict[str, Any] | None = None
    ) -> "Project":
        data = data or os.environ.get("WIND_DATA")
        lake_path = Path(lake or os.environ.get("WIND_LAKE") or DEFAULT_LAKE)
        return cls(Lake(lake_path), Path(data).expanduser() if data else None, overrides or {})

    @property
    def settings(self) -> Settings:
        return self._settings[0]

    @property
    def settings_findings(self) -> dict[str, Findings]:
        return self._settings[1]

    @lazy
    def _settings(self) -> tuple[Settings, dict[str, Findings]]:
        """In service, the last good `wind.toml` stands in for one that is broken or whose folder has gone."""
        if not (self.data and self.in_service) or self.data.is_file():
            return load_settings(self.data, self.overrides), {}
        stand_in = LastGood(self.lake).settings(self.overrides)
        if self.folder_has_gone:
            return stand_in or load_settings(None, self.overrides), {}
        try:
            settings = load_settings(self.data, self.overrides)
            # Under a mistyped name, a provider would lose its delay and the night would learn with look-ahead.
            if stand_in and settings.nwp_delay_h.keys() - stand_in.nwp_delay_h.keys():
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
        return self.data is not None and not self.data.is_file() and not any(self.data.glob("[!.]*"))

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
                write_simulated_fleet(folder, Simulation(is_being_built=True))
        return folder

    @property
    def has_folder(self) -> bool:
        """Whether `folder` is there without a fleet being simulated for it."""
        return self.data is not None or (self._simulated_folder / "farms.csv").exists()

    @property
    def _simulated_folder(self) -> Path:
        return self.lake.root / "_simulated_fleet"

    def intake(self, *, only_recent: bool = False) -> Intake:
        """The fleet folder as it is now. In service, a broken file's rows are those last read from it.

        With `only_recent`, rows that are too old for a forecast may be left unread.
        """
        whole = self._kept.get("folder")
        if whole:
            return cast("Intake", whole[1])

        def read() -> Intake:
            if self.in_service:
                set_aside_damaged(self.lake)
                return take_in(self.lake, self.folder, self.settings, only_recent=only_recent)
            return Intake(read_inputs(Layout(self.folder), self.settings, cached=True, only_recent=only_recent), {})

        return self._remembered("recent" if only_recent else "folder", None, read)

    @property
    def recent_fleet(self) -> Fleet:
        return self.intake(only_recent=True).fleet

    @lazy
    def references(self) -> tuple[pd.DataFrame, dict[str, str], list[Interpretation]]:
        """The reference forecasts, their faults and how they were read. In service they stop nothing."""
        if self.in_service and (self.folder_has_gone or not self.folder.is_dir()):
            return self.lake.read_or_empty("reference_forecasts"), {}, []
        faults: dict[str, InputError] = {}
        on_fault = faults.__setitem__ if self.in_service else None
        farms = self.recent_fleet.farms
        table, interpretations = read_references(Layout(self.folder), farms, self.settings, on_fault, cached=True)
        stored = within(self.lake.read_or_empty("reference_forecasts"), "issue_time", self.settings)
        stored = stored[stored["farm_id"].isin(farms["farm_id"])]
        is_guarded = self.in_service and not self.settings.operation.accept_shorter_history
        found = lost_references(table, stored, self.folder) if is_guarded else {}
        found |= {farm_id: str(error) for farm_id, error in faults.items()}
        if found:
            table = pd.concat([table, stored[stored["farm_id"].isin(found)]])
            table = table.drop_duplicates(["farm_id", "issue_time", "valid_time"], ignore_index=True)
        return table, found, interpretations

    def stored_fleet(self) -> PreparedFleet:
        """The fleet of the lake's tables, prepared for training once for as long as those stay the same."""

        def prepare() -> PreparedFleet:
            self._kept.pop("folder", None)  # or the largest tables would be held twice
            farms, observations, weather, plans = map(self.lake.read_or_empty, FLEET_TABLES)
            return Fleet(farms, observations, weather, availability_plans=plans, now=self.settings.now).for_training()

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
            if "forecasts" not in run.written:
                return Issued.latest_in(self.lake, self.lake.read("farms"), self.settings)
            fleet = self.recent_fleet
            unlisted = LastGood(self.lake).portfolios(run.findings.get(FARMS_ARE_LISTED, {}))
            return Issued(self.lake, fleet.farms, self.settings, fleet.issue_time().floor("h"), unlisted)

        return self._remembered("issued", run.run_id, find)

    @lazy
    def export(self) -> "Export":
        """The turbines' files, read once for a whole run."""
        from wind_assets.wakes.export import Export

        return Export.read(self.settings, self.data)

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
        settings = load_settings(self.data, self.overrides)
        refuse_absent_farms(self.folder, list_farms(Layout(self.folder), settings), settings)
