"""The hours around a case: a farm's readings in the day before it, and the weather forecast around its valid time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.runtime import lazy
from wind_assets.fleet.history import WEATHER, History
from wind_assets.fleet.wind import direction_rad
from wind_assets.models.site.curves import CurveInputs, Term, terrain_terms

LOOKBACK_H = 24
_REACH_H = 4
OFFSETS_H = np.arange(-_REACH_H, _REACH_H + 1)
_TIMING_OFFSETS_H = (-3, -1, 0, 1, 3)
_USUAL_SHEAR = 0.75
_WIDEST_NEIGHBOUR_GAP_MS = 3


@dataclass(frozen=True)
class RecentReadings:
    """A farm's readings in the day up to each of `hours`. Column k of a lagged array is k hours earlier."""

    history: History
    hours: Ints

    def lagged(self, reading: str, n_hours: int) -> Floats:
        return self.history.at(reading, self.hours[:, None] - np.arange(n_hours))

    @lazy
    def power(self) -> Floats:
        return self.lagged("power", LOOKBACK_H)

    @lazy
    def speed_ms(self) -> Floats:
        return self.lagged("speed", LOOKBACK_H)

    @lazy
    def direction_rad(self) -> Floats:
        return direction_rad(self.lagged("u", 3), self.lagged("v", 3))

    def curve_inputs(self) -> CurveInputs:
        latest_ms = self.speed_ms[:, 0]
        return CurveInputs.of(latest_ms, terrain_terms(latest_ms, self.direction_rad[:, 0], self.hours))


@dataclass(frozen=True)
class ForecastWind:
    """The forecast wind in the hours around each valid time, as it was known at each issue time."""

    history: History
    issue_hours: Ints
    valid_hours: Ints
    bell: Floats
    """The share of each hour around the valid one in the smooth speed."""

    def at(self, name: str, offset_h: int = 0) -> Floats:
        return self.around[name][:, _REACH_H + offset_h]

    @lazy
    def around(self) -> dict[str, Floats]:
        """Cases by hours from the valid one."""
        return self._around(WEATHER)

    @lazy
    def smooth_speed_ms(self) -> Floats:
        """Forecasts get the timing of a change wrong, so the hours around the valid one count too."""
        return np.asarray(self._around(["speed"])["speed"] @ self.bell / self.bell.sum())

    @lazy
    def direction_rad(self) -> Floats:
        return direction_rad(self.at("u"), self.at("v"))

    def nearby_speeds_ms(self, neighbours: Sequence[History]) -> list[Floats]:
        return [replace(self, history=neighbour).smooth_speed_ms for neighbour in neighbours]

    def curve_inputs(self, nearby_speeds_ms: Sequence[Floats]) -> CurveInputs:
        speed_ms = self.smooth_speed_ms
        terms = terrain_terms(speed_ms, self.direction_rad, self.valid_hours)
        for offset_h in _TIMING_OFFSETS_H:
            terms.append(Term(self.at("speed", offset_h) - speed_ms, prior_sd=0.1))
        terms.append(Term(speed_ms * (self.at("shear") - _USUAL_SHEAR), prior_sd=0.3))
        for nearby_ms in nearby_speeds_ms:
            # Bounded, or a front that has not reached a neighbour yet would be read as a calm here.
            gap_ms = _WIDEST_NEIGHBOUR_GAP_MS * np.tanh((nearby_ms - speed_ms) / _WIDEST_NEIGHBOUR_GAP_MS)
            terms.append(Term(gap_ms, prior_sd=0.15))
        return CurveInputs.of(speed_ms, terms)

    def _around(self, names: Sequence[str]) -> dict[str, Floats]:
        around = self.history.weather(self.issue_hours, self.valid_hours + OFFSETS_H[:, None], names)
        for values in around.values():
            _fill_outwards(values[_REACH_H:])
            _fill_outwards(values[_REACH_H::-1])
        return {name: values.T for name, values in around.items()}


def _fill_outwards(hours: Floats) -> None:
    """Beyond either end of a run, its nearest hour stands in."""
    for inner, outer in pairwise(hours):
        np.copyto(outer, inner, where=np.isnan(outer))
