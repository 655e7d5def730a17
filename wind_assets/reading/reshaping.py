"""Bringing any table to long form before it is interpreted: a row for each time, and a column for each quantity."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.reading.headings import TIMES, UNIT_JOINT, Vocabulary, height_in, is_called
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.notes import noted_units
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.qualifiers import is_a_day, of_a_member, of_a_turbine, part_of_a_day, qualifiers_in
from wind_assets.reading.sheet import Sheet, as_text, check_size, first_texts, listed
from wind_assets.reading.units import LENGTH_UNITS_M, SPEED_UNITS_MS, is_only_a_unit, plain, unit_in, words_of

POWERS = ("power", "energy", "counter", "share")
_WINDS = ("u", "v", "wind_speed", "wind_direction")
_LEAST_PARTS_OF_A_DAY = 20
_MOST_LEVELS = 40
_WITH_UNIT = r"^(?P<number>[-+\d][\d.,' ]*?) ?(?P<unit>[^\d\s.,:'+-][^\d]{0,7})$"
_VALUE = "value"

Reshaped = tuple[Sheet, str] | None


def units_column(heading: str) -> str:
    """The column that holds the unit of each of another's cells. No file has such a heading."""
    return f"{heading}\0unit"


def long_form(sheet: Sheet, vocabulary: Vocabulary, interpretation: Interpretation) -> Sheet:
    is_of_series = _VALUE in vocabulary.qualifiers
    steps = (_day_across, _days_across, _named_values, _turbines_across, _members_across, _levels_down)
    for step in steps if is_of_series else ():
        reshaped = step(sheet, vocabulary)
        if reshaped:
            before = sheet.cells.columns
            sheet, form = reshaped
            headings = (*(one for one in sheet.headings if one not in before), *sheet.cells.columns)
            sheet = replace(sheet, headings=tuple(one for one in headings if "\0" not in one))
            interpretation.note("layout", form, "reshaped", Origin.DATA)
    return _with_units_apart(sheet, vocabulary)


def _meant(sheet: Sheet, vocabulary: Vocabulary, quantities: tuple[str, ...]) -> list[str]:
    meanings = filter(None, map(vocabulary.understand, sheet.cells.columns))
    return [one.text for one in meanings if one.quantity in quantities]


def _melted(sheet: Sheet, name: str, groups: Mapping[str, Mapping[str, str]]) -> Sheet:
    """A row for each row and group. A group has its label, which goes under `name`, and its columns' new headings."""
    cells = sheet.cells
    check_size(sheet.path, n_rows=len(cells) * len(groups))
    moved = [heading for columns in groups.values() for heading in columns]
    new = {name, *(heading for columns in groups.values() for heading in columns.values())}
    common = cells.drop(columns=[*moved, *(new & set(cells.columns))])
    parts = [
        common.assign(**{name: label}, **{after: cells[before] for before, after in columns.items()})
        for label, columns in groups.items()
    ]
    order = np.arange(len(cells) * len(groups)).reshape(len(groups), -1).T.ravel()
    return replace(sheet, cells=pd.concat(parts).iloc[order])


def _renamed(sheet: Sheet, heading: str, new: str) -> Sheet:
    if new != heading and new in sheet.cells.columns:
        raise sheet.error(f"{new!r} and {heading!r} could mean the same. `ignore` the wrong one in wind.toml.")
    return replace(sheet, cells=sheet.cells.rename(columns={heading: new}))


def _without_empty_values(sheet: Sheet, heading: str) -> Sheet:
    """Such a table leaves empty the hours that a day does not have."""
    return sheet.where((as_text(sheet.cells[heading]) != "").to_numpy())


def _day_across(sheet: Sheet, vocabulary: Vocabulary) -> Reshaped:
    if sheet.cells.shape[1] < _LEAST_PARTS_OF_A_DAY:
        return None
    parts = {one: part for one in sheet.cells.columns if not vocabulary.wants(one) and (part := part_of_a_day(one))}
    if len(parts) < _LEAST_PARTS_OF_A_DAY:
        return None
    labels = [re.sub(r"^0+(?=\d+$)", "", part["label"]) for part in parts.values()]
    if len(set(labels)) < len(labels) or len({(part["prefix"], part["unit"]) for part in parts.values()}) > 1:
        raise sheet.error(f"has several sets of columns for the parts of a day: {listed(list(parts))}. Keep one.")
    first = next(iter(parts.values()))
    starts_at_midnight = re.fullmatch(r"0|0?0:00(:00)?", labels[0])
    labels[-1] = re.sub(r"^0?0:00", "24:00", labels[-1])
    says = first["prefix"] or ""
    is_start = "b" in says or (starts_at_midnight and says not in ("he", "hour ending"))
    name = "Period" if len(labels) > 26 and labels[0].isdigit() else "Hour beginning" if is_start else "Hour ending"
    if name == "Period" or (is_start and labels[0] == "1"):
        labels = [str(int(one) + (labels[0] == "0") - (name != "Period")) if one.isdigit() else one for one in labels]
    value = _VALUE + (f"{UNIT_JOINT}({first['unit']})" if first["unit"] else "")
    times = _meant(sheet, vocabulary, ("time",))
    sheet = _renamed(sheet, times[0], "Date") if times else sheet
    sheet = _melted(sheet, name, {label: {heading: value} for heading, label in zip(parts, labels, strict=True)})
    return _as_quantity(_without_empty_values(sheet, value), vocabulary, value), "a day across the columns"


