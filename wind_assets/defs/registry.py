"""MLflow's model registry, kept as a mirror of the lake's champions."""

import tempfile
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlparse
from urllib.request import url2pathname

import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.core.runtime import lazy
from wind_assets.defs.internals import delete_artifacts
from wind_assets.defs.mlflow_retention import delete_runs
from wind_assets.defs.packaging import PackagedChampion, Packager
from wind_assets.defs.project import Project
from wind_assets.defs.runs import LAKE_TAG
from wind_assets.defs.tracking import RunGroup, connect, warning_on_failure
from wind_assets.service.champions import lineage
from wind_assets.storable import Survey, are_whole

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import RunInfo
    from mlflow.entities.model_registry import ModelVersion


_TAG = "wind_assets/parts_of"
ALIAS = "champion"
_VERSION_TAG = "model_version"


@dataclass(frozen=True)
class SharedParts:
    """The one MLflow run that holds the files which a lake's champions share."""

    client: "MlflowClient"
    experiment_id: str
    lake_identity: str
    run_tags: Callable[[], dict[str, str]]

    def add(self, paths: Iterable[Path]) -> str:
        """Upload those that are not there yet, and say where all of them are. A name is the hash of its content."""
        for path in paths:
            if self._sizes.get(path.name) != path.stat().st_size:
                if not self._linked(path):
                    self.client.log_artifact(self._run.run_id, str(path))
                self._sizes[path.name] = path.stat().st_size
        return str(self._run.artifact_uri)

    def _linked(self, path: Path) -> bool:
        """A store on the lake's disk gets a hard link, which takes no room. Weights are never changed in place."""
        uri = urlparse(self._run.artifact_uri)
        if uri.scheme not in ("", "file"):
            return False
        link = Path(url2pathname(uri.path) if uri.scheme else self._run.artifact_uri, path.name)
        try:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.hardlink_to(path)
        except OSError:
            return False
        return True

    def keep_only(self, names: Collection[str]) -> None:
        for name in self._sizes.keys() - names:
            delete_artifacts(self.client, self._run.artifact_uri, name)

    @lazy
    def _run(self) -> "RunInfo":
        found = self.client.search_runs([self.experiment_id], f"tags.`{_TAG}` = '{self.lake_identity}'")
        if found:
            return found[0].info
        tags = self.run_tags() | {_TAG: self.lake_identity}
        run = self.client.create_run(self.experiment_id, tags=tags, run_name="parts of the champions").info
        self.client.set_terminated(run.run_id)
        return run

    @lazy
    def _sizes(self) -> dict[str, int | None]:
        return {file.path: file.file_size for file in self.client.list_artifacts(self._run.run_id)}


def registered_name(farm_id: str) -> str:
    """Of the first lake to register this farm. Another lake's has that lake's identity after it."""
    return f"wind-assets-{safe_name(farm_id)}"


def mirror_champions(project: Project, champions: pd.DataFrame, group: RunGroup | None = None) -> None:
    """Bring the registry up to date. If MLflow is down this costs a warning, and the next run catches up."""
    with warning_on_failure("the champions in its registry"), tempfile.TemporaryDirectory() as scratch:
        client, experiment_id = group.connect() if group else connect(project)
        run_tags = partial(group.child_tags, client, experiment_id) if group else dict
        parts = SharedParts(client, experiment_id, project.lake.identity(), run_tags)
        packager = Packager(Path(scratch), loader=__name__)
        kept = {name: line[-project.settings.operation.keep_versions :] for name, line in lineage(champions).items()}
        for farm_id, decisions in champions.groupby("farm_id"):
            offered = set(decisions["model_version"])
            mirror = _Mirror(client, experiment_id, project, parts, packager, str(farm_id), offered)
            mirror.show(kept.get(str(farm_id), []))
        used = Survey.of(project.lake.weights, chain(*kept.values()))
        if used.parts and not used.unreadable:
            parts.keep_only({path.name for path in used.files(project.lake.weights)})


@dataclass(frozen=True)
class _Mirror:
    """One farm's registered model."""

    client: "MlflowClient"
    experiment_id: str
    project: Project
    parts: SharedParts
    packager: Packager
    farm_id: str
    known_versions: set[str]
    """All that this lake has ever offered the farm."""

    @lazy
    def identity(self) -> str:
        return self.project.lake.identity()

    def show(self, kept: list[str]) -> None:
        """With nothing kept, the farm is retired and its model goes."""
        name, exists = self._find()
        if not (exists or kept):
            return
        if not exists:
            self.client.create_registered_model(name, {"farm_id": self.farm_id, LAKE_TAG: self.identity})
        entries = list(self.client.search_model_versions(f"name = '{name}'"))
        ours = [entry for entry in entries if self._made(entry)]
        if kept:
            self._serve(name, kept[-1], ours)
        unused = [entry for entry in ours if entry.tags[_VERSION_TAG] not in kept]
        for entry in unused:
            self._delete(entry)
        if not kept and len(unused) == len(entries):
            self.client.delete_registered_model(name)

    def _find(self) -> tuple[str, bool]:
        """The name that is this lake's, and whether it exists. A model of format 1 has no owner's tag."""
        plain = registered_name(self.farm_id)
        own = f"{plain}-{self.identity}"
        if self.client.search_registered_models(f"name = '{own}'"):
            return own, True
        if not self.client.search_registered_models(f"name = '{plain}'"):
            return plain, False
        model = self.client.get_registered_model(plain)
        owner = model.tags.get(LAKE_TAG)
        if owner is None:
            serving = self.client.get_model_version_by_alias(plain, ALIAS) if ALIAS in model.aliases else None
            if serving is None or serving.tags.get(_VERSION_TAG) in self.known_versions:
                self.client.set_registered_model_tag(plain, LAKE_TAG, self.identity)
                owner = self.identity
        return (plain, True) if owner == self.identity else (own, False)

    def _made(self, entry: "ModelVersion") -> bool:
        return entry.tags.get(_VERSION_TAG) in self.known_versions

    def _serve(self, name: str, version: str, ours: list["ModelVersion"]) -> None:
        entry = next((entry for entry in ours if entry.tags[_VERSION_TAG] == version), None)
        if entry is None and are_whole(self.project.lake.weights, [version]):
            entry = self._register(name, version)
        if entry:
            self.client.set_registered_model_alias(name, ALIAS, entry.version)

    def _register(self, name: str, version: str) -> "ModelVersion":
        tags = self.parts.run_tags()
        weights = self.project.lake.weights
        paths = Survey.of(weights, [version]).files(weights)
        parts = [self.parts.add(paths), *sorted(path.name for path in paths)]
        run = self.client.create_run(self.experiment_id, tags=tags, run_name=f"champion of {self.farm_id}").info
        self.client.log_artifacts(run.run_id, str(self.packager.package(parts, self.farm_id, version)), "model")
        self.client.set_terminated(run.run_id)
        return self.client.create_model_version(name, f"{run.artifact_uri}/model", run.run_id, {_VERSION_TAG: version})

    def _delete(self, entry: "ModelVersion") -> None:
        delete_artifacts(self.client, str(entry.source))
        self.client.delete_model_version(entry.name, entry.version)
        delete_runs(self.client, self.project, [entry.run_id] if entry.run_id else [])


def _load_pyfunc(path: str) -> PackagedChampion:
    """MLflow calls this by name."""
    return PackagedChampion.load(Path(path))
