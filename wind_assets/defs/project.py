"""What assets are given: the settings, the fleet folder and the lake."""

import logging
import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind_assets.data.fleet import Fleet
from wind_assets.errors import InputError
from wind_assets.lake.store import Lake
from wind_assets.lazy import lazy
from wind_assets.settings import Settings, load_settings

if TYPE_CHECKING:
    from wind_assets.wakes.export import Export

log = logging.getLogger(__name__)

DEFAULT_LAKE = "data_lake"


@dataclass
class Project:
    """A fleet folder, a lake and the settings that join them. With no fleet folder, the fleet is simulated."""

    lake: Lake
    data: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    """The farms whose files could not be used in this run, and why."""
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
        folder = self.lake.root / "_simulated_fleet"
        with self.lake.lock("simulate"):
            if not (folder / "farms.csv").exists():
                shutil.rmtree(folder, ignore_errors=True)
                write_simulated_fleet(folder, Simulation())
        return folder

    @lazy
    def fleet(self) -> Fleet:
        """The fleet folder, read once for a whole run. In service, a broken file's rows are those last read from it."""
        from wind_assets.data.folder import read_fleet

        if not self.in_service:
            return read_fleet(self.folder, self.settings)
        fleet = read_fleet(self.folder, self.settings, self.note_fault)
        if len(self.faults) == len(fleet.farms) and fleet.observations.empty:
            raise InputError("\n".join(self.faults.values()))
        if not self.faults:
            return fleet
        return fleet.mended(Fleet(*map(self.lake.read_or_empty, Fleet.TABLES)), self.faults)

    def fleet_with(self, stored: frozenset[str]) -> Fleet:
        """The fleet with some of its tables from the lake, read once for a whole run."""
        if stored and stored not in self._fleets:
            tables = (self.lake.read_or_empty(n) if n in stored else getattr(self.fleet, n) for n in Fleet.TABLES)
            self._fleets[stored] = Fleet(*tables)
        return self._fleets[stored] if stored else self.fleet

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
        if pd.isna(moment := pd.Timestamp(self.settings.now or self.fleet.newest_observation)):
            raise InputError(f"{self.folder}: has no observation to take the time from. Give it with --at.")
        return moment

    @lazy
    def needs_refresh(self) -> bool:
        """Whether a nightly run learns the source side again. Settled once, before any of it is replaced."""
        from wind_assets.models.refresh import reason_to_refresh

        if reason := reason_to_refresh(self.lake.read_or_empty("source_models"), self.fleet, self.settings):
            log.info("Refreshing the source side: %s", reason)
        return reason is not None

    def check(self, *, backtest: bool) -> None:
        """Refuse a fleet that cannot be trained on. In service, one short source is that farm's fault alone."""
        from wind_assets.evaluation.protocol import check_teachers, plan_cold_start, short_sources

        for farm_id, error in short_sources(self.fleet, self.settings).items():
            if not self.in_service:
                raise error
            self.note_fault(farm_id, error)
        check_teachers(self.fleet, self.settings)
        if backtest:
            plan_cold_start(self.fleet, self.settings)

    def note_fault(self, farm_id: str, error: InputError) -> None:
        self.faults.setdefault(farm_id, str(error))

    def raise_faults(self) -> None:
        """Called when a run has done everything else."""
        if self.faults:
            heading = f"Finished, but without new data from {', '.join(sorted(self.faults))}."
            raise InputError("\n".join([heading, *(self.faults[farm_id] for farm_id in sorted(self.faults))]))
