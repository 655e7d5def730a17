"""MLflow: one run for each trained asset, linked both ways with the Dagster run."""

import logging
import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dagster as dg
import pandas as pd

from wind_assets.defs.project import Project
from wind_assets.files import write_atomically

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger(__name__)

EXPERIMENT = "wind-assets"
Point = tuple[str, float, int]
"""A metric's name, value and step."""


def tracking_uri(project: Project) -> str:
    """The configured URI, or that of the lake's own SQLite store, which is created if need be."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
    if uri := project.settings.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI"):
        return uri
    database = project.lake.root / "_mlflow" / "mlflow.db"
    with project.lake.lock("mlflow"):
        if not database.exists():
            write_atomically(database, _create_store)  # a half-made store would stay broken for good
    return _sqlite_uri(database)


def _sqlite_uri(database: Path) -> str:
    return f"sqlite:///{database}"


def _create_store(database: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    SqlAlchemyStore(_sqlite_uri(database), (database.parent / "artifacts").as_uri()).engine.dispose()


def connect(project: Project) -> tuple["MlflowClient", str]:
    """A client, and the id of the project's experiment."""
    uri = tracking_uri(project)
    from mlflow import MlflowClient

    client = MlflowClient(uri, uri)
    with project.lake.lock("mlflow"):
        if experiment := client.get_experiment_by_name(EXPERIMENT):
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


def track(
    context: dg.AssetExecutionContext, project: Project, metrics: Iterable[Point], **parameters: object
) -> dict[str, Any]:
    """Record a fit and return metadata that links to it. Tracking that fails costs a warning, never the fit."""
    try:
        return _record(context, project, metrics, parameters)
    except Exception as error:  # noqa: BLE001 - stores raise SQL, HTTP and MLflow errors with no common base
        log.warning("MLflow did not record %s: %s", context.asset_key.path[-1], error)
        return {"mlflow_error": str(error)}


def _record(
    context: dg.AssetExecutionContext, project: Project, metrics: Iterable[Point], parameters: Mapping[str, object]
) -> dict[str, Any]:
    client, experiment_id = connect(project)
    from mlflow.entities import Metric, Param

    name, dagster_run_id = context.asset_key.path[-1], context.run.run_id
    dagster_url = f"{os.environ.get('DAGSTER_UI_URL', 'http://127.0.0.1:3000')}/runs/{dagster_run_id}"
    tags = {
        "dagster.run_id": dagster_run_id,
        "dagster.asset": name,
        "power_kind": parameters.get("power_kind") or ", ".join(sorted(set(project.lake.read("farms")["power_kind"]))),
        "mlflow.note.content": f"Fitted in [this Dagster run]({dagster_url}).",
    }
    run_id = client.create_run(experiment_id, tags=tags, run_name=name).info.run_id
    # The URI may hold a password.
    settings = project.settings.model_dump(mode="json", exclude={"tracking_uri", "download"}, exclude_none=True)
    flat = pd.json_normalize(settings).iloc[0].to_dict() | dict(parameters)
    now_ms = int(1000 * time.time())
    client.log_batch(
        run_id,
        metrics=[Metric(key, float(value), now_ms, step) for key, value, step in metrics],
        params=[Param(str(key), str(value)[:6000]) for key, value in flat.items()],
    )
    client.set_terminated(run_id)
    server = client.tracking_uri if client.tracking_uri.startswith("http") else "http://127.0.0.1:5000"
    url = f"{os.environ.get('MLFLOW_UI_URL', _without_credentials(server))}/#/experiments/{experiment_id}/runs/{run_id}"
    return {"mlflow_run_id": run_id, "mlflow_run": dg.MetadataValue.url(url)}


def _without_credentials(url: str) -> str:
    scheme, _, rest = url.rstrip("/").partition("://")
    return f"{scheme}://{rest.rpartition('@')[2]}"
