"""What forecasters are trained on: the cases that are held out, and the scales of inputs and outcomes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.models.features.cases import Cases, matrix_of
from wind_assets.storable import Storable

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


def usable_inputs(cases: Cases) -> tuple[str, ...]:
    std = cases.filter(regex="^x_").std()
    return tuple(std.index[std > 1e-6])


def error_scale(cases: Cases) -> Floats:
    """How large the anchor's error tends to be, up to a factor: least at the flat ends of the power curve."""
    anchor = cases["anchor"].to_numpy(float).clip(0, 1)
    return np.asarray(cases["error_floor"].to_numpy() + np.sqrt(anchor * (1 - anchor)))


def scaled_error(cases: Cases) -> Floats:
    """What the members learn: the anchor's error over its scale."""
    return np.asarray((cases["actual"] - cases["anchor"]).to_numpy(float) / error_scale(cases))


def power_from(cases: Cases, scaled_errors: Floats) -> Floats:
    """The inverse of `scaled_error`, for one or several columns, within 0 and capacity."""
    return np.asarray(cases["anchor"].to_numpy(float) + error_scale(cases) * scaled_errors.T).T.clip(0, 1)


@dataclass(frozen=True)
class Standardiser(Storable):
    """Inputs as a matrix with mean 0 and standard deviation 1, missing values at the mean and outliers reined in."""

    inputs: tuple[str, ...]
    mean: Floats
    std: Floats

    @classmethod
    def of(cls, cases: Cases, inputs: tuple[str, ...]) -> Self:
        values = cases[list(inputs)].to_numpy(float)
        return cls(inputs, np.nanmean(values, axis=0), np.nanstd(values, axis=0))

    def __call__(self, cases: Cases) -> Floats:
        standardised = np.nan_to_num((matrix_of(cases, self.inputs) - self.mean) / self.std)
        return np.ascontiguousarray(2 * np.arcsinh(standardised / 2))
