"""The IO manager for users' own assets, which take our tables as parameters and may return tables of their own.

Our assets write through the lake instead, which checks a table before it replaces one and takes it in pieces.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name, write_atomically
from wind_assets.defs.deployment import Deployment, Names
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS


@dataclass
class ParquetIOManager(dg.IOManager):
    lake: Lake
    names: Names
    default: dg.IOManager
    """Dagster's own, for whatever is not an asset's DataFrame."""

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        paths = self._paths(context)
        if isinstance(obj, pd.DataFrame) and len(paths) == 1:
            write_atomically(paths[0], obj.to_parquet)
        elif obj is not None or not context.has_asset_key:
            self.default.handle_output(context, obj)
            for path in paths:
                path.unlink(missing_ok=True)

    def load_input(self, context: dg.InputContext) -> Any:
        name = context.asset_key.path[-1] if context.has_asset_key else ""
        if name in SCHEMAS and context.asset_key == self.names.key(name):
            return self.lake.read(name)
        paths = self._paths(context)
        if not (paths and all(path.exists() for path in paths)):
            return self.default.load_input(context)
        return pd.concat(map(pd.read_parquet, paths))

    def _paths(self, context: dg.InputContext | dg.OutputContext) -> list[Path]:
        if not context.has_asset_key:
            return []
        partitions = [[key] for key in context.asset_partition_keys] if context.has_asset_partitions else [[]]
        return [
            self.lake.root.joinpath("_assets", *map(safe_name, [*context.asset_key.path, *key])).with_suffix(".parquet")
            for key in partitions
        ]


def parquet_io_manager(deployment: Deployment) -> dg.IOManagerDefinition:
    @dg.io_manager(required_resource_keys={deployment.names.own("project")})
    def manager(context: dg.InitResourceContext) -> ParquetIOManager:
        """Loads the lake's tables by their keys, and keeps your own assets' DataFrames in the lake's `_assets/`."""
        default = dg.FilesystemIOManager().create_io_manager(context)
        return ParquetIOManager(deployment.project_in(context).lake, deployment.names, default)

    return manager
