"""Quantiles around a point forecast, from the errors that such forecasts made on held-out cases."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.arrays import Floats
from wind_assets.models.cases import MEDIAN, QUANTILES
from wind_assets.storable import Storable

_KNOTS = (0, 0.02, 0.07, 0.15, 0.3, 0.5, 0.7, 0.82, 0.9, 0.96, 1)


@dataclass(frozen=True)
class Spread(Storable):
    offsets: Floats
    """For each knot, the quantiles' distances from the median."""
    knots: tuple[float, ...]
    """Levels of forecast power."""

    @classmethod
    def of(cls, forecast: Floats, actual: Floats) -> Self:
        n_nearest, errors = max(len(actual) // 12, 100), actual - forecast
        nearest = (np.argsort(np.abs(forecast - knot), kind="stable")[:n_nearest] for knot in _KNOTS)
        offsets = np.stack([np.quantile(errors[rows], QUANTILES) for rows in nearest])
        return cls(offsets - offsets[:, [MEDIAN]], _KNOTS)

    def around(self, forecast: Floats) -> Floats:
        offsets = np.column_stack([np.interp(forecast, self.knots, column) for column in self.offsets.T])
        return np.asarray(forecast[:, None] + offsets).clip(0, 1)
