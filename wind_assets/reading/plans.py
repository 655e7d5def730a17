"""Reading what an owner states of a farm's capacity: commissioning plans, maintenance and grid limits."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats
from wind_assets.fleet.plan import EXPORT_LIMIT, TURBINES
from wind_assets.reading.columns import Columns
from wind_assets.reading.farms import stated_texts, texts_of
from wind_assets.reading.headings import Heading
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.numbers import MISSING, read_numbers
from wind_assets.reading.qualifiers import LIMITS, OF_PLANS
from wind_assets.reading.quantities import in_mw
from wind_assets.reading.row_times import is_time_of_day, read_durations, read_moments
from wind_assets.reading.samples import FarmFacts
from wind_assets.reading.selection import SOUND_PLAN, in_force, of_one_farm
from wind_assets.reading.sheet import as_text, warn
from wind_assets.reading.units import SHARE_UNITS, apart, plain
from wind_assets.settings.file_rules import FileRule

_OF_AN_OUTAGE = r"((event|outage|unavailability|period|planned) )?"
_WHEN = r"( ?date)?( ?(time(stamp)?|hour))?"
_IS_OUT = (
    r"unavail|non ?avail|not avail|reduc|derat|\blost\b|\bloss|\bout\b|^outage|ausfall|offline|nicht ?verf|indispon"
)
KNOWN_TIME = rf"(known( from)?|issued?|publish(ed)?|publication|announced|announcement|notified|reported){_WHEN}"
REVISION = r"(revision|rev|version)( (number|no|nr))?"
_NAMES = {
    "start": rf"{_OF_AN_OUTAGE}(start|begin|(valid |date |time )?from|von|beginn){_WHEN}",
    "end": rf"{_OF_AN_OUTAGE}(end|finish|stop|(valid |date |time )?(until|to)|bis|ende){_WHEN}",
    "known_time": KNOWN_TIME,
    "date": r"date|day|datum",
    "duration": r"duration( (h|hrs?|hours?|min(ute)?s?|d|days?))?",
    "available": r"(available|remaining)( capacity| power)?|availability|capacity available",
    "unavailable": r"(unavailable|lost|offline)( capacity| power)?|unavailability|derat(e|ing)|outage( capacity| size)?"
    r"|(capacity |power )?reduction|capacity (unavailable|lost|loss|out|offline)",
    "capacity": r"(installed|normal|nominal|nameplate) (capacity|power)",
    "kind": r"kind",
    "outage_id": r"m ?rid|((outage|event|message|umm|document|remit) ?)?id",
    "revision": REVISION,
}
_KINDS = {"": TURBINES, "turbines": TURBINES, "export limit": EXPORT_LIMIT}
_ROUNDING = 1.001


def read_plan(
    path: Path, rule: FileRule, farm: FarmFacts, listed: Collection[str] = ()
) -> tuple[pd.DataFrame, Interpretation]:
    """`kind`, `start`, `end`, `known_time` and `available_mw`, of the rows in force. The fleet has `listed` farms."""
    columns = Columns.open(path, _NAMES, rule, qualifiers=OF_PLANS)
    columns = _with_hours_beside_dates(columns)
    amount = _amount(columns)
    columns = in_force(_latest_revisions(of_one_farm(columns, farm.farm_id, listed), farm), SOUND_PLAN)
    sheet = columns.sheet
    available_mw = _available_mw(columns, amount, farm.capacity_mw)
    times = {name: moments_given(columns, name, farm.timezone) for name in ("start", "end", "known_time")}
    if columns.all("duration") and not columns.all("end"):
        is_open = np.array(texts_of(columns, "duration"), str) == ""
        times["end"] = times["start"] + read_durations(columns, "duration", is_open)
    plan = pd.DataFrame({"kind": _kinds(columns), **times, "available_mw": available_mw})
    _refuse_unread_times(columns)

    is_empty = plan.drop(columns="kind").isna().all(axis=1)
    start = columns.all("start")[0]
    sheet.refuse(start.text, (plan["start"].isna() & ~is_empty).to_numpy(), "is no time, but the row has values.")
    sheet.refuse(amount.text, np.isnan(available_mw) & ~is_empty.to_numpy(), "is no capacity, but the row has a start.")
    for end in columns.all("end", "duration"):
        sheet.refuse(end.text, (plan["end"] <= plan["start"]).to_numpy(), "is not after the row's start.")
    if _is_out(amount) and _overlaps(plan):
        warn(f"{path}: some outages overlap. The largest holds, and they are not added up")
    return plan[~is_empty], columns.account()


def _with_hours_beside_dates(columns: Columns) -> Columns:
    """A column of times of day belongs to the date on its left, whatever it is called."""
    cells = columns.sheet.cells
    quantities = {one.text: one.quantity for one in columns.all("start", "end", "known_time")}
    moments = columns.qualifiers.get("moment", [])
    hours = {
        heading: Heading(heading, quantities[left])
        for left, heading in pairwise(cells.columns)
        if left in quantities and heading in moments and is_time_of_day(cells[heading])
    }
    qualifiers = {**columns.qualifiers, "moment": [one for one in moments if one not in hours]}
    return replace(columns, headings=(*columns.headings, *hours.values()), qualifiers=qualifiers)


def _amount(columns: Columns) -> Heading:
    """The column of what is available, or else of what is not."""
    kinds = [*(name for name in ("unavailable", "available") if name in columns.mapped), "available", "unavailable"]
    amount = next(filter(None, map(columns.one, kinds)), None)
    if not columns.all("start"):
        raise columns.sheet.error(f"the column start is missing. {columns.advice}")
    if not amount:
        raise columns.sheet.error(
            f"the column available_mw is missing. {columns.advice} Map one as `available` if it gives what the farm "
            "can still make, or as `unavailable` if it gives what is out."
        )
    for turbine in () if _is_out(amount) else columns.qualifiers.get("turbine_id", ()):
        raise columns.sheet.error(
            f"{amount.text!r} could be the whole farm's, or that of the turbine under {turbine!r}. If it is the "
            "farm's, `ignore` that column in wind.toml. If not, give what is out as unavailable_mw."
        )
    return amount


def _is_out(amount: Heading) -> bool:
    """Its own heading wins over a rule that maps it as `available`."""
    return amount.quantity == "unavailable" or bool(re.search(_IS_OUT, apart(amount.text)))


def _available_mw(columns: Columns, amount: Heading, capacity_mw: float | None) -> Floats:
    sheet = columns.sheet
    installed = None if _is_out(amount) else columns.one("capacity")
    numbers = read_numbers(sheet, [one.text for one in (amount, installed) if one], columns.rule.decimal)
    amount_mw, unit = in_mw(columns, amount, numbers[amount.text], capacity_mw)
    sheet.refuse(amount.text, amount_mw < 0, "is negative." if _is_out(amount) else "is negative. A stop is 0.")
    nameplate_mw = capacity_mw or np.inf
    sheet.refuse(amount.text, amount_mw > _ROUNDING * nameplate_mw, f"is above the nameplate of {nameplate_mw:g} MW.")
    if _is_out(amount):
        if not capacity_mw:
            raise sheet.error(f"{amount.text!r} is taken from the farm's capacity. Give that with --capacity-mw.")
        columns.interpretation.note(amount.quantity, "meaning", "what is out", Origin.HEADING)
        amount_mw = capacity_mw - amount_mw
    elif installed and capacity_mw and unit not in SHARE_UNITS:
        installed_mw = in_mw(columns, installed, numbers[installed.text], capacity_mw, assumed=unit)[0]
        problem = (
            f"is well under the nameplate of {capacity_mw:g} MW. If the rest of the farm runs, give what is out as "
            "unavailable_mw. If it is not built yet, `ignore` this column in wind.toml."
        )
        sheet.refuse(installed.text, installed_mw < 0.9 * capacity_mw, problem)
    return np.asarray(amount_mw.clip(0, nameplate_mw))


def _latest_revisions(columns: Columns, farm: FarmFacts) -> Columns:
    """An earlier one stays only where the latest replaces it as any row would: with its start, and known later."""
    outage, revision = columns.one("outage_id"), columns.one("revision")
    if not (revision or (outage and columns.all("known_time"))):
        return columns
    sheet = columns.sheet
    known_time = moments_given(columns, "known_time", farm.timezone)
    order: pd.Series[Any] = pd.Series(known_time)
    if revision:
        columns.choose(revision)
        numbers = sheet.holding(
            revision.text, as_text(sheet.cells[revision.text]).str.replace(r"(?i)^(v|rev?|r)\.? ?", "", regex=True)
        )
        order = pd.Series(read_numbers(numbers, [revision.text], None)[revision.text]).fillna(0)
    if not outage:
        if revision and order.nunique() > 1:
            raise sheet.error(
                f"has several values of {revision.text!r}, and nothing says which rows are one outage. Map that column "
                "as `outage_id` in wind.toml. Only if no row is superseded, `ignore` the revisions."
            )
        return columns
    columns.choose(outage)
    ids = pd.Series(texts_of(columns, "outage_id"))
    is_latest = ~(order < order.groupby(ids).transform("max")) | (ids == "")
    rows = pd.DataFrame({"id": ids, "start": moments_given(columns, "start", farm.timezone), "known_time": known_time})
    latest = replace(
        columns, sheet=replace(sheet, cells=sheet.cells.reset_index(drop=True)).where(is_latest.to_numpy())
    )
    standing = rows.loc[in_force(latest, SOUND_PLAN).sheet.cells.index].groupby(["id", "start"])["known_time"].max()
    is_replaced = rows.join(standing.rename("next"), on=["id", "start"])["next"] > rows["known_time"]
    return replace(columns, sheet=sheet.where((is_latest | is_replaced).to_numpy()))


def moments_given(columns: Columns, quantity: str, zone: str | None) -> pd.DatetimeIndex:
    """NaT where a cell is empty, or the file has no such column."""
    sheet = columns.sheet
    times = pd.Series(pd.NaT, range(len(sheet.cells)), "datetime64[us, UTC]")
    headings = [one.text for one in columns.all(quantity)]
    columns.interpretation.used.update(headings)
    given: Flags = np.zeros(len(times), bool)
    for heading in headings:
        given |= ~as_text(sheet.cells[heading]).str.strip("\0 ").str.fullmatch(MISSING, case=False).to_numpy(bool)
    if given.any():
        rows = sheet.where(given)
        read = read_moments(replace(columns, sheet=rows), quantity, zone, np.zeros(given.sum(), bool))
        rows.refuse(headings[0], np.asarray(read.isna()), "is in the hour that autumn repeats. Give its offset.")
        times[given] = read
    return pd.DatetimeIndex(times)


def _refuse_unread_times(columns: Columns) -> None:
    """Without its end a row would hold for good, and without its publication it would flatter the backtest."""
    absent = ["known_time"] * (not columns.all("known_time")) + ["end"] * (not columns.all("end", "duration"))
    dates = [one.text for one in columns.all("date") if one.text not in columns.interpretation.used]
    for heading in [*columns.qualifiers.get("moment", ()), *dates] if absent else ():
        meanings = {"known_time": "when each row became known", "end": "when it ends"}
        advice = ", ".join(f"as `{name}` if it is {meanings[name]}" for name in absent)
        raise columns.sheet.error(f"{heading!r} holds times. Map it in wind.toml {advice}, or else `ignore` it.")


def _overlaps(plan: pd.DataFrame) -> bool:
    closed = plan.dropna(subset="end").drop_duplicates(["start", "known_time", "available_mw"]).sort_values("start")
    is_revised = (closed["start"] == closed["start"].shift()) & (closed["known_time"] > closed["known_time"].shift())
    return bool(((closed["start"] < closed["end"].cummax().shift()) & ~is_revised).any())


def _kinds(columns: Columns) -> list[str]:
    for heading in [*(one.text for one in columns.all("kind")), *columns.qualifiers.get("kind", ())]:
        columns.interpretation.used.add(heading)
        texts = [plain(text.replace("_", " ")) for text in stated_texts(columns.sheet.cells[heading])]
        texts = ["export limit" if re.fullmatch(LIMITS, text) else text for text in texts]
        columns.sheet.refuse(heading, ~np.isin(texts, list(_KINDS)), f"is neither {TURBINES} nor {EXPORT_LIMIT}.")
        return [_KINDS[text] for text in texts]
    return [TURBINES] * len(columns.sheet.cells)
