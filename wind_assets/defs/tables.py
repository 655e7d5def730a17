"""What every table asset has in common: its description, its schema check and its metadata."""

import functools
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import dagster as dg
import pandas as pd

from wind_assets.data.fleet import Fleet
from wind_assets.defs.project import Project
from wind_assets.errors import SchemaError
from wind_assets.files import safe_name
from wind_assets.lake.tables import SCHEMAS

log = logging.getLogger(__name__)

FARM_PARTITIONS = dg.DynamicPartitionsDefinition(name="farm")
FLEET = ("farms", "observations", "weather_forecasts")
"""What models learn from."""
_CHECK = "matches_schema"

Rule = Callable[[dg.AssetExecutionContext, Project], bool]
Table = Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]


def table_asset(
    group: str, warns: Mapping[str, str] | None = None, *, rests: Rule | None = None, **options: Any
) -> Callable[[Callable[..., Table]], dg.AssetsDefinition]:
    """`dagster.asset` for a function that is named after its table.

    `warns` describes checks that do not block. In a run for which `rests` is true, the table stays as it is.
    """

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
            )(_unless_resting(compute, rests) if rests else compute)
        return asset

    return define


def _unless_resting(compute: Callable[..., Table], rests: Rule) -> Callable[..., Table]:
    @functools.wraps(compute)
    def keep_or_compute(context: dg.AssetExecutionContext, project: Project, **inputs: pd.DataFrame) -> Table:
        if not rests(context, project):
            return compute(context, project, **inputs)
        if not project.lake.has(name := compute.__name__):
            return publish(context, pd.DataFrame())
        return _announce(name, len(project.lake.read(name)), {}, unchanged=True)

    return keep_or_compute


def until_refresh(context: dg.AssetExecutionContext, project: Project) -> bool:
    """The source side rests in a nightly run, until it needs a refresh."""
    return context.job_name == "nightly" and project.lake.has(context.asset_key.path[-1]) and not project.needs_refresh


def stored_fleet(context: dg.AssetExecutionContext, project: Project) -> Fleet:
    """The fleet's tables. Those that this run writes are in memory already, and the lake gives the rest."""
    stored = frozenset(Fleet.TABLES) - set(context.job_def.graph.node_dict)
    for key in context.assets_def.dependency_keys:
        if key.path[-1] in stored and key.path[-1] in FLEET:  # a lake of format 1 has no others
            project.lake.require(key.path[-1])
    return project.fleet_with(stored)


def publish(
    context: dg.AssetExecutionContext,
    table: pd.DataFrame | Iterable[pd.DataFrame],
    findings: Mapping[str, Sequence[str]] | None = None,
    **metadata: Any,
) -> Table:
    """Write an asset's table, unless it breaks its schema, and report what each of its warning checks found.

    Dagster is not handed the table, since a run in one process would then hold every table until it ends.
    """
    name = context.asset_key.path[-1]
    try:
        n_rows = context.resources.project.lake.write(name, table)
    except SchemaError as error:
        yield dg.AssetCheckResult(check_name=_CHECK, passed=False, metadata={"problems": str(error)})
        raise dg.Failure(str(error)) from error
    yield from _announce(name, n_rows, findings or {}, **metadata)


def _announce(name: str, n_rows: int, findings: Mapping[str, Sequence[str]], **metadata: Any) -> Table:
    log.info("%s: %s rows", name, f"{n_rows:,}")
    checks = [dg.AssetCheckResult(check_name=_CHECK, passed=True)]
    for check, found in findings.items():
        for finding in found:
            log.warning("%s", finding)
        severity = dg.AssetCheckSeverity.WARN
        checks.append(
            dg.AssetCheckResult(check_name=check, passed=not found, severity=severity, metadata={"found": list(found)})
        )
    yield dg.MaterializeResult(metadata={"dagster/row_count": n_rows, **metadata}, check_results=checks)


def markdown(table: pd.DataFrame) -> dg.MetadataValue[str]:
    """A small table for the UI. Punctuation in its text is escaped, so that a farm's name stays a name."""
    escaped = table.map(
        lambda cell: "".join(f"\\{c}" if c in "\\`*[]<>|!&" else c for c in cell) if isinstance(cell, str) else cell
    )
    return dg.MetadataValue.md(escaped.to_markdown(index=False, floatfmt=".3f"))


def with_power_kind(table: pd.DataFrame, farms: pd.DataFrame) -> pd.DataFrame:
    """Every score and forecast says whether its farm's power is metered, modelled or simulated."""
    return (
        table.assign(power_kind=farms["power_kind"].array[pd.Index(farms["farm_id"]).get_indexer(table["farm_id"])])
        if len(table)
        else table
    )


def register_farms(instance: dg.DagsterInstance, farms: pd.DataFrame) -> None:
    """Add a partition for each new farm. A farm that has left keeps its partition."""
    instance.add_dynamic_partitions(FARM_PARTITIONS.name or "", [safe_name(farm_id) for farm_id in farms["farm_id"]])


def all_partitions(instance: dg.DagsterInstance) -> dict[str, str]:
    """The tags that make one run cover every farm."""
    keys = instance.get_dynamic_partitions(FARM_PARTITIONS.name or "")
    return (
        {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]} if keys else {}
    )
