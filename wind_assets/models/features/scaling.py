"""Inputs and outcomes on the scales that forecasters learn them on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.models.features.cases import Cases
from wind_assets.storable import Storable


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
        standardised = np.nan_to_num((cases[list(self.inputs)].to_numpy(float) - self.mean) / self.std)
        return np.ascontiguousarray(2 * np.arcsinh(standardised / 2))
