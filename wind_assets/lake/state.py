"""Small JSON documents in which the service keeps its own state, apart from the tables."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wind_assets.core.files import write_atomically

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class State:
    """A folder of named JSON documents, each of which is replaced whole."""

    folder: Path

    def read(self, name: str) -> dict[str, Any]:
        """Empty where it is absent or damaged, since no forecast may depend on it."""
        try:
            document = json.loads(self._path(name).read_bytes())
        except FileNotFoundError:
            return {}
        except ValueError:
            log.warning("%s is damaged, and is started again", self._path(name))
            return {}
        return document if isinstance(document, dict) else {}

    def write(self, name: str, document: dict[str, Any]) -> None:
        text = json.dumps(document, default=str)
        if json.loads(text) != self.read(name):
            write_atomically(self._path(name), lambda draft: draft.write_text(text, encoding="utf-8"))

    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.json"
