"""Saving models without pickle.

A model is a frozen dataclass of arrays, plain values and other models. It is written as a safetensors file named by
the hash of its content, which is its version. A part marked `shared` gets a file of its own, so every farm's model
points at one copy of the encoder and the source experts, and can never be paired with another version of them.
"""

import dataclasses
import hashlib
import importlib
import json
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from wind_assets.core.files import write_atomically
from wind_assets.core.migrations import MODEL_FORMAT, migrated
from wind_assets.errors import LakeError, NewerFormatError

_CLASSES: dict[str, type["Storable"]] = {}
LATE_MODULES: list[str] = []
"""They define further classes, and are imported only when a model names one that is not known."""


@dataclasses.dataclass(frozen=True)
class Storable:
    """Class and field names are part of the lake's format: a change to them needs a step in `core.migrations`.

    A field with `compare=False` is no part of the model, and is not saved.
    """

    shared: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls

    def save(self, folder: Path) -> str:
        """Write the model into `folder` and return its version."""
        arrays: dict[str, Any] = {}
        tree = json.dumps({"format": MODEL_FORMAT} | _encode_fields(self, arrays, folder))
        content = safetensors.numpy.save(arrays, metadata={"tree": tree})
        version = hashlib.sha256(content).hexdigest()[:16]
        path = _path(folder, version)
        if not path.exists() or path.stat().st_size != len(content):
            write_atomically(path, lambda draft: draft.write_bytes(content))
        return version

    @classmethod
    def load(cls, folder: Path, version: str) -> Self:
        model = _load(folder, version)
        if not isinstance(model, cls):
            raise LakeError(f"{_path(folder, version)}: holds a {type(model).__name__}, not a {cls.__name__}.")
        return model

    @classmethod
    def load_if_whole(cls, folder: Path, version: str | None) -> Self | None:
        return cls.load(folder, version) if version and are_whole(folder, [version]) else None


def files_of(folder: Path, versions: Iterable[str]) -> set[Path]:
    """The files of some models and of their shared parts, without any that is missing or damaged."""
    return survey(folder, versions)[0]


def are_whole(folder: Path, versions: Iterable[str]) -> bool:
    """Whether these models, and every part that they share, can be read."""
    return not survey(folder, versions)[1]


def survey(folder: Path, versions: Iterable[str]) -> tuple[set[Path], set[Path]]:
    """The files that some models consist of: those that could be read, and those that could not."""
    found: set[Path] = set()
    unreadable: set[Path] = set()
    waiting = set(versions)
    while waiting:
        path = _path(folder, waiting.pop())
        if path in found:
            continue
        try:
            with safe_open(path, framework="numpy") as file:
                waiting.update(re.findall(r'\{"version": "(\w+)"\}', file.metadata()["tree"]))
        except (OSError, SafetensorError):
            unreadable.add(path)
        else:
            found.add(path)
    return found, unreadable


def _path(folder: Path, version: str) -> Path:
    return folder / f"{version}.safetensors"


def _encode_fields(model: Storable, arrays: dict[str, Any], folder: Path) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(model) if field.compare)
    fields = {name: _encode(getattr(model, name), arrays, folder) for name in names}
    return {"class": type(model).__name__, "fields": fields}


def _encode(value: Any, arrays: dict[str, Any], folder: Path) -> Any:
    match value:
        case Storable():
            return {"version": value.save(folder)} if value.shared else _encode_fields(value, arrays, folder)
        case np.ndarray():
            name = str(len(arrays))
            arrays[name] = np.asarray(value, order="C")
            return {"array": name}
        case dict():
            return {"items": [[key, _encode(item, arrays, folder)] for key, item in value.items()]}
        case tuple():
            return [_encode(item, arrays, folder) for item in value]
        case np.generic():
            return value.item()
    return value


def _load(folder: Path, version: str) -> Any:
    path = _path(folder, version)
    try:
        with safe_open(path, framework="numpy") as file:
            tree = json.loads(file.metadata()["tree"])
            model_format = tree.get("format", 1)
            if model_format > MODEL_FORMAT:
                raise NewerFormatError(
                    f"{path}: is a model of format {model_format}, which is newer than this release's "
                    f"{MODEL_FORMAT}. Upgrade wind-assets."
                )
            return _Decoder(path, file, model_format).decode(tree)
    except (OSError, SafetensorError) as error:
        raise LakeError(
            f"{path}: cannot be read ({error}). It may have been pruned; training again replaces it."
        ) from error


# Room for every part of several farms' models, or one farm's own parts would push out those that all farms use.
_load_shared = lru_cache(maxsize=128)(_load)


@dataclasses.dataclass(frozen=True)
class _Decoder:
    path: Path
    file: Any
    model_format: int

    def decode(self, node: Any) -> Any:
        match node:
            case {"version": version}:
                return _load_shared(self.path.parent, version)
            case {"class": name, "fields": fields}:
                return self._build(*migrated(name, fields, self.model_format))
            case {"array": name}:
                return self.file.get_tensor(name)
            case {"items": items}:
                return {key: self.decode(item) for key, item in items}
            case list():
                return tuple(self.decode(item) for item in node)
        return node

    def _build(self, name: str, fields: dict[str, Any]) -> Storable:
        for module in LATE_MODULES if name not in _CLASSES else ():
            importlib.import_module(module)
        if name not in _CLASSES:
            raise NewerFormatError(
                f"{self.path}: holds a {name}, which this release does not know. "
                "Upgrade wind-assets, or import the forecaster that defines it."
            )
        unknown = fields.keys() - {field.name for field in dataclasses.fields(_CLASSES[name])}
        if unknown:
            raise NewerFormatError(
                f"{self.path}: its {name} has {', '.join(sorted(unknown))}, which this release does not know. "
                "Upgrade wind-assets."
            )
        return _CLASSES[name](**{key: self.decode(item) for key, item in fields.items()})
