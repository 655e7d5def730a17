"""Which zone a column's clock times are in: what the file states, else its rule's, else its farm's."""

import re
from datetime import UTC, timezone, tzinfo
from functools import partial
from zoneinfo import ZoneInfo

import pandas as pd

from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import Heading
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.notes import conventions_of, noted_zone, says_local_time
from wind_assets.reading.sheet import as_text, first_texts, warn
from wind_assets.reading.stamps import ZoneFor
from wind_assets.reading.zones import betrayed_zone, skipped, zone_in, zone_named, zone_stated

_ALSO_MEANS = {"cet": "Europe/Brussels", "mez": "Europe/Berlin", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
"""Winter's names, which are often used all year."""

_GO_WITH = {
    "date": ((), ()),
    "start": (("end", "date"), ("issue_time", "known_time")),
    "end": (("start", "date"), ("issue_time", "known_time")),
    "known_time": ((), ("start", "end")),
    "issue_time": ((), ("valid_time", "time", "start", "end")),
}
"""The columns whose zone a column of times shares, and those whose zone it may share."""

Zone = tuple[tzinfo | None, Origin]


def zone_for(
    columns: Columns, heading: Heading, farm_zone: str | None, quantity: str = "time", label: str | None = None
) -> ZoneFor:
    """`label` is a zone that every cell ends in."""
    name = columns.rule.timezone or farm_zone
    if name and not zone_named(name):
        raise columns.sheet.error(f"its timezone, {name!r}, is neither a name such as Europe/Brussels nor an offset.")
    given = zone_named(name) if name else None, Origin.RULE if columns.rule.timezone else Origin.FARM
    columns.interpretation.note(quantity, "zone", "as each time states", Origin.DATA)
    return partial(_choose, columns, heading, given, quantity, label)


def _choose(
    columns: Columns, heading: Heading, given: Zone, quantity: str, label: str | None, clock: pd.DatetimeIndex
) -> tzinfo | None:
    sheet = columns.sheet
    is_in_column = "zone" in columns.qualifiers
    statements = {
        Origin.DATA: label,
        Origin.HEADING: zone_in(heading.text),
        Origin.COLUMN: "/".join(sorted(_row_zones(columns).dropna().unique(), reverse=True)) if is_in_column else None,
        Origin.NOTE: noted_zone(sheet.notes, heading.text),
        Origin.FORMAT: conventions_of(sheet).zone if heading.quantity != "date" else None,
    }
    origin = next((origin for origin, name in statements.items() if name), None)
    zone: tzinfo | None
    if sheet.zone:
        zone, origin = sheet.zone, Origin.FORMAT
    elif origin:
        zone, origin = _as_stated(columns, str(statements[origin]), origin, given, clock)
    else:
        zone, origin = given if given[1] == Origin.RULE else _as_other_times(columns, heading, given, clock)
    if zone and given[0] and given[1] == Origin.RULE and _differ(zone, given[0], clock):
        warn(f"{sheet.path}: is read in {zone}, as it states, and not in wind.toml's timezone, {given[0]}")
    columns.interpretation.note(quantity, "zone", str(zone or UTC), origin)
    return zone


def with_row_zones(columns: Columns, heading: Heading, cells: "pd.Series[str]") -> "pd.Series[str]":
    """Each time followed by its own row's zone, where a column of them differs from row to row."""
    if (
        "zone" not in columns.qualifiers
        or zone_in(heading.text)
        or _zone_of_cells(cells)
        or _row_zones(columns).nunique() < 2
    ):
        return cells
    texts = as_text(cells)
    return texts.mask(texts != "", (texts + " " + _row_zones(columns).fillna("")).str.strip())


def _row_zones(columns: Columns) -> "pd.Series[str]":
    heading = columns.qualifiers["zone"][0]
    columns.interpretation.used.add(heading)
    names = as_text(columns.sheet.cells[heading]).str.replace(r"^(\d)", r"+\1", regex=True)
    return names.mask(names == "")


def _zone_of_cells(cells: "pd.Series[str]") -> str | None:
    found = re.search(r":\d\d(?:\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$", "".join(first_texts(cells, 20)[:1]))
    return found[1] if found else None


def _as_other_times(columns: Columns, heading: Heading, given: Zone, clock: pd.DatetimeIndex) -> Zone:
    """For a column that states no zone, in a file where the column that goes with it may."""
    sheet = columns.sheet
    marks_summer = any(re.fullmatch(r"(?i)(is[ _]?)?dst([ _]?flag)?", text) for text in sheet.headings)
    if re.search(r"local|lokal|ortszeit", heading.text.lower()) or says_local_time(sheet.notes) or marks_summer:
        if not given[0]:
            raise sheet.error(f"{heading.text!r} is in local time. Set the timezone in farms.csv or with --timezone.")
        return given
    partners, others = _GO_WITH.get(heading.quantity, (("date",), ("issue_time",)))
    for other in columns.all(*partners, *others):
        name = zone_in(other.text)
        zone = zone_stated(name or _zone_of_cells(sheet.cells[other.text]) or "")
        if name and (other.quantity in partners or not given[0]):
            return _as_stated(columns, name, Origin.HEADING, given, clock)
        if zone and (name or not zone.utcoffset(None) or not given[0]) and _differ(zone, given[0] or UTC, clock):
            raise sheet.error(
                f"{other.text!r} is in {zone}, and {heading.text!r} could be so too or in {given[0] or UTC}. "
                "Give the zone of the latter as `timezone` in wind.toml."
            )
    return given if given[0] else (None, Origin.ASSUMED)


def _as_stated(columns: Columns, name: str, origin: Origin, given: Zone, clock: pd.DatetimeIndex) -> Zone:
    zone = zone_stated(name)
    if zone is None:
        if given[0] is None:
            raise columns.sheet.error(f"states the time zone {name!r}, which is not known. Set its `timezone`.")
        return given
    if name.casefold() in _ALSO_MEANS:
        local = ZoneInfo(_ALSO_MEANS[name.casefold()])
        if not _differ(zone, local, clock) or skipped(clock, local).any():
            return zone, origin
        if given[0] and not (_differ(given[0], zone, clock) and _differ(given[0], local, clock)):
            return given
        return local, Origin.DATA if betrayed_zone(clock) else Origin.ASSUMED
    betrayed = betrayed_zone(clock) if isinstance(zone, timezone) and zone != UTC else None
    if betrayed and given[0] is None:
        raise columns.sheet.error(
            f"states the time zone {name}, but the hour at {betrayed[1]:%Y-%m-%d %H:%M} is missing or doubled, as "
            f"daylight saving does in {betrayed[0]}. Set its `timezone` to whichever is right."
        )
    return given if betrayed and isinstance(given[0], ZoneInfo) else (zone, origin)


def _differ(one: tzinfo, other: tzinfo, clock: pd.DatetimeIndex) -> bool:
    moments = clock.floor("h").unique().tz_localize(UTC)
    return bool((moments.tz_convert(one).tz_localize(None) != moments.tz_convert(other).tz_localize(None)).any())
