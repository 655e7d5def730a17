"""What is known around an issue time, gathered into the arrays that a site is fitted on and described by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wind_assets.arrays import Floats, Ints, known_mean
from wind_assets.data.history import WEATHER, History
from wind_assets.data.wind import direction_rad
from wind_assets.lazy import lazy
from wind_assets.models.curves import Wind

LOOKBACK_H = 24
FORECAST_OFFSETS_H = np.arange(-4, 5)
AT_VALID_TIME = 4


@dataclass(frozen=True)
class Readings:
    """A farm's readings up to each of `hours`. Column k of a lagged array is k hours earlier."""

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

    def wind(self) -> Wind:
        terms = _terrain_terms(self.speed_ms[:, 0], self.direction_rad[:, 0], self.hours)
        return _wind(self.speed_ms[:, 0], terms)


@dataclass(frozen=True)
class Outlook:
    """A farm's weather forecast around each valid hour, as known at the issue hour. Columns are hours from it."""

    history: History
    issue_hours: Ints
    valid_hours: Ints
    smoothing_h: float

    @lazy
    def around(self) -> dict[str, Floats]:
        return self._around(WEATHER)

    def _around(self, names: Sequence[str]) -> dict[str, Floats]:
        around = self.history.weather(self.issue_hours, self.valid_hours + FORECAST_OFFSETS_H[:, None], names)
        # Beyond either end of a run, its nearest hour stands in.
        for values in around.values():
            for step in range(1, AT_VALID_TIME + 1):
                for outer, inner in ((step, step - 1), (-step, 1 - step)):
                    row = values[AT_VALID_TIME + outer]
                    np.copyto(row, values[AT_VALID_TIME + inner], where=np.isnan(row))
        return {name: values.T for name, values in around.items()}

    @lazy
    def smooth_speed_ms(self) -> Floats:
        """Forecasts get the timing of a change wrong, so the hours around the valid one count too."""
        bell = np.exp(-0.5 * (FORECAST_OFFSETS_H / self.smoothing_h) ** 2)
        return np.asarray(self._around(["speed"])["speed"] @ bell / bell.sum())

    @lazy
    def direction_rad(self) -> Floats:
        return direction_rad(self.around["u"][:, AT_VALID_TIME], self.around["v"][:, AT_VALID_TIME])

    def nearby_speeds_ms(self, neighbours: Sequence[History]) -> list[Floats]:
        return [replace(self, history=other).smooth_speed_ms for other in neighbours]

    def wind(self, nearby_speeds_ms: Sequence[Floats]) -> Wind:
        speed_ms, around_ms = self.smooth_speed_ms, self.around["speed"]
        terms = _terrain_terms(speed_ms, self.direction_rad, self.valid_hours)
        terms += [(around_ms[:, AT_VALID_TIME + offset] - speed_ms, 0.1) for offset in (-3, -1, 0, 1, 3)]
        terms += [(speed_ms * (self.around["shear"][:, AT_VALID_TIME] - 0.75), 0.3)]
        # Bounded, or a front that has not reached a neighbour yet would be read as a calm here.
        terms += [(3 * np.tanh((nearby_ms - speed_ms) / 3), 0.15) for nearby_ms in nearby_speeds_ms]
        return _wind(speed_ms, terms)


def _terrain_terms(speed_ms: Floats, angle_rad: Floats, hours: Ints) -> list[tuple[Floats, float]]:
    """A site speeds the wind up or slows it: overall, by direction and by time of day. Each with its prior spread."""
    day_rad = 2 * np.pi * (hours % 24) / 24
    terms = [(speed_ms, 0.1), (speed_ms * 0 + 1, 0.5)]
    for wave in (np.sin, np.cos):
        terms += [(speed_ms * wave(harmonic * angle_rad), 0.05 / harmonic**0.5) for harmonic in (1, 2, 3, 4)]
        terms += [(speed_ms * wave(harmonic * day_rad), 0.02) for harmonic in (1, 2)]
    return terms


def _wind(speed_ms: Floats, terms: list[tuple[Floats, float]]) -> Wind:
    values, prior_sd = zip(*terms, strict=True)
    return Wind(speed_ms, np.nan_to_num(np.column_stack(values)), np.array(prior_sd))


def neighbour_news(own: Readings, neighbour: History) -> dict[str, Floats]:
    """What a neighbour has just seen. A gap is its lead over this farm, less the usual lead of the past day."""
    other = Readings(neighbour, own.hours)
    power_gap, speed_gap_ms = other.power - own.power, other.speed_ms - own.speed_ms
    return {
        "power_change": other.power[:, 0] - other.power[:, 1],
        "earlier_power_change": other.power[:, 1] - other.power[:, 3],
        "power_gap": power_gap[:, 0] - known_mean(power_gap),
        "speed_change_ms": other.speed_ms[:, 0] - other.speed_ms[:, 1],
        "speed_gap_ms": speed_gap_ms[:, 0] - known_mean(speed_gap_ms),
    }