def _days_across(sheet: Sheet, vocabulary: Vocabulary) -> Reshaped:
    days = [heading for heading in sheet.cells.columns if is_a_day(heading)]
    if not days or _meant(sheet, vocabulary, ("date", *POWERS, *_WINDS)):
        return None
    sheet = _melted(sheet, "Date", {day: {day: _VALUE} for day in days})
    by_day = np.argsort(pd.Index(days).get_indexer(pd.Index(sheet.cells["Date"])), kind="stable")
    sheet = _without_empty_values(replace(sheet, cells=sheet.cells.iloc[by_day]), _VALUE)
    return _as_quantity(sheet, vocabulary, _VALUE), "a column for each day"


def _as_quantity(sheet: Sheet, vocabulary: Vocabulary, value: str) -> Sheet:
    """Values that no column names are power, unless their unit is a speed's."""
    kinds = qualifiers_in(sheet, vocabulary)
    if "variable" in kinds:
        return sheet
    texts = [value, *(text for heading in kinds.get("unit", ()) for text in first_texts(sheet.cells[heading], 1))]
    units = [*filter(None, map(unit_in, texts))] or list(noted_units(sheet.notes))
    is_wind = bool(units) and all(unit.name in SPEED_UNITS_MS for unit in units)
    name = "Wind speed" if is_wind else "Power"
    return _renamed(sheet, value, name + re.sub(r"^[^(\[\xa0]*", "", value))


