"""One file's rows as samples: UTC times, and values in the project's units."""

import logging
import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats
from wind_assets.data.reading.columns import Columns
from wind_assets.data.reading.headings import SERIES_NAMES, Vocabulary
from wind_assets.data.reading.numbers import read_numbers
from wind_assets.data.reading.places import Place, nearest_cell
from wind_assets.data.reading.quantities import marks_of, power_of, wind_of
from wind_assets.data.reading.sheet import Sheet
from wind_assets.data.reading.stamps import read_times
from wind_assets.data.reading.zones import zone_named
from wind_assets.errors import InputError
from wind_assets.settings.file_rules import FileRule

log = logging.getLogger(__name__)

_NOT_NUMBERS = ("time", "valid_time", "issue_time", "date")
_LIKELY_HEADINGS = (
    ({"power_mw", "energy_mwh"}, "power|energy|generat|[km]w"),
    ({"wind100", "wind_speed_ms"}, "wind|speed"),
    ({"wind100"}, r"dir|richt|bearing|vane|\bdeg|°(?!\s*[cf])"),
)


@dataclass(frozen=True)
class FarmFacts:
    """What a file may need to be told about its farm."""

    capacity_mw: float | None = None
    timezone: str | None = None
    place: Place | None = None
    surface: str | None = None


@dataclass(frozen=True)
class Samples:
    path: Path
    rows: pd.DataFrame
    """`time`, and whichever the file gives of `issue_time`, `power_mw` or `energy_mwh`, `wind100` and `wind10`
    (as u + iv), `wind_speed_ms`, `fsr` and the marks."""
    rule: FileRule
    cut_off: InputError | None = None
    """Names a half-written last line, which is left out."""

    @property
    def speed_ms(self) -> Floats:
        """At 100 m, with or without a direction. NaN where the file has no wind."""
        if "wind_speed_ms" in self.rows:
            return self.rows["wind_speed_ms"].to_numpy()
        if "wind100" in self.rows:
            return np.abs(self.rows["wind100"].to_numpy())
        return np.full(len(self.rows), np.nan)


def read_samples(path: Path, rule: FileRule, farm: FarmFacts) -> Samples:
    columns = Columns.open(path, SERIES_NAMES, rule, farm.place, grows=True)
    sheet, time = with_time(columns.sheet, columns)
    headings = [heading.text for heading in columns.headings if heading.quantity not in _NOT_NUMBERS]
    flags = [heading.text for heading in columns.all("curtailed", "turn_off")]
    sheet = _one_cell(sheet, columns, rule, farm.place)
    numbers = read_numbers(sheet, headings, rule.decimal, flags)

    values = power_of(columns, numbers, rule, farm.capacity_mw) | wind_of(columns, numbers, rule)
    if not values:
        raise sheet.error(f"has no wind column and no power column. {columns.advice}")
    _warn_of_unread(sheet, columns.vocabulary, set(values))
    roughness = columns.one("fsr")
    if roughness:
        values["fsr"] = np.where(numbers[roughness.text] > 0, numbers[roughness.text], np.nan)
    rows = pd.DataFrame(values | marks_of(columns, numbers), copy=False)
    blank = np.logical_and.reduce([np.isnan(column) for column in values.values() if column.dtype != bool])

    series = np.zeros(len(rows), int)
    issued = columns.one("issue_time")
    if issued:
        zone = zone_of(sheet, issued.unit, rule, farm)
        rows["issue_time"] = read_times(sheet, issued.text, zone, rule.date_order, np.arange(len(rows)), blank)
        series = pd.factorize(rows["issue_time"])[0]
    unit = next((heading.unit for heading in columns.headings if heading.text == time), None)
    rows["time"] = read_times(sheet, time, zone_of(sheet, unit, rule, farm), rule.date_order, series, blank)
    version = columns.one("expver")
    if version:
        rows = _prefer_final(rows, numbers[version.text], blank)
    rows = rows.dropna(subset=[name for name in ("time", "issue_time") if name in rows])
    return Samples(path, rows, rule, sheet.cut_off(sheet.cut_line) if sheet.cut_line else None)


def _warn_of_unread(sheet: Sheet, vocabulary: Vocabulary, found: set[str]) -> None:
    """Power and wind may be in separate files, so a heading that was not understood could otherwise go unnoticed."""
    unread = [text for text in sheet.headings if not vocabulary.wants(text) and text not in vocabulary.ignored]
    for names, pattern in _LIKELY_HEADINGS:
        likely = [text for text in unread if re.search(pattern, text.lower())]
        if likely and not names & found:
            log.warning("%s: %r is not a known heading and is not read. wind.toml can map it", sheet.path, likely[0])
            unread.remove(likely[0])


def with_time(sheet: Sheet, columns: Columns) -> tuple[Sheet, str]:
    """The heading of the time, which may have to be joined from a date and a time of day."""
    time = columns.one("time") if "time" in columns.mapped else columns.one("valid_time") or columns.one("time")
    date = columns.one("date")
    chosen = time or date
    if not chosen:
        raise sheet.error(f"has no time column. {columns.advice}")
    if (
        time
        and date
        and sheet.cells[time.text].astype("str").str.fullmatch(r"(?i)(?:\d\d?(?:[:.]\d+)* ?(?:[ap]m)?)?").all()
    ):
        day = sheet.cells[date.text].astype("str").str.replace(r"[T ]00:00(?::00)?$", "", regex=True)
        joined = (day + " " + sheet.cells[time.text].astype("str")).str.strip()
        sheet = replace(sheet, cells=sheet.cells.assign(**{time.text: joined}))
    return sheet, chosen.text


def zone_of(sheet: Sheet, unit: str | None, rule: FileRule, farm: FarmFacts) -> tzinfo | None:
    """What the file says of itself comes first, then its rule, then its farm."""
    stated = UTC if unit == "utc" else sheet.zone
    if stated:
        return stated
    name = rule.timezone or farm.timezone
    if name and not zone_named(name):
        raise sheet.error(f"its timezone, {name!r}, is neither a name such as Europe/Brussels nor an offset.")
    return zone_named(name) if name else None


def _one_cell(sheet: Sheet, columns: Columns, rule: FileRule, place: Place | None) -> Sheet:
    latitude = columns.one("latitude")
    longitude = columns.one("longitude")
    if not (latitude and longitude):
        return sheet
    places = pd.DataFrame(read_numbers(sheet, [latitude.text, longitude.text], rule.decimal)).round(3)
    cells = places.dropna().drop_duplicates().to_numpy()
    if len(cells) < 2:
        return sheet
    return sheet.where(
        (places.to_numpy() == cells[nearest_cell(sheet.path, cells[:, 0], cells[:, 1], place)]).all(axis=1)
    )


def _prefer_final(rows: pd.DataFrame, version: Floats, blank: Flags) -> pd.DataFrame:
    """ERA5's final data is `expver` 1 and its preliminary data 5."""
    order = np.lexsort((version, blank))
    return rows.iloc[order].drop_duplicates("time").sort_index()
