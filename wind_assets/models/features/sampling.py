"""Drawing the cases to learn from.

Every farm of the pool plays a new one many times over: its site is fitted on a stretch of 0 days or more, and that
site describes cases from the rest of its history. Forecasters so learn how far a site of a given age can be trusted.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Ints
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import History
from wind_assets.fleet.quality import misleading_hours
from wind_assets.models.features.cases import Cases, FarmContext, joined
from wind_assets.models.features.describe import describe, with_regimes
from wind_assets.models.features.targets import is_held_out
from wind_assets.models.features.tasks import CLIMATOLOGY, TASKS, Task, task_of
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.models.site.curves import fitting_hours
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.site.site import Site
from wind_assets.models.site.weighing import weighed
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.settings.sections import ModelSettings

log = logging.getLogger(__name__)

_STRETCH_DAYS = (0, 7, 14, 30, 90, 150, 365)
_MOST_PLAYS = 80
_LEAST_PLAYS = 2
_LONGEST_STRETCH_SHARE = 0.6
_CASES_PER_HOUR = 2
_MIN_TASK_CASES = 30
_LOCAL_FOLDS = 4
_FALLBACK_EFFORT = 0.4
"""How much of its effort a task without weather gets, where it only stands in for one with weather."""
# A weather run may not reach every horizon or hour, so more are tried than are needed.
_HORIZONS_TRIED = 6
_HOURS_TRIED_PER_CASE = 4


def training_cases(
    prior: FleetPrior,
    pool: Mapping[str, History],
    regime_map: RegimeMap | None,
    settings: ModelSettings,
    seed: int,
    winds: Mapping[str, SiteWind] | None = None,
) -> Cases:
    """The pool's cases, without the tasks that it has too few of, such as those of a weather feed it lacks."""

    def cases_of(job: tuple[int, History]) -> Cases:
        position, farm = job
        rng = np.random.default_rng([seed, position])
        wind = (winds or {}).get(farm.farm_id) or SiteWind.fit(farm)
        cases = cases_as_a_new_farm(prior, farm, pool, wind, settings.max_cases // len(pool), rng)
        return with_regimes(cases, regime_map, weighed(farm, prior.weighing), prior.rules)

    log.info("Describing the cases of %d farms", len(pool))
    cases = joined(parallel_map(cases_of, enumerate(pool.values())))
    counts = pd.crosstab(cases["task"], cases["held_out"]).min(axis=1)
    learnable = [*counts.index[counts >= _MIN_TASK_CASES], CLIMATOLOGY]
    return cases[cases["task"].isin(learnable)]


def local_cases(
    prior: FleetPrior, site: Site, farm: History, others: Mapping[str, History], tasks: Collection[str], per_task: int
) -> Cases:
    """A farm's own cases, each described by a site that was fitted without it. `site` is that of its whole history."""
    hours = farm.power_hours
    # Of a long history the site has seen only a sample, which leaves enough other hours.
    unseen = np.setdiff1d(hours, fitting_hours(farm))
    if len(unseen) >= max(per_task, len(hours) / 2):
        folds = [(replace(site, wind=site.wind.refitted(farm, fitting_hours(farm))), unseen)]
    else:
        folds = []
        for valid_hours in np.array_split(hours, _LOCAL_FOLDS):
            folds.append((_site_of(np.setdiff1d(hours, valid_hours), prior, farm, others, site.wind), valid_hours))

    quotas = {task.name: int(_effort(task, farm) * per_task / len(folds)) for task in TASKS if task.name in tasks}
    rng = np.random.default_rng(0)
    cases = joined(
        _draw(FarmContext.of(fit, fit.wind.applied_to(farm), others), valid_hours, quotas, rng)
        for fit, valid_hours in folds
    )
    places = cases["issue_hour"] + cases["horizon_h"] - farm.first_hour
    return cases.assign(misleading=misleading_hours(farm)[places])


def cases_as_a_new_farm(
    prior: FleetPrior,
    farm: History,
    pool: Mapping[str, History],
    wind: SiteWind,
    cases_per_task: int,
    rng: np.random.Generator,
) -> Cases:
    hours = farm.power_hours
    # In a large pool, the farms share the stretches out among them.
    n_plays = max(_MOST_PLAYS // len(pool), _LEAST_PLAYS)
    stretch_days = rng.permutation(_STRETCH_DAYS)[:n_plays] if n_plays < len(_STRETCH_DAYS) else _STRETCH_DAYS
    plays = []
    for days in stretch_days:
        n_hours = min(24 * days, int(_LONGEST_STRETCH_SHARE * len(hours)))
        # Stretches wrap around, so that the ends of the history are drawn as often as its middle.
        stretch = np.roll(hours, -rng.integers(len(hours)))[:n_hours]
        site = _site_of(stretch, prior, farm, pool, wind)
        plays.append((site, site.wind.applied_to(farm), np.setdiff1d(hours, stretch)))
    n_cases = min(cases_per_task, _CASES_PER_HOUR * len(hours)) / len(plays)
    # A late farm also teaches, as if it were prompt, the tasks that only a prompter one will meet.
    quotas: dict[int, dict[str, int]] = defaultdict(dict)
    for task in TASKS:
        delay_h = farm.reading_delay_h if task.is_open_to(farm.reading_delay_h) else 0
        quotas[delay_h][task.name] = math.ceil(_effort(task, farm) * n_cases)
    return joined(
        _draw(FarmContext.of(site, replace(seen, reading_delay_h=delay_h), pool), valid_hours, own_quotas, rng)
        for site, seen, valid_hours in plays
        for delay_h, own_quotas in quotas.items()
    )


def _site_of(hours: Ints, prior: FleetPrior, farm: History, others: Mapping[str, History], wind: SiteWind) -> Site:
    """As fitted, with its wind, on these hours alone."""
    wind = wind.refitted(farm, hours)
    return Site.fit(prior, wind.applied_to(farm).without_power(~np.isin(farm.hours, hours)), others, wind)


def _draw(context: FarmContext, valid_hours: Ints, quotas: Mapping[str, int], rng: np.random.Generator) -> Cases:
    """Up to its quota of each task, valid at some of `valid_hours`, with their outcomes."""
    drawn = [draw_task(context.farm, valid_hours, task, quotas.get(task.name, 0), rng) for task in TASKS]
    issue_hours, horizons_h, tasks = np.concatenate(drawn, axis=1)
    cases = describe(context, issue_hours, horizons_h, tasks)
    valid_hours = issue_hours + horizons_h
    return cases.assign(actual=context.farm.at("power", valid_hours).clip(0, 1), held_out=is_held_out(valid_hours))


def draw_task(farm: History, valid_hours: Ints, task: Task, n_cases: int, rng: np.random.Generator) -> Ints:
    """Three rows: issue hours, horizons, and the task's position."""
    position = TASKS.index(task)
    longest_h = min(task.max_reach_h, SHORT_RANGE_H)
    n_tried = _HOURS_TRIED_PER_CASE * n_cases
    shortest_h = max(task.min_reach_h - farm.reading_delay_h, 1)
    tried_horizons_h = rng.integers(shortest_h, longest_h + 1, (len(valid_hours), _HORIZONS_TRIED))[:n_tried]
    tried_hours = rng.permutation(valid_hours)[:n_tried]
    fits = task_of(farm, tried_hours[:, None] - tried_horizons_h, tried_horizons_h, [task.name]) == position
    rows = np.flatnonzero(fits.any(axis=1))[:n_cases]
    rows = rows[np.argsort(tried_hours[rows])]  # in the order of time, weather is looked up three times as fast
    horizons_h = tried_horizons_h[rows, fits[rows].argmax(axis=1)]
    return np.stack([tried_hours[rows] - horizons_h, horizons_h, np.full(len(rows), position)])


def _effort(task: Task, farm: History) -> float:
    is_fallback = farm.providers and task.basis == "no_nwp" and task.max_reach_h < SHORT_RANGE_H
    return task.effort * (_FALLBACK_EFFORT if is_fallback else 1)
