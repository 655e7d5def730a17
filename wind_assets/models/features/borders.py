"""Fading from one task's models into the next's, so that a forecast has no step where their reaches meet."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.site.prior import FeatureRules

_LAST_OF_THE_HOURS_H = 6


@dataclass(frozen=True)
class Borders:
    """Some cases, with a second copy of those that lie just past the border between two tasks."""

    cases: Cases
    """Those that were given, and then those just past the border again, as cases of the task before it."""
    positions: Ints
    shares: Floats
    """How far each of those counts."""

    @classmethod
    def of(cls, cases: Cases, rules: FeatureRules, learned_tasks: Collection[str]) -> Self:
        reach_h = cases["x_reach_h"].to_numpy()
        beyond_h = reach_h.astype(float) - _LAST_OF_THE_HOURS_H
        tasks = pd.Categorical(cases["task"].array)
        names = [task.name for task in TASKS]
        before = (f"{task.basis}_hours" for task in TASKS)
        earlier = np.array([names.index(name) if name in learned_tasks else -1 for name in before])[tasks.codes]
        positions = np.flatnonzero((beyond_h > 0) & (beyond_h < rules.border_h) & (earlier >= 0))
        if not len(positions):
            return cls(cases, positions, np.empty(0))
        both = cases.take(np.append(np.arange(len(cases)), positions))
        both.index = pd.RangeIndex(len(both))
        both["task"] = pd.Categorical.from_codes(np.append(tasks.codes, earlier[positions]), dtype=tasks.dtype)
        both["x_reach_h"] = np.append(reach_h, np.full_like(reach_h[positions], _LAST_OF_THE_HOURS_H))
        both["error_floor"] = np.append(cases["error_floor"], np.full(len(positions), rules.error_floors[1]))
        return cls(both, positions, 1 - beyond_h[positions] / rules.border_h)

    def merged(self, quantiles: Floats) -> Floats:
        """From a row for each of `cases` to one for each that was given."""
        own, earlier = np.split(quantiles, [len(quantiles) - len(self.positions)])
        shares = self.shares[:, None]
        own[self.positions] = (1 - shares) * own[self.positions] + shares * earlier
        return own
