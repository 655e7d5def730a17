"""MLflow: a run for each asset that trains, grouped under one for the Dagster run and linked with it both ways."""

import json
import logging
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import dagster as dg
import pandas as pd

from wind_assets.core.files import write_atomically
from wind_assets.defs.internals import AD_HOC_JOB, create_mlflow_store
from wind_assets.defs.project import Project
from wind_assets.defs.runs import tags_of
from wind_assets.errors import without_credentials
from wind_assets.operation.runs import RunRecord
from wind_assets.settings import URLS

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger(__name__)

EXPERIMENT = "wind-assets"
JOB_TAG = "dagster.job"
ASSET_TAG = "dagster.asset"
_PARENT = "mlflow_parent"
_SILENCE = "mlflow_error"
_LONGEST_PARAMETER = 6_000
Point = tuple[str, float, int]
"""A metric's name, value and step."""


def tracking_uri(project: Project) -> str:
    """The configured URI, or that of the lake's own SQLite store, which is created if need be."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
    uri = project.settings.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")
    if uri:
        return uri
    database = own_store(project)
    with project.lake.lock("mlflow"):
        if not database.exists():
            write_atomically(database, create_mlflow_store)  # a half-made store would stay broken for good
    return f"sqlite:///{database}"


def own_store(project: Project) -> Path:
    return project.lake.root / "_mlflow" / "mlflow.db"


def connect(project: Project) -> tuple["MlflowClient", str]:
    """A client, and the id of the project's experiment."""
    uri = tracking_uri(project)
    from mlflow import MlflowClient

    client = MlflowClient(uri, uri)
    with project.lake.lock("mlflow"):
        experiment = client.get_experiment_by_name(EXPERIMENT)
        if experiment:
            if experiment.lifecycle_stage == "deleted":  # its name stays taken, and it takes no runs
                client.restore_experiment(experiment.experiment_id)
            return client, experiment.experiment_id
        artifacts = None if uri.startswith("http") else (project.lake.root / "_mlflow" / "artifacts").as_uri()
        return client, client.create_experiment(
            EXPERIMENT, artifacts, {"mlflow.experimentKind": "custom_model_development"}
        )


def points(table: pd.DataFrame, values: Iterable[str], name: str = "", step: str | None = None) -> list[Point]:
    """Metrics from columns of a table. `name` is a format string over a row's other columns."""
    return [
        (f"{name.format_map(row)}{value}", row[value], int(row[step]) if step else 0)
        for row in table.to_dict("records")
        for value in values
        if pd.notna(row[value])
    ]


class RunGroup:
    """The parent of a Dagster run's MLflow runs. It starts with the first of them, so an idle night leaves none."""

    def __init__(self, project: Project, dagster_run: dg.DagsterRun) -> None:
        self.project = project
        self._dagster_run = dagster_run
        self._record = RunRecord(project.lake, dagster_run.run_id)

    def end(self, *, has_succeeded: bool) -> None:
        run_id = self._record.answer_to(_PARENT)
        if run_id:
            with warning_on_failure("the end of the run"):
                self.connect()[0].set_terminated(run_id, "FINISHED" if has_succeeded else "FAILED")

    def connect(self) -> tuple["MlflowClient", str]:
        """A server that has not answered is not waited for again in this run."""
        earlier_error = self._record.answer_to(_SILENCE)
        if earlier_error:
            raise ConnectionError(earlier_error)
        try:
            return connect(self.project)
        except Exception as error:
            cause = without_credentials(str(error)) or type(error).__name__
            self._record.settled(_SILENCE, lambda: cause)
            raise

    def child_tags(self, client: "MlflowClient", experiment_id: str) -> dict[str, str]:
        run = self._dagster_run
        url = f"{os.environ.get('DAGSTER_UI_URL', 'http://127.0.0.1:3000')}/runs/{run.run_id}"
        tags = {"dagster.run_id": run.run_id, "mlflow.note.content": f"From [this Dagster run]({url})."}
        tags |= tags_of(self.project) | {JOB_TAG: run.job_name}

        def start() -> str:
            name = f"{run.job_name.replace(AD_HOC_JOB, 'materialisation')}, {datetime.now(UTC):%Y-%m-%d %H:%M}"
            return str(client.create_run(experiment_id, tags=tags, run_name=name).info.run_id)

        return tags | {"mlflow.parentRunId": str(self._record.settled(_PARENT, start))}


