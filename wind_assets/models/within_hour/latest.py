"""What the newest readings of a farm and of its neighbours say at each of some moments."""

from collections.abc import Iterable, Mapping

import numpy as np

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.core.hours import HOUR_S, QUARTER_S
from wind_assets.fleet.fine import REMEMBERED_DAYS, FineReadings
from wind_assets.fleet.history import History
from wind_assets.models.site.neighbours import AFFINITY_POWER, FAINT_AFFINITY

_DAY_S = 24 * HOUR_S
_SHORTEST_S = 300
"""Readings at a shorter step are taken together, since one of them is mostly a gust."""
_OLDEST_S = 2 * HOUR_S
_MEANS_MIN = (30, 60, 180)
_UNRESTS_H = (1, 6, 72)
_LEAST_SHARED_HOURS = 24


def latest_of(farms: Iterable[History], fleet: Mapping[str, History], issue_s: Ints) -> dict[str, dict[str, Floats]]:
    """For each of these farms that has fine readings. Any other of the fleet can be its neighbour."""
    own = {farm.farm_id: farm.fine for farm in farms if farm.fine}
    if not own:
        return {}
    everybody = {farm_id: farm.fine for farm_id, farm in fleet.items() if farm.fine} | own
    of_neighbours = _neighbour_inputs(own, everybody, issue_s)
    return {farm_id: _own_inputs(readings, issue_s) | of_neighbours[farm_id] for farm_id, readings in own.items()}


def newest_power(readings: FineReadings, issue_s: Ints) -> tuple[Ints, Floats]:
    """The end of the newest reading that is known at each moment, and its power. That is NaN if it is too old."""
    places = readings.newest(issue_s)
    end_s = readings.end_s[places]
    power = readings.mean(end_s - np.maximum(readings.step_s[places], _SHORTEST_S), end_s)
    is_fresh = (places >= 0) & (issue_s - end_s <= _OLDEST_S)
    return end_s, np.where(is_fresh, fill(power, readings.power[places]).clip(0, 1), np.nan)


def _own_inputs(readings: FineReadings, issue_s: Ints) -> dict[str, Floats]:
    end_s, power = newest_power(readings, issue_s)
    step_s = np.maximum(readings.step_s[readings.newest(issue_s)], _SHORTEST_S)
    speed_ms, before_ms, mean_ms = (
        readings.wind.mean(end_s - start_s, end_s - stop_s) if readings.wind else np.full(len(end_s), np.nan)
        for start_s, stop_s in ((step_s, 0), (2 * step_s, step_s), (HOUR_S, 0))
    )
    return {
        "power": power,
        "age_h": (issue_s - end_s + step_s / 2) / HOUR_S,
        "change": (power - readings.mean(end_s - 2 * step_s, end_s - step_s).clip(0, 1)) * np.sqrt(QUARTER_S / step_s),
        **{f"over_{span}min": power - readings.mean(end_s - 60 * span, end_s).clip(0, 1) for span in _MEANS_MIN},
        **{f"unrest_{span}h": readings.unrest(end_s - HOUR_S * span, end_s) for span in _UNRESTS_H},
        "speed_ms": speed_ms,
        "speed_change_ms": speed_ms - before_ms,
        "speed_over_60min_ms": speed_ms - mean_ms,
    }


def _neighbour_inputs(
    farm_ids: Iterable[str], fleet: Mapping[str, FineReadings], issue_s: Ints
) -> dict[str, dict[str, Floats]]:
    """By farm: the others' latest changes, weighted by how closely each has followed it in the days before."""
    names = list(fleet)
    own = [names.index(farm_id) for farm_id in farm_ids]
    days, positions = np.unique(issue_s // _DAY_S, return_inverse=True)
    weights = _affinities(list(fleet.values()), own, days) ** AFFINITY_POWER
    weights[:, np.arange(len(own)), own] = 0
    weights = weights[positions]
    newest = [(readings, *newest_power(readings, issue_s)) for readings in fleet.values()]
    means = {}
    for span in _MEANS_MIN[1:]:
        changes = np.column_stack([power - one.mean(end_s - 60 * span, end_s) for one, end_s, power in newest])[:, None]
        total = (weights * np.isfinite(changes)).sum(axis=2) + FAINT_AFFINITY**AFFINITY_POWER
        means[f"neighbours_over_{span}min"] = ((weights * fill(changes, 0)).sum(axis=2) / total).round(6)
    return {names[place]: {name: of[:, row] for name, of in means.items()} for row, place in enumerate(own)}


def _affinities(fleet: list[FineReadings], own: list[int], days: Ints) -> Floats:
    """Days by own farms by all farms: how alike their changes from hour to hour were, from 0 to 1."""
    past_days, places = np.unique(days[:, None] - np.arange(1, REMEMBERED_DAYS + 1), return_inverse=True)
    end_s = _DAY_S * past_days[:, None] + HOUR_S * np.arange(1, 25)
    # A feed that is later than this has no say anyway, so every hour that counts has arrived by midnight.
    end_s = end_s[:, : -_OLDEST_S // HOUR_S]
    changes = np.diff(np.stack([one.mean(end_s - HOUR_S, end_s) for one in fleet], axis=1))
    known = 1.0 * np.isfinite(changes)
    changes = fill(changes, 0)

    def summed(of_own: Floats, of_all: Floats) -> Floats:
        by_day = of_own[:, own] @ of_all.mT
        return np.asarray(sum(by_day[column] for column in places.reshape(len(days), -1).T))

    sizes = np.sqrt(summed(changes**2, known) * summed(known, changes**2))
    is_shown = (summed(known, known) >= _LEAST_SHARED_HOURS) & (sizes > 0)
    return np.asarray(summed(changes, changes) / np.where(is_shown, sizes, np.inf)).clip(0)
