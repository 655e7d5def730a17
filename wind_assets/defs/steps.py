"""From a plain function to an asset of any fleet, with its edges, versions, checks and writing.

The function is named after its asset, and its parameters say what it reads, from which its edges follow:

- a table's name gives that table
- `fleet` gives the lake's fleet, prepared for training, and `settings` gives the settings
- `files` gives the fleet as its folder or the user's assets have it, and `recent_files` only what a forecast needs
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
from wind_assets.core.runtime import lazy, return_freed_memory
from wind_assets.defs.deployment import INPUTS, Deployment
from wind_assets.defs.external import FLEET_FILES
from wind_assets.defs.internals import DATA_VERSION_TAG, NO_MATERIALISATION
from wind_assets.defs.order import priority_tags, progress
from wind_assets.defs.project import FLEET_TABLES, REQUIRED_TABLES, Project
from wind_assets.defs.tracking import RunGroup, Tracking
from wind_assets.defs.versions import ALWAYS, INPUTS_KEY, code_version, inputs_hash, is_up_to_date, retrain_policy
from wind_assets.errors import Findings, SchemaError
from wind_assets.lake.tables import SCHEMAS
from wind_assets.operation.runs import FILES_ARE_READ, RunRecord

log = logging.getLogger(__name__)

_SCHEMA_CHECK = "matches_schema"


@dataclass(frozen=True)
class Table:
    """What the function of a table returns: its rows, with its metadata and what its checks found."""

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
class Written:
    """What the function of any other asset returns, once it has written its own files."""

    metadata: Mapping[str, Any]
    version: str | None = None


@dataclass(frozen=True)
class NoWork:
    """What a function returns if its asset stays as it is. Dagster records nothing, and later assets run."""

    reason: str | None = None


Compute = Callable[..., Table | Written | NoWork]


@dataclass(frozen=True, kw_only=True)
class asset:  # noqa: N801 - it is used like `dagster.asset`
    """The decorator that makes a `Step` of a function."""

    group: str
    kind: str = "parquet"
    also_reads: Sequence[str] = ()
    """External assets, and tables that the function reads for itself, as in pieces."""
    also_writes: Sequence[str] = ()
    """Tables besides its own."""
    warns: Mapping[str, str] = field(default_factory=dict)
    """Checks that do not block, with their descriptions."""
    skip_if: Callable[[dg.AssetExecutionContext, Project], str | None] = lambda context, project: None
    """A reason to do no work, asked for before any table is read."""
    costly: bool = False
    """It is not computed again from the same inputs."""
    waits_for_training: bool = True
    partitions: Callable[[Deployment], dg.PartitionsDefinition[Any]] | None = None
    config: Mapping[str, dg.Field] | None = None
    freshness: dg.FreshnessPolicy | None = None
    afterwards: Callable[[dg.AssetExecutionContext, Project], None] | None = None

    def __call__(self, compute: Compute) -> "Step":
        return Step(self, compute)


@dataclass(frozen=True)
class Step:
    """An asset as any fleet has it."""

    options: asset
    compute: Compute

    @property
    def name(self) -> str:
        return self.compute.__name__

    @lazy
    def parameters(self) -> list[str]:
        return list(inspect.signature(self.compute).parameters)

    @lazy
    def edges(self) -> list[str]:
        edges = [name for name in self.parameters if name in SCHEMAS]
        edges += FLEET_TABLES if "fleet" in self.parameters else []
        edges += FLEET_FILES if {"files", "recent_files"} & set(self.parameters) else []
        edges += ["settings_file"] if "settings" in self.parameters else []
        return sorted({*edges, *self.options.also_reads})

    @property
    def tables(self) -> list[str]:
        return [name for name in self.edges if name in SCHEMAS]

    def asset_in(self, deployment: Deployment) -> dg.AssetsDefinition:
        options = self.options
        names = deployment.names
        schema = SCHEMAS.get(self.name)
        metadata: dict[str, Any] = {"also_writes": ", ".join(options.also_writes)} if options.also_writes else {}
        checks = dict(options.warns)
        if schema:
            columns = [dg.TableColumn(column.name, str(column.type), column.meaning) for column in schema.columns]
            metadata["dagster/column_schema"] = dg.TableSchema(columns)
            checks = {_SCHEMA_CHECK: "Columns, ranges and key are as documented."} | checks
        ins = {name: dg.AssetIn(key) for name, key in deployment.inputs.items() if INPUTS[name] in self.edges}
        # The user's assets come whole, however they are partitioned.
        whole = dict.fromkeys(deployment.inputs.values(), dg.AllPartitionMapping())
        parents = dict.fromkeys(filter(None, map(deployment.edge, self.edges)))
        spec = dg.AssetSpec(
            names.key(self.name),
            deps=[dg.AssetDep(key, partition_mapping=whole.get(key)) for key in parents],
            description=schema.row if schema else inspect.getdoc(self.compute),
            group_name=names.own(options.group),
            kinds={options.kind},
            metadata=metadata,
            code_version=code_version(options.group),
            freshness_policy=options.freshness,
            partitions_def=options.partitions(deployment) if options.partitions else None,
        )

        def run(context: dg.AssetExecutionContext, **frames):  # type: ignore[no-untyped-def] # Dagster reads the types
            project = deployment.project_in(context)
            project.feed(frames)
            yield from self.run(context, project)

        with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # backfill policies are in beta
            return dg.multi_asset(
                name=names.own(self.name),
                specs=[spec.with_io_manager_key(names.own("io_manager"))],
                ins=ins,
                check_specs=[
                    dg.AssetCheckSpec(name, asset=spec.key, blocking=name == _SCHEMA_CHECK, description=description)
                    for name, description in checks.items()
                ],
                config_schema=options.config and dict(options.config),
                op_tags=priority_tags(self.name, options.group) | names.step_tags,
                can_subset=True,  # which lets a step leave its checks out
                required_resource_keys=set(map(names.own, ["project", "training"][: 1 + options.waits_for_training])),
                backfill_policy=dg.BackfillPolicy.single_run() if options.partitions else None,
            )(run)

    def run(self, context: dg.AssetExecutionContext, project: Project) -> Iterator[Any]:
        if not context.selected_asset_keys:
            yield from self._check_stored(context, project)
            return
        metadata: dict[str, Any] = {}
        result = self._skipped(context, project, metadata) or self._computed(context, project, metadata)
        if isinstance(result, NoWork):
            if result.reason:
                log.info("%s: %s", self.name, result.reason)
            yield _without_materialisation(context)
        elif isinstance(result, Written):
            version = dg.DataVersion(result.version) if result.version else None
            yield dg.MaterializeResult(metadata=result.metadata, data_version=version)
        else:
            yield from self._write(context, project, replace(result, metadata={**metadata, **result.metadata}))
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
        if retrain_policy(context) != ALWAYS and is_up_to_date(context, project.lake, inputs):
            return NoWork("kept, as nothing that it is made from has changed")
        return None

    def _computed(
        self, context: dg.AssetExecutionContext, project: Project, metadata: dict[str, Any]
    ) -> Table | Written | NoWork:
        arguments = {name: self._argument(name, context, project) for name in self.parameters}
        return_freed_memory()
        result = self.compute(**arguments)
        if "tracking" in arguments:
            metadata |= arguments["tracking"].metadata
        return result

    def _argument(self, name: str, context: dg.AssetExecutionContext, project: Project) -> Any:
        run = RunRecord(project.lake, context.run.run_id)
        match name:
            case "context":
                return context
            case "project":
                return project
            case "run":
                return run
            case "files" | "recent_files":
                intake = project.intake(only_recent=name == "recent_files")
                run.note({FILES_ARE_READ: intake.faults})
                return intake.fleet
            case "settings":
                return project.settings
            case "tracking":
                return Tracking(RunGroup(project, context.run), self.name, self.tables)
            case "fleet":
                for table in REQUIRED_TABLES:
                    project.lake.require(table)
                return project.stored_fleet()
        return project.lake.read(name)

    def _write(self, context: dg.AssetExecutionContext, project: Project, table: Table) -> Iterator[Any]:
        """Dagster is not handed the rows, since a run in one process would then hold every table until it ends."""
        try:
            n_rows = project.lake.write(self.name, table.rows, only_missing=table.only_missing)
        except SchemaError as error:
            yield _schema_result([str(error)])
            raise dg.Failure(str(error)) from error
        table.once_written()
        alerts = {check: found for check, found in table.findings.items() if check not in table.raises_no_alert}
        run = RunRecord(project.lake, context.run.run_id)
        run.note(alerts, written={self.name: n_rows})
        log.info("%s: %s rows%s", self.name, f"{n_rows:,}", progress(context, run.written))
        metadata = {"dagster/row_count": n_rows, **table.metadata}
        if self.options.partitions:
            # Only the farms that have a row were worked on, while Dagster would report every one that was asked for.
            assert isinstance(table.rows, pd.DataFrame)
            for farm_id, version in zip(table.rows["farm_id"], table.rows["model_version"], strict=True):
                tags = {DATA_VERSION_TAG: version}
                yield dg.AssetMaterialization(context.asset_key, None, metadata, safe_name(farm_id), tags)
            yield _without_materialisation(context)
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
        if any(key.name == _SCHEMA_CHECK for key in context.selected_asset_check_keys):
            yield _schema_result(SCHEMAS[self.name].problems(project.lake.read(self.name)))


def _without_materialisation(context: dg.AssetExecutionContext) -> dg.Output[None]:
    return dg.Output(None, context.output_for_asset_key(context.asset_key), metadata=NO_MATERIALISATION)


def _schema_result(problems: list[str]) -> dg.AssetCheckResult:
    metadata = {"problems": "; ".join(problems)} if problems else {}
    return dg.AssetCheckResult(check_name=_SCHEMA_CHECK, passed=not problems, metadata=metadata)
