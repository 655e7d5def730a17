"""Trained LightGBM trees.

They predict through its C interface, since its Python package imports scikit-learn and Dask, which takes a second.
"""

import ctypes
import weakref
import zlib
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.runtime import lazy
from wind_assets.errors import LakeError
from wind_assets.storable import Storable

if TYPE_CHECKING:
    import lightgbm

LIGHTGBM_OPTIONS = {
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
    "max_bin": 63,
    "metric": "l1",
}
_FLOAT32 = 0
_ROW_MAJOR = 1
_NORMAL = 0
_ALL_TREES = (0, -1)


@dataclass(frozen=True)
class Trees(Storable):
    """A trained set of boosted trees, kept in LightGBM's own text format. It is deflated, except in format 1."""

    shared = True

    inputs: tuple[str, ...]
    text: Any

    @classmethod
    def of(cls, inputs: tuple[str, ...], booster: "lightgbm.Booster", n_rounds: int | None = None) -> Self:
        return cls(inputs, np.frombuffer(zlib.compress(booster.model_to_string(n_rounds).encode(), 3), dtype=np.uint8))

    def __call__(self, rows: pd.DataFrame) -> Floats:
        return self.predict(rows[list(self.inputs)].to_numpy(np.float32))

    def predict(self, values: Floats) -> Floats:
        """From rows by `inputs`."""
        return self._booster.predict(np.ascontiguousarray(values, np.float32))

    @lazy
    def _booster(self) -> "_Booster":
        text = self.text.tobytes()
        return _Booster(text if text.startswith(b"tree") else zlib.decompress(text))

    def __getstate__(self) -> dict[str, Any]:
        return {"inputs": self.inputs, "text": self.text}  # a handle means nothing in another process


class _Booster:
    def __init__(self, text: bytes) -> None:
        self._handle = ctypes.c_void_p()
        _call("LGBM_BoosterLoadModelFromString", text, ctypes.byref(ctypes.c_int()), ctypes.byref(self._handle))
        weakref.finalize(self, _library().LGBM_BoosterFree, self._handle)

    def predict(self, values: Floats) -> Floats:
        outputs = np.empty(len(values))
        matrix = (values.ctypes.data_as(ctypes.c_void_p), _FLOAT32, *values.shape, _ROW_MAJOR)
        result = (ctypes.byref(ctypes.c_int64()), outputs.ctypes.data_as(ctypes.c_void_p))
        if len(values):
            _call("LGBM_BoosterPredictForMat", self._handle, *matrix, _NORMAL, *_ALL_TREES, b"num_threads=1", *result)
        return outputs


def _call(function: str, *arguments: object) -> None:
    if getattr(_library(), function)(*arguments):
        raise LakeError(f"LightGBM cannot use a stored model: {_library().LGBM_GetLastError().decode()}")


@cache
def _library() -> ctypes.CDLL:
    package = find_spec("lightgbm")
    assert package
    assert package.origin
    path = next(Path(package.origin).parent.glob("*/lib_lightgbm.[sd][oyl]*"), None)
    if path is None:  # as under conda, where only the package knows its place
        from lightgbm.libpath import _LIB

        return _LIB
    library = ctypes.CDLL(str(path))
    library.LGBM_GetLastError.restype = ctypes.c_char_p
    return library
