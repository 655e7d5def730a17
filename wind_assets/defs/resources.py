"""What assets are given: the settings, the fleet folder and the lake."""

import os
import shutil
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
from pydantic import BaseModel

from wind_assets.data.fleet import Fleet
from wind_assets.errors import InputError
from wind_assets.lake.store import Lake
from wind_assets.settings import Settings, load_settings

DEFAULT_LAKE = "data_lake"


@dataclass
class Project:
    """A fleet folder, a lake and the settings that join them. With no fleet folder, the fleet is simulated."""

    lake: Lake
    data: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def locate(
        cls, data: str | None = None, lake: str | None = None, overrides: dict[str, Any] | None = None
    ) -> "Project":
        data = data or os.environ.get("WIND_DATA")
        lake_path = Path(lake or os.environ.get("WIND_LAKE") or DEFAULT_LAKE)
        return cls(Lake(lake_path), Path(data).expanduser() if data else None, overrides or {})

    @cached_property
    def settings(self) -> Settings:
        return load_settings(self.data, self.overrides)

    @cached_property
    def fleet(self) -> Fleet:
        """The fleet folder, read once for a whole run."""
        from wind_assets.data.folder import read_fleet

        return read_fleet(self.data or self._simulated_folder(), self.settings)

    def _simulated_folder(self) -> Path:
        from wind_assets.data.simulate import Simulation, write_simulated_fleet

        if self.lake.has("farms") and (self.lake.read("farms")["power_kind"] != "simulated").any():
            raise InputError(f"{self.lake.root}: holds a real fleet. Give its folder with --data or WIND_DATA.")
        folder = self.lake.root / "_simulated_fleet"
        with self.lake.lock("simulate"):
            if not (folder / "farms.csv").exists():
                shutil.rmtree(folder, ignore_errors=True)
                write_simulated_fleet(folder, Simulation())
        return folder


def _launchpad_fields(section: type[BaseModel]) -> dict[str, dg.Field]:
    """Every setting as an optional field, so that the Launchpad documents them and an unset one overrides nothing."""
    fields = {}
    for name, setting in section.model_fields.items():
        kind = _launchpad_fields(type(setting.default)) if isinstance(setting.default, BaseModel) else dg.Any
        fields[name] = dg.Field(kind, is_required=False, description=setting.description)
    return fields


@dg.resource(
    config_schema={
        "data": dg.Field(str, is_required=False, description="The fleet folder. `WIND_DATA` if unset."),
        "lake": dg.Field(str, is_required=False, description="The lake. `WIND_LAKE` if unset."),
        "settings": dg.Field(_launchpad_fields(Settings), is_required=False, description="Wins over `wind.toml`."),
    }
)
def project_resource(context: dg.InitResourceContext) -> Project:
    """The fleet folder, the lake and the settings."""
    config = context.resource_config
    return Project.locate(config.get("data"), config.get("lake"), config.get("settings"))


@dataclass
class ParquetIOManager(dg.IOManager):
    lake: Lake

    def handle_output(self, context: dg.OutputContext, obj: pd.DataFrame) -> None:
        self.lake.write(context.asset_key.path[-1], obj)

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        return self.lake.read(context.asset_key.path[-1])


@dg.io_manager(required_resource_keys={"project"})
def parquet_io_manager(context: dg.InitResourceContext) -> ParquetIOManager:
    """Each asset is the lake's table of the same name, replaced atomically."""
    return ParquetIOManager(context.resources.project.lake)


ProjectResource = dg.ResourceParam[Project]
