"""Saving and loading models, without pickle.

A model is a frozen dataclass of arrays, plain values and other models. It is written as a safetensors file whose name
is the hash of its content. That hash is the model's version, and every read checks it. A part marked `shared` gets a
file of its own, so all farms' models point at one copy of the encoder and the source experts.
"""

import dataclasses
import hashlib
import importlib
import json
import re
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

import numpy as np
import safetensors.numpy

from wind_assets.core.files import write_atomically
from wind_assets.core.migrations import MODEL_FORMAT, migrated
from wind_assets.errors import LakeError, NewerFormatError

_CLASSES: dict[tuple[str | None, str], type["Storable"]] = {}
"""By module and name. Our own classes have no module here, so that they can move and no user's class can hide one."""
LATE_MODULES: list[str] = []
"""Modules that define further classes. They are imported only when a model names a class that is not known."""


@dataclasses.dataclass(eq=False)
class MemoryStore:
    """Stands in for a folder of models, where there is no lake."""

    contents: dict[str, bytes] = dataclasses.field(default_factory=dict, repr=False)
    """By version."""
    loaded: dict[str, "Storable"] = dataclasses.field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, store: "Store", versions: Iterable[str]) -> Self:
        """A copy of some models of another store, with the parts that they share."""
        contents: dict[str, bytes] = {}
        waiting = set(versions)
        while waiting:
            version = waiting.pop()
            contents[version] = _read(store, version)
            waiting |= _parts_of(contents[version]) - contents.keys()
        return cls(contents)

    def write_to(self, folder: Path) -> None:
        for version, content in self.contents.items():
            _write(folder, version, content)

    def __getstate__(self) -> dict[str, Any]:
        return {"contents": self.contents, "loaded": {}}


Store = Path | MemoryStore
"""Where models are kept."""

_shared_parts: WeakValueDictionary[tuple[Path, str], "Storable"] = WeakValueDictionary()
"""A part is read once for as long as any model in memory uses it, however many farms there are."""
_latest_models: deque["Storable"] = deque(maxlen=4)
"""Keeps the parts that all farms share alive from one farm's model to the next."""


@dataclasses.dataclass(frozen=True)
class Storable:
    """The base class of everything that is saved as a model.

    Class and field names are part of the lake's format, so a change to them needs a step in `core.migrations`. A field
    with `compare=False` is no part of the model, and is not saved.
    """

    shared: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _CLASSES[_module_of(cls), cls.__name__] = cls

    def save(self, folder: Store | str) -> str:
        """Write the model into `folder` and return its version. A damaged copy of it is replaced."""
        store = _store_at(folder)
        arrays: dict[str, Any] = {}
        tree = json.dumps({"format": MODEL_FORMAT} | _encode_fields(self, arrays, store))
        content = safetensors.numpy.save(arrays, metadata={"tree": tree})
        version = _version_of(content)
        _write(store, version, content)
        return version

    @classmethod
    def load(cls, folder: Store | str, version: str) -> Self:
        store = _store_at(folder)
        model = _load(store, version)
        if not isinstance(model, cls):
            raise LakeError(f"{_place(store, version)}: holds a {type(model).__name__}, not a {cls.__name__}.")
        return model

    @classmethod
    def load_if_whole(cls, store: Store, version: str | None) -> Self | None:
        """None where there is no such model, or it is damaged. One from a later release is still an error."""
        try:
            return cls.load(store, version) if version else None
        except NewerFormatError:
            raise
        except LakeError:
            return None


@dataclasses.dataclass(frozen=True)
class Survey:
    """The files that some models consist of, each of which has been checked against its hash."""

    parts: dict[str, set[str]]
    """For each sound file's version, the versions of the parts that it names."""
    unreadable: set[str]

    @classmethod
    def of(cls, store: Store, versions: Iterable[str]) -> Self:
        survey = cls({}, set())
        waiting = set(versions)
        while waiting:
            version = waiting.pop()
            try:
                survey.parts[version] = _parts_of(_read(store, version))
                waiting |= survey.parts[version] - survey.parts.keys() - survey.unreadable
            except LakeError:
                survey.unreadable.add(version)
        return survey

    def is_whole(self, version: str) -> bool:
        return version in self.parts and all(map(self.is_whole, self.parts[version]))

    def files(self, folder: Path) -> set[Path]:
        """The sound ones."""
        return {_path(folder, version) for version in self.parts}


def are_whole(store: Store, versions: Iterable[str]) -> bool:
    """Whether these models, and every part that they share, are there and undamaged."""
    return not Survey.of(store, versions).unreadable


def forget_loaded_models() -> None:
    """So that the next load reads every part from its file."""
    _latest_models.clear()
    _shared_parts.clear()


def _module_of(kind: type) -> str | None:
    return None if kind.__module__.startswith(f"{__package__}.") else kind.__module__


def _store_at(folder: Store | str) -> Store:
    return Path(folder).expanduser() if isinstance(folder, str) else folder


def _path(folder: Path, version: str) -> Path:
    return folder / f"{version}.safetensors"


