"""Reading what an owner states of a farm's capacity: commissioning plans, maintenance and grid limits."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats
from wind_assets.fleet.plan import EXPORT_LIMIT, TURBINES
from wind_assets.reading.columns import Columns
from wind_assets.reading.farms import texts_of
from wind_assets.reading.headings import Heading
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.numbers import read_numbers, refuse_grouping_points
from wind_assets.reading.row_times import read_moments
from wind_assets.reading.samples import FarmFacts
from wind_assets.reading.units import POWER_UNITS_MW, SHARE_UNITS, plain
from wind_assets.settings.file_rules import FileRule

log = logging.getLogger(__name__)

_NAMES = {
    "start": r"(start|begin|(valid )?from)( ?date)?( ?time)?",
    "end": r"(end|finish|stop|(valid )?(until|to))( ?date)?( ?time)?",
    "known_time": r"known( from| time)?|issued?( ?time)?|published",
    "available": r"available( capacity| power)?|availability",
    "kind": r"kind",
}
_KINDS = {"": TURBINES, "turbines": TURBINES, "export limit": EXPORT_LIMIT}
_ROUNDING = 1.001


def read_plan(path: Path, rule: FileRule, farm: FarmFacts) -> tuple[pd.DataFrame, Interpretation]:
    """`kind`, `start`, `end`, `known_time` and `available_mw`, for each row that is not empty."""
    columns = Columns.open(path, _NAMES, rule)
    sheet = columns.sheet
    start = columns.one("start")
    available = columns.one("available")
    if not (start and available):
        raise sheet.error(f"the column {'available_mw' if start else 'start'} is missing. {columns.advice}")
    unread = [
        text for text in sheet.headings if not columns.vocabulary.wants(text) and not columns.vocabulary.ignores(text)
    ]
    if unread and not (columns.one("end") and columns.one("kind")):
        log.warning("%s: %r is not read. If it is the end or the kind, map it in wind.toml", path, unread[0])
    available_mw = _available_mw(columns, available, rule, farm.capacity_mw or np.nan)
    times = {name: _times(columns, name, farm) for name in ("start", "end", "known_time")}
    plan = pd.DataFrame({"kind": _kinds(columns), **times, "available_mw": available_mw})

    is_empty = plan.drop(columns="kind").isna().all(axis=1)
    sheet.refuse(start.text, (plan["start"].isna() & ~is_empty).to_numpy(), "is no time, but the row has values.")
    sheet.refuse(
        available.text, np.isnan(available_mw) & ~is_empty.to_numpy(), "is no capacity, but the row has a start."
    )
    for end in columns.all("end"):
        sheet.refuse(end.text, (plan["end"] <= plan["start"]).to_numpy(), "is not after the row's start.")
    return plan[~is_empty], columns.interpretation


def _available_mw(columns: Columns, heading: Heading, rule: FileRule, capacity_mw: float) -> Floats:
    sheet = columns.sheet
    units_mw = POWER_UNITS_MW | {unit: share * capacity_mw for unit, share in SHARE_UNITS.items()}
    unit = columns.unit(heading, units_mw, "power_unit", assumed=None)
    if unit is None:
        raise sheet.error(f"{heading.text!r} has no unit of power. Call it available_mw.")
    values = read_numbers(sheet, [heading.text], rule.decimal)[heading.text]
    factor = unit.scale * units_mw[unit.name]
    if not rule.decimal:
        refuse_grouping_points(sheet, heading.text, values, fits_grouped=unit.name in ("w", "kw"))
    available_mw = values * factor
    sheet.refuse(heading.text, available_mw < 0, "is negative. A stop is 0.")
    sheet.refuse(heading.text, available_mw > _ROUNDING * capacity_mw, f"is above the nameplate of {capacity_mw:g} MW.")
    return np.asarray(available_mw.clip(max=np.nan_to_num(capacity_mw, nan=np.inf)))


def _times(columns: Columns, quantity: str, farm: FarmFacts) -> pd.DatetimeIndex:
    sheet = columns.sheet
    times = pd.Series(pd.NaT, range(len(sheet.cells)), "datetime64[us, UTC]")
    heading = columns.one(quantity)
    given: Flags = np.array(texts_of(columns, quantity), str) != ""
    if heading and given.any():
        rows = sheet.where(given)
        read = read_moments(replace(columns, sheet=rows), heading, farm.timezone, np.zeros(given.sum(), bool))
        rows.refuse(heading.text, np.asarray(read.isna()), "is in the hour that autumn repeats. Give its offset.")
        times[given] = read
    return pd.DatetimeIndex(times)


def _kinds(columns: Columns) -> list[str]:
    texts = [plain(text.replace("_", " ")) for text in texts_of(columns, "kind")]
    for heading in columns.all("kind"):
        columns.sheet.refuse(heading.text, ~np.isin(texts, list(_KINDS)), f"is neither {TURBINES} nor {EXPORT_LIMIT}.")
    return [_KINDS[text] for text in texts]
