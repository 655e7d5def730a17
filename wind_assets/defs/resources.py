"""Dagster's resources: the project, and the IO manager over its lake."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import dagster as dg
import pandas as pd
from pydantic import BaseModel

from wind_assets.defs.project import Project
from wind_assets.defs.upkeep import training
from wind_assets.garbage import collect_seldom
from wind_assets.lake.store import Lake
from wind_assets.settings import Settings


def _launchpad_fields(section: type[BaseModel]) -> dict[str, dg.Field]:
    """Every setting as an optional field, so that the Launchpad documents them and an unset one overrides nothing."""
    fields = {}
    for name, setting in section.model_fields.items():
        kind = _launchpad_fields(type(setting.default)) if isinstance(setting.default, BaseModel) else dg.Any
        fields[name] = dg.Field(kind, is_required=False, description=setting.description)
    return fields


def project_resource(given: Project | None = None) -> dg.ResourceDefinition:
    """`given`, or else the project that the Launchpad and the environment describe."""

    @dg.resource(
        config_schema={
            "data": dg.Field(str, is_required=False, description="The fleet folder. `WIND_DATA` if unset."),
            "lake": dg.Field(str, is_required=False, description="The lake. `WIND_LAKE` if unset."),
            "settings": dg.Field(_launchpad_fields(Settings), is_required=False, description="Wins over `wind.toml`."),
        },
        description="The fleet folder, the lake and the settings.",
    )
    def resource(context: dg.InitResourceContext) -> Iterator[Project]:
        collect_seldom()
        config, run = context.resource_config, context.run
        project = given or Project.locate(config.get("data"), config.get("lake"), config.get("settings"))
        serves = run and (
            run.job_name in ("forecast", "fetch_weather") or run.asset_selection == {dg.AssetKey("forecasts")}
        )
        with nullcontext() if serves else training(project, context.instance):
            yield project

    return resource


@dataclass
class ParquetIOManager(dg.IOManager):
    lake: Lake

    def handle_output(self, context: dg.OutputContext, obj: None) -> None:
        """`publish` has written the table."""

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        return self.lake.read(context.asset_key.path[-1])


@dg.io_manager(required_resource_keys={"project"})
def parquet_io_manager(context: dg.InitResourceContext) -> ParquetIOManager:
    """Each asset is the lake's table of the same name, replaced atomically."""
    return ParquetIOManager(context.resources.project.lake)


ProjectResource = dg.ResourceParam[Project]
