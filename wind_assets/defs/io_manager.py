"""The IO manager for users' own assets, which take our tables as parameters and may return tables of their own.

Our assets write through the lake instead, which checks a table before it replaces one and takes it in pieces.
"""

from dataclasses import dataclass
from pathlib import Path

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name, write_atomically
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS


@dataclass
class ParquetIOManager(dg.IOManager):
    lake: Lake

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        if isinstance(obj, pd.DataFrame) and context.has_asset_key:
            write_atomically(self._path(context), obj.to_parquet)
        elif obj is not None:
            context.log.warning(f"A {type(obj).__name__} is not stored. This IO manager keeps assets' DataFrames.")

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        name = context.asset_key.path[-1]
        return self.lake.read(name) if name in SCHEMAS else pd.read_parquet(self._path(context))

    def _path(self, context: dg.InputContext | dg.OutputContext) -> Path:
        parts = [*context.asset_key.path, *([context.asset_partition_key] if context.has_asset_partitions else [])]
        return self.lake.root.joinpath("_assets", *map(safe_name, parts)).with_suffix(".parquet")


@dg.io_manager(required_resource_keys={"project"})
def parquet_io_manager(context: dg.InitResourceContext) -> ParquetIOManager:
    """Loads the lake's tables by name, and keeps your own assets' DataFrames in the lake's `_assets/`."""
    return ParquetIOManager(context.resources.project.lake)
