"""What each run has found and written. It is kept in the lake, so that a run's steps share nothing through memory."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pandas as pd

from wind_assets.core.files import write_atomically
from wind_assets.errors import Findings, PartialRunError
from wind_assets.lake.state import State
from wind_assets.lake.store import Lake

SETTINGS_ARE_READ = "settings_are_read"
FILES_ARE_READ = "files_are_read"
SOURCES_HAVE_HISTORY = "sources_have_history"
FARMS_ARE_TRAINED = "farms_are_trained"
FARMS_ARE_FORECAST = "farms_are_forecast"
FARMS_ARE_LISTED = "farms_are_listed"
_FAILING = (SETTINGS_ARE_READ, FILES_ARE_READ, SOURCES_HAVE_HISTORY, FARMS_ARE_TRAINED, FARMS_ARE_FORECAST)
"""The checks that fail a run, once it has done everything else."""
_KEPT_RUNS = 50


@dataclass(frozen=True)
class RunRecord:
    """One run's document in `_state/runs/`. Each step adds to it, and it ends as the lake's alerts."""

    lake: Lake
    run_id: str

    @property
    def findings(self) -> dict[str, dict[str, str]]:
        """What each check of the run has found, if only that all is well."""
        return dict(self._document().get("findings", {}))

    @property
    def written(self) -> dict[str, int]:
        """The tables that the run has written, with their numbers of new rows."""
        return dict(self._document().get("written", {}))

    @property
    def faults(self) -> dict[str, str]:
        """The farms and files that the run has had to do without, and why."""
        findings = self.findings
        return {name: cause for kind in reversed(_FAILING) for name, cause in findings.get(kind, {}).items()}

    def note(self, findings: Mapping[str, Findings], written: Mapping[str, int] | None = None) -> None:
        with self._changing() as document:
            for kind, found in findings.items():
                document.setdefault("findings", {}).setdefault(kind, {}).update(found)
            document.setdefault("written", {}).update(written or {})

    def settled(self, question: str, decide: Callable[[], str | None]) -> str | None:
        """The answer that the run's first step to ask was given, for a decision that later writes would change.

        `decide` is called once in a run, and other steps that ask wait for it.
        """
        if question not in self._document():
            with self.lake.lock(f"run_{question}"):
                if question not in self._document():
                    answer = decide()
                    with self._changing() as document:
                        document[question] = answer
        return cast("str | None", self._document()[question])

    def answer_to(self, question: str) -> str | None:
        return cast("str | None", self._document().get(question))

    def keep_table(self, name: str, rows: pd.DataFrame) -> None:
        """Leave some rows for the run's later steps, which so see the input just as this one did."""
        write_atomically(self._table_file(name), rows.to_parquet)

    def kept_table(self, name: str) -> pd.DataFrame | None:
        return pd.read_parquet(self._table_file(name)) if self._table_file(name).exists() else None

    def forget_tables(self) -> None:
        for path in self._state.folder.glob(f"{self.run_id}.*.parquet"):
            path.unlink()

    def _table_file(self, name: str) -> Path:
        return self._state.folder / f"{self.run_id}.{name}.parquet"

    def raise_faults(self) -> None:
        faults = dict(sorted(self.faults.items()))
        if faults:
            heading = f"Finished, but without new data from {', '.join(faults)}."
            raise PartialRunError("\n".join([heading, *faults.values()]))

    def forget_older_runs(self) -> None:
        """Only the latest are kept. Dagster has the longer history, and the alerts have whatever is still open."""
        with suppress(OSError):
            paths = sorted(self._state.folder.glob("*.json"), key=lambda path: path.stat().st_mtime)
            for path in paths[:-_KEPT_RUNS]:
                RunRecord(self.lake, path.stem).forget_tables()
                path.unlink()

    @property
    def _state(self) -> State:
        return State(self.lake.state.folder / "runs")

    def _document(self) -> dict[str, Any]:
        return self._state.read(self.run_id)

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Any]]:
        with self.lake.lock("runs"):
            document = self._document()
            yield document
            self._state.write(self.run_id, document)
