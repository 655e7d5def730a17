"""The challengers' options and the two searches, scored on the 75 days before a fleet's cutoff with 14 local days."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import FLEETS
from benchmarks.measure import show
from benchmarks.pooled_lightgbm import DAY_AHEAD, NEXT_HOUR, origins
from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import parallel_map
from wind_assets.models.challengers.hub import Hub
from wind_assets.models.challengers.hub_adaptation import ADAPTATIONS
from wind_assets.models.challengers.transformer import Transformer
from wind_assets.models.features.cases import Cases, FarmContext, joined
from wind_assets.models.features.describe import describe
from wind_assets.models.features.sampling import cases_as_a_new_farm, local_cases
from wind_assets.models.features.tasks import task_of
from wind_assets.models.forecaster import Forecaster
from wind_assets.models.quantiles import MEDIAN
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.site.site import Site
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import load_settings
from wind_assets.settings.sections import ModelSettings

_TASKS = ["full_next_hour", "full_hours", "full_days"]
_TRANSFORMERS = [
    {},
    {"denoise": False},
    *({"loss": loss} for loss in ("squared", "quantile", "composite_quantile")),
    *({"body": body} for body in ("lstm", "gru")),
]
_STRATEGIES = [{"adaptation": name} for name in ADAPTATIONS]
_STRATEGIES += [{"selection": "validation"}, {"combination": "model_averaging"}]


@dataclass
class Validation:
    source: Cases
    targets: list[tuple[Cases, dict[str, Cases]]]
    """Each target's local cases, and its later ones by task."""

    @classmethod
    def of(cls, folder: Path) -> "Validation":
        settings = load_settings(folder, {"now": FLEETS[folder.name][0]})
        fleet = read_fleet(folder, settings)
        split = hour_of(settings.now) - 75 * 24
        defaults = settings.models
        is_target = fleet.farms.set_index("farm_id")["role"] == "target"
        pool = {name: farm.between(end_hour=split) for name, farm in fleet.histories.items() if not is_target[name]}
        prior = FleetPrior.fit(list(pool.values()))
        rng = np.random.default_rng(0)
        targets = []
        source = joined(
            cases_as_a_new_farm(prior, farm, pool, SiteWind(), defaults.max_cases // len(pool), rng)
            for farm in pool.values()
        )
        for farm in (fleet.histories[name].between(split - 14 * 24) for name in is_target.index[is_target]):
            local = farm.between(end_hour=split)
            site = Site.fit(prior, local, pool)
            later = {}
            for name in (NEXT_HOUR, DAY_AHEAD):
                when = origins(farm.hours[farm.hours >= split], name)
                cases = describe(FarmContext.of(site, farm, fleet.histories), *when, task_of(farm, *when, _TASKS))
                later[name] = cases.assign(actual=farm.at("power", sum(when))).query(
                    "actual == actual and task in @_TASKS"
                )
            own = local_cases(prior, site, local, pool, _TASKS, defaults.max_local_cases)
            targets.append((own.query("not misleading"), later))
        return cls(source.query("task in @_TASKS").reset_index(drop=True), targets)

    def errors(self, model: Forecaster | None) -> dict[str, float]:
        """MAE in % of capacity by task, of a model or else of persistence."""
        rows = []
        for local, later in self.targets:
            adapted = model and model.adapt(local)
            forecasts = {
                name: adapted.predict(one)[:, MEDIAN] if adapted else one["last_power"] for name, one in later.items()
            }
            rows.append({name: 100 * np.abs(forecasts[name] - one["actual"]).mean() for name, one in later.items()})
        return pd.DataFrame(rows).mean().round(2).to_dict()

    def hub(self) -> None:
        for kind in ("mlp", "elm", "tcn"):
            hub = Hub.learn(self.source, ModelSettings(hub={"source_model": kind}), 0)

            def score(options: dict[str, str], hub: Hub = hub) -> dict[str, object]:
                models = {task: replace(one, settings=one.settings | options) for task, one in hub.models.items()}
                return options | self.errors(Hub(models))

            for row in parallel_map(score, _STRATEGIES if kind == "mlp" else [{}]):
                show("hub", source_model=kind, **row)

    def transformer(self) -> None:
        def score(options: dict[str, object]) -> None:
            model = Transformer.learn(self.source, ModelSettings(transformer={"search_trials": 0} | options), 0)
            show("transformer", **options, **self.errors(model))

        parallel_map(score, _TRANSFORMERS)

    def search(self) -> None:
        def score(job: tuple[int, str]) -> None:
            model = Transformer.learn(self.source, ModelSettings(transformer={"search": job[1]}), job[0])
            best = min(trial["validation_mae_pct"] for trial in model.trials)
            show("search", seed=job[0], search=job[1], best_trial=round(best, 3), **self.errors(model))

        parallel_map(score, [(seed, search) for seed in range(2) for search in ("slime_mould", "random")])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleet", type=Path, help="the folder of gefcom2014 or gefcom2012")
    parser.add_argument("parts", nargs="*", default=["hub", "transformer", "search"])
    options = parser.parse_args()
    validation = Validation.of(options.fleet)
    show("persistence", **validation.errors(None))
    for part in options.parts:
        getattr(validation, part)()
