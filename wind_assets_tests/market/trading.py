"""Invented vendors and prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.core.hours import times_of
from wind_assets.fleet.to_history import vendor_runs
from wind_assets.lake.tables import SCHEMAS

HOUR = pd.Timedelta(hours=1)


def vendor_rows(farm, errors, seed=0, issue_hour=10):
    """Each vendor's daily run of 40 hours: the outcome with an error of its own size, which lasts some hours."""
    rng = np.random.default_rng(seed)
    issued, horizons_h = (one.ravel() for one in np.meshgrid(farm.hours[farm.hours % 24 == issue_hour], range(1, 41)))
    tables = []
    for name, size in errors.items():
        noise = np.convolve(rng.normal(0, size, len(farm.hours) + 44), np.full(4, 0.5))
        power = (farm.at("power", issued + horizons_h) + noise[issued + horizons_h - farm.first_hour]).clip(0, 1)
        times = {"issue_time": times_of(issued), "valid_time": times_of(issued + horizons_h)}
        tables.append(pd.DataFrame({"vendor": name, **times, "power_mw": power * farm.capacity_mw}))
    return pd.concat(tables).dropna().sort_values(["vendor", "issue_time", "valid_time"], ignore_index=True)


def buying(farm, rows):
    return replace(farm, vendors=vendor_runs(rows, farm.capacity_mw))


def price_rows(starts, step="15min", portfolio="all", known_time=None, **prices):
    """Rows of the table `prices`."""
    facts = {"portfolio": portfolio, "start": starts, "end": starts + pd.Timedelta(step), "currency": "EUR"}
    table = pd.concat(pd.DataFrame(facts | {"price": name, "per_mwh": values}) for name, values in prices.items())
    return SCHEMAS["prices"].conformed(table.assign(known_time=known_time).dropna(subset="per_mwh"))
