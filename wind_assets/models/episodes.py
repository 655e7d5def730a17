"""Cases to learn from.

Every farm of the pool plays a new one many times over: its site is fitted on a stretch of 0 days or more, and that
site describes cases from the rest of its history. Forecasters so learn how far a site of a given age can be trusted.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from wind_assets.arrays import Flags, Ints
from wind_assets.data.history import History
from wind_assets.data.quality import misleading_hours
from wind_assets.models.cases import MAX_HORIZON_H, TASKS, Cases
from wind_assets.models.inputs import describe, task_of
from wind_assets.models.rules import FeatureRules
from wind_assets.models.site import FleetPrior, Site, fitting_hours
from wind_assets.models.site_wind.choice import MIN_WIND_HOURS, SiteWind
from wind_assets.regimes.clustering import NO_REGIME, RegimeMap

_EPISODE_DAYS = (0, 7, 14, 14, 30, 60, 90, 150, 150, 365)
_LONGEST_EPISODE_SHARE = 0.6
_CASES_PER_HOUR = 2
_LOCAL_FOLDS = 4
_BLOCK_H, _HOLD_OUT_EVERY = 72, 6


def with_regimes(cases: Cases, regime_map: RegimeMap | None, farm: History, rules: FeatureRules) -> Cases:
    """Adds the regime of the hours that end at the issue time, wherever a case may use readings."""
    regimes, uses_readings = np.full(len(cases), NO_REGIME), cases["x_power"].notna().to_numpy()
    if regime_map:
        farm = farm.with_best_wind() if rules.uses_partial_wind else farm
        regimes[uses_readings] = regime_map.regimes_at(farm, cases["issue_hour"].to_numpy()[uses_readings])
    return cases.assign(regime=regimes)


def pool_cases(
    prior: FleetPrior,
    farm: History,
    pool: Mapping[str, History],
    wind: SiteWind,
    cases_per_task: int,
    rng: np.random.Generator,
) -> Cases:
    hours, with_wind = farm.power_hours, wind.applied_to(farm)
    episodes = []
    for days in _EPISODE_DAYS:
        length = min(24 * days, int(_LONGEST_EPISODE_SHARE * len(hours)))
        # Stretches wrap around, so that the ends of the history are drawn as often as its middle.
        local = np.roll(hours, -rng.integers(len(hours)))[:length]
        # So young a farm would have only its providers' mean.
        seen, seen_wind = (with_wind, wind) if length >= MIN_WIND_HOURS else (farm, None)
        site = Site.fit(prior, seen.without_power(~np.isin(farm.hours, local)), pool, seen_wind)
        episodes.append((site, seen, np.setdiff1d(hours, local)))
    n_cases = min(cases_per_task, _CASES_PER_HOUR * len(hours)) / len(episodes)
    quotas = {task.name: math.ceil(task.effort * n_cases) for task in TASKS}
    return pd.concat([_draw(site, seen, pool, valid, quotas, rng) for site, seen, valid in episodes], ignore_index=True)


def local_cases(
    prior: FleetPrior, site: Site, farm: History, others: Mapping[str, History], tasks: Collection[str], per_task: int
) -> Cases:
    """A farm's own cases, each described by a site that was fitted without it. `site` is that of its whole history."""
    hours, rng = farm.power_hours, np.random.default_rng(0)
    # Of a long history the site has seen only a sample, which leaves enough other hours.
    if len(unseen := np.setdiff1d(hours, fitting_hours(farm))) >= max(per_task, len(hours) / 2):
        folds = [(site, unseen)]
    else:
        folds = [
            (Site.fit(prior, farm.without_power(np.isin(farm.hours, valid)), others, site.wind), valid)
            for valid in np.array_split(hours, _LOCAL_FOLDS)
        ]
    quotas = {task.name: int(task.effort * per_task / len(folds)) for task in TASKS if task.name in tasks}
    cases = pd.concat([_draw(fit, farm, others, valid, quotas, rng) for fit, valid in folds], ignore_index=True)
    return cases.assign(misleading=misleading_hours(farm)[cases["issue_hour"] + cases["horizon_h"] - farm.first_hour])


def _held_out(valid_hours: Ints) -> Flags:
    """The same blocks of time on every farm: neighbours share their weather, so holding out farms alone would leak."""
    return np.asarray(valid_hours // _BLOCK_H % _HOLD_OUT_EVERY == 0)


def _draw(
    site: Site,
    farm: History,
    others: Mapping[str, History],
    valid_hours: Ints,
    quotas: Mapping[str, int],
    rng: np.random.Generator,
) -> Cases:
    """Up to its quota of each task, valid at some of `valid_hours`, with their outcomes."""
    drawn = []
    for position, task in enumerate(TASKS):
        n_cases = quotas.get(task.name, 0)
        # Several horizons are tried for each hour, since a weather run may not reach that far.
        horizons_h = rng.integers(task.min_reach_h, min(task.max_reach_h, MAX_HORIZON_H) + 1, (len(valid_hours), 6))
        valid = np.broadcast_to(rng.permutation(valid_hours)[:, None], horizons_h.shape)
        valid, horizons_h = valid[: 4 * n_cases], horizons_h[: 4 * n_cases]
        fits = task_of(farm, valid - horizons_h, horizons_h, [task.name]) == position
        rows = np.flatnonzero(fits.any(axis=1))[:n_cases]
        horizon_h = horizons_h[rows, fits[rows].argmax(axis=1)]
        drawn.append(np.stack([valid[rows, 0] - horizon_h, horizon_h, np.full(len(rows), position)]))
    issue_hours, horizons_h, tasks = np.concatenate(drawn, axis=1)
    cases = describe(site, farm, others, issue_hours, horizons_h, tasks)
    valid = issue_hours + horizons_h
    return cases.assign(actual=farm.at("power", valid).clip(0, 1), held_out=_held_out(valid))
