"""Cases as sequences: for each issue time, the past day and the next 48 hours as they were known then."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.arrays import Flags, Floats, Ints, fill
from wind_assets.data.wind import direction_rad
from wind_assets.models.cases import MAX_HORIZON_H, TASKS, Cases
from wind_assets.models.view import View

PAST_H = 24
OFFSETS_H = np.arange(1 - PAST_H, MAX_HORIZON_H + 1)
N_CHANNELS = 12
N_MEASURED = 4
"""The first channels, which hold readings in the past."""
_CHUNK = 1_000


@dataclass(frozen=True)
class Windows:
    values: Floats
    """Windows by hours by channels. The first channel is power: the readings, and after them the anchor."""
    positions: Ints
    """Each case's window. Cases of one farm, issue time and basis share theirs."""
    origins: Cases
    """A case of each window."""

    @classmethod
    def of(cls, cases: Cases) -> Self:
        keys = cases[["issue_hour", "basis"]].assign(view=cases["view"].map(id))
        origins = cases[~keys.duplicated().to_numpy()]
        values = np.empty((len(origins), len(OFFSETS_H), N_CHANNELS), np.float32)
        uses_power, uses_weather = np.array([(task.uses_power, task.uses_weather) for task in TASKS])[
            origins["task"].cat.codes
        ].T
        for same_view in origins.groupby(origins["view"].map(id).to_numpy()).indices.values():
            for rows in np.array_split(same_view, len(same_view) // _CHUNK + 1):
                view, issue_hours = origins["view"].iloc[rows[0]], origins["issue_hour"].to_numpy()[rows]
                values[rows] = _channels(view, issue_hours[:, None], uses_power[rows, None], uses_weather[rows, None])
        return cls(values, keys.groupby(list(keys), sort=False).ngroup().to_numpy(), origins)

    @property
    def anchors(self) -> Floats:
        return self.values[:, PAST_H:, 0]

    def outcomes(self, cases: Cases) -> Floats:
        """Windows by horizons: what happened, at the hours that `cases` tell of. So held-out hours stay held out."""
        told = cases["actual"].set_axis(
            pd.MultiIndex.from_arrays([farm_ids(cases), cases["issue_hour"] + cases["horizon_h"]])
        )
        valid_hours = self.origins["issue_hour"].to_numpy()[:, None] + OFFSETS_H[PAST_H:]
        asked = pd.MultiIndex.from_arrays([farm_ids(self.origins).repeat(MAX_HORIZON_H), valid_hours.ravel()])
        return told[~told.index.duplicated()].reindex(asked).to_numpy().reshape(valid_hours.shape)


def farm_ids(cases: Cases) -> "pd.Index[str]":
    farm_ids: list[str] = [view.farm.farm_id for view in cases["view"]]
    return pd.Index(farm_ids)


def _channels(view: View, issue_hours: Ints, uses_power: Flags, uses_weather: Flags) -> Floats:
    farm, hours = view.farm, issue_hours + OFFSETS_H
    is_known = uses_power & (OFFSETS_H <= 0)
    power, speed_ms, u_ms, v_ms = (
        np.where(is_known, farm.at(name, hours), np.nan) for name in ("power", "speed", "u", "v")
    )
    weather = {
        name: np.where(uses_weather, values, np.nan) for name, values in farm.weather(issue_hours, hours).items()
    }
    has_weather, expected = np.isfinite(weather["speed"]), np.full(hours.shape, np.nan)
    issued = np.broadcast_to(issue_hours, hours.shape)
    expected[has_weather] = view.expected_power(issued[has_weather], hours[has_weather])

    reading_hours = farm.last_power_hour(issue_hours)
    reach_h = np.where(uses_power & (OFFSETS_H > 0), hours - reading_hours, np.nan)
    path = fill(power, view.anchor(farm.at("power", reading_hours), reach_h, expected))
    angles_rad = (direction_rad(fill(weather["u"], u_ms), fill(weather["v"], v_ms)), 2 * np.pi * (hours % 24) / 24)
    channels = [
        *(path, 5 * np.diff(path, prepend=path[:, :1]), speed_ms / 4 - 2, 3 * (power - expected)),
        *(np.isfinite(power), has_weather, 3 * expected - 1, weather["speed"] / 4 - 2),
        *(wave(angle_rad) / 2 for angle_rad in angles_rad for wave in (np.sin, np.cos)),
    ]
    return np.nan_to_num(np.stack(channels, axis=-1))
