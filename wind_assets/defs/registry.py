"""MLflow's model registry, kept as a mirror of the lake's champions."""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.defs.project import Project
from wind_assets.defs.tracking import RunGroup, connect, warning_on_failure
from wind_assets.storable import files_of

if TYPE_CHECKING:
    from mlflow import MlflowClient


ALIAS = "champion"
_CARD = "champion.txt"


def registered_name(farm_id: str) -> str:
    return f"wind-assets-{safe_name(farm_id)}"


def mirror_champions(project: Project, champions: pd.DataFrame, group: RunGroup | None = None) -> None:
    """Bring the registry up to date. If MLflow is down this costs a warning, and the next run catches up."""
    from wind_assets.serving.champions import lineage

    with warning_on_failure("the champions in its registry"):
        client, experiment_id = group.connect() if group else connect(project)

        def new_run(farm_id: str) -> Any:
            tags = group.child_tags(client, experiment_id) if group else {}
            return client.create_run(experiment_id, tags=tags, run_name=f"champion of {farm_id}")

        for farm_id, versions in lineage(champions).items():
            _mirror(client, new_run, project, farm_id, versions[-project.settings.operation.keep_versions :])


def _mirror(
    client: "MlflowClient", new_run: Callable[[str], Any], project: Project, farm_id: str, kept: list[str]
) -> None:
    name = registered_name(farm_id)
    if not client.search_registered_models(f"name = '{name}'"):
        client.create_registered_model(name, {"farm_id": farm_id})
    entries = {entry.tags.get("model_version"): entry for entry in client.search_model_versions(f"name = '{name}'")}
    if kept[-1] not in entries:
        run = new_run(farm_id)
        with tempfile.TemporaryDirectory() as scratch:
            client.log_artifacts(
                run.info.run_id, _package(Path(scratch), project.lake.weights, farm_id, kept[-1]), "model"
            )
        client.set_terminated(run.info.run_id)
        source = f"{run.info.artifact_uri}/model"
        tags = {"model_version": kept[-1]}
        entries[kept[-1]] = client.create_model_version(name, source, run.info.run_id, tags)
    client.set_registered_model_alias(name, ALIAS, entries[kept[-1]].version)
    for version, entry in entries.items():
        if version and version not in kept:
            from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

            get_artifact_repository(str(entry.source), tracking_uri=client.tracking_uri).delete_artifacts()
            client.delete_model_version(name, entry.version)


def _package(scratch: Path, weights: Path, farm_id: str, version: str) -> str:
    """An MLflow model that holds safetensors and names this module as its loader, so that nothing is pickled."""
    import mlflow.pyfunc

    folder = scratch / "weights"
    folder.mkdir()
    for path in files_of(weights, [version]):
        shutil.copy(path, folder)
    (folder / _CARD).write_text(f"{version}\n{farm_id}", encoding="utf-8")
    requirements = [f"wind-assets>={installed_version('wind-assets')}"]
    mlflow.pyfunc.save_model(scratch / "model", __name__, folder, pip_requirements=requirements)
    return str(scratch / "model")


@dataclass(frozen=True)
class _RegisteredChampion:
    weights: Path

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        """From `{"data": fleet folder, "at": issue time}`, of which `at` is optional, to the farm's next 48 hours."""
        from wind_assets.data.folder import read_inputs
        from wind_assets.data.hours import hour_of
        from wind_assets.serving.issuing import issue_forecasts
        from wind_assets.settings import load_settings

        version, farm_id = (self.weights / _CARD).read_text(encoding="utf-8").split("\n")
        folder = Path(model_input["data"])
        settings = load_settings(folder, {"now": model_input.get("at")})
        fleet = read_inputs(folder, settings)
        issue_hour = hour_of(settings.now or fleet.latest_time)
        return issue_forecasts(fleet.histories, {farm_id: version}, self.weights, issue_hour)


def _load_pyfunc(path: str) -> _RegisteredChampion:
    """MLflow calls this by name."""
    return _RegisteredChampion(Path(path))
