"""Bought forecasts: `blend` makes one of them, and this module weighs that against our own."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from wind_assets.core.arrays import Flags, Floats, fill
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFarm
from wind_assets.fleet.vendors import VENDOR
from wind_assets.models.features.cases import AVAILABLE, Cases
from wind_assets.models.features.tasks import TASKS, USES_POWER, USES_WEATHER
from wind_assets.models.quantiles import MEDIAN
from wind_assets.models.vendors.blend import REMEMBERED_H, blend_vendors

_WEIGHTS = np.arange(21) / 20
_HOURS_PER_INDEPENDENT_ERROR = 6
_DOUBT = 4.0
_READINGS_LEAD_H = 3


class Combined(NamedTuple):
    """Some cases' quantiles once the vendors have had their say, as shares of the nameplate."""

    quantiles: Floats
    weight: Floats
    """That of all vendors together."""
    voices: dict[str, tuple[Floats, Floats]]
    """Each vendor's power and weight, by its model name."""
    age_h: Floats
    """Of the newest run that has any weight, or NaN."""

    @property
    def is_bought(self) -> Flags:
        return self.weight > 0


def with_vendors(farm: History, cases: Cases, ours: Floats, learned: Mapping[str, float]) -> Combined:
    """`learned` is what `vendor_weights` gave."""
    if not (farm.vendors and len(cases)):
        return Combined(ours, np.zeros(len(cases)), {}, np.full(len(cases), np.nan))
    blended = blend_vendors(farm, cases["issue_hour"].to_numpy(), cases["horizon_h"].to_numpy())
    trust = np.array([learned.get(task.name, np.nan) for task in TASKS])[cases["task"].cat.codes]
    weight = np.where(np.isfinite(blended.quantiles[:, MEDIAN]), _weight(cases, fill(trust, _usual_trust(cases))), 0)
    highest = np.minimum(cases[AVAILABLE[-1]].to_numpy(), cases["ceiling"].to_numpy())
    theirs = np.minimum(fill(blended.quantiles, 0), highest[:, None])
    voices = {
        VENDOR + runs.name: (fill(power, 0), weight * share)
        for runs, power, share in zip(farm.vendors, blended.said.power, blended.weights, strict=True)
    }
    age_h = np.where(weight > 0, np.fmin.reduce(blended.said.age_h), np.nan)
    return Combined(np.sort(ours + weight[:, None] * (theirs - ours)), weight, voices, age_h)


def vendor_weights(prepared: PreparedFarm, trials: Iterable[tuple[str, Cases, Floats]]) -> dict[str, float]:
    """By task, the most probable weight of the vendors' blend, from our forecasts of hours that we had not seen."""
    farm = prepared.metered
    learned = {}
    for task, cases, shares in trials:
        issue_hours, horizons_h = cases["issue_hour"].to_numpy(), cases["horizon_h"].to_numpy()
        theirs = blend_vendors(farm, issue_hours, horizons_h).quantiles[:, MEDIAN]
        shared = np.isfinite(theirs)
        if not shared.any():
            continue
        valid_hours = (issue_hours + horizons_h)[shared]
        ours = shares[shared, MEDIAN] * prepared.available[valid_hours - farm.first_hour]
        weights = _weight(cases[shared], _WEIGHTS[:, None])
        losses = np.abs(ours + weights * (theirs[shared] - ours) - farm.at("power", valid_hours)).mean(axis=1)
        n_errors = len(np.unique(valid_hours // _HOURS_PER_INDEPENDENT_ERROR))
        surprise = n_errors * np.log(losses + 1e-9) + _DOUBT * (_WEIGHTS - _usual_trust(cases)[0]) ** 2
        learned[task] = float(_WEIGHTS[np.argmin(surprise)])
    return learned


def cases_to_weigh(farm: History, cases: Cases) -> Cases:
    """Those of a farm's own that are recent and that a vendor could have answered."""
    first_hour = max(min(int(runs.known_hour[0]) for runs in farm.vendors), int(farm.hours[-1]) - REMEMBERED_H)
    return cases[(cases["issue_hour"] >= first_hour) & ~cases["misleading"]]


def _usual_trust(cases: Cases) -> Floats:
    """Before any outcome: half beside a forecast of ours that has weather, and all beside one that has none."""
    return np.where(USES_WEATHER[cases["task"].cat.codes], 0.5, 1.0)


def _weight(cases: Cases, trust: Floats) -> Floats:
    """It starts low, since in the first hours we know the farm's latest readings better than any run does."""
    reach_h = np.where(USES_POWER[cases["task"].cat.codes], fill(cases["x_reach_h"].to_numpy(float), np.inf), np.inf)
    return np.asarray(trust * (1 - np.exp(-reach_h / _READINGS_LEAD_H)))