def _spread(sheet: Sheet, vocabulary: Vocabulary, by: str, columns_of: Callable[[str], dict[str, str]]) -> Sheet:
    """One row from those that differ only under `by`. `columns_of` a label gives the new headings of its values."""
    cells = sheet.cells
    labels = as_text(cells[by]).to_numpy()
    moves = {label: columns_of(label) for label in pd.unique(labels)}
    kinds = qualifiers_in(sheet, vocabulary)
    keys = _meant(sheet, vocabulary, (*TIMES, "latitude", "longitude", "farm_id", "location_id"))
    keys += [one for kind in ("farm_id", "turbine_id", "member", "zone", "height") for one in kinds.get(kind, ())]
    keys += [one for one in kinds.get("number", ()) if cells[one].duplicated().any()]
    keys = [key for key in dict.fromkeys(keys) if key != by]
    if not keys:
        return sheet
    places = cells.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    repeats = pd.Series(places).groupby([places, labels]).cumcount().to_numpy()  # as in autumn's hour
    rows = pd.factorize(places * (repeats.max(initial=0) + 1) + repeats)[0]
    moved = {by, *(heading for columns in moves.values() for heading in columns)}
    rest = cells.drop(columns=list(moved))
    table = rest.mask(rest.eq("")).groupby(rows).first()
    check_size(sheet.path, n_rows=len(table) * sum(map(len, moves.values())) // 10)
    for label, columns in moves.items():
        for before, after in columns.items():
            table[after] = cells[before][labels == label].set_axis(rows[labels == label])
    table = table.fillna(dict.fromkeys(table.select_dtypes("str"), ""))
    return replace(sheet, cells=table.set_axis(cells.index[np.unique(rows, return_index=True)[1]]))


def _named_values(sheet: Sheet, vocabulary: Vocabulary) -> Reshaped:
    kinds = qualifiers_in(sheet, vocabulary)
    if len(kinds.get(_VALUE, ())) != 1 or _meant(sheet, vocabulary, (*POWERS, *_WINDS)):
        return None
    [value] = kinds[_VALUE]
    if "variable" not in kinds:
        has_unit = "unit" in kinds or unit_in(value)
        return (_as_quantity(sheet, vocabulary, value), "values that only a unit names") if has_unit else None
    by = kinds["variable"][0]
    names = as_text(sheet.cells[by])
    is_known = {name: bool(vocabulary.wants(name) or of_a_turbine(vocabulary, name)) for name in names.unique()[:2000]}
    is_known |= {name: False for name in is_known if name in sheet.cells.columns}
    own_unit = re.sub(r"^[^(\[\xa0]*", "", value)

    def columns_of(name: str) -> dict[str, str]:
        heading = name + (f"{UNIT_JOINT}{own_unit.strip()}" if own_unit else "")
        return {value: heading} | {one: units_column(heading) for one in kinds.get("unit", [])[:1]}

    sheet = replace(sheet, headings=(*sheet.headings, *(name for name in is_known if not is_known[name])))
    sheet = sheet.where(names.map(is_known).eq(True).to_numpy())
    for status in kinds.get("status", ()):
        if sheet.cells[status].nunique() > 1 and not any(is_called(status, one) for one in vocabulary.also_wanted):
            found = listed(sheet.cells[status].unique())
            raise sheet.error(f"{status!r} has {found}. Keep the sound rows with `where` in wind.toml.")
    return _spread(sheet, vocabulary, by, columns_of), "a row for each variable"


def _turbines_across(sheet: Sheet, vocabulary: Vocabulary) -> Reshaped:
    """What the file gives for the whole farm wins."""
    if _meant(sheet, vocabulary, POWERS):
        return None
    own = {one: found for one in sheet.cells.columns if "\0" not in one and (found := of_a_turbine(vocabulary, one))}
    has_wind = bool(_meant(sheet, vocabulary, ("u", "wind_speed")))
    groups: dict[str, dict[str, str]] = {}
    for heading, (turbine, meaning) in own.items():
        if not (vocabulary.wants(heading) or (has_wind and meaning.quantity in _WINDS)):
            columns = groups.setdefault(turbine, {})
            columns[heading] = meaning.text
            columns |= (
                {units_column(heading): units_column(meaning.text)} if units_column(heading) in sheet.cells else {}
            )
    powers = Counter(meaning.text for _, meaning in own.values() if meaning.quantity in POWERS)
    if len(groups) < 2 or not powers:
        return None
    if max(powers.values()) < len(groups):
        raise sheet.error(f"its turbines' columns differ in name or unit: {listed(list(own))}. Head them alike.")
    return _melted(sheet, "Turbine", groups), "columns for each turbine"


def _members_across(sheet: Sheet, vocabulary: Vocabulary) -> Reshaped:
    """The columns that name no member are the control's."""
    groups: dict[str, dict[str, str]] = {}
    for heading in sheet.cells.columns:
        found = None if "\0" in heading else of_a_member(vocabulary, heading)
        if found:
            groups.setdefault(found[0], {})[heading] = found[1].text
    if not groups:
        return None
    control = {one: one for one in _meant(sheet, vocabulary, _WINDS) if not of_a_member(vocabulary, one)}
    return _melted(sheet, "Member", ({"control": control} if control else {}) | groups), "columns for each member"


def _levels_down(sheet: Sheet, vocabulary: Vocabulary) -> Reshaped:
    heights = qualifiers_in(sheet, vocabulary).get("height")
    winds = [one for one in _meant(sheet, vocabulary, _WINDS) if not height_in(one)]
    if not (heights and winds and len(sheet.cells)):
        return None
    by = heights[0]
    texts = as_text(sheet.cells[by])
    metres = next((LENGTH_UNITS_M[word] for word in words_of(f"{by} {texts.iloc[0]}") if word in LENGTH_UNITS_M), 1)
    numbers = sheet.holding(by, texts.str.replace(r" ?[a-z]+$", "", regex=True))
    heights_m = (metres * read_numbers(numbers, [by], None)[by]).round(1)
    has_wind = (as_text(sheet.cells[winds[0]]) != "").to_numpy()
    advice = "If it is not the height of the wind, `ignore` it in wind.toml."
    sheet.refuse(by, has_wind & ~((heights_m >= 2) & (heights_m <= 500)), f"is not from 2 to 500 m. {advice}")
    if len(pd.unique(heights_m)) > _MOST_LEVELS:
        raise sheet.error(f"{by!r} has more than {_MOST_LEVELS} different values. {advice}")

    def columns_of(height_m: str) -> dict[str, str]:
        new = {wind: f"{wind}{UNIT_JOINT}{float(height_m):g} m" for wind in winds} if height_m else {}
        return new | {units_column(old): units_column(new[old]) for old in new if units_column(old) in sheet.cells}

    sheet = _spread(sheet.holding(by, heights_m), vocabulary, by, columns_of)
    is_empty = {
        one: not len(first_texts(sheet.cells[one], len(sheet.cells))) for one in _meant(sheet, vocabulary, _WINDS)
    }
    return replace(
        sheet, cells=sheet.cells.drop(columns=[one for one in is_empty if is_empty[one]])
    ), "heights in a column"


def _with_units_apart(sheet: Sheet, vocabulary: Vocabulary) -> Sheet:
    """For cells such as `42%` and `6.2 MW`."""
    measured = (*POWERS, *_WINDS, "available", "unavailable", "capacity", "turbine_mw", "humidity", "turbulence")
    for heading in _meant(sheet, vocabulary, (*measured, "set_point", "farm_set_point", "capability")):
        cells = sheet.cells[heading]
        if not isinstance(cells.dtype, pd.StringDtype) or not re.search(
            r"\d ?[^\d\s.,eE+-]", "\n".join(first_texts(cells))
        ):
            continue
        parts = cells.str.extract(_WITH_UNIT)
        units = [unit for unit in parts["unit"].dropna().unique() if is_only_a_unit(unit) and plain(unit) != "w"]
        has_unit = parts["unit"].isin(units).to_numpy()
        sheet = sheet.holding(heading, np.where(has_unit, parts["number"], cells))
        sheet = sheet.holding(units_column(heading), np.where(has_unit, parts["unit"], ""))
    return sheet
