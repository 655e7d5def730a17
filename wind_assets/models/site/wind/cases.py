"""What a method is given, and what it must do. Wind is complex here: u + iv."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from wind_assets.core.arrays import Floats, Ints, sample_rows
from wind_assets.core.runtime import lazy
from wind_assets.fleet.history import WEATHER, History

Winds = NDArray[np.complexfloating[Any, Any]]

BAND_ENDS_H = np.array([1, 3, 6, 12, 24, 48])
_CASES_PER_BAND = 6_000
_WIND_COLUMNS = [WEATHER.index(name) for name in ("u", "v", "speed")]


@dataclass(frozen=True)
class WindCases:
    """Issue times and horizons at one farm, with each provider's wind forecast for them."""

    farm: History
    providers: tuple[str, ...]
    issue_hours: Ints
    horizons_h: Ints

    @classmethod
    def sampled(cls, farm: History, providers: tuple[str, ...], valid_hours: Ints) -> Self:
        """Cases for these hours in every band, without those that no provider covers."""
        rng = np.random.default_rng(0)
        parts = []
        for start_h, end_h in zip([0, *BAND_ENDS_H], BAND_ENDS_H, strict=False):
            hours = valid_hours[sample_rows(len(valid_hours), _CASES_PER_BAND, rng)]
            parts.append([hours, rng.integers(start_h + 1, end_h + 1, len(hours))])
        valid, horizons_h = np.concatenate(parts, axis=1)
        drawn = cls(farm, providers, valid - horizons_h, horizons_h)
        return drawn.where(np.isfinite(drawn.speeds_ms).sum(axis=1) > 0)

    def where(self, rows: NDArray[Any]) -> Self:
        return replace(self, issue_hours=self.issue_hours[rows], horizons_h=self.horizons_h[rows])

    def shifted(self, offset_h: int) -> Self:
        return replace(self, horizons_h=self.horizons_h + offset_h)

    @property
    def valid_hours(self) -> Ints:
        return self.issue_hours + self.horizons_h

    @lazy
    def bands(self) -> Ints:
        return np.searchsorted(BAND_ENDS_H[:-1], self.horizons_h)

    @lazy
    def _forecasts(self) -> tuple[Winds, Floats]:
        """Cases by providers: the vector and the speed of the newest forecast known at the issue time, or NaN."""
        vectors_ms = np.full((len(self.horizons_h), len(self.providers)), np.nan, complex)
        speeds_ms = np.full(vectors_ms.shape, np.nan)
        for runs in self.farm.providers:
            if runs.name in self.providers:
                place = self.providers.index(runs.name)
                u_ms, v_ms, speeds_ms[:, place] = runs.newest(self.issue_hours, self.valid_hours, _WIND_COLUMNS)
                vectors_ms[:, place] = u_ms + 1j * v_ms
        return vectors_ms, speeds_ms

    @lazy
    def winds_ms(self) -> Winds:
        """Cases by providers. A speed with no direction lies along the heading."""
        vectors_ms, speeds_ms = self._forecasts
        return np.where(np.isnan(vectors_ms), self.along_heading(speeds_ms), vectors_ms)

    @lazy
    def speeds_ms(self) -> Floats:
        return np.abs(self.winds_ms)

    @lazy
    def heading(self) -> Winds:
        """The direction of the providers' mean wind, at unit length. Eastward where none has a direction."""
        return np.asarray(np.exp(1j * np.angle(np.nansum(self._forecasts[0], axis=1))))

    @property
    def measured_ms(self) -> Winds:
        """What then happened. Only fitting and scoring may look at it."""
        u_ms = self.farm.at("u", self.valid_hours)
        v_ms = self.farm.at("v", self.valid_hours)
        speed_ms = self.farm.at("speed", self.valid_hours)
        return np.where(np.isnan(u_ms), speed_ms * self.heading, u_ms + 1j * v_ms)

    def readings_ms(self, n_hours: int) -> Floats:
        """Cases by hours: the measured speeds up to the issue time, oldest first, as far as they have arrived."""
        issue_hours = self.issue_hours[:, None]
        return self.farm.known_at("speed", issue_hours, issue_hours + np.arange(1 - n_hours, 1))

    def along_heading(self, speeds_ms: Floats) -> Winds:
        return np.asarray(np.maximum(np.atleast_2d(speeds_ms.T).T, 0) * self.heading[:, None])


class Method(Protocol):
    """A way to forecast a site's wind from its providers' forecasts and its own readings."""

    @property
    def uses_readings(self) -> bool: ...

    def __call__(self, cases: WindCases) -> Winds:
        """Cases by members, of which most methods have one. NaN where it has nothing to go on."""
