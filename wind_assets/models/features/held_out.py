"""Which cases are held out, and for what."""

import numpy as np

from wind_assets.core.arrays import Flags, Ints
from wind_assets.models.features.cases import Cases

_BLOCK_H = 72
_HOLD_OUT_EVERY = 6
_LEAST_CASES = 15


def is_held_out(valid_hours: Ints) -> Flags:
    """The same blocks of time on every farm: neighbours share their weather, so holding out farms alone would leak."""
    return np.asarray(valid_hours // _BLOCK_H % _HOLD_OUT_EVERY == 0)


def halves(held_out: Cases, part_h: int = _BLOCK_H // 2) -> tuple[Cases, Cases]:
    """By turns of so many hours, so that both have every season. Cases too few to split are in both."""
    valid_hours = (held_out["issue_hour"] + held_out["horizon_h"]).to_numpy()
    # Every other block starts with the other half, or each half would have its own hours of the day.
    is_first = (valid_hours // part_h + valid_hours // (_BLOCK_H * _HOLD_OUT_EVERY)) % 2 == 0
    if min(is_first.sum(), (~is_first).sum()) < _LEAST_CASES:
        return held_out, held_out
    return held_out[is_first], held_out[~is_first]
