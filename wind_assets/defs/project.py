"""What assets are given: the settings, the fleet folder and the lake."""

import logging
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind_assets.core.parallel import OnError
from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError, PartialRunError, cause_of
from wind_assets.fleet.fleet import Fleet, SlimFleet, with_references
from wind_assets.fleet.history import History
from wind_assets.lake.store import Lake
from wind_assets.operation.last_good import LastGood
from wind_assets.reading.folder import refuse_unknown_providers
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.layout import Layout
from wind_assets.settings import SETTINGS_FILE, Settings, load_settings, settings_over, written_settings

if TYPE_CHECKING:
    from wind_assets.products.issued import Issued
    from wind_assets.wakes.export import Export

log = logging.getLogger(__name__)

DEFAULT_LAKE = "data_lake"
REQUIRED_TABLES = ("farms", "observations", "weather_forecasts")
FLEET_TABLES = (*REQUIRED_TABLES, "availability_plans")
"""What models learn from. A lake of format 1 has no plans."""

_SETTINGS_ARE_READ = "settings_are_read"
_FILES_ARE_READ = "files_are_read"
_SOURCES_HAVE_HISTORY = "sources_have_history"
_FARMS_ARE_TRAINED = "farms_are_trained"
FARMS_ARE_FORECAST = "farms_are_forecast"
_FAILING = (_SETTINGS_ARE_READ, _FILES_ARE_READ, _SOURCES_HAVE_HISTORY, _FARMS_ARE_TRAINED, FARMS_ARE_FORECAST)
"""The checks that fail a run, once it has done everything else."""


