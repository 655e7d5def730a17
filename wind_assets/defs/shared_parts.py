"""The parts of a lake's registered models, kept once for all of them as the artifacts of one MLflow run."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlparse

from wind_assets.core.lazy import lazy

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import RunInfo

_TAG = "wind_assets/parts_of"


@dataclass(frozen=True)
class SharedParts:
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
        from mlflow.utils.file_utils import local_file_uri_to_path

        uri = self._run.artifact_uri
        if urlparse(uri).scheme not in ("", "file"):
            return False
        link = Path(local_file_uri_to_path(uri), path.name)
        try:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.hardlink_to(path)
        except OSError:
            return False
        return True

    def keep_only(self, names: Collection[str]) -> None:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        store = get_artifact_repository(self._run.artifact_uri, tracking_uri=self.client.tracking_uri)
        for name in self._sizes.keys() - names:
            store.delete_artifacts(name)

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
