"""What a farm's vendors had said by a given hour, and which of them were late."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.fleet.history import History, WeatherRuns

REFERENCE = "reference"
"""The model name of the forecast that ours is compared with."""
VENDOR = "vendor:"
"""Starts the model name of a bought forecast."""
_GRACE_H = 6
_LONGEST_PAUSE_H = 24
_RUNS_REMEMBERED = 14
_HELD_FOR_H = 2
"""A run that ends at a fixed hour of UTC misses a local day's last hour for half of the year."""
_AROUND_H = (-2, -1, 1, 2)


class Said(NamedTuple):
    """Vendors by cases, as shares of the nameplate. All are NaN where a vendor is left out."""

    power: Floats
    around: Floats
    """The mean of the same run's hours on either side, which forgives a front that comes early or late."""
    age_h: Floats


def overdue_h(runs: WeatherRuns, issue_hours: Ints) -> Ints:
    """The age of the newest run wherever the next one is well overdue by the vendor's own rhythm, and else 0."""
    run_hours = runs.known_hour[np.diff(runs.known_hour, prepend=-1) != 0]
    pauses_h = pd.Series(np.diff(run_hours, prepend=run_hours[0] - _LONGEST_PAUSE_H)).clip(upper=_LONGEST_PAUSE_H)
    usual_h = pauses_h.rolling(_RUNS_REMEMBERED, min_periods=1).max().to_numpy()
    newest = (np.searchsorted(run_hours, issue_hours, side="right") - 1).clip(0)
    age_h = issue_hours - run_hours[newest]
    return np.where(age_h > usual_h[newest] + _GRACE_H, age_h, 0)


def said_by_vendors(farm: History, issue_hours: Ints, valid_hours: Ints) -> Said:
    """From each vendor's newest run, within the capacity that the owner had stated."""
    ceiling = farm.plan.ceiling(issue_hours, valid_hours)
    columns = []
    for runs in farm.vendors:
        rows, is_known = runs.newest_rows(issue_hours, valid_hours)
        for held_h in range(1, _HELD_FOR_H + 1):
            earlier, has_earlier = runs.newest_rows(issue_hours, valid_hours - held_h)
            rows, is_known = np.where(is_known, rows, earlier), is_known | has_earlier
        power = runs.values[:, 0]
        around = np.mean([power[runs.rows_later(rows, offset_h)] for offset_h in _AROUND_H], axis=0)
        said = [np.minimum(power[rows], ceiling), np.minimum(around, ceiling), issue_hours - runs.known_hour[rows]]
        columns.append(np.where(is_known & (overdue_h(runs, issue_hours) == 0), said, np.nan))
    return Said(*np.stack(columns, axis=1))


def rival_forecasts(farm: History, issue_hours: Ints, valid_hours: Ints) -> dict[str, Floats]:
    """The reference and each vendor by their model names, just as they were given. NaN where one has no value."""
    rivals = {VENDOR + runs.name: runs.newest(issue_hours, valid_hours, [0])[0] for runs in farm.vendors}
    return ({REFERENCE: farm.reference_power(issue_hours, valid_hours)} if farm.reference else {}) | rivals