@dataclass
class Project:
    """A fleet folder, a lake and the settings that join them. With no fleet folder, the fleet is simulated."""

    lake: Lake
    data: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    findings: dict[str, dict[str, str]] = field(default_factory=dict)
    """What each check of this run has found, if only that all is well. They become the lake's alerts."""
    written_tables: dict[str, int] = field(default_factory=dict)
    """With the number of rows that this run wrote."""
    only_forecasts: bool = False
    """Whether this run does nothing else, and so may leave old rows unread."""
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
        """In service, the last good `wind.toml` stands in for one that is broken or whose folder has gone."""
        if not (self.data and self.in_service) or self.data.is_file():
            return load_settings(self.data, self.overrides)
        stand_in = LastGood(self.lake).settings(self.overrides)
        if self.folder_has_gone:
            return stand_in or load_settings(None, self.overrides)
        try:
            settings = load_settings(self.data, self.overrides)
            # Under a mistyped name, a provider would lose its delay and the night would learn with look-ahead.
            if stand_in and settings.nwp_delay_h.keys() - stand_in.nwp_delay_h.keys():
                refuse_unknown_providers(Layout(self.data), settings)
        except InputError as error:
            if stand_in is None:
                raise
            self.findings[_SETTINGS_ARE_READ] = {SETTINGS_FILE: f"{error} The last good settings stand in."}
            return stand_in
        self.findings[_SETTINGS_ARE_READ] = {}
        return settings

    @property
    def has_broken_settings(self) -> bool:
        return bool(self.findings.get(_SETTINGS_ARE_READ))

    @property
    def folder_has_gone(self) -> bool:
        """A share that is not mounted leaves an empty one."""
        return self.data is not None and not self.data.is_file() and not any(self.data.glob("[!.]*"))

    def keep_good_settings(self) -> None:
        if not (self.data and self.data.is_dir()) or self.folder_has_gone:
            return
        with suppress(InputError):
            self.settings  # noqa: B018 - reading is what finds them broken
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

    @lazy
    def fleet(self) -> Fleet:
        """The fleet folder, read once for a whole run. In service, a broken file's rows are those last read from it."""
        from wind_assets.operation.intake import take_in
        from wind_assets.reading.folder import read_inputs

        if not self.in_service:
            return read_inputs(self.folder, self.settings, cached=True)
        intake = take_in(self.lake, self.folder, self.settings, only_recent=self.only_forecasts)
        self.findings[_FILES_ARE_READ] = intake.faults
        return intake.fleet

    @lazy
    def references(self) -> tuple[pd.DataFrame, dict[str, str], list[Interpretation]]:
        """The reference forecasts, their faults and how they were read. In service they stop nothing."""
        from wind_assets.reading.folder import read_references

        if self.in_service and (self.folder_has_gone or not self.folder.is_dir()):
            return self.lake.read_or_empty("reference_forecasts"), {}, []
        faults: dict[str, InputError] = {}
        on_fault = faults.__setitem__ if self.in_service else None
        table, interpretations = read_references(self.folder, self.fleet.farms, self.settings, on_fault, cached=True)
        if faults:
            stored = self.lake.read_or_empty("reference_forecasts")
            table = pd.concat([table, stored[stored["farm_id"].isin(faults)]], ignore_index=True)
        return table, {farm_id: str(error) for farm_id, error in faults.items()}, interpretations

    def stored_fleet(self) -> Fleet:
        """The fleet as the lake has it. Tables that this run wrote are still in memory, and are not read again."""
        written = frozenset(self.written_tables).intersection(FLEET_TABLES)
        if len(written) == len(FLEET_TABLES):
            self.fleet = self.fleet.slimmed()
            return self.fleet
        if written not in self._fleets:
            self._fleets[written] = self._read_fleet().slimmed()
        return self._fleets[written]

    @property
    def weather_forecasts(self) -> pd.DataFrame | None:
        """Every row, also once `fleet` has left the older ones to the lake."""
        if isinstance(self.fleet, SlimFleet) and self.fleet.weather_forecasts is not None:
            return self.lake.read("weather_forecasts")
        return self.fleet.weather_forecasts

    def with_advice(self, histories: dict[str, History]) -> dict[str, History]:
        """With the lake's reference forecasts, where the settings let models use them."""
        if not self.settings.models.use_reference:
            return histories
        return with_references(histories, self.lake.read_or_empty("reference_forecasts"))

    def _read_fleet(self) -> Fleet:
        farms, observations, weather, plans = map(self.lake.read_or_empty, FLEET_TABLES)
        return Fleet(farms, observations, weather, availability_plans=plans, now=self.settings.now)

    @lazy
    def issued(self) -> "Issued":
        """The forecasts that this run has issued, with the farms as they are listed now, or else the lake's latest."""
        from wind_assets.products.issued import Issued

        if "forecasts" in self.written_tables:
            return Issued(self.lake, self.fleet.farms, self.settings, self.now.floor("h"))
        return Issued(self.lake, self.lake.read("farms"), self.settings)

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
        from wind_assets.service.refresh import reason_to_refresh

        reason = reason_to_refresh(
            self.lake.read_or_empty("source_models"), self.fleet, self.settings, self.lake.weights
        )
        if reason:
            log.info("Refreshing the source side: %s", reason)
        return reason is not None

    def check(self) -> None:
        """Refuse a fleet that cannot be trained on. In service, one short source is that farm's fault alone."""
        from wind_assets.evaluation.protocol import check_pool, short_sources

        short = short_sources(self.fleet, self.settings)
        if short and not self.in_service:
            raise next(iter(short.values()))
        unread = self.findings.get(_FILES_ARE_READ, {})
        self.findings[_SOURCES_HAVE_HISTORY] = {name: str(error) for name, error in short.items() if name not in unread}
        check_pool(self.fleet, self.settings)

    def refuse_stand_ins(self) -> None:
        """For a run that somebody has started by hand, and who would not want it made from old settings."""
        from wind_assets.reading.folder import list_farms, refuse_absent_farms

        settings = load_settings(self.data, self.overrides)
        refuse_absent_farms(self.folder, list_farms(Layout(self.folder), settings), settings)

    def on_training_fault(self) -> OnError | None:
        """In service, a farm that cannot be trained keeps its champion, and stops no other."""
        faults = self.findings.setdefault(_FARMS_ARE_TRAINED, {})

        def note(farm_id: str, error: Exception) -> None:
            faults[farm_id] = f"{farm_id}: could not be trained. {cause_of(error)}"

        return note if self.in_service else None

    @property
    def faults(self) -> dict[str, str]:
        """The farms and files that this run has had to do without, and why."""
        return {name: cause for kind in reversed(_FAILING) for name, cause in self.findings.get(kind, {}).items()}

    def raise_faults(self) -> None:
        """Called when a run has done everything else."""
        self.fleet  # noqa: B018 - reading is what finds them
        faults = dict(sorted(self.faults.items()))
        if faults:
            heading = f"Finished, but without new data from {', '.join(faults)}."
            raise PartialRunError("\n".join([heading, *faults.values()]))
