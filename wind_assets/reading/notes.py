"""What a file says of itself outside its table: the notes above the header, and the habits of known exporters."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from wind_assets.reading.headings import height_in
from wind_assets.reading.sheet import Sheet
from wind_assets.reading.units import SHARE_UNITS, Unit, apart, is_only_a_unit, unit_in
from wind_assets.reading.zones import zone_in

Notes = Sequence[Sequence[str]]
_ZONE_KEY = r"(?<!site )(?<!local )(?:time[ _]?zone|zeitzone|utc[ _]offset|offset from utc)"
_INTERVAL = r"(?:interval|period|time ?step|step|(?:half.)?hour)"
_ENDS = {"start": r"(?:start|begin)(?:ning|ing)?", "end": r"end(?:ing)?"}
_STAMP_FORMS = (
    r"\b{end} of (?:the |each |an? )?(?:[\w-]+ ){{0,2}}{interval}",
    r"\b{interval}[ _-]{end}\b",
    r"stamps?(?: \w+)?\W+(?:at |is |marks? |refers? to )?(?:the )?{end}\b",
)


@dataclass(frozen=True)
class Conventions:
    """What a file's notes or its exporter say about its times and units."""

    stamp: str | None = None
    zone: str | None = None
    """Of its times, and not of its settlement days."""
    date_order: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    """By heading, for columns that are power or energy."""


def conventions_of(sheet: Sheet) -> Conventions:
    headings = {apart(heading) for heading in sheet.headings}
    if sheet.notes and sheet.notes[0][:1] == ("TOA5",):  # Campbell Scientific's loggers
        return Conventions(stamp="end")
    if {"settlement period", "half hour end time"} <= headings:  # Elexon's metered volumes, B1610
        return Conventions(zone="UTC", units={"quantity": "MWh"})
    if {"settlement period", "start time"} <= headings:  # Elexon's other data sets
        return Conventions(zone="UTC")
    if any(heading.partition(" ")[0] == "mtu" for heading in headings):  # ENTSO-E
        return Conventions(date_order="dmy")
    return Conventions(stamp="end" if "settlementdate" in headings else None)  # AEMO's


def lines_of(notes: Notes) -> list[str]:
    return [", ".join(cell.strip() for cell in row if cell.strip()) for row in notes]


def note_on(notes: Notes, heading: str) -> str:
    """What follows a column's name, as in `FH : wind speed (in 0.1 m/s)` or `time in UTC`."""
    pattern = rf"""(?i)(?<![\w]){re.escape(heading)}["']?\s*(?::|=|\s(?:is |are )?in\s)\s*([^,;]*)"""
    found = (re.search(pattern, line) for line in lines_of(notes))
    return next((match[1] for match in found if match), "") if heading else ""


def noted_zone(notes: Notes, heading: str) -> str | None:
    """The name of the zone that the notes give for a column, whether or not it is one that is known."""
    own = zone_in(note_on(notes, heading))
    if own:
        return own
    for row, below in pairwise(notes):  # names in one row, and their values in the next
        for name, value in zip(row, below, strict=False):
            if len(row) == len(below) > 2 and re.fullmatch(_ZONE_KEY, name.strip().lower()) and not _has_numbers(row):
                return value.strip()
    for line in lines_of(notes):
        keyed = re.search(rf"""(?i){_ZONE_KEY}["']?[\s:=,]+["']?([^,;"']+)""", line)
        if keyed:
            hours = re.match(r"[+-]?\d+(?:\.\d+)?(?![:\d])", keyed[1])
            return hours[0] if hours else zone_in(keyed[1]) or keyed[1].strip()
        said = re.search(
            r"(?i)\b(?:all times|times|time ?stamps?|dates)(?: are)?(?: given| shown)?(?: in|:)? (.+)", line
        )
        named = zone_in(said[1]) if said else None
        if said and named and said[1].lstrip("( ").startswith(named):
            return named
        in_words = re.match(r"\(?((?:[A-Z]\w+ ){1,3}[Tt]ime)\b", said[1]) if said else None
        if in_words and not re.search(r"(?i)local|start|begin|end|date|valid|issue", in_words[1]):
            return named or in_words[1]
    return None


