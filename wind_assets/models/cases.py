"""Cases, the one input of every forecaster, and the tasks that they fall into.

A table of cases has one row per issue time and horizon, with these columns:

- `issue_hour`, `horizon_h`, `basis`, `task` and `regime`
- `last_power`, the latest reading however old, and `anchor`, a first guess that models correct
- `error_floor`, the least scale of the anchor's error
- the inputs, whose names start with `x_`; one that a case cannot use is NaN
- `view`, the farm as its site sees it, from which a model may take more of what was known at the issue hour
- `actual`, what then happened, and `held_out`, only in cases to learn from
- `misleading`, only in cases to adapt on: an outage or a frozen sensor at the valid time

Power is a share of capacity throughout.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.arrays import Floats, Ints
from wind_assets.storable import Storable

Cases = pd.DataFrame

MAX_HORIZON_H = 48
MAX_READING_AGE_H = 6
"""A power feed whose latest reading is older than this is stale."""
QUANTILES = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
MEDIAN = 4
CLIMATOLOGY = "climatology"


@dataclass(frozen=True)
class Task:
    """Cases with the same basis and a similar reach: the hours from the latest reading to the valid time."""

    name: str
    basis: str
    effort: float
    """Its share of `max_cases`: less where there is less to learn, or where cases repeat each other."""
    min_reach_h: int = 1
    max_reach_h: int = MAX_HORIZON_H + MAX_READING_AGE_H

    @property
    def uses_power(self) -> bool:
        return self.basis in ("full", "no_nwp")

    @property
    def uses_weather(self) -> bool:
        return self.basis in ("full", "no_recent_power")


TASKS = (
    Task("full_next_hour", "full", 1.0, 1, 1),
    Task("full_hours", "full", 0.6, 2, 6),
    Task("full_days", "full", 0.7, 7),
    Task("no_recent_power", "no_recent_power", 0.5),
    Task("no_nwp_next_hour", "no_nwp", 1.0, 1, 1),
    Task("no_nwp_hours", "no_nwp", 0.4, 2, 6),
    Task("no_nwp_days", "no_nwp", 0.25, 7),
    Task(CLIMATOLOGY, CLIMATOLOGY, 0.2),
)


def by_task(cases: Cases) -> Iterator[tuple[str, Ints, Cases]]:
    """Each task's name, the positions of its cases, and those cases."""
    codes, names = pd.factorize(cases["task"])
    for name, code in sorted((str(name), code) for code, name in enumerate(names)):
        positions = np.flatnonzero(codes == code)
        yield name, positions, cases if len(names) == 1 else cases.iloc[positions]


def sample_tasks(cases: Cases, at_most: int, seed: int) -> Cases:
    """At most so many random cases of each task."""
    return cases.sample(frac=1, random_state=seed).groupby("task", observed=True).head(at_most)


def usable_inputs(cases: Cases) -> tuple[str, ...]:
    spread = cases.filter(regex="^x_").std()
    return tuple(spread.index[spread > 1e-6])


def error_scale(cases: Cases) -> Floats:
    """How large the anchor's error tends to be, up to a factor: least at the flat ends of the power curve."""
    anchor = cases["anchor"].to_numpy(float).clip(0, 1)
    return np.asarray(cases["error_floor"].to_numpy() + np.sqrt(anchor * (1 - anchor)))


def scaled_error(cases: Cases) -> Floats:
    """What the members learn: the anchor's error over its scale."""
    return np.asarray((cases["actual"] - cases["anchor"]).to_numpy(float) / error_scale(cases))


def power_from(cases: Cases, scaled_errors: Floats) -> Floats:
    """The inverse of `scaled_error`, for one or several columns, within 0 and capacity."""
    return np.asarray(cases["anchor"].to_numpy(float) + error_scale(cases) * scaled_errors.T).T.clip(0, 1)


def pinball(actual: Floats, quantiles: Floats, levels: Floats = QUANTILES) -> Floats:
    """The pinball loss of each case at each level."""
    error = actual[:, None] - quantiles
    return np.asarray(np.maximum(levels * error, (levels - 1) * error))


@dataclass(frozen=True)
class Standardiser(Storable):
    """Inputs as a matrix with mean 0 and spread 1, missing values at the mean and outliers reined in."""

    inputs: tuple[str, ...]
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, cases: Cases, inputs: tuple[str, ...]) -> Self:
        values = cases[list(inputs)].to_numpy(float)
        return cls(inputs, np.nanmean(values, axis=0), np.nanstd(values, axis=0))

    def __call__(self, cases: Cases) -> Floats:
        standardised = np.nan_to_num((cases[list(self.inputs)].to_numpy(float) - self.mean) / self.spread)
        return np.ascontiguousarray(2 * np.arcsinh(standardised / 2))