def _place(store: Store, version: str) -> str:
    return f"the model {version}" if isinstance(store, MemoryStore) else str(_path(store, version))


def _version_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _write(store: Store, version: str, content: bytes) -> None:
    if isinstance(store, MemoryStore):
        store.contents[version] = content
        return
    with suppress(OSError):
        if _path(store, version).read_bytes() == content:
            return
    write_atomically(_path(store, version), lambda draft: draft.write_bytes(content))


def _read(store: Store, version: str) -> bytes:
    place = _place(store, version)
    try:
        content = store.contents[version] if isinstance(store, MemoryStore) else _path(store, version).read_bytes()
    except (OSError, KeyError) as error:
        raise LakeError(
            f"{place}: cannot be read ({error}). It may have been pruned; training again replaces it."
        ) from error
    if _version_of(content) != version:
        raise LakeError(f"{place}: is damaged, as its content does not match its name. Training again replaces it.")
    return content


def _tree_of(content: bytes) -> str:
    """The JSON that describes a model. safetensors reads a header's metadata from a file, but not from bytes."""
    n_bytes = int.from_bytes(content[:8], "little")
    return str(json.loads(content[8 : 8 + n_bytes])["__metadata__"]["tree"])


def _parts_of(content: bytes) -> set[str]:
    return set(re.findall(r'\{"version": "(\w+)"\}', _tree_of(content)))


def _encode_fields(model: Storable, arrays: dict[str, Any], store: Store) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(model) if field.compare)
    fields = {name: _encode(getattr(model, name), arrays, store) for name in names}
    module = _module_of(type(model))
    return {"class": type(model).__name__, "fields": fields} | ({"module": module} if module else {})


def _encode(value: Any, arrays: dict[str, Any], store: Store) -> Any:
    match value:
        case Storable():
            return {"version": value.save(store)} if value.shared else _encode_fields(value, arrays, store)
        case np.ndarray():
            name = str(len(arrays))
            arrays[name] = np.asarray(value, order="C")
            return {"array": name}
        case dict():
            return {"items": [[key, _encode(item, arrays, store)] for key, item in value.items()]}
        case tuple():
            return [_encode(item, arrays, store) for item in value]
        case np.generic():
            return value.item()
    return value


def _load(store: Store, version: str) -> Storable:
    if isinstance(store, MemoryStore):
        return _load_part(store, version)
    model: Storable = _decoded(store, version)
    _latest_models.append(model)
    return model


def _load_part(store: Store, version: str) -> Storable:
    if isinstance(store, MemoryStore):
        return store.loaded.get(version) or store.loaded.setdefault(version, _decoded(store, version))
    return _shared_parts.get((store, version)) or _shared_parts.setdefault((store, version), _decoded(store, version))


def _decoded(store: Store, version: str) -> Any:
    place = _place(store, version)
    content = _read(store, version)
    tree = json.loads(_tree_of(content))
    model_format = tree.get("format", 1)
    if model_format > MODEL_FORMAT:
        raise NewerFormatError(
            f"{place}: is a model of format {model_format}, which is newer than this release's {MODEL_FORMAT}. "
            "Upgrade wind-assets."
        )
    return _Decoder(store, place, safetensors.numpy.load(content), model_format).decode(tree)


@dataclasses.dataclass(frozen=True)
class _Decoder:
    store: Store
    place: str
    arrays: dict[str, Any]
    model_format: int

    def decode(self, node: Any) -> Any:
        match node:
            case {"version": version}:
                return _load_part(self.store, version)
            case {"class": name, "fields": fields, "module": module}:
                return self._build(module, name, fields)
            case {"class": name, "fields": fields}:
                return self._build(None, *migrated(name, fields, self.model_format))
            case {"array": name}:
                return self.arrays[name]
            case {"items": items}:
                return {key: self.decode(item) for key, item in items}
            case list():
                return tuple(self.decode(item) for item in node)
        return node

    def _build(self, module: str | None, name: str, fields: dict[str, Any]) -> Storable:
        kind = self._class(module, name)
        unknown = fields.keys() - {field.name for field in dataclasses.fields(kind)}
        if unknown:
            raise NewerFormatError(
                f"{self.place}: its {name} has {', '.join(sorted(unknown))}, which this release does not know. "
                "Upgrade wind-assets."
            )
        return kind(**{key: self.decode(item) for key, item in fields.items()})

    def _class(self, module: str | None, name: str) -> type[Storable]:
        for late in LATE_MODULES if (module, name) not in _CLASSES else ():
            importlib.import_module(late)
        # A user's class may have moved to another module, and formats before 3 name no module at all.
        namesakes = (kind for (owner, known), kind in reversed(_CLASSES.items()) if owner and known == name)
        kind = _CLASSES.get((module, name)) or next(namesakes, None)
        if kind is None:
            raise NewerFormatError(
                f"{self.place}: holds a {name}, which this release does not know. "
                "Upgrade wind-assets, or import the forecaster that defines it."
            )
        return kind