def noted_units(notes: Notes) -> set[Unit]:
    """Those that hold for no column in particular, as in `All values in kW`. `Capacity: 90 MW` gives none."""
    units = set()
    for line in lines_of(notes):
        if re.search(r"(?i)capacity(?! factor)|rated|nominal|installed|nameplate|nenn|price|limit", line):
            continue
        parts = [part.strip(" .\"'") for part in re.split(r"[;:=()\[\]]|,(?!\d)|\b(?:in|en|and)\b|\. ", line)]
        parts = ["", *filter(None, parts), ""]
        for before, part, after in zip(parts, parts[1:], parts[2:], strict=False):
            unit = unit_in(part) if not _has_numbers([before, after]) and len(part) < 30 else None
            is_keyed = re.search(r"(?i)unit|einheit|\bin\b", line)
            if unit and is_only_a_unit(part) and (is_keyed or unit.name not in ("w", "deg", *SHARE_UNITS)):
                units.add(unit)
    return units


def noted_multiplier(notes: Notes) -> str | None:
    """A line that gives one other than 1."""
    found = (
        re.search(r"(?i)\b(?:multiplier|scal(?:e|ing) factor)[\s:=,]+(\d*\.?\d+)", line) for line in lines_of(notes)
    )
    return next((one[0] for one in found if one and float(one[1]) != 1), None)


def says_local_time(notes: Notes) -> bool:
    return any(re.search(r"(?i)\b(?:in|are|:) local time|ortszeit", line) for line in lines_of(notes))


def unused_notes(notes: Notes, aspects: Collection[str]) -> list[str]:
    """The lines that gave none of these aspects, up to their first digit, as that differs from file to file."""
    if any("utc_offset_seconds" in row for row in notes):
        return []
    tells: dict[str, Callable[[str], object]] = {
        "zone": lambda line: zone_in(line) or re.search(_ZONE_KEY, line.lower()),
        "unit": unit_in,
        "height": lambda line: height_in(line) or "height" in line.lower(),
        "stamp": lambda line: noted_stamp([[line]]),
        "value": lambda line: re.search(r"(?i)issue|init|run|reference|base", line),
    }
    lines = [line for line in lines_of(notes) if not any(tells[one](line) for one in aspects if one in tells)]
    return list(dict.fromkeys(re.sub(r"\d.*", "…", line.lstrip("# ")) for line in lines if re.search(r"\w", line)))


def noted_height_m(notes: Notes, heading: str) -> float | None:
    """Of a column of wind."""
    key = r"(?i)(?:\b(?:hub|measurement|measuring|sensor|anemometer|wind)[ _-]?|^\W*)height(?: ?[(\[_]m[)\]]?)?"
    pattern = key + r"[\s:=,]+([1-9]\d{0,2}(?:\.\d+)?)\b(?! ?f)"
    found = {float(height) for line in lines_of(notes) for height in re.findall(pattern, line)}
    stated = (
        re.search(r"(?i)(?:hub[ _-]?height\W+|\b(?:wind\w*|speed|measured|anemometer) at )(.{1,12})", line)
        for line in lines_of(notes)
    )
    found = found or {height_m for one in stated if one and (height_m := height_in(one[1]))}
    return height_in(note_on(notes, heading)) or (found.pop() if len(found) == 1 else None)


def noted_stamp(notes: Notes) -> str | None:
    """`start` or `end`. A line such as `Period start: 2024-01-01` gives the export's range, and says neither."""
    text = "\n".join(lines_of(notes)).lower()
    said = {
        stamp
        for stamp, words in _ENDS.items()
        for form in _STAMP_FORMS
        if re.search(form.format(end=words, interval=_INTERVAL) + r"(?![ \t:=,]*\d)", text)
    }
    return said.pop() if len(said) == 1 else None


def _has_numbers(row: Sequence[str]) -> bool:
    return any(re.fullmatch(r"\s*[-+]?[\d.]+\s*", cell) for cell in row)
