"""Each farm's stated and estimated capacity by hour, and where its power contradicts its plan."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wind_assets.availability.estimate import Estimate
from wind_assets.core.parallel import parallel_map
from wind_assets.data.history import History
from wind_assets.data.hours import times_of
from wind_assets.data.plan import EXPORT_LIMIT, TURBINES

_CHECKED = pd.Timedelta(days=14)
_LEAST_HOURS_ABOVE = 3
_LEAST_HOURS_BELOW = 24
_METER_TOLERANCE = 1.05
_METER_NOISE = 0.005
_FAR_BELOW = 0.7


def availability_table(fleet: Mapping[str, History]) -> pd.DataFrame:
    def rows(farm: History) -> pd.DataFrame:
        hours = farm.hours
        estimated = Estimate.of(farm, fleet).at(hours)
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


def contradictions(table: pd.DataFrame, fleet: Mapping[str, History]) -> list[str]:
    """Only of each farm's latest days, so that a plan that was put right stops the warning."""
    found = []
    for farm_id, rows in table.groupby("farm_id"):
        recent = rows[rows["time"] > rows["time"].max() - _CHECKED]
        ceiling_mw = recent[["stated_mw", "export_limit_mw"]].min(axis=1)
        noise_mw = _METER_NOISE * fleet[str(farm_id)].capacity_mw
        above = recent[recent["power_mw"] > _METER_TOLERANCE * ceiling_mw + noise_mw]
        below = recent[recent["estimated_mw"] < _FAR_BELOW * recent["stated_mw"]]
        for hours, least, words in (
            (above, _LEAST_HOURS_ABOVE, "power was above what its plan allows"),
            (below, _LEAST_HOURS_BELOW, "power showed far fewer turbines than its plan states"),
        ):
            if len(hours) >= least:
                found.append(f"{farm_id}: {words} in {len(hours)} hours, last at {hours['time'].max():%Y-%m-%d %H:%M}.")
    return found
