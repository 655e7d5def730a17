"""Cases as sequences: for each issue time, the past day and the next 48 hours as they were known then.

Windows for every case would take gigabytes, so they are cut only for the cases that a sequence model asks about.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.fleet.wind import direction_rad
from wind_assets.models.features.cases import Cases, FarmContext, contexts_of
from wind_assets.models.features.tasks import USES_POWER, USES_WEATHER
from wind_assets.models.quantiles import SHORT_RANGE_H

PAST_H = 24
OFFSETS_H = np.arange(1 - PAST_H, SHORT_RANGE_H + 1)
MEASURED_CHANNELS = ("power", "power_change", "speed", "weather_error")
"""These hold readings in the past. After the readings, `power` goes on as the anchor."""
CHANNELS = (
    *MEASURED_CHANNELS,
    "has_power",
    "has_weather",
    "expected_power",
    "forecast_speed",
    "direction_sin",
    "direction_cos",
    "hour_sin",
    "hour_cos",
)
N_CHANNELS = len(CHANNELS)
N_MEASURED = len(MEASURED_CHANNELS)
_KEY = ["issue_hour", "basis", "context"]
_CHUNK = 1_000


@dataclass(frozen=True)
class Windows:
    """The hourly sequences behind some cases, for models that read a sequence."""

    values: Floats
    """Windows by hours by `CHANNELS`."""
    positions: Ints
    """Each case's window. Cases of one farm, issue time and basis share theirs."""
    origins: Cases
    """A case of each window."""

    @classmethod
    def of(cls, cases: Cases) -> Self:
        origins = cases[~cases.duplicated(_KEY).to_numpy()]
        issue_hours = origins["issue_hour"].to_numpy()[:, None]
        tasks = origins["task"].cat.codes.to_numpy()[:, None]
        values = np.empty((len(origins), len(OFFSETS_H), N_CHANNELS), np.float32)
        by_context: dict[Any, Any] = origins.groupby("context").indices
        for place, its_rows in by_context.items():
            for rows in np.array_split(its_rows, len(its_rows) // _CHUNK + 1):
                values[rows] = _channels(contexts_of(cases)[place], issue_hours[rows], tasks[rows])
        positions = cases.groupby(_KEY, sort=False).ngroup().to_numpy()
        return cls(values=values, positions=positions, origins=origins)

    @property
    def anchors(self) -> Floats:
        return self.values[:, PAST_H:, CHANNELS.index("power")]

    def outcomes(self, cases: Cases) -> Floats:
        """Windows by horizons: what happened, at the hours that `cases` tell of. So held-out hours stay held out."""
        told_hours = pd.MultiIndex.from_arrays([cases["farm_id"], cases["issue_hour"] + cases["horizon_h"]])
        told = cases["actual"].set_axis(told_hours)[~told_hours.duplicated()]
        valid_hours = self.origins["issue_hour"].to_numpy()[:, None] + OFFSETS_H[PAST_H:]
        asked = pd.MultiIndex.from_arrays([self.origins["farm_id"].repeat(SHORT_RANGE_H), valid_hours.ravel()])
        return told.reindex(asked).to_numpy().reshape(valid_hours.shape)


def _channels(context: FarmContext, issue_hours: Ints, tasks: Ints) -> Floats:
    """Each channel is scaled to about unit size, and is 0 where it is unknown."""
    farm = context.farm
    hours = issue_hours + OFFSETS_H
    known = {name: farm.known_at(name, issue_hours, hours) for name in ("power", "speed", "u", "v")}
    read = {name: np.where(USES_POWER[tasks], values, np.nan) for name, values in known.items()}
    weather = farm.weather(issue_hours, hours)
    forecast = {name: np.where(USES_WEATHER[tasks], values, np.nan) for name, values in weather.items()}

    has_weather = np.isfinite(forecast["speed"])
    issued = np.broadcast_to(issue_hours, hours.shape)
    expected = np.full(hours.shape, np.nan)
    expected[has_weather] = context.expected_power(issued[has_weather], hours[has_weather])

    reading_hours = farm.last_power_hour(issue_hours)
    reach_h = np.where(USES_POWER[tasks] & (OFFSETS_H > -farm.reading_delay_h), hours - reading_hours, np.nan)
    power = fill(read["power"], context.anchor(farm.at("power", reading_hours), reach_h, expected))
    wind_rad = direction_rad(fill(forecast["u"], read["u"]), fill(forecast["v"], read["v"]))
    day_rad = 2 * np.pi * (hours % 24) / 24
    channels = {
        "power": power,
        "power_change": 5 * np.diff(power, prepend=power[:, :1]),
        "speed": read["speed"] / 4 - 2,
        "weather_error": 3 * (read["power"] - expected),
        "has_power": np.isfinite(read["power"]),
        "has_weather": has_weather,
        "expected_power": 3 * expected - 1,
        "forecast_speed": forecast["speed"] / 4 - 2,
        "direction_sin": np.sin(wind_rad) / 2,
        "direction_cos": np.cos(wind_rad) / 2,
        "hour_sin": np.sin(day_rad) / 2,
        "hour_cos": np.cos(day_rad) / 2,
    }
    return np.asarray(np.nan_to_num(np.stack([channels[name] for name in CHANNELS], axis=-1)))
