"""Reducing a weather run's members and cells to one row for each time, so that no later cost follows their number."""

import re
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.fleet.wind import COMPASS_SPEEDS, SHEAR_EXPONENT, SPREAD
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import name_of
from wind_assets.reading.one_place import CELL
from wind_assets.reading.qualifiers import MEMBER_HEADING
from wind_assets.reading.sheet import as_text

N_MEMBERS = "n_members"
WHICH_MEMBERS = "which_members"
"""A number that is the same for files that hold the same members."""
_MEMBER = "member"
_CELL = "cell"
_TIMES = ["issue_time", "time"]
_MEMBER_NAME = r"(?i)(m|mem|member|ens|e|r|c|pf|ge[cp])?[ _-]?\d+(\.0)?|control|ctrl|ctl|cf"
_MOST_MEMBERS = 200


def is_weather_run(columns: Columns, is_forecast: bool | None) -> bool:
    """Whether a file is a forecast, and of wind alone."""
    is_forecast = bool(columns.all("issue_time", "lead")) if is_forecast is None else is_forecast
    return is_forecast and bool(columns.all("u", "v", "wind_speed")) and not columns.all("power", "energy", "share")


def with_members_settled(columns: Columns) -> tuple[Columns, str | None]:
    """With the heading that numbers an ensemble's members. Quantiles and models are no members, and stay unsettled."""
    for heading in (*columns.qualifiers.get("member", ()), *columns.qualifiers.get("number", ())):
        names = as_text(pd.Series(columns.sheet.cells[heading].unique()))
        is_named = re.fullmatch(f"{MEMBER_HEADING}|number", name_of(heading)[0]) or "member" in columns.mapped
        counts_rows = len(names) > min(_MOST_MEMBERS, len(columns.sheet.cells) / 2)
        if is_named and not counts_rows and names.str.fullmatch(_MEMBER_NAME).all():
            columns.choose_qualifier(heading, "members", "reduced to their mean and spread")
            others = [one for one in columns.qualifiers.get("member", ()) if one != heading]
            return replace(columns, qualifiers={**columns.qualifiers, "member": others}), heading
    return columns, None


def series_labels(columns: Columns, member_heading: str | None) -> dict[str, Ints]:
    """Each row's member and cell, as far as the file has them."""
    cells = columns.sheet.cells
    labels = {_CELL: cells[CELL].to_numpy()} if CELL in cells else {}
    if member_heading:
        labels[_MEMBER], names = pd.factorize(cells[member_heading])
        labels[WHICH_MEMBERS] = np.full(len(cells), zlib.crc32(repr(sorted(map(str, names))).encode()))
    return labels


def series_numbers(labels: dict[str, Ints]) -> Ints | int:
    """The same for rows of which each has a time of its own."""
    return labels.get(_MEMBER, 0) * (len(COMPASS_SPEEDS) + 1) + labels.get(_CELL, -1) + 1


def reduced(rows: pd.DataFrame) -> pd.DataFrame:
    """From rows with their `series_labels`. Members become a mean and a spread, and the cells around become speeds."""
    if _MEMBER in rows:
        rows = rows.assign(**{N_MEMBERS: 1})
        rows = pooled(rows, [*_TIMES, *rows.filter([_CELL])]) if rows[_MEMBER].any() else rows
        rows = rows.drop(columns=_MEMBER)
    if _CELL not in rows:
        return rows
    times = pd.MultiIndex.from_frame(rows[_TIMES])
    cells = rows.pop(_CELL).to_numpy()
    speed_ms = pd.Series(_speed_ms(rows), times)
    around = {}
    for point in np.unique(cells[cells >= 0]):
        own = speed_ms[cells == point].dropna()
        around[COMPASS_SPEEDS[point]] = own[~own.index.duplicated()].reindex(times[cells < 0]).to_numpy()
    return rows[cells < 0].assign(**around)


def pooled(rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """One row for each value of the key, from rows that each stand for `N_MEMBERS` of an ensemble.

    Speed is averaged as a number, since members that disagree on the direction do not foretell a calm.
    """
    groups = rows.groupby(key, sort=False).ngroup().to_numpy()
    n_members = rows[N_MEMBERS].to_numpy(float)
    table = rows.iloc[np.unique(groups, return_index=True)[1]].reset_index(drop=True)

    def mean(values: Floats) -> Floats:
        counts = np.bincount(groups, n_members * np.isfinite(values))
        return np.asarray(np.bincount(groups, n_members * fill(values, 0)) / np.where(counts > 0, counts, np.nan))

    for name in rows.columns.intersection(["wind_speed_ms", SHEAR_EXPONENT, *COMPASS_SPEEDS]):
        table[name] = mean(rows[name].to_numpy(float))
    for name in rows.columns.intersection(["wind100", "wind10"]):
        wind_ms = rows[name].to_numpy(complex)
        table[name] = mean(np.abs(wind_ms)) * np.exp(1j * np.arctan2(mean(wind_ms.imag), mean(wind_ms.real)))
    speed_ms = _speed_ms(rows)
    within_ms = fill(rows[SPREAD].to_numpy(float), 0) if SPREAD in rows else 0
    table[N_MEMBERS] = np.bincount(groups, n_members * np.isfinite(speed_ms)).astype(int)
    spread_ms = np.sqrt(mean((speed_ms - mean(speed_ms)[groups]) ** 2 + within_ms**2))
    return table.assign(**{SPREAD: np.where(table[N_MEMBERS] > 1, spread_ms, table.get(SPREAD, np.nan))})


def _speed_ms(rows: pd.DataFrame) -> Floats:
    speed_ms = np.abs(rows["wind100"].to_numpy(complex)) if "wind100" in rows else np.full(len(rows), np.nan)
    return fill(speed_ms, rows["wind_speed_ms"].to_numpy(float)) if "wind_speed_ms" in rows else speed_ms
