"""A partition for each farm."""

from collections.abc import Collection

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name

FARM_PARTITIONS = dg.DynamicPartitionsDefinition(name="farm")


def register_farms(instance: dg.DagsterInstance, farms: pd.DataFrame) -> None:
    """Add a partition for each new farm. A farm that has left keeps its partition."""
    instance.add_dynamic_partitions(FARM_PARTITIONS.name or "", [safe_name(farm_id) for farm_id in farms["farm_id"]])


def all_partitions(instance: dg.DagsterInstance) -> dict[str, str]:
    """The tags that make one run cover every farm."""
    return partition_range(instance, instance.get_dynamic_partitions(FARM_PARTITIONS.name or ""))


def partition_range(instance: dg.DagsterInstance, wanted: Collection[str]) -> dict[str, str]:
    """The tags that make one run cover these partitions, and any that lie between them."""
    keys = [key for key in instance.get_dynamic_partitions(FARM_PARTITIONS.name or "") if key in wanted]
    return (
        {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]} if keys else {}
    )
