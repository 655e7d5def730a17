"""The frame of the ensemble's members: one small model for each task, and climatology where nothing is known."""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import parallel_map
from wind_assets.models.features.cases import Cases, by_task
from wind_assets.models.features.tasks import CLIMATOLOGY
from wind_assets.models.quantiles import QUANTILES
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

_DAYS_WORTH_THE_FLEET = 90


class TaskModel(Protocol):
    """A model for the cases of one task, from which `PerTask` makes a forecaster."""

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self: ...

    def adapt(self, cases: Cases) -> Self: ...

    def predict(self, cases: Cases) -> Floats: ...


@dataclass(frozen=True)
class Climatology(Storable):
    """The quantiles of power: the fleet's, moving towards the farm's own as its history grows."""

    quantiles: Floats

    @classmethod
    def learn(cls, training: Cases, held_out: Cases, settings: ModelSettings, seed: int) -> Self:
        return cls(np.quantile(training["actual"], QUANTILES))

    def adapt(self, cases: Cases) -> Self:
        days = min((cases["issue_hour"] // 24).nunique(), len(cases) / 4)
        trust = days / (days + _DAYS_WORTH_THE_FLEET)
        return replace(self, quantiles=(1 - trust) * self.quantiles + trust * np.quantile(cases["actual"], QUANTILES))

    def predict(self, cases: Cases) -> Floats:
        return np.tile(self.quantiles, (len(cases), 1))


@dataclass(frozen=True)
class PerTask(Storable):
    """A forecaster that has a separate model for each task. A subclass names their class as `task_model`."""

    task_model: ClassVar[type[TaskModel]]

    models: dict[str, TaskModel]

    @classmethod
    def learn(cls, cases: Cases, settings: ModelSettings, seed: int) -> Self:
        def learn_task(job: tuple[str, object, Cases]) -> tuple[str, TaskModel]:
            task, _, rows = job
            kind = Climatology if task == CLIMATOLOGY else cls.task_model
            return task, kind.learn(rows[~rows["held_out"]], rows[rows["held_out"]], settings, seed)

        return cls(dict(parallel_map(learn_task, by_task(cases))))

    def adapt(self, cases: Cases) -> Self:
        return replace(
            self, models=self.models | {task: self.models[task].adapt(rows) for task, _, rows in by_task(cases)}
        )

    def predict(self, cases: Cases) -> Floats:
        quantiles = np.empty((len(cases), len(QUANTILES)))
        for task, positions, rows in by_task(cases):
            quantiles[positions] = self.models[task].predict(rows)
        return quantiles
