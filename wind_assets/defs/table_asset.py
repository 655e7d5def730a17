"""From a plain function to the asset of a table, with its edges, versions, checks and writing.

The function is named after its table, and its parameters say what it reads, from which its edges follow:

- a table's name gives that table
- `fleet` gives the lake's fleet, prepared for training, and `settings` gives the settings
- `files` gives the fleet as its folder has it, and `recent_files` only what a forecast needs of that
- `project`, `run`, `context` and `tracking` give those, and no edge
"""

import inspect
import logging
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.core.runtime import return_freed_memory
from wind_assets.defs.fleet_folder import DATA_VERSION_TAG
from wind_assets.defs.order import priority_tags, progress
from wind_assets.defs.project import FLEET_TABLES, REQUIRED_TABLES, Project
from wind_assets.defs.runs import FARM_PARTITIONS
from wind_assets.defs.tracking import Tracking
from wind_assets.defs.versions import (
    ALWAYS,
    INPUTS_KEY,
    WHEN_DUE,
    code_version,
    inputs_hash,
    is_up_to_date,
    retrain_policy,
)
from wind_assets.errors import Findings, SchemaError
from wind_assets.lake.tables import SCHEMAS
from wind_assets.operation.runs import FILES_ARE_READ, RunRecord

log = logging.getLogger(__name__)

_SCHEMA_CHECK = "matches_schema"
# Dagster skips all that follows a step with no output, and has no public way to give one without a materialisation.
_NO_MATERIALISATION = {"__source_asset_observation__": True}
# It would also warn, once for each edge, that a table which was kept has not been checked again.
logging.getLogger("dagster._core.execution.plan.active").addFilter(
    lambda record: "emitted no result" not in record.getMessage()
)


@dataclass(frozen=True)
class Table:
    """What an asset's function returns: its rows, with its metadata and what its checks found."""

    rows: pd.DataFrame | Iterable[pd.DataFrame]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    findings: Mapping[str, Findings] = field(default_factory=dict)
    """What each of the asset's warning checks found."""
    raises_no_alert: Collection[str] = ()
    """The checks whose findings need no person."""
    only_missing: bool = False
    """Of a table that is kept in parts, stored rows stay as they are."""
    once_written: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class NoWork:
    """What an asset's function returns if its table stays as it is. Dagster records nothing, and later assets run."""

    reason: str


Compute = Callable[..., Table | NoWork]


@dataclass(frozen=True, kw_only=True)
class table_asset:  # noqa: N801 - it is used like `dagster.asset`
    """The decorator that makes the asset of a table."""

    group: str
    also_reads: Sequence[str] = ()
    """Files, and tables that the function reads for itself, as in pieces."""
    warns: Mapping[str, str] = field(default_factory=dict)
    """Checks that do not block, with their descriptions."""
    skip_if: Callable[[dg.AssetExecutionContext, Project], str | None] = lambda context, project: None
    """A reason to do no work, asked for before any table is read."""
    costly: bool = False
    """It is not computed again from the same inputs."""
    waits_for_training: bool = True
    by_farm: bool = False
    freshness: dg.FreshnessPolicy | None = None
    afterwards: Callable[[dg.AssetExecutionContext, Project], None] | None = None

    def __call__(self, compute: Compute) -> dg.AssetsDefinition:
        step = _Step(self, compute)
        schema = SCHEMAS[step.name]
        columns = [dg.TableColumn(column.name, str(column.type), column.meaning) for column in schema.columns]
        spec = dg.AssetSpec(
            step.name,
            deps=step.edges,
            description=schema.row,
            group_name=self.group,
            kinds={"parquet"},
            metadata={"dagster/column_schema": dg.TableSchema(columns)},
            code_version=code_version(self.group),
            freshness_policy=self.freshness,
            partitions_def=FARM_PARTITIONS if self.by_farm else None,
        )
        descriptions = {_SCHEMA_CHECK: "Columns, ranges and key are as documented.", **self.warns}
        checks = [
            dg.AssetCheckSpec(name, asset=step.name, blocking=name == _SCHEMA_CHECK, description=description)
            for name, description in descriptions.items()
        ]

        def run(context: dg.AssetExecutionContext):  # type: ignore[no-untyped-def] # Dagster reads no generator's
            yield from step.run(context)

        with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # backfill policies are in beta
            return dg.multi_asset(
                name=step.name,
                specs=[spec],
                check_specs=checks,
                op_tags=priority_tags(step.name, self.group),
                can_subset=True,  # which lets a step leave its checks out
                required_resource_keys={"project", "training"} if self.waits_for_training else {"project"},
                backfill_policy=dg.BackfillPolicy.single_run() if self.by_farm else None,
            )(run)


