"""Cases as long series, for a forecaster that reads weeks of a farm's past and is too dear to ask every hour."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.fleet.history import History
from wind_assets.models.features.cases import Cases, contexts_of
from wind_assets.models.features.tasks import USES_POWER, USES_WEATHER
from wind_assets.models.quantiles import SHORT_RANGE_H

_COVARIATES = ("speed", "u", "v")


class Series(NamedTuple):
    """A farm's power up to an origin, and its forecast wind on both sides of that, as they were known then."""

    power: Floats
    wind_ms: dict[str, Floats]
    """Those of the speed and its components that it has. They start with `power`, and go on beyond its end."""
    end_hour: int
    """The hour of the last value of `power`."""
    n_ahead_h: int


def series_of(farm: History, origin_hour: int, n_past_h: int, n_ahead_h: int, *, uses_weather: bool) -> Series:
    end_hour = origin_hour - farm.reading_delay_h
    hours = np.arange(max(end_hour + 1 - n_past_h, farm.first_hour), origin_hour + n_ahead_h + 1)
    wind_ms = farm.weather((hours - 1).clip(max=origin_hour), hours, _COVARIATES) if uses_weather else {}
    known_ms = {name: values for name, values in wind_ms.items() if np.isfinite(values).any()}
    return Series(farm.at("power", hours[hours <= end_hour]), known_ms, end_hour, n_ahead_h + farm.reading_delay_h)


def by_origin(cases: Cases, every_h: int, n_past_h: int) -> Iterator[tuple[Series, Ints]]:
    """The series of the latest origin by each case's issue hour, with the positions of the cases that share it.

    Cases that may not use power are left out.
    """
    tasks = cases["task"].cat.codes.to_numpy()
    origin_hours = cases["issue_hour"].to_numpy() // every_h * every_h
    keys = pd.DataFrame({"context": cases["context"].to_numpy(), "hour": origin_hours, "weather": USES_WEATHER[tasks]})
    groups: dict[Any, Any] = keys.groupby(["context", "hour", "weather"]).indices
    for (place, hour, uses_weather), positions in groups.items():
        if USES_POWER[tasks[positions]].any():
            farm = contexts_of(cases)[place].farm
            series = series_of(farm, hour, n_past_h, every_h - 1 + SHORT_RANGE_H, uses_weather=uses_weather)
            yield series, positions[USES_POWER[tasks[positions]]]
