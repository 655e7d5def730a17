"""A champion as an MLflow model, which needs neither the lake nor this package to be installed."""

import shutil
import tempfile
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import requires
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError

_CARD = "champion.txt"
_PARTS = "parts.txt"
_PACKAGE = Path(__file__).parents[1]


@dataclass(frozen=True)
class Packager:
    """A maker of champions' MLflow models. They share one folder, so each must be logged before the next is made."""

    scratch: Path
    loader: str

    def package(self, parts: Sequence[str], farm_id: str, version: str) -> Path:
        """The code, and the `parts`: a URI and the names of safetensors there. Nothing is pickled."""
        from mlflow.models import Model

        model = Model.load(self._folder)
        weights = self._folder / model.flavors["python_function"]["data"]
        (weights / _PARTS).write_text("\n".join(parts), encoding="utf-8")
        (weights / _CARD).write_text(f"{version}\n{farm_id}", encoding="utf-8")
        model.model_uuid = uuid.uuid4().hex
        model.model_size_bytes = sum(path.stat().st_size for path in weights.iterdir())
        model.save(self._folder / "MLmodel")
        return self._folder

    @lazy
    def _folder(self) -> Path:
        import mlflow.pyfunc

        folder = self.scratch / "model"
        weights = self.scratch / "weights"
        weights.mkdir()
        requirements = [line for line in requires("wind-assets") or [] if "extra ==" not in line]
        mlflow.pyfunc.save_model(folder, self.loader, weights, [str(_PACKAGE)], pip_requirements=requirements)
        return folder


@dataclass(frozen=True)
class PackagedChampion:
    """A champion as MLflow has loaded it, which forecasts from a fleet folder."""

    weights: Path

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Its parts are fetched into a folder that lasts as long as it does. One of format 1 has its own."""
        from mlflow.artifacts import download_artifacts

        if not (folder / _PARTS).exists():
            return cls(folder)
        uri, *names = (folder / _PARTS).read_text(encoding="utf-8").split("\n")
        champion = cls(Path(tempfile.mkdtemp(prefix="wind-assets-")))
        weakref.finalize(champion, shutil.rmtree, champion.weights, ignore_errors=True)
        shutil.copy(folder / _CARD, champion.weights)
        for name in names:
            download_artifacts(f"{uri}/{name}", dst_path=str(champion.weights))
        return champion

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        """From `{"data": fleet folder, "at": issue time}`, of which `at` is optional, to the farm's forecast."""
        from wind_assets.reading.folder import read_inputs, read_references
        from wind_assets.reading.layout import Layout
        from wind_assets.service.issuing import issue
        from wind_assets.settings import load_settings

        version, farm_id = (self.weights / _CARD).read_text(encoding="utf-8").split("\n")
        data = _one(model_input, "data")
        if data is None:
            raise InputError("A champion needs `data`, the path of a fleet folder.")
        folder = Path(data)
        settings = load_settings(folder, {"now": _one(model_input, "at")})
        faults: dict[str, InputError] = {}
        files = read_inputs(Layout(folder), settings, faults.__setitem__)
        if farm_id in faults or farm_id not in set(files.farms["farm_id"]):
            raise faults.get(farm_id, InputError(f"{folder}: has no farm {farm_id!r}."))
        fleet = files.for_serving()
        if settings.models.use_reference:
            fleet = fleet.with_references(read_references(Layout(folder), fleet.farms, settings, faults.__setitem__)[0])
        return issue(fleet, {farm_id: version}, None, self.weights, horizon_h=settings.horizon_h).forecasts


def _one(model_input: Any, name: str) -> str | None:
    """MLflow's server hands over a table of one row, or arrays of one value, where Python passes plain values."""
    values = np.ravel(model_input.get(name))
    if len(values) != 1:
        raise InputError(f"A champion takes one `{name}` at a time.")
    return None if pd.isna(values[0]) else str(values[0])
