"""One file's rows as samples: UTC times, and values in the project's units."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.errors import InputError
from wind_assets.reading.columns import Columns
from wind_assets.reading.grids import Place
from wind_assets.reading.headings import SERIES_NAMES, TIMES, Vocabulary
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.one_place import at_one_place
from wind_assets.reading.quantities import lone_components, marks_of, power_of, unpaired, wind_of
from wind_assets.reading.row_times import read_moments, read_row_times, time_heading
from wind_assets.reading.sheet import Sheet, warn
from wind_assets.settings.file_rules import FileRule

_NOT_NUMBERS = (*TIMES, "location_id", "farm_id", "latitude", "longitude")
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
    """One file's rows at their own step, with the record of how they were read."""

    path: Path
    rows: pd.DataFrame
    """`time`, and whichever the file gives of `issue_time`, `power_mw` or `energy_mwh`, `wind100` and `wind10`
    (as u + iv), `wind_speed_ms`, `fsr`, `step_s`, `expver` and the marks."""
    rule: FileRule
    interpretation: Interpretation
    stamp: str | None = None
    """`start` or `end`, where something says."""
    cut_off: InputError | None = None
    """Names a half-written last line, which is left out."""
    unpaired: InputError | None = None
    """Set while its rows have a lone component, such as `u@100`, which another file may complete."""
    parts: tuple[tuple[Path, int], ...] = ()
    """If it stands for several files that were read alike: each of them, with its number of rows."""

    @property
    def place(self) -> str:
        return f"{self.path} and {len(self.parts) - 1} more" if len(self.parts) > 1 else str(self.path)

    @property
    def n_values(self) -> int:
        """Of power and wind."""
        return sum(int(self.rows[name].count()) for name in self.rows.select_dtypes(["float", "complex"]))

    @property
    def speed_ms(self) -> Floats:
        """At 100 m, with or without a direction. NaN where the file has no wind."""
        if "wind_speed_ms" in self.rows:
            return self.rows["wind_speed_ms"].to_numpy()
        if "wind100" in self.rows:
            return np.abs(self.rows["wind100"].to_numpy())
        return np.full(len(self.rows), np.nan)


def read_samples(path: Path, rule: FileRule, farm: FarmFacts, content: bytes | None = None) -> Samples:
    return samples_of(Columns.open(path, SERIES_NAMES, rule, farm.place, grows=True, content=content), farm)


def samples_of(columns: Columns, farm: FarmFacts) -> Samples:
    columns.choose(time_heading(columns), "time")
    columns = at_one_place(columns, farm.place)
    sheet = columns.sheet
    numbers = read_numbers(
        sheet,
        [heading.text for heading in columns.headings if heading.quantity not in _NOT_NUMBERS],
        columns.rule.decimal,
        flags=[heading.text for heading in columns.all("curtailed", "turn_off")],
        directions=[heading.text for heading in columns.all("wind_direction")],
    )
    halves = {f"{name}@{height_m:g}": part for (name, height_m), part in lone_components(columns, numbers).items()}
    values = halves or power_of(columns, numbers, farm.capacity_mw) | wind_of(columns, numbers)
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
        rows["issue_time"] = read_moments(columns, issued, farm.timezone, blank)
        series = pd.factorize(rows["issue_time"])[0]
    row_times = read_row_times(columns, farm.timezone, series, blank)
    rows["time"] = row_times.times
    if row_times.step_s is not None:
        rows["step_s"] = row_times.step_s
    version = columns.one("expver")
    if version:
        rows["expver"] = numbers[version.text]
    return Samples(
        path=sheet.path,
        rows=rows.dropna(subset=[name for name in ("time", "issue_time") if name in rows]),
        rule=columns.rule,
        interpretation=columns.interpretation,
        stamp=row_times.stamp,
        cut_off=sheet.cut_off(sheet.cut_line) if sheet.cut_line else None,
        unpaired=unpaired(columns) if halves else None,
    )


def _warn_of_unread(sheet: Sheet, vocabulary: Vocabulary, found: set[str]) -> None:
    """Power and wind may be in separate files, so a heading that was not understood could otherwise go unnoticed."""
    if vocabulary.owners:
        return  # the other farms' columns
    unread = [text for text in sheet.headings if not vocabulary.wants(text) and not vocabulary.ignores(text)]
    for names, pattern in _LIKELY_HEADINGS:
        likely = [text for text in unread if re.search(pattern, text.lower())]
        if likely and not names & found:
            warn(f"{sheet.path}: {likely[0]!r} is not a known heading and is not read. wind.toml can map it")
            unread.remove(likely[0])
