"""Conventions that well-known exports follow without saying so."""

from dataclasses import dataclass, field

from wind_assets.data.reading.sheet import Sheet
from wind_assets.data.reading.units import apart


@dataclass(frozen=True)
class Conventions:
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
    return Conventions()
