"""`chronos`: Amazon's pretrained Chronos-2, which forecasts from a farm's latest weeks and learns nothing here."""

import threading
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.parallel import keep_torch_to_one_thread
from wind_assets.errors import UnavailableError, cause_of, without_credentials
from wind_assets.models.features.cases import Cases, by_task
from wind_assets.models.features.series import Series, by_origin
from wind_assets.models.quantiles import MEDIAN, QUANTILES, ErrorQuantiles
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_LEAST_READINGS = 24
_MEMORY_H = 5.0
"""How fast a reading that came after the origin stops mattering."""
_loading = threading.Lock()


def pipeline_of(model: str) -> Any:
    """The pretrained model of this name on Hugging Face, or in this folder. It is loaded once."""
    with _loading:
        loaded = _loaded(model)
    if isinstance(loaded, str):
        raise UnavailableError(loaded)
    return loaded


@cache
def _loaded(model: str) -> Any:
    """Or why it cannot be, so that a hub that is down is waited for only once."""
    try:
        from chronos import Chronos2Pipeline
    except ImportError:
        return "The forecaster chronos needs the extra `foundation`: pip install '.[foundation]'."
    folder = Path(model).expanduser()
    try:
        return Chronos2Pipeline.from_pretrained(str(folder) if folder.is_dir() else model)
    except Exception as error:  # noqa: BLE001 - the hub's client and the loaders share no base class
        cause = without_credentials(cause_of(error)).splitlines()[0]
        return f"'models.chronos.model' is {model!r}, which is no folder or hub model that can be loaded. {cause}"


def forecast_series(model: str, series: Series) -> Floats:
    """The hours after the series' power, by `QUANTILES`."""
    wind = tuple((name, values.astype(np.float32).tobytes()) for name, values in series.wind_ms.items())
    return _remembered(model, series.power.astype(np.float32).tobytes(), wind, series.n_ahead_h)


@lru_cache(maxsize=4096)
def _remembered(model: str, power: bytes, wind: tuple[tuple[str, bytes], ...], n_ahead_h: int) -> Floats:
    """Each takes a second, and every task and every budget of local days asks for the same ones."""
    pipeline = pipeline_of(model)
    keep_torch_to_one_thread()
    target = np.frombuffer(power, np.float32).copy()
    wind_ms = {name: np.frombuffer(values, np.float32).copy() for name, values in wind}
    inputs = {
        "target": target,
        "past_covariates": {name: values[: len(target)] for name, values in wind_ms.items()},
        "future_covariates": {name: values[len(target) :] for name, values in wind_ms.items()},
    }
    [quantiles], _ = pipeline.predict_quantiles([inputs], n_ahead_h, quantile_levels=QUANTILES.tolist())
    return np.sort(quantiles[0].numpy().astype(float)).clip(0, 1)


@dataclass(frozen=True)
class Chronos(Storable):
    """Chronos-2 as a forecaster. Where a farm has too little recent power for it, the anchor stands in."""

    most_farm_days: ClassVar[int] = 90

    model: str
    context_h: int
    every_h: int
    errors: dict[str, ErrorQuantiles]
    """The anchor's, by task."""

    @classmethod
    def learn(cls, cases: Cases, settings: ModelSettings, seed: int) -> Self:
        options = settings.chronos
        pipeline_of(options.model)
        errors = {
            task: ErrorQuantiles.of(rows["anchor"].to_numpy(), rows["actual"].to_numpy())
            for task, _, rows in by_task(cases)
        }
        return cls(options.model, 24 * options.context_days, options.every_h, errors)

    def adapt(self, cases: Cases) -> Self:
        return self

    def absence(self) -> str | None:
        try:
            pipeline_of(self.model)
        except UnavailableError as error:
            return str(error)
        return None

    def predict(self, cases: Cases) -> Floats:
        quantiles = np.empty((len(cases), len(QUANTILES)))
        for task, positions, rows in by_task(cases):
            quantiles[positions] = self.errors[task].around(rows["anchor"].to_numpy())
        valid_hours = (cases["issue_hour"] + cases["horizon_h"]).to_numpy()
        reach_h = cases["x_reach_h"].to_numpy(float)
        latest = cases["last_power"].to_numpy()
        for series, positions in by_origin(cases, self.every_h, self.context_h):
            if np.isfinite(series.power).sum() >= _LEAST_READINGS:
                path = forecast_series(self.model, series)
                ahead_h = valid_hours[positions] - series.end_hour
                quantiles[positions] = _brought_up_to_date(path, ahead_h, reach_h[positions], latest[positions])
        return quantiles


def _brought_up_to_date(path: Floats, ahead_h: Ints, reach_h: Floats, latest: Floats) -> Floats:
    """The path's quantiles so many hours ahead. A later reading moves them by its own error, and narrows them."""
    quantiles = path[ahead_h - 1]
    read_h = ahead_h - reach_h.astype(int)
    error = np.where(read_h > 0, latest - path[(read_h - 1).clip(0), MEDIAN], 0)
    narrowing = np.sqrt(np.expm1(-2 * reach_h / _MEMORY_H) / np.expm1(-2 * ahead_h / _MEMORY_H)).clip(max=1)
    median = quantiles[:, MEDIAN] + error * np.exp(-reach_h / _MEMORY_H)
    return np.asarray(median[:, None] + narrowing[:, None] * (quantiles - quantiles[:, [MEDIAN]])).clip(0, 1)