@contextmanager
def warning_on_failure(subject: str) -> Iterator[None]:
    """Tracking that fails costs a warning, never the fit."""
    try:
        yield
    except Exception as error:  # noqa: BLE001 - stores raise SQL, HTTP and MLflow errors with no common base
        log.warning("MLflow did not record %s: %s", subject, without_credentials(str(error)))


class Tracking:
    """An asset's MLflow run, which lasts as long as its `with` block and names the tables that the asset reads."""

    def __init__(self, group: RunGroup, asset: str, tables: Sequence[str]) -> None:
        self.metadata: dict[str, Any] = {}
        """Links to the run, for the asset's materialisation."""
        self._group = group
        self._project = group.project
        self._asset = asset
        self._tables = tables
        self._run: tuple[MlflowClient, str] | None = None
        self._metrics: list[Point] = []
        self._parameters: dict[str, object] = {}

    def log(self, metrics: Iterable[Point], **parameters: object) -> None:
        self._metrics += metrics
        self._parameters |= parameters

    def __enter__(self) -> Self:
        with self._reporting_failure():
            self._start()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._run is None:
            return
        client, run_id = self._run
        with self._reporting_failure():
            try:
                self._send(client, run_id)
            finally:
                client.set_terminated(run_id, "FAILED" if error_type else "FINISHED")

    @contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        with warning_on_failure(self._asset):
            try:
                yield
            except Exception as error:
                self.metadata["mlflow_error"] = without_credentials(str(error))
                raise

    def _start(self) -> None:
        client, experiment_id = self._group.connect()
        from mlflow.entities import Dataset, DatasetInput, InputTag

        tags = self._group.child_tags(client, experiment_id) | {ASSET_TAG: self._asset}
        run_id = client.create_run(experiment_id, tags=tags, run_name=self._asset).info.run_id
        self._run = client, run_id
        server = client.tracking_uri if client.tracking_uri.startswith("http") else "http://127.0.0.1:5000"
        ui_url = without_credentials(os.environ.get("MLFLOW_UI_URL", server)).rstrip("/")
        self.metadata["mlflow_run_id"] = run_id
        self.metadata["mlflow_run"] = dg.MetadataValue.url(f"{ui_url}/#/experiments/{experiment_id}/runs/{run_id}")

        lake = self._project.lake
        inputs = []
        for table in self._tables:
            source = json.dumps({"uri": str(lake.root / table)})
            dataset = Dataset(name=table, digest=lake.data_version(table), source_type="local", source=source)
            inputs.append(DatasetInput(dataset, [InputTag("mlflow.data.context", "training")]))
        client.log_inputs(run_id, inputs)

    def _send(self, client: "MlflowClient", run_id: str) -> None:
        from mlflow.entities import Metric, Param, RunTag

        hidden = {*URLS, "download"}
        settings = self._project.settings.model_dump(mode="json", exclude=hidden, exclude_none=True)
        parameters = pd.json_normalize(settings).iloc[0].to_dict() | self._parameters
        now_ms = int(1000 * time.time())
        client.log_batch(
            run_id,
            metrics=[Metric(key, float(value), now_ms, step) for key, value, step in self._metrics],
            params=[Param(str(key), str(value)[:_LONGEST_PARAMETER]) for key, value in parameters.items()],
            tags=[RunTag("power_kind", self._power_kind())],
        )

    def _power_kind(self) -> str:
        kinds = [self._parameters.get("power_kind")]
        if kinds == [None]:
            kinds = sorted(set(self._project.lake.read_or_empty("farms")["power_kind"]))
        return ", ".join(map(str, kinds))
