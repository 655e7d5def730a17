"""The `[[files]]` tables of `wind.toml`: how to read files that do not explain themselves."""

import codecs
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, PositiveFloat

Quantity = Literal[
    "time", "date", "issue_time", "power", "u", "v", "wind_speed", "wind_direction", "fsr", "curtailed",
    "farm_id", "capacity", "turbine_id", "wind_speed_std", "wind_direction_std", "turbulence", "temperature",
    "pressure", "humidity", "air_density", "set_point", "farm_set_point", "capability",
    "start", "end", "known_time", "available", "kind",
    "unavailable", "duration", "outage_id", "revision", "lead", "unit", "zone", "height", "status", "variable", "value",
    "latitude", "longitude", "timezone", "role", "hub_height_m", "rotor_diameter_m", "turbine_mw", "reading_delay_h",
    "member", "spread", "day_ahead", "imbalance", "long", "short",
]  # fmt: skip


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError as error:
        raise ValueError("it is not an encoding that Python knows") from error
    return codecs.lookup(name).name


class FileRule(BaseModel):
    """One `[[files]]` table, which says how some files are to be read."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True)

    match: str | None = None
    """The end of the paths it is for, with `*` for any text. If unset, every file of observations."""
    columns: dict[Quantity, str] = {}
    """The heading of a quantity's column: `time`, `date`, `issue_time`, `lead`, `power`, `u`, `v`, `wind_speed`,
    `wind_direction`, `spread`, `fsr` or `curtailed`. Those that qualify a row are `farm_id`, `turbine_id`, `member`,
    `unit`, `zone`, `height` and `status`, and `variable` with `value`. In `farms.csv` they are `capacity` and its other
    columns' usual names, from `farm_id` to `reading_delay_h`. In `availability/` they are `start`, `end`, `duration`,
    `known_time`, `available`, `unavailable`, `kind`, `outage_id` and `revision`. Prices are `day_ahead`, `imbalance`,
    `long` and `short`.
    [SCADA](wakes.md#input) has more."""
    ignore: tuple[str, ...] = ()
    """Headings of columns to leave unread."""
    where: dict[str, str | tuple[str, ...]] = {}
    """Keep only the rows that have this value, or one of these values, under each heading."""
    power_unit: str | None = None
    """`W`, `kW`, `MW` or `GW`; `Wh`, `kWh`, `MWh` or `GWh` per interval; or `share` or `%` of capacity."""
    speed_unit: str | None = None
    """`m/s`, `km/h`, `knots`, `mph`, `cm/s` or `ft/s`, or a fraction such as `0.1 m/s`."""
    height_m: PositiveFloat | None = None
    """The height of the wind. It wins over a heading, unless the file has wind at several heights."""
    timezone: str | None = None
    """The zone of times for which the file states none. It wins over the farm's."""
    stamp: Literal["start", "end", "change"] | None = None
    """Which end of its interval a time marks, at every step, or `change` for a log in which a value holds until the
    next row. It wins over a heading or a note."""
    counter: bool | None = None
    """Whether energy is a meter's running total. Needed only where its heading does not say."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Needed only where no row settles it."""
    decimal: Literal[".", ","] | None = None
    """Needed only where no number settles it."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """Needed only for a code page other than Windows-1252."""
    sheet: str | None = None
    """The sheet of a workbook, where several hold data."""

    @classmethod
    def for_file(cls, rules: Iterable[Self], path: PurePath, *, observations: bool) -> Self:
        """The rules that match a file, as one. A later rule wins."""
        values: dict[str, Any] = {}
        for rule in rules:
            if rule.applies_to(path, observations=observations):
                given = rule.model_dump(exclude_unset=True)
                values |= given | {
                    name: values[name] | given[name]
                    for name in ("columns", "where")
                    if name in values and name in given
                }
        return cls(**values)

    @classmethod
    def for_files(cls, rules: Sequence[Self], paths: Iterable[Path], *, observations: bool) -> dict[Path, Self]:
        """Files that match the same rules share one object, as there may be thousands."""
        merged: dict[tuple[bool, ...], Self] = {}
        found = {}
        for path in paths:
            matches = tuple(rule.applies_to(path.absolute(), observations=observations) for rule in rules)
            if matches not in merged:
                merged[matches] = cls.for_file(rules, path.absolute(), observations=observations)
            found[path] = merged[matches]
        return found

    def settings_given(self) -> set[str]:
        """What is set, with a key of its own for each mapped quantity and each ignored heading."""
        mapped = {f"columns.{quantity}" for quantity in self.columns}
        return self.model_fields_set | mapped | {f"ignore = {heading!r}" for heading in self.ignore}

    def applies_to(self, path: PurePath, *, observations: bool) -> bool:
        if not self.match:
            return observations
        pattern = self.match.replace("[", "[[]").casefold()  # brackets occur in farms' names
        return fnmatchcase(f"/{path.as_posix()}".casefold(), f"*/{pattern}")
