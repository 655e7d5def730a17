"""Fading from one task's models into the next's, so that a forecast has no step where their reaches meet."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.site.rules import FeatureRules

_LAST_OF_THE_HOURS_H = 6


@dataclass(frozen=True)
class Borders:
    cases: Cases
    """Those that were given, and then those near a border again, as cases of the task beyond it."""
    positions: Ints
    shares: Floats
    """How far each of those counts."""

    @classmethod
    def of(cls, cases: Cases, rules: FeatureRules, learned_tasks: Collection[str]) -> Self:
        beyond_h = cases["x_reach_h"].to_numpy(float) - (_LAST_OF_THE_HOURS_H + 0.5)
        names = cases["basis"].astype(str).to_numpy(str) + np.where(beyond_h > 0, "_hours", "_days")
        positions = np.flatnonzero((np.abs(beyond_h) < rules.border_h / 2) & np.isin(names, list(learned_tasks)))
        if not len(positions):
            return cls(cases, positions, np.empty(0))
        is_later = beyond_h[positions] < 0
        both = cases.iloc[np.append(np.arange(len(cases)), positions)].reset_index(drop=True)
        changes = {
            "task": pd.Categorical(names[positions], [task.name for task in TASKS]),
            "x_reach_h": (_LAST_OF_THE_HOURS_H + is_later).astype(np.float32),
            "error_floor": np.take(rules.error_floors, 1 + is_later),
        }
        for name, values in changes.items():
            both.loc[len(cases) :, name] = values
        return cls(both, positions, 0.5 - np.abs(beyond_h[positions]) / rules.border_h)

    def merged(self, quantiles: Floats) -> Floats:
        """From a row for each of `cases` to one for each that was given."""
        own, beyond = np.split(quantiles, [len(quantiles) - len(self.positions)])
        shares = self.shares[:, None]
        own[self.positions] = (1 - shares) * own[self.positions] + shares * beyond
        return own
