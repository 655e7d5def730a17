"""Which farms move with a farm, and what their latest readings foretell of its next hour."""

from collections.abc import Mapping, Sequence

import numpy as np

from wind_assets.core.arrays import Floats, Ints, known_mean
from wind_assets.fleet.history import History
from wind_assets.models.site.curves import robust_ridge_step
from wind_assets.models.site.windows import RecentReadings

NEWS = ("power_change", "earlier_power_change", "power_gap", "speed_change_ms", "speed_gap_ms")
News = Mapping[str, Floats]

_N_NEIGHBOURS = 4
_CHANGE_H = 3
_MIN_SHARED_HOURS = 48
AFFINITY_POWER = 4
FAINT_AFFINITY = 0.2
_POWER_PER_MS = 0.1
_LEAD_PRIOR_SD = 0.05
_MOMENTUM_PRIOR_SD = 0.3
_LEAD_STEPS = 5


def closest_farms(farm: History, hours: Ints, others: Mapping[str, History]) -> dict[str, float]:
    """The neighbours and their affinity: how closely their changes in power follow this farm's."""

    def changes(history: History) -> Floats:
        return history.at("power", hours) - history.at("power", hours - _CHANGE_H)

    farm_ids = [farm_id for farm_id in others if farm_id != farm.farm_id]
    their_changes = np.array([changes(others[farm_id]) for farm_id in farm_ids]).reshape(len(farm_ids), len(hours))
    affinity = _correlations(changes(farm), their_changes)
    closest = np.argsort(-affinity, kind="stable")[:_N_NEIGHBOURS]
    return {farm_ids[place]: float(affinity[place]) for place in closest if affinity[place] > 0}


def neighbour_news(own: RecentReadings, neighbour: History) -> News:
    """What a neighbour has just seen. A gap is its lead over this farm, less the usual lead of the past day."""
    other = RecentReadings(neighbour, own.hours)
    power_gap = other.power - own.power
    speed_gap_ms = other.speed_ms - own.speed_ms
    return {
        "power_change": other.power[:, 0] - other.power[:, 1],
        "earlier_power_change": other.power[:, 1] - other.power[:, 3],
        "power_gap": power_gap[:, 0] - known_mean(power_gap),
        "speed_change_ms": other.speed_ms[:, 0] - other.speed_ms[:, 1],
        "speed_gap_ms": speed_gap_ms[:, 0] - known_mean(speed_gap_ms),
    }


def mean_by_affinity(affinity: Mapping[str, float], values: Sequence[Floats], n_cases: int) -> Floats:
    """A mean over neighbours that leans on the closest, and fades to 0 where none is close or all are silent."""
    stacked = np.array(values).reshape(len(affinity), n_cases).T
    weights = np.isfinite(stacked) * np.array(list(affinity.values())) ** AFFINITY_POWER
    total = (np.nan_to_num(stacked) * weights).sum(axis=1)
    return np.asarray(total / (weights.sum(axis=1) + FAINT_AFFINITY**AFFINITY_POWER))


def lead_terms(readings: RecentReadings, news: Sequence[News]) -> Floats:
    """Each piece of news, also by wind direction, since a neighbour leads only while it is upwind."""
    angle_rad = readings.direction_rad[:, 0]
    sides = (1, 0.7 * np.sin(angle_rad), 0.7 * np.cos(angle_rad))
    responsiveness = _responsiveness(readings)
    terms = []
    for neighbour in news:
        for name in NEWS:
            as_power = neighbour[name] * (_POWER_PER_MS if name.endswith("_ms") else 1)
            terms += [as_power * responsiveness * side for side in sides]
    return np.nan_to_num(np.array(terms).reshape(len(terms), len(angle_rad)).T)


def fit_lead(readings: RecentReadings, news: Sequence[News]) -> Floats:
    """The weights that turn `lead_terms` into the farm's next change in power."""
    terms = lead_terms(readings, news)
    n_terms = terms.shape[1]
    # The farm's own momentum is fitted too and then dropped, so that neighbours get no credit for it.
    own_changes = [np.diff(readings.power[:, :3]), _POWER_PER_MS * np.diff(readings.speed_ms[:, :2])]
    momentum = np.nan_to_num(np.column_stack(own_changes))
    prior_sd = np.repeat([_LEAD_PRIOR_SD, _MOMENTUM_PRIOR_SD], [n_terms, momentum.shape[1]])

    change = readings.history.at("power", readings.hours + 1) - readings.power[:, 0]
    known = np.isfinite(change)
    responsiveness = _responsiveness(readings)
    design = (np.column_stack([terms, momentum]) / responsiveness[:, None])[known]
    change = (change / responsiveness)[known]
    weights: Floats = np.zeros(len(prior_sd))
    for _ in range(_LEAD_STEPS if known.any() else 0):
        weights = robust_ridge_step(design, change - design @ weights, weights, prior_sd, redundancy=1.5)
    return weights[:n_terms]


def _responsiveness(readings: RecentReadings) -> Floats:
    """Power moves most on the slope of its curve."""
    power = readings.power[:, 0].clip(0, 1)
    return np.asarray(0.2 + 1.6 * np.sqrt(power * (1 - power)))


def _correlations(series: Floats, rows: Floats) -> Floats:
    """Pearson's, over the hours that a row shares with the series. 0 where those are too few, or either is constant."""
    shared = np.isfinite(rows) & np.isfinite(series)
    rows = np.where(shared, rows, 0)
    series = np.nan_to_num(series)
    n_hours, sums, squares = (shared @ np.column_stack([np.ones_like(series), series, series**2])).T
    row_sums = rows.sum(axis=1)
    covariance = n_hours * (rows @ series) - row_sums * sums
    variance = n_hours * squares - sums**2
    row_variance = n_hours * np.einsum("ij,ij->i", rows, rows) - row_sums**2
    defined = (n_hours >= _MIN_SHARED_HOURS) & (variance > 1e-9) & (row_variance > 1e-9)
    return np.where(defined, covariance / np.sqrt(np.where(defined, variance * row_variance, 1)), 0)
