"""Storm shutdown: the wind at which a farm stops, and the bound that this puts on any forecast."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from wind_assets.core.arrays import Floats, fill
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.history import History
from wind_assets.models.distribution import SCORES
from wind_assets.storable import Storable

_CUT_OUTS_MS = np.arange(20, 34.1, 0.25)
_CALM_ENOUGH_MS = 20
"""Below this forecast wind, a farm's history says nothing of its cut-out."""
_FORECAST_ERROR_SHARE = 0.1
_BETWEEN_TURBINES_MS = 1.2
"""Turbines feel different winds, so a farm stops one turbine after another."""
_HOURS_PER_INDEPENDENT_OUTCOME = 4
_STOPPED_ANYWAY = 0.1
_REACH_MS = 6
"""A forecast wind that is further below the cut-out is left alone. The bound fades in over the next metre a second."""


@dataclass(frozen=True)
class CutOut(Storable):
    """The forecast wind at 100 m at which half of a farm's turbines have stopped, and how well that is known.

    Its defaults are those of modern turbines: few stop before 25 m/s, and some ride through to 30 m/s or more.
    """

    speed_ms: float = 27.0
    below_ms: float = 1.5
    above_ms: float = 3.0
    """Standard deviations, on either side."""

    @classmethod
    def stated(cls, design: FarmDesign) -> Self | None:
        """As the farm's power curve has it."""
        if design.cut_out_speed_ms is None:
            return None
        return cls(design.cut_out_speed_ms / math.exp(design.log_gains().get("hub", 0)), 0.5, 0.5)

    @classmethod
    def fit(cls, farm: History) -> Self:
        """The defaults, moved by whether the farm ran in the storms that it has had."""
        usual = cls()
        hours = farm.power_hours
        speed_ms = fill(farm.weather(hours - 1, hours, ["speed"])["speed"], farm.at("speed", hours))
        is_stormy = speed_ms >= _CALM_ENOUGH_MS
        if not is_stormy.any():
            return usual
        has_stopped = farm.at("power", hours[is_stormy]) < 0.5
        speed_ms = speed_ms[is_stormy, None]
        chances = ndtr((speed_ms - _CUT_OUTS_MS) / (_FORECAST_ERROR_SHARE * speed_ms))
        chances = _STOPPED_ANYWAY + (0.99 - _STOPPED_ANYWAY) * chances
        evidence = np.log(np.where(has_stopped[:, None], chances, 1 - chances)).sum(axis=0)
        apart_ms = _CUT_OUTS_MS - usual.speed_ms
        belief = evidence / _HOURS_PER_INDEPENDENT_OUTCOME - 0.5 * (apart_ms / usual._spread_ms(apart_ms)) ** 2
        below = np.exp(belief - belief.max()).cumsum()
        low_ms, high_ms = np.interp([0.16, 0.84], below / below[-1], _CUT_OUTS_MS)
        best_ms = float(_CUT_OUTS_MS[belief.argmax()])
        return cls(best_ms, max(best_ms - low_ms, 0.5), max(high_ms - best_ms, 0.5))

    def running(self, forecast_ms: Floats, scores: Floats = SCORES) -> Floats:
        """Cases by normal `scores`: quantiles of the share of turbines that a wind lets run. 1 with no wind given."""
        speed_ms = fill(forecast_ms, 0)[:, None]
        doubt_ms = np.hypot(self._spread_ms(scores), _FORECAST_ERROR_SHARE * np.minimum(speed_ms, self.speed_ms))
        running = ndtr((self.speed_ms - speed_ms + scores * doubt_ms) / _BETWEEN_TURBINES_MS)
        return np.asarray(1 - (1 - running) * (speed_ms - self.speed_ms + _REACH_MS).clip(0, 1))

    def _spread_ms(self, sides: Floats) -> Floats:
        return np.where(sides < 0, self.below_ms, self.above_ms)
