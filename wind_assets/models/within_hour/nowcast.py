"""Trees that move a base forecast by the newest readings, and fade into it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from wind_assets.core.arrays import Flags, Floats, fill
from wind_assets.models.distribution import SCORES
from wind_assets.models.quantiles import MEDIAN, ErrorQuantiles
from wind_assets.models.trees import LIGHTGBM_OPTIONS, Trees
from wind_assets.storable import Storable

Latest = Mapping[str, Floats]
"""What the readings say for each span of time to be forecast, as `spans` gives it."""

_IN_UNREST = (
    *("gap", "surprise", "change", "over_30min", "over_60min", "over_180min"),
    *("neighbours_over_60min", "neighbours_over_180min", "wind_push", "wind_push_60min", "weather_step"),
)
"""Differences in power. Against the farm's unrest, they mean the same at every farm."""
_INPUTS = (
    *_IN_UNREST,
    *("power", "base", "spread", "lead_h", "age_h", "unrest_1h", "unrest_6h", "unrest_72h"),
    *("speed_ms", "speed_change_ms", "speed_over_60min_ms"),
)
_OPTIONS = {"learning_rate": 0.1, "num_leaves": 15, "min_data_in_leaf": 300, "feature_fraction": 0.7}
_MEDIAN_ROUNDS = 90
_WIDTH_ROUNDS = 50
_MEMORY_H = 2
_CALM_MS = 2
_LEAST_UNREST = 0.003
_USUAL_UNREST = 0.03
_LEAST_MOVE = 0.1
"""Power often stays just where it is, so the median leaves the newest reading only for more than this much unrest."""
_LEAST_WIDTH = 0.05
_RESTING = 0.005
_SWING_OF_A_SPREAD = 0.15


class Fade(NamedTuple):
    """The leads between which a nowcast hands over to its base forecast."""

    start_h: float
    end_h: float


class _Rows(NamedTuple):
    inputs: Floats
    anchor: Floats
    """The newest reading, on its way to the base's median."""
    scale: Floats
    """How far power may well move from there."""

    @classmethod
    def of(cls, latest: Latest, base: Floats) -> Self:
        gap = base[:, MEDIAN] - latest["power"]
        reach_h = latest["lead_h"] + latest["age_h"]
        unrest = 0.6 * fill(latest["unrest_1h"], _USUAL_UNREST) + 0.4 * fill(latest["unrest_6h"], _USUAL_UNREST)
        scale = 0.5 * (_LEAST_UNREST + unrest) ** 0.8 * np.sqrt(reach_h) - 0.1 * np.abs(gap) * np.expm1(-reach_h / 3)
        named = {**latest, "gap": gap, "base": base[:, MEDIAN], "spread": _spread(base)}
        # About what a change in the wind does to power, which is most half way up the curve.
        slope = latest["power"] * (1 - latest["power"]) / np.maximum(latest["speed_ms"], _CALM_MS)
        named["wind_push"] = slope * latest["speed_change_ms"]
        named["wind_push_60min"] = slope * latest["speed_over_60min_ms"]
        inputs = np.column_stack([named[name] / (scale if name in _IN_UNREST else 1) for name in _INPUTS])
        return cls(inputs, base[:, MEDIAN] - gap * np.exp(-((reach_h / _MEMORY_H) ** 1.5)), scale)

    def median(self, moves: Trees) -> Floats:
        newest = self.inputs[:, _INPUTS.index("power")]
        move = self.anchor + self.scale * moves.predict(self.inputs) - newest
        return np.asarray(newest + np.sign(move) * (np.abs(move) - _LEAST_MOVE * self.scale).clip(0)).clip(0, 1)

    def width(self, widths: Trees) -> Floats:
        return self.scale * np.maximum(widths.predict(self.inputs), _LEAST_WIDTH)


