"""One file's rows as samples: UTC times, and values in the project's units."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import HOUR_S
from wind_assets.errors import InputError
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import SERIES_NAMES, TIMES, Vocabulary
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.one_place import at_one_place
from wind_assets.reading.places import Place
from wind_assets.reading.qualifiers import OF_SERIES, VOID
from wind_assets.reading.quantities import lone_components, marks_of, power_of, unpaired, wind_of
from wind_assets.reading.row_times import time_heading
from wind_assets.reading.run_heights import run_wind_of
from wind_assets.reading.run_series import is_weather_run, reduced, series_labels, series_numbers, with_members_settled
from wind_assets.reading.run_times import read_run_times
from wind_assets.reading.selection import SOUND_READING, in_force, of_one_farm
from wind_assets.reading.sheet import Sheet, as_text, warn
from wind_assets.reading.steps import (
    held_until_next,
    increments,
    is_irregular,
    looks_like_a_counter,
    split_blocks,
    summed_turbines,
)
from wind_assets.settings.file_rules import FileRule

_NOT_NUMBERS = (*TIMES, "location_id", "farm_id", "latitude", "longitude")
_LIKELY_HEADINGS = (
    ({"power_mw", "energy_mwh", "counter_mwh"}, "power|energy|generat|[km]w"),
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
    farm_id: str | None = None
    is_forecast: bool | None = None
    """Whether the file lies where forecasts do. None for one that is read by itself."""
    hub_height_m: float | None = None


@dataclass(frozen=True)
class Samples:
    """One file's rows at their own step, with the record of how they were read."""

    path: Path
    rows: pd.DataFrame
    """`time`, and whichever the file gives of `issue_time`, `power_mw`, `energy_mwh` or `counter_mwh`, `wind100`
    and `wind10` (as u + iv), `wind_speed_ms`, `fsr`, `step_s`, `expver` and the marks. A weather run may also
    have `EXTRA_SERIES`, and the columns that count its members."""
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
    columns = Columns.open(path, SERIES_NAMES, rule, farm.place, grows=True, content=content, qualifiers=OF_SERIES)
    return samples_of(columns, farm)


def samples_of(columns: Columns, farm: FarmFacts) -> Samples:
    if not columns.all("lead"):
        columns.choose(time_heading(columns), "time")
    is_weather = is_weather_run(columns, farm.is_forecast)
    columns = at_one_place(columns, farm.place, keeps_around=is_weather)
    columns, member_heading = with_members_settled(columns) if is_weather else (columns, None)
    columns = of_one_farm(columns, farm.farm_id)
    sound, void = (f"{SOUND_READING}|forecast", VOID) if farm.is_forecast else (SOUND_READING, f"{VOID}|forecast")
    columns, turbines = _by_turbine(in_force(columns, sound, void, trusts_a_constant=True))
    sheet = columns.sheet
    unread = _NOT_NUMBERS if is_weather else (*_NOT_NUMBERS, "spread")
    numbers = read_numbers(
        sheet,
        [heading.text for heading in columns.headings if heading.quantity not in unread],
        columns.rule.decimal,
        flags=[heading.text for heading in columns.all("curtailed", "turn_off")],
        directions=[heading.text for heading in columns.all("wind_direction")],
    )
    halves = {f"{name}@{height_m:g}": part for (name, height_m), part in lone_components(columns, numbers).items()}
    if is_weather:
        values = halves or run_wind_of(columns, numbers, farm.hub_height_m)
    else:
        values = halves or power_of(columns, numbers, farm.capacity_mw) | wind_of(columns, numbers)
    if not values:
        raise sheet.error(f"has no wind column and no power column. {columns.advice}")
    _warn_of_unread(sheet, columns.vocabulary, set(values))
    roughness, version = columns.one("fsr"), columns.one("expver")
    columns.interpretation.used.update(one.text for one in (roughness, version) if one)
    if roughness:
        values["fsr"] = np.where(numbers[roughness.text] > 0, numbers[roughness.text], np.nan)
    rows = pd.DataFrame(values | marks_of(columns, numbers), copy=False)
    blank = np.logical_and.reduce([np.isnan(column) for column in values.values() if column.dtype != bool])

    labels = series_labels(columns, member_heading)
    series = turbines + series_numbers(labels)
    issued, row_times = read_run_times(columns, farm.timezone, series, blank, is_forecast=farm.is_forecast)
    if issued is not None:
        rows["issue_time"] = issued
    rows["time"] = row_times.times
    if row_times.step_s is not None:
        rows["step_s"] = row_times.step_s
    if version:
        rows["expver"] = numbers[version.text]
    if turbines.any():
        rows["turbine"] = turbines
    rows = rows.assign(**labels).dropna(subset=[name for name in ("time", "issue_time") if name in rows])
    if labels and issued is not None:
        rows = reduced(rows)
    rows, stamp = _by_step(columns, rows, row_times.stamp)
    return Samples(
        path=sheet.path,
        rows=rows,
        rule=columns.rule,
        interpretation=columns.account(),
        stamp=stamp,
        cut_off=sheet.cut_off(sheet.cut_line) if sheet.cut_line else None,
        unpaired=unpaired(columns) if halves else None,
    )


