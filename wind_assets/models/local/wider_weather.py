"""A farm's weather forecast with those of the fleet's other farms, which show where the fronts lie."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Ints, fill
from wind_assets.data.history import History
from wind_assets.data.wind import direction_rad
from wind_assets.models.features.context import FarmContext

_MOST_FARMS = 12
_COMPARED_HOURS = 600
_LEAST_SHARED_SHARE = 0.5
_OFFSETS_H = (-4, -3, -2, -1, 1, 2, 3, 4)


def telling_farms(farm: History, fleet: Mapping[str, History]) -> tuple[str, ...]:
    """Those whose forecast wind is most like this farm's, among those that have one for most of its history."""
    hours = farm.power_hours[:: len(farm.power_hours) // _COMPARED_HOURS + 1]
    by_farm = {name: one.weather(hours - 1, hours, ["speed"])["speed"] for name, one in fleet.items()}
    speeds_ms = pd.DataFrame(by_farm, index=range(len(hours)))
    own_ms = pd.Series(farm.weather(hours - 1, hours, ["speed"])["speed"]).dropna()
    others_ms = speeds_ms.drop(columns=farm.farm_id, errors="ignore").loc[own_ms.index]
    others_ms = others_ms.loc[:, (others_ms.notna().mean() >= _LEAST_SHARED_SHARE) & (others_ms.std() > 0)]
    likeness = others_ms.corrwith(own_ms) if own_ms.std() > 0 and others_ms.size else pd.Series(dtype=float)
    return tuple(likeness.dropna().nlargest(_MOST_FARMS).index)


def wider_inputs(context: FarmContext, others: Sequence[History], issue_hours: Ints, valid_hours: Ints) -> pd.DataFrame:
    """Another farm that has no forecast, or has left the fleet, is taken to have this one's."""
    own = context.forecast_wind(issue_hours, valid_hours)
    speed_ms = own.smooth_speed_ms
    inputs = {
        "speed_ms": speed_ms,
        **{f"rise_{offset_h}_ms": own.at("speed", offset_h) - speed_ms for offset_h in _OFFSETS_H},
        "u_ms": own.at("u"),
        "v_ms": own.at("v"),
        "direction_rad": own.direction_rad,
        "shear": own.at("shear"),
        "lead_h": own.at("lead_h"),
        "hour": valid_hours % 24,
    }
    for place, other in enumerate(others):
        other_ms = fill(replace(own, history=other).smooth_speed_ms, speed_ms)
        wind = other.weather(issue_hours, valid_hours, ["u", "v"])
        angle_rad = fill(direction_rad(wind["u"], wind["v"]), own.direction_rad)
        inputs[f"speed_{place}_ms"] = other_ms
        inputs[f"gap_{place}_ms"] = other_ms - speed_ms
        inputs[f"direction_{place}_rad"] = angle_rad
    return pd.DataFrame(inputs, dtype=np.float32)