@dataclass(frozen=True)
class Nowcast(Storable):
    """Trees for the median and for the width, with the shape of their errors. Power is a share of the nameplate."""

    moves: Trees
    widths: Trees
    errors: ErrorQuantiles

    @classmethod
    def learn(cls, latest: Latest, base: Floats, actual: Floats, held_out: Flags, seed: int) -> Self:
        """The shape of the errors comes from the spans that are held out."""
        import lightgbm

        usable = np.isfinite(actual + latest["power"]) & (latest["holds"] > 0)
        fitted, unseen = (usable & ~held_out, usable & held_out)
        rows, unseen_rows = (_Rows.of(_at(latest, kept), base[kept]) for kept in (fitted, unseen))

        def trees(objective: dict[str, Any], targets: Floats, n_rounds: int) -> Trees:
            data = lightgbm.Dataset(rows.inputs.astype(np.float32), targets / rows.scale, weight=np.sqrt(rows.scale))
            return Trees.of(_INPUTS, lightgbm.train(LIGHTGBM_OPTIONS | _OPTIONS | objective, data, n_rounds))

        moves = trees({"objective": "l1", "seed": seed}, actual[fitted] - rows.anchor, _MEDIAN_ROUNDS)
        misses = np.abs(actual[fitted] - rows.median(moves))
        widths = trees({"objective": "quantile", "alpha": 0.9, "seed": seed}, misses, _WIDTH_ROUNDS)
        errors = ErrorQuantiles.of(unseen_rows.median(moves), actual[unseen], unseen_rows.width(widths))
        return cls(moves, widths, errors)

    def predict(self, latest: Latest, base: Floats, median_fade: Fade, spread_fade: Fade) -> Floats:
        """Quantiles. Where the readings are too old, or the plan changes what they show, those of the base stand."""
        kept = np.isfinite(latest["power"]) & (latest["holds"] > 0) & (latest["lead_h"] < median_fade.end_h)
        latest = _at(latest, kept)
        known = base[kept]
        rows = _Rows.of(latest, known)
        own = self.errors.around(rows.median(self.moves), rows.width(self.widths))
        of_median, of_spread = (np.interp(latest["lead_h"], one, [1, 0])[:, None] for one in (median_fade, spread_fade))
        median = of_median * own[:, [MEDIAN]] + (1 - of_median) * known[:, [MEDIAN]]
        own = np.where((own < _RESTING) & (SCORES < 0), 0, own)
        blended = of_spread * _moved(own, median) + (1 - of_spread) * _moved(known, median)
        # The base has the farm's storm limit, which no reading may talk down.
        highest = np.minimum(latest["ceiling"][:, None], np.where(latest["is_stormy"][:, None] > 0, known, 1))
        quantiles = base.copy()
        quantiles[kept] = np.sort(blended).clip(0, highest)
        return quantiles


def widened(latest: Latest, hourly: Floats) -> Floats:
    """From the quantiles of an hour's mean to those of one of its quarters, which swing about it as much as of late."""
    swing = np.fmin(latest["unrest_72h"], _SWING_OF_A_SPREAD * _spread(hourly))[:, None]
    median = hourly[:, [MEDIAN]]
    quantiles = median + np.sign(SCORES) * np.hypot(hourly - median, SCORES * swing)
    return np.asarray(quantiles.clip(0, latest["ceiling"][:, None]))


def _moved(quantiles: Floats, median: Floats) -> Floats:
    """To another median. Those at nothing or at the rating stay there, since power often rests at either."""
    earlier = quantiles[:, [MEDIAN]]
    below = median * quantiles / np.maximum(earlier, 1e-9)
    above = 1 - (1 - median) * (1 - quantiles) / np.maximum(1 - earlier, 1e-9)
    return np.select([SCORES < 0, SCORES > 0], [below, above], median)


def _spread(quantiles: Floats) -> Floats:
    return np.asarray(quantiles[:, MEDIAN + 2] - quantiles[:, MEDIAN - 2])


def _at(latest: Latest, kept: Flags) -> Latest:
    return {name: values[kept] for name, values in latest.items()}
