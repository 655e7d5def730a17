"""How late each farm's power readings come in service, against the `reading_delay_h` that is stated."""

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, wall_clock
from wind_assets.errors import Findings
from wind_assets.fleet.fleet import Fleet
from wind_assets.lake.store import Lake

_STATE = "delays"
_REMEMBERED_FORECASTS = 24
_LEAST_ARRIVALS = 3
_TOLERATED_SHARE = 0.25
_LIVE_WITHIN = pd.Timedelta(hours=2)

Sightings = dict[str, list[list[int]]]
"""By farm: the latest issue hours, each with the hour of the newest reading then."""


def sightings_of(lake: Lake, fleet: Fleet, issue_hour: int) -> Sightings:
    """Those that the lake has noted, and this hour's."""
    noted = lake.state.read(_STATE)
    metered = fleet.observations[fleet.observations["power_mw"].notna()]
    sightings = {}
    for farm_id, newest in metered.groupby("farm_id")["time"].max().items():
        earlier = [pair for pair in noted.get(str(farm_id), []) if pair[0] < issue_hour]
        sightings[str(farm_id)] = [*earlier, [issue_hour, hour_of(newest)]][-_REMEMBERED_FORECASTS:]
    return sightings


def note_sightings(lake: Lake, sightings: Sightings) -> None:
    lake.state.write(_STATE, sightings)


def misstated_delays(sightings: Sightings, fleet: Fleet, now: pd.Timestamp) -> Findings:
    """A feed that has stopped is not late, and old files hold each reading whether or not it had arrived."""
    found = {}
    # One of a few minutes is rounded up for the hours, while a job at five past may well find the last one there.
    whole_h = {farm["farm_id"]: np.floor(farm.get("reading_delay_h") or 0) for farm in fleet.farms.to_dict("records")}
    for farm_id, pairs in sightings.items():
        issue_hours, newest_hours = np.array(pairs).T
        if len(set(newest_hours)) < _LEAST_ARRIVALS:
            continue
        stated_h = fleet.reading_delays_h[farm_id]
        seen_h = int(np.quantile(issue_hours - newest_hours, 0.5, method="lower"))
        if seen_h > (1 + _TOLERATED_SHARE) * stated_h:
            effect = "The backtest is flattered"
        elif seen_h < (1 - _TOLERATED_SHARE) * whole_h[farm_id] and wall_clock() - now < _LIVE_WITHIN:
            effect = "The newest readings go unused"
        else:
            continue
        found[farm_id] = (
            f"{farm_id}: its newest power reading is usually {seen_h} h old, and its reading_delay_h is {stated_h}. "
            f"{effect}. Correct it in farms.csv."
        )
    return found
