"""What assets are given: the settings, the fleet folder and the lake."""

import logging
import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind_assets.core.lazy import lazy
from wind_assets.data.fleet import Fleet
from wind_assets.errors import InputError
from wind_assets.lake.store import Lake
from wind_assets.settings import Settings, load_settings

if TYPE_CHECKING:
    from wind_assets.wakes.export import Export

log = logging.getLogger(__name__)

DEFAULT_LAKE = "data_lake"
REQUIRED_TABLES = ("farms", "observations", "weather_forecasts")
FLEET_TABLES = (*REQUIRED_TABLES, "availability_plans")
"""What models learn from. A lake of format 1 has no plans."""


@dataclass
class Project:
    """A fleet folder, a lake and the settings that join them. With no fleet folder, the fleet is simulated."""

    lake: Lake
    data: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    """The farms whose files could not be used in this run, and why."""
    written_tables: set[str] = field(default_factory=set)
    _fleets: dict[frozenset[str], Fleet] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def locate(
        cls, data: str | None = None, lake: str | None = None, overrides: dict[str, Any] | None = None
    ) -> "Project":
        data = data or os.environ.get("WIND_DATA")
        lake_path = Path(lake or os.environ.get("WIND_LAKE") or DEFAULT_LAKE)
        return cls(Lake(lake_path), Path(data).expanduser() if data else None, overrides or {})

    @lazy
    def settings(self) -> Settings:
        return load_settings(self.data, self.overrides)

    @lazy
    def folder(self) -> Path:
        if self.data:
            return self.data
        from wind_assets.data.simulate import Simulation, write_simulated_fleet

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

    @lazy
    def fleet(self) -> Fleet:
        """The fleet folder, read once for a whole run. In service, a broken file's rows are those last read from it."""
        from wind_assets.data.folder import read_inputs

        if not self.in_service:
            return read_inputs(self.folder, self.settings)
        fleet = read_inputs(self.folder, self.settings, self.note_fault)
        if len(self.faults) == len(fleet.farms) and fleet.observations.empty:
            raise InputError("\n".join(self.faults.values()))
        if not self.faults:
            return fleet
        return fleet.with_stored_rows(self._read_fleet(), self.faults)

    @lazy
    def references(self) -> tuple[pd.DataFrame, list[str]]:
        """The reference forecasts, and what is wrong with them. They are no input, so in service they stop nothing."""
        from wind_assets.data.folder import read_references

        faults: dict[str, InputError] = {}
        on_fault = faults.__setitem__ if self.in_service else None
        table = read_references(self.folder, self.fleet.farms, self.settings, on_fault)
        if faults:
            stored = self.lake.read_or_empty("reference_forecasts")
            table = pd.concat([table, stored[stored["farm_id"].isin(faults)]], ignore_index=True)
        return table, [str(error) for error in faults.values()]

    def stored_fleet(self) -> Fleet:
        """The fleet as the lake has it. Tables that this run wrote are still in memory, and are not read again."""
        written = frozenset(self.written_tables).intersection(FLEET_TABLES)
        if len(written) == len(FLEET_TABLES):
            return self.fleet
        if written not in self._fleets:
            self._fleets[written] = self._read_fleet()
        return self._fleets[written]

    def _read_fleet(self) -> Fleet:
        return Fleet(**{name: self.lake.read_or_empty(name) for name in FLEET_TABLES})

    @lazy
    def export(self) -> "Export":
        """The turbines' files, read once for a whole run."""
        from wind_assets.wakes.export import Export

        return Export.read(self.settings, self.data)

    @lazy
    def in_service(self) -> bool:
        return self.lake.has("champions")

    @property
    def now(self) -> pd.Timestamp:
        moment = pd.Timestamp(self.settings.now or self.fleet.latest_time)
        if pd.isna(moment):
            raise InputError(
                f"{self.folder}: has no observation and no weather run to take the time from. "
                "`wind-assets download forecast` fetches one."
            )
        return moment

    @lazy
    def needs_refresh(self) -> bool:
        """Whether the source side is due to be learned again. Settled once, before any of it is replaced."""
        from wind_assets.serving.refresh import reason_to_refresh

        reason = reason_to_refresh(self.lake.read_or_empty("source_models"), self.fleet, self.settings)
        if reason:
            log.info("Refreshing the source side: %s", reason)
        return reason is not None

    def check(self) -> None:
        """Refuse a fleet that cannot be trained on. In service, one short source is that farm's fault alone."""
        from wind_assets.evaluation.protocol import check_pool, short_sources

        for farm_id, error in short_sources(self.fleet, self.settings).items():
            if not self.in_service:
                raise error
            self.note_fault(farm_id, error)
        check_pool(self.fleet, self.settings)

    def note_fault(self, farm_id: str, error: InputError) -> None:
        self.faults.setdefault(farm_id, str(error))

    def raise_faults(self) -> None:
        """Called when a run has done everything else."""
        self.fleet  # noqa: B018 - reading is what finds them
        if self.faults:
            heading = f"Finished, but without new data from {', '.join(sorted(self.faults))}."
            raise InputError("\n".join([heading, *(self.faults[farm_id] for farm_id in sorted(self.faults))]))
