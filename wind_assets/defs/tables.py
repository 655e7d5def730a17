"""What every table asset has in common: its description, its schema check and its metadata."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import dagster as dg
import pandas as pd

from wind_assets.files import safe_name
from wind_assets.lake.tables import SCHEMAS

log = logging.getLogger(__name__)

FARM_PARTITIONS = dg.DynamicPartitionsDefinition(name="farm")
_CHECK = "matches_schema"

Table = Iterator[dg.MaterializeResult[pd.DataFrame] | dg.AssetCheckResult]


def table_asset(
    group: str, warns: Mapping[str, str] | None = None, **options: Any
) -> Callable[[Callable[..., Table]], dg.AssetsDefinition]:
    """`dagster.asset` for a function that is named after its table. `warns` describes checks that do not block."""

    def define(compute: Callable[..., Table]) -> dg.AssetsDefinition:
        schema = SCHEMAS[compute.__name__]
        columns = [dg.TableColumn(column.name, str(column.type), column.meaning) for column in schema.columns]
        checks = [
            dg.AssetCheckSpec(name, asset=schema.name, blocking=name == _CHECK, description=description)
            for name, description in {_CHECK: "Columns, ranges and key are as documented.", **(warns or {})}.items()
        ]
        del compute.__annotations__["return"]  # with a check, Dagster takes it for the type of two outputs
        with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # backfill policies are in beta
            asset: dg.AssetsDefinition = dg.asset(
                group_name=group,
                description=schema.row,
                kinds={"parquet"},
                metadata={"dagster/column_schema": dg.TableSchema(columns)},
                check_specs=checks,
                **options,
            )(compute)
        return asset

    return define


def publish(
    context: dg.AssetExecutionContext,
    table: pd.DataFrame,
    findings: Mapping[str, Sequence[str]] | None = None,
    **metadata: Any,
) -> Table:
    """An asset's result, with what each of its warning checks found. A table that breaks its schema is not written."""
    name = context.asset_key.path[-1]
    if problems := SCHEMAS[name].problems(table):
        yield dg.AssetCheckResult(check_name=_CHECK, passed=False, metadata={"problems": problems})
        raise dg.Failure(f"{name} breaks its schema and was not written: {'; '.join(problems)}.")
    log.info("%s: %s rows", name, f"{len(table):,}")
    checks = [dg.AssetCheckResult(check_name=_CHECK, passed=True)]
    for check, found in (findings or {}).items():
        for finding in found:
            log.warning("%s", finding)
        severity = dg.AssetCheckSeverity.WARN
        checks.append(
            dg.AssetCheckResult(check_name=check, passed=not found, severity=severity, metadata={"found": list(found)})
        )
    yield dg.MaterializeResult(
        value=table, metadata={"dagster/row_count": len(table), **metadata}, check_results=checks
    )


def markdown(table: pd.DataFrame) -> dg.MetadataValue[str]:
    """A small table for the UI. Punctuation in its text is escaped, so that a farm's name stays a name."""
    escaped = table.map(
        lambda cell: "".join(f"\\{c}" if c in "\\`*[]<>|!&" else c for c in cell) if isinstance(cell, str) else cell
    )
    return dg.MetadataValue.md(escaped.to_markdown(index=False, floatfmt=".3f"))


def with_power_kind(table: pd.DataFrame, farms: pd.DataFrame) -> pd.DataFrame:
    """Every score and forecast says whether its farm's power is metered, modelled or simulated."""
    return table.merge(farms[["farm_id", "power_kind"]], on="farm_id") if len(table) else table


def register_farms(instance: dg.DagsterInstance, farms: pd.DataFrame) -> list[str]:
    """Add a partition for each new farm and return all keys. A farm that has left keeps its partition."""
    instance.add_dynamic_partitions(FARM_PARTITIONS.name or "", [safe_name(farm_id) for farm_id in farms["farm_id"]])
    return list(instance.get_dynamic_partitions(FARM_PARTITIONS.name or ""))
