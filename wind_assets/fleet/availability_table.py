"""Each farm's stated and estimated capacity by hour, and where its power contradicts its plan."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wind_assets.core.hours import hours_of, times_of
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import FAR_AHEAD, History
from wind_assets.fleet.plan import EXPORT_LIMIT, TURBINES
from wind_assets.fleet.prepared import PreparedFarm, PreparedFarms

_CHECKED = pd.Timedelta(days=14)
_LEAST_HOURS_ABOVE = 3
_LEAST_HOURS_BELOW = 24
_METER_TOLERANCE = 1.05
_METER_NOISE = 0.005
_FAR_BELOW = 0.7


def availability_table(fleet: PreparedFarms) -> pd.DataFrame:
    def rows(prepared: PreparedFarm) -> pd.DataFrame:
        farm = prepared.metered
        hours = farm.hours
        estimated = prepared.available
        shares = {
            "stated_mw": farm.plan.stated(TURBINES, hours, hours),
            "export_limit_mw": farm.plan.stated(EXPORT_LIMIT, hours, hours),
            "estimated_mw": estimated,
            "available_mw": np.minimum(estimated, farm.plan.ceiling(hours, hours)),
            "power_mw": farm.readings["power"],
        }
        columns = {name: share * farm.capacity_mw for name, share in shares.items()}
        return pd.DataFrame({"farm_id": farm.farm_id, "time": times_of(hours)} | columns)

    return pd.concat(parallel_map(rows, fleet.values(), workers="local threads"), ignore_index=True)


def contradictions(table: pd.DataFrame, fleet: Mapping[str, History]) -> dict[str, str]:
    """Of each farm's latest days and its plan as it is now, so that putting that right stops the warning."""
    found = {}
    for farm_id, rows in table.groupby("farm_id"):
        farm = fleet[str(farm_id)]
        recent = rows[rows["time"] > rows["time"].max() - _CHECKED]
        valid_hours = hours_of(recent["time"])
        at_last = np.full_like(valid_hours, FAR_AHEAD)
        stated_mw = farm.capacity_mw * farm.plan.stated(TURBINES, at_last, valid_hours)
        ceiling_mw = np.fmin(stated_mw, farm.capacity_mw * farm.plan.stated(EXPORT_LIMIT, at_last, valid_hours))
        above = recent[recent["power_mw"] > _METER_TOLERANCE * ceiling_mw + _METER_NOISE * farm.capacity_mw]
        below = recent[recent["estimated_mw"] < _FAR_BELOW * np.fmin(stated_mw, recent["stated_mw"].fillna(0))]
        for hours, least, words in (
            (above, _LEAST_HOURS_ABOVE, "power was above what its plan allows"),
            (below, _LEAST_HOURS_BELOW, "power showed far fewer turbines than its plan states"),
        ):
            if len(hours) >= least:
                last = f"{hours['time'].max():%Y-%m-%d %H:%M}"
                found[f"{farm_id}: {words}"] = f"{farm_id}: {words} in {len(hours)} hours, last at {last}."
    return found
