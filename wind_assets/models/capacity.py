"""From the wind's share to a share of the nameplate: each case's available capacity, and what it does to a forecast."""

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, fill
from wind_assets.fleet.availability import Estimate
from wind_assets.fleet.history import History
from wind_assets.fleet.plan import TURBINES
from wind_assets.fleet.prepared import PreparedFarm
from wind_assets.models.features.cases import AVAILABLE, CAPACITIES, Cases, matrix_of, with_columns
from wind_assets.models.quantiles import MEDIAN, QUANTILES

_LEVEL_MATTERS_AFTER_H = 6
_OVER_NAMEPLATE = 1.05


def as_learned(prepared: PreparedFarm, learned_mw: float | None, until_hour: int) -> PreparedFarm:
    """With the nameplate that a model learned the farm at, unless its power or its plan has outgrown that."""
    farm = prepared.metered
    if learned_mw is None or learned_mw == farm.capacity_mw:
        return prepared
    known = farm.known_before(until_hour + 1)
    stated = [one.level for one in known.plan.statements if one.kind == TURBINES]
    highest = np.nanmax([0, *known.readings["power"], *stated])
    return prepared if highest * farm.capacity_mw > _OVER_NAMEPLATE * learned_mw else prepared.with_capacity(learned_mw)


def with_capacities(cases: Cases, farm: History, estimate: Estimate | None, whole: float) -> Cases:
    """Cases with their `CAPACITIES`. `whole` is the share of the farm's nameplate that the estimate is of."""
    issue_hours = cases["issue_hour"].to_numpy()
    horizons_h = cases["horizon_h"].to_numpy()
    available: Floats = np.ones((len(cases), len(QUANTILES)))
    if estimate:
        available = estimate.available(issue_hours, horizons_h, QUANTILES)
    ceiling = farm.plan.ceiling(issue_hours, issue_hours + horizons_h)
    values = np.column_stack([whole * available, ceiling, farm.at("power", farm.last_power_hour(issue_hours))])
    return with_columns(cases, pd.DataFrame(values, cases.index, list(CAPACITIES)))


def reference_share(cases: Cases, farm: History, estimate: Estimate) -> Floats:
    """Somebody else's forecast as a share of the available capacity, which they are taken to have allowed for."""
    issue_hours = cases["issue_hour"].to_numpy()
    horizons_h = cases["horizon_h"].to_numpy()
    available = estimate.available(issue_hours, horizons_h, QUANTILES[[MEDIAN]])[:, 0]
    power = farm.reference_power(issue_hours, issue_hours + horizons_h)
    return np.asarray(power / np.where(available > 0, available, np.nan)).clip(0, 1)


def available_capacity(cases: Cases) -> Floats:
    return np.asarray(np.minimum(cases[AVAILABLE[MEDIAN]].to_numpy(), cases["ceiling"].to_numpy()))


def of_nameplate(shares: Floats, cases: Cases) -> Floats:
    """The quantiles of share times capacity, whose errors are independent and so add as squares."""
    available = matrix_of(cases, AVAILABLE)
    share = shares[:, [MEDIAN]]
    capacity = available[:, [MEDIAN]]
    # An error in the capacity is also in the latest share, and cancels for as long as a forecast leans on that.
    counts = 1 - np.exp(-fill(cases["x_reach_h"].to_numpy(), np.inf)[:, None] / _LEVEL_MATTERS_AFTER_H)
    distances = np.hypot(capacity * (shares - share), counts * share * (available - capacity))
    quantiles = share * capacity + np.sign(QUANTILES - 0.5) * distances
    is_certain = (available == capacity).all(axis=1, keepdims=True)
    quantiles = np.where(is_certain, shares * capacity, quantiles)  # the same, without the rounding
    return np.asarray(np.sort(quantiles).clip(0, np.minimum(available[:, [-1]], cases["ceiling"].to_numpy()[:, None])))