@dataclass(frozen=True)
class _Step:
    options: table_asset
    compute: Compute

    @property
    def name(self) -> str:
        return self.compute.__name__

    @property
    def parameters(self) -> list[str]:
        return list(inspect.signature(self.compute).parameters)

    @property
    def edges(self) -> list[str]:
        edges = [name for name in self.parameters if name in SCHEMAS]
        edges += FLEET_TABLES if "fleet" in self.parameters else []
        edges += ["settings_file"] if "settings" in self.parameters else []
        return sorted({*edges, *self.options.also_reads})

    @property
    def tables(self) -> list[str]:
        return [name for name in self.edges if name in SCHEMAS]

    def run(self, context: dg.AssetExecutionContext) -> Iterator[Any]:
        project: Project = context.resources.project
        if not context.selected_asset_keys:
            yield from self._check_stored(context, project)
            return
        metadata: dict[str, Any] = {}
        result = self._skipped(context, project, metadata) or self._computed(context, project, metadata)
        if isinstance(result, NoWork):
            log.info("%s: %s", self.name, result.reason)
            yield dg.Output(None, self.name, metadata=_NO_MATERIALISATION)
        else:
            yield from self._publish(context, project, replace(result, metadata={**metadata, **result.metadata}))
        if self.options.afterwards:
            self.options.afterwards(context, project)

    def _skipped(self, context: dg.AssetExecutionContext, project: Project, metadata: dict[str, Any]) -> NoWork | None:
        reason = self.options.skip_if(context, project)
        if reason:
            return NoWork(reason)
        if not self.options.costly:
            return None
        inputs = inputs_hash(project, self.options.group, self.tables)
        metadata[INPUTS_KEY] = inputs
        if retrain_policy(context) != ALWAYS and is_up_to_date(context.instance, project.lake, self.name, inputs):
            return NoWork("kept, as nothing that it is made from has changed")
        return None

    def _computed(
        self, context: dg.AssetExecutionContext, project: Project, metadata: dict[str, Any]
    ) -> Table | NoWork:
        arguments = {name: self._argument(name, context, project) for name in self.parameters}
        return_freed_memory()
        result = self.compute(**arguments)
        if "tracking" in arguments:
            metadata |= arguments["tracking"].metadata
        return result

    def _argument(self, name: str, context: dg.AssetExecutionContext, project: Project) -> Any:
        match name:
            case "context":
                return context
            case "project":
                return project
            case "run":
                return record_of(context)
            case "files" | "recent_files":
                intake = project.intake(only_recent=name == "recent_files")
                record_of(context).note({FILES_ARE_READ: intake.faults})
                return intake.fleet
            case "settings":
                return project.settings
            case "tracking":
                return Tracking(context.resources.training, self.name, self.tables)
            case "fleet":
                for table in REQUIRED_TABLES:
                    project.lake.require(table)
                return project.stored_fleet()
        return project.lake.read(name)

    def _publish(self, context: dg.AssetExecutionContext, project: Project, table: Table) -> Iterator[Any]:
        """Dagster is not handed the rows, since a run in one process would then hold every table until it ends."""
        try:
            n_rows = project.lake.write(self.name, table.rows, only_missing=table.only_missing)
        except SchemaError as error:
            yield _schema_result([str(error)])
            raise dg.Failure(str(error)) from error
        table.once_written()
        alerts = {check: found for check, found in table.findings.items() if check not in table.raises_no_alert}
        run = record_of(context)
        run.note(alerts, written={self.name: n_rows})
        log.info("%s: %s rows%s", self.name, f"{n_rows:,}", progress(context, run.written))
        metadata = {"dagster/row_count": n_rows, **table.metadata}
        if self.options.by_farm:
            # Only the farms that have a row were worked on, while Dagster would report every one that was asked for.
            assert isinstance(table.rows, pd.DataFrame)
            for farm_id, version in zip(table.rows["farm_id"], table.rows["model_version"], strict=True):
                tags = {DATA_VERSION_TAG: version}
                yield dg.AssetMaterialization(self.name, metadata=metadata, partition=safe_name(farm_id), tags=tags)
            yield dg.Output(None, self.name, metadata=_NO_MATERIALISATION)
        else:
            version = dg.DataVersion(project.lake.data_version(self.name))
            yield dg.MaterializeResult(metadata=metadata, data_version=version)
        yield _schema_result([])
        for check, found in table.findings.items():
            for finding in found.values():
                log.warning("%s", finding)
            severity = dg.AssetCheckSeverity.WARN
            yield dg.AssetCheckResult(
                check_name=check, passed=not found, severity=severity, metadata={"found": list(found.values())}
            )

    def _check_stored(self, context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        """For a run of checks alone. The others are findings of the computation, and need it."""
        if dg.AssetCheckKey(dg.AssetKey(self.name), _SCHEMA_CHECK) in context.selected_asset_check_keys:
            yield _schema_result(SCHEMAS[self.name].problems(project.lake.read(self.name)))


def _schema_result(problems: list[str]) -> dg.AssetCheckResult:
    metadata = {"problems": "; ".join(problems)} if problems else {}
    return dg.AssetCheckResult(check_name=_SCHEMA_CHECK, passed=not problems, metadata=metadata)


def record_of(context: dg.AssetExecutionContext) -> RunRecord:
    return RunRecord(context.resources.project.lake, context.run.run_id)


def until_due(context: dg.AssetExecutionContext, project: Project) -> str | None:
    """In a run that retrains only when due, the source side is kept until it needs a refresh."""
    lake = project.lake

    def reason() -> str | None:
        from wind_assets.service.sources import reason_to_refresh

        found = reason_to_refresh(
            lake.read_or_empty("source_models"), project.stored_fleet(), project.settings, lake.weights
        )
        if found:
            log.info("Refreshing the source side: %s", found)
        return found

    is_kept = retrain_policy(context) == WHEN_DUE and lake.has(context.asset_key.path[-1])
    return "kept, as no refresh is due" if is_kept and not record_of(context).settled("refresh", reason) else None
