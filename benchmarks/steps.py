"""`make bench-steps`: what each step of training costs, beside what it adds. It writes the table in docs/speed.md.

Each row changes one thing, and is scored on the 75 days before each fleet's cutoff.
"""

import os
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain, product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.accuracy import scores_of_shares
from benchmarks.pages import write_rows
from benchmarks.pooled_lightgbm import DAY_AHEAD, NEXT_HOUR, origins
from benchmarks.quick import FLEETS
from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFarms, histories_of, prepare_farm, prepare_farms
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import Model
from wind_assets.models.source import learn_source
from wind_assets.reading.folder import read_fleet
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.regimes.search import learn_regimes
from wind_assets.service.pool import can_join_pool
from wind_assets.settings import Settings, load_settings

_FLEETS = ("gefcom2012", "cnr")
_VALIDATION_H = 75 * 24
_LOCAL_DAYS = (14, 146)


@dataclass(frozen=True)
class Change:
    """Other settings under `[models]`, or other constants by their path under `wind_assets.models`."""

    settings: dict[str, object] = field(default_factory=dict)
    constants: dict[str, object] = field(default_factory=dict)
    is_local: bool = False
    """Whether it changes only the adaptation, so that the source model can stay."""
    is_alone: bool = False
    """Whether it learns from the simulated fleet in place of the pool."""


CHANGES = {
    "The defaults": Change(),
    "80,000 cases for each task, not 32,000": Change({"max_cases": 80_000}),
    "Ten site fits for each pool farm, not seven": Change(
        constants={"features.sampling._STRETCH_DAYS": (0, 7, 14, 14, 30, 60, 90, 150, 150, 365)}
    ),
    "One round of the neural member, not up to three": Change(constants={"members.neural._WEIGHT_DECAYS": (0.5,)}),
    "384 inducing points and 20 iterations, not 256 and 10": Change({"inducing_points": 384, "gp_iterations": 20}),
    "4,000 local cases for each task, not 2,000": Change({"max_local_cases": 4_000}, is_local=True),
    "No trees of a farm's own": Change(constants={"local.own_trees._LEAST_HOURS_OF_A_FOLD": 10**9}, is_local=True),
    "Five folds of those trees, not three": Change(constants={"local.own_trees._FOLDS": 5}, is_local=True),
    "No pool, and 80 simulated farms": Change(is_alone=True),
    "No pool, and 40 simulated farms": Change({"simulated_farms": 40}, is_alone=True),
}


@dataclass
class Validation:
    """One fleet up to its cutoff, with the regimes that all rows share."""

    settings: Settings
    histories: dict[str, History]
    targets: list[str]
    split_hour: int
    pool: PreparedFarms
    regime_map: RegimeMap | None

    @classmethod
    def of(cls, folder: Path, cutoff: str) -> "Validation":
        settings = load_settings(folder, {"now": cutoff})
        fleet = read_fleet(folder, settings).for_training()
        split_hour = hour_of(fleet.now) - _VALIDATION_H
        targets = list(fleet.farms.query("role == 'target'")["farm_id"])
        pool = {name: farm for name, farm in fleet.known_before(split_hour).items() if name not in targets}
        pool = {name: farm for name, farm in pool.items() if can_join_pool(farm.metered, settings)}
        return cls(settings, fleet.histories, targets, split_hour, pool, learn_regimes(histories_of(pool), settings))

    def learn(self, change: Change, seed: int) -> Model:
        models = self.settings.models.model_copy(update=change.settings)
        if change.is_alone:
            return learn_source({}, None, self.settings.model_copy(update={"models": models}))[0]
        return Model.learn(self.pool, self.regime_map, models, seed)[0]

    def adapt(self, source: Model) -> list[tuple[History, Model]]:
        def adapt(job: tuple[str, int]) -> tuple[History, Model]:
            farm = self.histories[job[0]].between(self.split_hour - 24 * job[1])
            past = prepare_farm(farm.known_before(self.split_hour), histories_of(self.pool))
            return farm, source.adapt(past, self.pool)

        return parallel_map(adapt, product(self.targets, _LOCAL_DAYS))

    def scores(self, fits: list[tuple[History, Model]]) -> pd.DataFrame:
        served = prepare_farms(self.histories, self.split_hour)

        def score(fit: tuple[History, Model]) -> list[dict[str, object]]:
            farm, model = fit
            prepared = prepare_farm(farm, self.histories, self.split_hour)
            rows = []
            for task in (NEXT_HOUR, DAY_AHEAD):
                issue_hours, horizons_h = origins(farm.hours[farm.hours >= self.split_hour], task)
                actual = farm.at("power", issue_hours + horizons_h)
                known = np.isfinite(actual)
                if known.any():
                    forecasts = model.predict_all(model.cases(prepared, served, issue_hours[known], horizons_h[known]))
                    facts = {"task": task, "days": (self.split_hour - farm.first_hour) // 24}
                    rows += [
                        facts | {"model": name} | scores_of_shares(actual[known], one)
                        for name, one in forecasts.items()
                    ]
            return rows

        return pd.DataFrame(chain(*parallel_map(score, fits)))


def measure(validations: Mapping[str, Validation], changes: Mapping[str, Change], seed: int = 42) -> pd.DataFrame:
    """A row for each change, fleet, target, budget, task and model. The first change is the baseline."""
    tables = []
    for fleet, validation in validations.items():
        baseline = None
        for name, change in changes.items():
            with ExitStack() as stack:
                for path, value in change.constants.items():
                    stack.enter_context(mock.patch(f"wind_assets.models.{path}", value))
                start_s = time.process_time()
                source = baseline if baseline and change.is_local else validation.learn(change, seed)
                learned_s = time.process_time()
                n_cases = change.settings.get("max_local_cases", source.max_local_cases)
                fits = validation.adapt(replace(source, max_local_cases=n_cases))
                costs = {
                    "learn_s": np.nan if source is baseline else learned_s - start_s,
                    "adapt_s": time.process_time() - learned_s,
                }
                tables.append(validation.scores(fits).assign(change=name, fleet=fleet, **costs))
            baseline = baseline or source
    return pd.concat(tables)


def summarise(scores: pd.DataFrame) -> list[dict[str, str]]:
    ours = scores[scores["model"] == ENSEMBLE]
    costs = ours.groupby(["change", "fleet"], sort=False)[["learn_s", "adapt_s"]].first().groupby("change").sum()
    errors = ours.groupby(["change", "task", "fleet"])[["mae", "pinball"]].mean()
    baseline = ours["change"].iloc[0]

    def row(name: str) -> dict[str, str]:
        relative = (errors.loc[name] / errors.loc[baseline] - 1).groupby("task").mean()
        learn_s, adapt_s = costs.loc[name]
        return {
            "Change": name,
            "Learning": f"{learn_s:.0f} s" if learn_s else "-",
            "Adapting": f"{adapt_s:.1f} s",
            **{f"MAE, {task}": f"{relative.loc[task, 'mae']:+.2%}" for task in (NEXT_HOUR, DAY_AHEAD)},
            "Pinball loss": f"{relative['pinball'].mean():+.2%}",
        }

    return list(map(row, ours["change"].unique()))


if __name__ == "__main__":
    data = Path(sys.argv[1])
    validations = {name: Validation.of(data / name, FLEETS[name]) for name in _FLEETS}
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, XDG_CACHE_HOME=cache):
        write_rows("docs/speed.md", "steps", summarise(measure(validations, CHANGES)))
