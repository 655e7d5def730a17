"""What the backtest and serving know about a model."""

from pathlib import Path
from typing import Protocol, Self

from wind_assets.core.arrays import Floats
from wind_assets.models.features.cases import Cases
from wind_assets.settings.sections import ModelSettings


class Forecaster(Protocol):
    """A model that turns cases into quantiles of power.

    It never changes: `learn` and `adapt` return new models. Inheriting from `Storable` supplies `save` and `load`.
    """

    @classmethod
    def learn(cls, cases: Cases, settings: ModelSettings, seed: int) -> Self:
        """Learn from the source farms. Cases marked `held_out` may guide choices but must not be fitted."""

    def adapt(self, cases: Cases) -> Self:
        """The model for one farm, given that farm's cases. There may be none."""

    def predict(self, cases: Cases) -> Floats:
        """Cases by `QUANTILES`: ordered shares of capacity, within 0 and 1."""

    def save(self, folder: Path) -> str:
        """Write the model and return its version."""

    @classmethod
    def load(cls, folder: Path, version: str) -> Self: ...
