"""Methods that are linear in the providers' speeds."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from wind_assets.core.arrays import Flags, Floats, Ints, known_mean
from wind_assets.models.site.wind.cases import BAND_ENDS_H, WindCases, Winds
from wind_assets.storable import Storable

_MIN_SHARED_CASES = 48
_RIDGE = 1e-3


@dataclass(frozen=True)
class Raw(Storable):
    """One provider as it is, or the mean of all."""

    provider: int | None = None
    uses_readings = False

    def __call__(self, cases: WindCases) -> Winds:
        if self.provider is None:
            return cases.along_heading(known_mean(cases.speeds_ms))
        return cases.winds_ms[:, [self.provider]]


@dataclass(frozen=True)
class LeastSquares(Storable):
    """The least-squares blend of whichever providers are present, for each band of lead times."""

    subsets: dict[int, Floats]
    """By `subset_number`: bands by an intercept and a weight for each provider."""
    uses_readings = False

    @classmethod
    def fit(cls, cases: WindCases) -> Self:
        subsets: dict[int, Floats] = {}
        for flags in product([False, True], repeat=len(cases.providers)):
            members = np.array(flags)
            if members.any():
                subsets[int(subset_number(members))] = _fit_subset(cases, members)
        return cls(subsets)

    def speed_ms(self, cases: WindCases, only: int | None = None) -> Floats:
        """From all the providers that are present or, as its bias correction, from `only` one."""
        present = np.isfinite(cases.speeds_ms)
        if only is not None:
            present &= np.arange(len(cases.providers)) == only
        of_nobody = np.full_like(self.subsets[1], np.nan)
        by_number = np.stack([of_nobody, *(self.subsets[number] for number in sorted(self.subsets))])
        weights = by_number[subset_number(present), cases.bands]
        blended_ms = (weights[:, 1:] * np.nan_to_num(cases.speeds_ms)).sum(axis=1)  # the absent weigh 0
        return np.asarray(weights[:, 0] + blended_ms)

    def corrected_ms(self, cases: WindCases) -> Floats:
        return np.column_stack([self.speed_ms(cases, only=place) for place in range(len(cases.providers))])

    def __call__(self, cases: WindCases) -> Winds:
        return cases.along_heading(self.speed_ms(cases))


def subset_number(is_member: Flags) -> Ints:
    """A number for each set, given as flags along the last axis: the first member counts 1, the next 2, then 4."""
    return np.asarray(is_member @ 2 ** np.arange(is_member.shape[-1]))


def _fit_subset(cases: WindCases, members: Flags) -> Floats:
    """On the cases that all its providers cover: those of each band where they are enough, and else all."""
    measured_ms = np.abs(cases.measured_ms)
    covered = np.isfinite(cases.speeds_ms[:, members]).all(axis=1)
    with_intercept = np.append(True, members)
    weights = np.zeros((len(BAND_ENDS_H), len(with_intercept)))
    for band in range(len(BAND_ENDS_H)):
        in_band = covered & (cases.bands == band)
        rows = in_band if in_band.sum() >= _MIN_SHARED_CASES else covered
        weights[band, with_intercept] = _regress(cases.speeds_ms[rows][:, members], measured_ms[rows])
    return weights


def _regress(speeds_ms: Floats, measured_ms: Floats) -> Floats:
    """An intercept and weights: those of the plain mean where these providers have too little in common."""
    n_cases, n_providers = speeds_ms.shape
    if n_cases < _MIN_SHARED_CASES:
        return np.append(0, np.full(n_providers, 1 / n_providers))
    centred = speeds_ms - speeds_ms.mean(axis=0)
    weights = np.linalg.solve(centred.T @ centred + _RIDGE * n_cases * np.eye(n_providers), centred.T @ measured_ms)
    return np.append(measured_ms.mean() - speeds_ms.mean(axis=0) @ weights, weights)


@dataclass(frozen=True)
class Corrected(Storable):
    """One provider without its bias or, as members to be dressed with kernels, all of them."""

    blend: LeastSquares
    provider: int | None = None
    uses_readings = False

    def __call__(self, cases: WindCases) -> Winds:
        if self.provider is None:
            return cases.along_heading(self.blend.corrected_ms(cases))
        return cases.along_heading(self.blend.speed_ms(cases, self.provider))
