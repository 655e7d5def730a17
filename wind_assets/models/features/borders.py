"""Fading from one task's models into the next's, so that a forecast has no step where their reaches meet."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.models.features.cases import Cases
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
        beyond_h = cases["x_reach_h"].to_numpy(float) - _LAST_OF_THE_HOURS_H
        names = cases["basis"].astype(str).to_numpy(str) + "_hours"
        positions = np.flatnonzero((beyond_h > 0) & (beyond_h < rules.border_h) & np.isin(names, list(learned_tasks)))
        if not len(positions):
            return cls(cases, positions, np.empty(0))
        both = cases.iloc[np.append(np.arange(len(cases)), positions)].reset_index(drop=True)
        both.loc[len(cases) :, "task"] = names[positions]
        both.loc[len(cases) :, ["x_reach_h", "error_floor"]] = _LAST_OF_THE_HOURS_H, rules.error_floors[1]
        return cls(both, positions, 1 - beyond_h[positions] / rules.border_h)

    def merged(self, quantiles: Floats) -> Floats:
        """From a row for each of `cases` to one for each that was given."""
        own, earlier = np.split(quantiles, [len(quantiles) - len(self.positions)])
        shares = self.shares[:, None]
        own[self.positions] = (1 - shares) * own[self.positions] + shares * earlier
        return own
