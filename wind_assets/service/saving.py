"""A service's models and tables as a folder of their own, for programs that have no lake."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from operator import methodcaller
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pydantic import ValidationError

from wind_assets.core.files import write_atomically
from wind_assets.errors import InputError, LakeError, NewerFormatError
from wind_assets.lake.store import FORMAT_VERSION
from wind_assets.lake.tables import SCHEMAS
from wind_assets.service.state import Service
from wind_assets.settings import Settings
from wind_assets.storable import MemoryStore

_INDEX = "model.json"
_NOT_SAVED = {
    **dict.fromkeys(("now", "tracking_uri", "dask_scheduler", "download", "wakes"), True),
    "operation": {"webhook_url"},
}
"""Secrets, and what belongs to one machine or one call."""


def save_service(service: Service, folder: Path) -> None:
    """Every file is named by its content and the index goes last, so a kill leaves the earlier model whole."""
    if folder.is_file():
        raise InputError(f"{folder}: is a file, and a model is saved as a folder.")
    earlier = set()
    with suppress(InputError):
        earlier = _files_named(_index_of(folder))
    weights = MemoryStore.of(service.weights, service.versions)
    weights.write_to(folder)
    tables = {}
    for name in Service.TABLES:
        content = SCHEMAS[name].conformed(getattr(service, name)).to_parquet()
        tables[name] = f"{name}-{hashlib.sha256(content).hexdigest()[:16]}.parquet"
        write_atomically(folder / tables[name], methodcaller("write_bytes", content))
    settings = service.settings.model_dump(mode="json", exclude=_NOT_SAVED)  # type: ignore[arg-type]
    index = {
        "format_version": FORMAT_VERSION,
        "settings": settings,
        "tables": tables,
        "models": sorted(weights.contents),
    }
    write_atomically(folder / _INDEX, methodcaller("write_text", json.dumps(index, indent=1)))
    for path in folder.iterdir():
        if path.name in earlier - _files_named(index):
            path.unlink()


def load_service(folder: Path) -> Service:
    index = _index_of(folder)
    tables = {}
    for name in Service.TABLES:
        path = folder / Path(index["tables"][name]).name
        try:
            tables[name] = SCHEMAS[name].conformed(pd.read_parquet(path))
        except (OSError, pa.ArrowException) as error:
            raise LakeError(f"{path}: cannot be read ({error}). Save the model again.") from error
    try:
        settings = Settings.model_validate(index["settings"])
    except ValidationError as error:
        raise LakeError(f"{folder / _INDEX}: has settings that this release cannot use: {error}") from error
    service = Service(settings, folder, **tables)  # type: ignore[arg-type]
    return replace(service, weights=MemoryStore.of(folder, service.versions))


def _index_of(folder: Path) -> dict[str, Any]:
    path = folder / _INDEX
    try:
        index: dict[str, Any] = json.loads(path.read_bytes())
        if index["format_version"] > FORMAT_VERSION:
            raise NewerFormatError(f"{path}: was saved by a later release. Upgrade wind-assets.")
        _files_named(index)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{folder}: holds no saved model, as it has no {_INDEX}.") from error
    except (ValueError, KeyError, TypeError) as error:
        raise LakeError(f"{path}: is damaged. Save the model again.") from error
    return index


def _files_named(index: Mapping[str, Any]) -> set[str]:
    return {*(index["tables"][name] for name in Service.TABLES), *(f"{name}.safetensors" for name in index["models"])}
