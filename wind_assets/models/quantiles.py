"""What every forecast consists of: nine quantiles for each hour ahead, and the loss that judges them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.storable import Storable

SHORT_RANGE_H = 48
"""How far the ensemble and its members forecast. `long_range` takes over from there."""
QUANTILES = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
MEDIAN = 4
_SIDES = np.arange(len(QUANTILES)) - MEDIAN
OUTWARDS = ((_SIDES[:, None] * _SIDES > 0) & (abs(_SIDES[:, None]) <= abs(_SIDES))) * np.sign(_SIDES) + (_SIDES == 0)[
    :, None
]
"""Turns a median, and the step to each quantile from its inner neighbour, into the quantiles."""
_KNOTS = (0, 0.02, 0.07, 0.15, 0.3, 0.5, 0.7, 0.82, 0.9, 0.96, 1)


def pinball(actual: Floats, quantiles: Floats, levels: Floats = QUANTILES) -> Floats:
    """The pinball loss of each case at each level."""
    error = actual[:, None] - quantiles
    return np.asarray(np.maximum(levels * error, (levels - 1) * error))


@dataclass(frozen=True)
class ErrorQuantiles(Storable):
    """Quantiles around a point forecast, from the errors that such forecasts made on held-out cases."""

    offsets: Floats
    """For each knot, the quantiles' distances from the median."""
    knots: tuple[float, ...]
    """Levels of forecast power."""

    @classmethod
    def of(cls, forecast: Floats, actual: Floats, scale: Floats | float = 1.0) -> Self:
        """`scale` is how much wider than usual each case is expected to be."""
        n_nearest = max(len(actual) // 6, 100)
        errors = (actual - forecast) / scale
        nearest = (np.argsort(np.abs(forecast - knot), kind="stable")[:n_nearest] for knot in _KNOTS)
        offsets = np.stack([np.quantile(errors[rows], QUANTILES) for rows in nearest])
        return cls(offsets - offsets[:, [MEDIAN]], _KNOTS)

    def around(self, forecast: Floats, scale: Floats | float = 1.0) -> Floats:
        offsets = np.column_stack([np.interp(forecast, self.knots, column) for column in self.offsets.T])
        return np.asarray(forecast[:, None] + (scale * offsets.T).T).clip(0, 1)
