"""Reading `farms.csv`."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.fleet.design import RANGES, TESTED_FARMS, WHOLE_FLEET, is_unlikely_turbine
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import SERIES_NAMES, Heading
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.notes import note_on
from wind_assets.reading.numbers import MISSING, read_numbers
from wind_assets.reading.sheet import as_text
from wind_assets.reading.units import LENGTH_UNITS_M, POWER_UNITS_MW, apart, hours_per, plain, unknown_unit_in, words_of
from wind_assets.reading.zones import zone_named, zone_stated
from wind_assets.settings.file_rules import FileRule

_OF_A_PLACE = r"((site|farm|centre|center|centroid|gps|geo) )?({})( (dd|decimal|wgs|[nse]|north|south|east|west))*"
NAMES = {
    "farm_id": r"(wind )?farm ?id",
    "name": r"(wind ?)?farm( name)?|site( id)?|name|id",
    "capacity": r"((installed|nameplate|rated) )?capacity",
    "role": r"role",
    "latitude": _OF_A_PLACE.format(SERIES_NAMES["latitude"] + "|latitud|breite(ngrad)?|breedtegraad"),
    "longitude": _OF_A_PLACE.format(SERIES_NAMES["longitude"] + "|lng|longitud|längengrad|lengtegraad"),
    "timezone": r"((local|site|farm|iana) )?(time ?zone|tz)( (name|id))?|zeitzone|utc offset( h| hours)?",
    "power_kind": r"power kind",
    "surface": r"surface",
    "portfolio": r"portfolio",
    "hub_height_m": r"(turbine )?hub ?(height|ht)( a[gm]?s?l)?|nabenhöhe",
    "rotor_diameter_m": r"(turbine )?rotor ?(diameter|diam|dia)|rotordurchmesser",
    "turbine_mw": r"turbine( rating| power| capacity)?",
    "reading_delay_h": r"reading ?delay( h| hours?| hrs?| min(ute)?s?| days?)?",
}
_LOOKS_LIKE = {
    "latitude": r"latit|\blat\b|coordinat|northing|^y$|\bdeg\w* (north|south)|^(position|wkt|geometry)$",
    "longitude": r"longit|\blo?ng?\b|coordinat|easting|^x$|\bdeg\w* (east|west)",
    "timezone": r"time ?zone|\btz\b|\butc\b|\bgmt\b",
    "hub_height_m": r"\bhub\b.*\b(height|m|ft)\b",
    "rotor_diameter_m": r"rotor",
    "reading_delay_h": r"delay|latency",
}
"""A column that is headed so is not passed over, if the file lacks the fact that it may hold."""
_ANGLE = (
    r"([NSEW]?) ?(-?\d{1,3}(?:[.,]\d+)?)(?:[°º ]+(\d\d?(?:[.,]\d+)?)(?:['\u2032\u2019 ]+(\d\d?(?:[.,]\d+)?))?)?"
    r"[°º'\"\u2032\u2033\u2019\u201d ]*([NSEW]?)"
)
_CHOICES = {"role": ("auto", "source", "target"), "power_kind": ("unstated", "metered", "modelled", "simulated")}
_RANGES = RANGES | {"reading_delay_h": (0, 24 * 60, "h")}
_SURFACES = {"sea": "sea", "offshore": "sea", "land": "land", "onshore": "land", "": None}

Measure = tuple[Any, float | Floats]
"""A column's cells as bare numbers, and what turns those into the project's unit."""


def read_farms(path: Path, rule: FileRule) -> pd.DataFrame:
    """`farm_id, capacity_mw, role, latitude, longitude, timezone, power_kind` and the design, sorted by id."""
    return interpret_farms(path, rule)[0]


def interpret_farms(path: Path, rule: FileRule) -> tuple[pd.DataFrame, Interpretation]:
    columns = Columns.open(path, NAMES, rule)
    sheet = columns.sheet
    farm = columns.one("farm_id") or columns.one("name")
    capacity = columns.one("capacity")
    if not (farm and capacity):
        raise sheet.error(f"the column {'capacity_mw' if farm else 'farm_id'} is missing. {columns.advice}")
    if sheet.cells.empty:
        raise sheet.error("lists no farms.")
    _refuse_near_misses(columns)

    columns.choose(farm)
    ids = read_ids(columns, farm.text, "farm")
    measures = columns.found(name for name in _RANGES if name != "turbine_mw")
    # With no unit, such a column is the turbine's name.
    rating = columns.only([heading for heading in columns.all("turbine_mw") if heading.unit in POWER_UNITS_MW])
    measures |= {"turbine_mw": rating} if rating else {}
    plain_sheet = sheet
    factors = {}
    for name, heading in measures.items():
        columns.choose(heading)
        cells, factors[name] = _MEASURES[_RANGES[name][2]](columns, heading)
        plain_sheet = plain_sheet.holding(heading.text, cells)
    numbers = read_numbers(plain_sheet, [capacity.text, *(one.text for one in measures.values())], rule.decimal)
    unit = columns.unit(capacity, POWER_UNITS_MW, "power_unit", assumed=None)
    if unit is None:
        raise sheet.error(f"{capacity.text!r} has no unit of power. Name the one it is in, as in capacity_mw.")
    capacity_mw = numbers[capacity.text] * unit.scale * POWER_UNITS_MW[unit.name]
    farms = pd.DataFrame({"farm_id": ids.to_numpy(), "capacity_mw": capacity_mw})
    sheet.refuse(farm.text, ~(farms["capacity_mw"] > 0).to_numpy(), "needs a capacity_mw above 0.")
    for name, (lowest, highest, range_unit) in _RANGES.items():
        farms[name] = numbers[measures[name].text] * factors[name] if name in measures else np.nan
        if name in measures:
            outside = (farms[name] < lowest) | (farms[name] > highest)
            sheet.refuse(measures[name].text, outside.to_numpy(), f"is not from {lowest} to {highest} {range_unit}.")
    turbines = zip(farms["turbine_mw"], farms["rotor_diameter_m"], strict=True)
    unlikely = np.array([is_unlikely_turbine(*turbine) for turbine in turbines])
    sheet.refuse(farm.text, unlikely, "has a turbine_mw and a rotor_diameter_m that fit no turbine.")
    farms["surface"] = pd.array(_surfaces(columns), "str")
    farms["portfolio"] = pd.array(_portfolios(columns), "str")
    for name, choices in _CHOICES.items():
        farms[name] = [
            plain(text).rstrip(".").replace("modeled", "modelled") or choices[0] for text in texts_of(columns, name)
        ]
        for heading in columns.all(name):
            sheet.refuse(heading.text, ~farms[name].isin(choices).to_numpy(), f"is not one of {', '.join(choices)}.")
    farms["timezone"] = pd.array(_zones(columns), "str")
    for heading in columns.all(*_CHOICES, "surface", "portfolio"):
        columns.choose(heading)
    return farms.sort_values("farm_id", ignore_index=True), columns.account()


def _refuse_near_misses(columns: Columns) -> None:
    vocabulary = columns.vocabulary
    unread = [text for text in columns.sheet.headings if not (vocabulary.wants(text) or vocabulary.ignores(text))]
    for text in filter(lambda text: re.fullmatch(r"n ?/? ?s|[ew] ?/? ?[we]|.*hemisphere", apart(text)), unread):
        raise columns.sheet.error(f"{text!r} is not read. Give south and west as negative degrees, and then remove it.")
    for quantity, pattern in _LOOKS_LIKE.items():
        is_found = columns.all(quantity) or (quantity == "timezone" and "zone" in columns.qualifiers)
        for text in () if is_found else filter(lambda text: re.search(pattern, apart(text)), unread):
            raise columns.sheet.error(
                f"{text!r} is not a known heading, and no column gives the {quantity}. If this one gives just that, "
                "map it under `columns` in wind.toml. If not, `ignore` it."
            )


def _angles(columns: Columns, heading: Heading) -> Measure:
    """With a hemisphere in its cells or its heading, and in degrees, minutes and seconds too."""
    plus, minus = ("N", "S") if heading.quantity == "latitude" else ("E", "W")
    said = {word[0].upper() for word in words_of(heading.text) if re.fullmatch(r"[nsew]|north|south|east|west", word)}
    texts, signs = [], []
    for text in texts_of(columns, heading.quantity):
        parts = re.fullmatch(_ANGLE, text.upper())
        letters = {parts[1], parts[5]} - {""} if parts else set()
        hemispheres = letters or (said if len(said) == 1 else set())
        is_doubtful = not hemispheres <= {plus, minus} or len(hemispheres) > 1 or (minus in hemispheres and "-" in text)
        signs.append(np.nan if is_doubtful else -1.0 if minus in hemispheres else 1.0)
        if parts and parts[3]:
            degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts.group(2, 3, 4))
            signs[-1] *= np.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees) if minutes < 60 else np.nan
        texts.append(text if not parts else "1" if parts[3] else parts[2])
    problem = f"leaves its hemisphere in doubt. Give degrees {plus} under '{heading.quantity}', negative for {minus}."
    columns.sheet.refuse(heading.text, np.isnan(signs), problem)
    cells = columns.sheet.cells[heading.text]
    return cells if pd.api.types.is_numeric_dtype(cells) else pd.array(texts, "str"), np.array(signs)


def _lengths(columns: Columns, heading: Heading) -> Measure:
    unknown = unknown_unit_in(heading.text)
    if unknown:
        raise columns.sheet.error(f"{heading.text!r} is in {unknown!r}, which is neither metres nor feet.")
    noted = note_on(columns.sheet.notes, heading.text)
    stated = next((word for word in words_of(f"{heading.text} {noted}") if word in LENGTH_UNITS_M), None)
    columns.interpretation.note(heading.quantity, "unit", stated or "m", Origin.HEADING if stated else Origin.ASSUMED)
    cells = columns.sheet.cells[heading.text]
    parts = as_text(cells).str.extract(rf"^(.*?) ?({'|'.join(LENGTH_UNITS_M)})?$")
    for beside in () if stated else columns.qualifiers.get("unit", ()):
        units = as_text(columns.sheet.cells[beside]).str.lower()
        if units.isin(LENGTH_UNITS_M).any():
            columns.interpretation.used.add(beside)
            columns.interpretation.note(heading.quantity, "unit", "as each row states", Origin.COLUMN)
            parts[1] = parts[1].fillna(units.where(units.isin(LENGTH_UNITS_M)))
    factors = parts[1].fillna(stated or "m").map(LENGTH_UNITS_M).to_numpy(float)
    return cells if pd.api.types.is_numeric_dtype(cells) else parts[0].array, factors


_MEASURES: dict[str, Callable[[Columns, Heading], Measure]] = {
    "degrees": _angles,
    "m": _lengths,
    "MW": lambda columns, one: (columns.sheet.cells[one.text], POWER_UNITS_MW[str(one.unit)]),
    "h": lambda columns, one: (columns.sheet.cells[one.text], hours_per(one.text) or 1),
}


def _zones(columns: Columns) -> list[str | None]:
    """A bare number is an offset in hours."""
    for heading in [*(one.text for one in columns.all("timezone")), *columns.qualifiers.get("zone", ())]:
        columns.choose_qualifier(heading, "timezone")
        names = stated_texts(columns.sheet.cells[heading])
        names = [str(zone_stated(one)) if re.fullmatch(r"[+-]?\d\d?\.\d+|\d\d?", one) else one for one in names]
        unknown = np.array([bool(name) and not zone_named(name) for name in names])
        columns.sheet.refuse(
            heading, unknown, "is neither a zone such as Europe/Brussels nor an offset such as +01:00."
        )
        return [name or None for name in names]
    return [None] * len(columns.sheet.cells)


def read_ids(columns: Columns, heading: str, kind: str) -> "pd.Series[str]":
    sheet = columns.sheet
    ids = (
        sheet.cells[heading]
        .astype("str")
        .fillna("")
        .str.strip(" \x00")
        .map(lambda text: unicodedata.normalize("NFC", text))
    )
    sheet.refuse(heading, (ids == "").to_numpy(), f"is empty, but every {kind} needs an id.")
    sheet.refuse(heading, ids.str.contains(r"[\x00-\x1f]").to_numpy(), "has a line break or a control character in it.")
    sheet.refuse(heading, ids.map(plain).duplicated().to_numpy(), "is listed twice.")
    if sheet.guessed_encoding:
        garbled = ids.map(lambda text: bool(re.search("[^ -~]{3}|\ufffd", text))).to_numpy(bool)
        sheet.refuse(
            heading, garbled, "is in a code page other than Windows-1252. Save it as UTF-8, or set `encoding`."
        )
    return ids


def _surfaces(columns: Columns) -> list[str | None]:
    texts = [plain(text) for text in texts_of(columns, "surface")]
    for heading in columns.all("surface"):
        columns.sheet.refuse(heading.text, ~np.isin(texts, list(_SURFACES)), "is neither sea nor land.")
    return [_SURFACES[text] for text in texts]


def _portfolios(columns: Columns) -> list[str | None]:
    """Names that differ only in case or spacing are one, and are spelled as they first are."""
    names = texts_of(columns, "portfolio")
    for heading in columns.all("portfolio"):
        is_taken = np.isin([plain(name) for name in names], [WHOLE_FLEET, TESTED_FARMS])
        columns.sheet.refuse(heading.text, is_taken, "names a total that is made anyway. Choose another name.")
    spellings = {plain(name): name for name in reversed(names)}
    return [spellings[plain(name)] or None for name in names]


def texts_of(columns: Columns, quantity: str) -> list[str]:
    heading = columns.one(quantity)
    return stated_texts(columns.sheet.cells[heading.text]) if heading else [""] * len(columns.sheet.cells)


def stated_texts(cells: "pd.Series[Any]") -> list[str]:
    """Each cell's text without padding, and empty where it marks a missing value."""
    texts = as_text(cells).str.replace("\0", "").str.strip()
    return list(texts.mask(texts.str.fullmatch(MISSING, case=False), ""))