def _by_turbine(columns: Columns) -> tuple[Columns, Ints]:
    """With the number of each row's turbine, and without the rows that give their total."""
    for heading in columns.qualifiers.get("turbine_id", [])[:1]:
        names = as_text(columns.sheet.cells[heading]).str.lower()
        is_total = names.str.fullmatch(
            r"|(farm |park |grand )?(total|sum|summe)|gesamt|all|(wind ?)?(farm|park)"
        ).to_numpy()
        if names[~is_total].nunique() > 1:
            columns.choose_qualifier(heading, "turbines", "added up")
            return replace(columns, sheet=columns.sheet.where(~is_total)), pd.factorize(names[~is_total])[0]
    return columns, np.zeros(len(columns.sheet.cells), int)


def _by_step(columns: Columns, rows: pd.DataFrame, stamp: str | None) -> tuple[pd.DataFrame, str | None]:
    """One row for each step of the whole farm, and which end of the step its time then marks."""
    path = columns.sheet.path
    note = columns.interpretation.note
    if "turbine" in rows and len(rows):
        parts = [_by_step(columns, own.drop(columns="turbine"), stamp) for _, own in rows.groupby("turbine")]
        if len({stamp for _, stamp in parts}) > 1:
            raise columns.sheet.error('only some turbines look logged on change. If all are, set `stamp` to "change".')
        counts = "counter_mwh" in rows
        tables = [(increments(own) if counts else own).assign(turbine=place) for place, (own, _) in enumerate(parts)]
        return summed_turbines(path, pd.concat(tables, ignore_index=True)), "end" if counts else parts[0][1]
    rows = rows.drop(columns="turbine") if "turbine" in rows else rows
    is_run = "issue_time" in rows
    may_count = "energy_mwh" in rows and columns.rule.counter is None and not is_run
    if may_count and looks_like_a_counter(rows["time"], rows["energy_mwh"].to_numpy()):
        raise columns.sheet.error(
            "its energy only ever rises, as a meter's running total does. Set `counter` in wind.toml: true if it "
            "is one, and false if each row has its own step's energy."
        )
    if "counter_mwh" in rows:
        note("time", "stamp", "the instant of a counter's reading", Origin.DATA)
    elif "step_s" in rows and (rows["step_s"] > HOUR_S).any():
        note("time", "blocks", "of several hours are split", Origin.DATA)
        return split_blocks(path, rows, stamp), stamp
    elif stamp == "change" and (is_run or "energy_mwh" in rows):
        raise columns.sheet.error('`stamp` cannot be "change" for energy or a forecast, whose values do not hold.')
    elif stamp == "change" or (stamp is None and not (is_run or "energy_mwh" in rows) and is_irregular(rows["time"])):
        note("time", "stamp", "a change, which holds until the next row", Origin.RULE if stamp else Origin.DATA)
        return held_until_next(path, rows), "start"
    return rows, None if stamp == "change" else stamp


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
