"""A sheet's columns by quantity, and its rows by a filter."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from wind_assets.reading.formats import open_sheet
from wind_assets.reading.grids import Place
from wind_assets.reading.headings import Heading, Vocabulary, is_called
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.notes import conventions_of, note_on
from wind_assets.reading.sheet import Sheet
from wind_assets.reading.units import Unit, has_duration, plain, unit_in
from wind_assets.settings.file_rules import FileRule


@dataclass(frozen=True)
class Columns:
    """A sheet together with the meaning of each of its headings."""

    sheet: Sheet
    headings: tuple[Heading, ...]
    vocabulary: Vocabulary
    rule: FileRule
    interpretation: Interpretation

    @classmethod
    def open(
        cls,
        path: Path,
        names: Mapping[str, str],
        rule: FileRule,
        place: Place | None = None,
        *,
        grows: bool = False,
        owners: tuple[str, ...] = (),
        content: bytes | None = None,
    ) -> Self:
        """The rows of a file that `rule` keeps, under the headings that it maps or that match `names`.

        A file that `grows` is read without a half-written last line. Any other is refused if that line lacks cells.
        """
        # An index with no name is found without a rule.
        mapped = {str(quantity): heading for quantity, heading in rule.columns.items() if heading.strip()}
        vocabulary = Vocabulary(names, mapped, tuple(rule.where), rule.ignore, owners)
        sheet = open_sheet(path, vocabulary, rule, place, content)
        if grows:
            sheet = replace(sheet, cut_line=sheet.cut_line or sheet.doubtful_line)
            sheet = sheet.where(sheet.cells.index != sheet.cut_line) if sheet.cut_line else sheet
        elif sheet.cut_line:
            raise sheet.cut_off(sheet.cut_line)
        sheet = _keep_rows(sheet, rule.where)
        for heading in mapped.values():
            _find(sheet, heading)
        understood = (vocabulary.understand(heading) for heading in sheet.cells.columns)
        headings = tuple(heading for heading in understood if heading and heading.quantity in names)
        return cls(sheet, headings, vocabulary, rule, Interpretation(path, {}, _idle_settings(sheet, names, rule)))

    @property
    def mapped(self) -> Mapping[str, str]:
        return self.vocabulary.mapped

    @property
    def advice(self) -> str:
        return (
            f"Its columns are {_listed(self.sheet.headings)}. Other names can be mapped under [[files]] in wind.toml."
        )

    def all(self, *quantities: str) -> list[Heading]:
        """One such as "10 min mean" yields to a plain one."""
        found = [heading for heading in self.headings if heading.quantity in quantities]
        plain_ones = {(one.quantity, one.height_m) for one in found if not has_duration(one.text)}
        return [one for one in found if not (has_duration(one.text) and (one.quantity, one.height_m) in plain_ones)]

    def one(self, quantity: str) -> Heading | None:
        return self.only(self.all(quantity))

    def found(self, quantities: Iterable[str]) -> dict[str, Heading]:
        """The heading of each of these quantities that the sheet has."""
        headings = {quantity: self.one(quantity) for quantity in quantities}
        return {quantity: heading for quantity, heading in headings.items() if heading}

    def only(self, candidates: list[Heading]) -> Heading | None:
        if len(candidates) > 1:
            raise self.sheet.error(
                f"{_listed([heading.text for heading in candidates])} could each be the {candidates[0].quantity}. "
                "Choose one with `columns` under [[files]] in wind.toml."
            )
        return candidates[0] if candidates else None

    def choose(self, heading: Heading, quantity: str | None = None) -> None:
        origin = Origin.RULE if heading.quantity in self.mapped else Origin.HEADING
        self.interpretation.note(quantity or heading.quantity, "column", repr(" ".join(heading.text.split())), origin)

    def setting(self, key: str) -> Any:
        """The rule's value, which is hereby put to use."""
        self.interpretation.idle_settings.pop(key, None)
        return getattr(self.rule, key)

    def unit(self, heading: Heading, known: Collection[str], key: str | None, assumed: str | None) -> Unit | None:
        """Choose this column, and find its unit: the rule's under `key`, or else what the file says."""
        self.choose(heading)
        set_text = self.setting(key) if key else None
        noted = unit_in(note_on(self.sheet.notes, heading.text))
        offers = {
            Origin.RULE: set_text and (unit_in(set_text) or Unit(set_text)),
            Origin.HEADING: unit_in(heading.own_text) or (heading.unit and Unit(heading.unit)),
            Origin.NOTE: noted if noted and noted.name in known else None,
            Origin.FORMAT: unit_in(conventions_of(self.sheet).units.get(plain(heading.text), "")),
            Origin.ASSUMED: assumed and Unit(assumed),
        }
        for origin, unit in offers.items():
            if isinstance(unit, Unit):
                self._check(heading, unit, known, key)
                self.interpretation.note(heading.quantity, "unit", str(unit), origin)
                return unit
        return None

    def factor(self, heading: Heading, factors: Mapping[str, float], key: str | None, assumed: str) -> float:
        """What turns a column's numbers into the project's unit."""
        unit = self.unit(heading, factors, key, assumed)
        assert unit
        return factors[unit.name] * unit.scale

    def _check(self, heading: Heading, unit: Unit, known: Collection[str], key: str | None) -> None:
        advice = f" Give its unit with `{key}` in wind.toml." if key else ""
        if unit.name not in known:
            listed = ", ".join(str(Unit(name)) for name in known)
            raise self.sheet.error(f"{heading.text!r} cannot be in {unit.name!r}. Known: {listed}.{advice}")
        if math.isnan(unit.scale):
            raise self.sheet.error(
                f"{heading.text!r} has a number beside its unit, which could multiply or divide it. Only a fraction, "
                f"such as 0.1 m/s, is understood.{advice}"
            )


def _idle_settings(sheet: Sheet, names: Mapping[str, str], rule: FileRule) -> dict[str, str]:
    """Those that cannot apply, and those that have yet to. The rest only settle doubts, and may meet none."""
    idle = {
        "power_unit": "the file has no power",
        "speed_unit": "the file has no wind",
        "height_m": "the file has no wind, or gives it at several heights",
        "stamp": "the file's times mark no intervals",
    }
    idle |= {} if sheet.is_of_workbook else {"sheet": "the file is not a workbook"}
    idle |= {f"columns.{name}": "this kind of file has no such quantity" for name in rule.columns if name not in names}
    absent = (name for name in rule.ignore if not any(is_called(heading, name) for heading in sheet.headings))
    return idle | {f"ignore = {name!r}": "the file has no such column" for name in absent}


def _keep_rows(sheet: Sheet, where: Mapping[str, str | tuple[str, ...]]) -> Sheet:
    for heading, wanted in where.items():
        codes, values = pd.factorize(sheet.cells[_find(sheet, heading)].astype("str").fillna(""))
        choices = [plain(value) for value in ([wanted] if isinstance(wanted, str) else wanted)]
        keep = values.map(plain).isin(choices)[codes]
        if len(keep) and not keep.any():
            raise sheet.error(f"no row has {wanted!r} under {heading!r}. It has {_listed(list(values))}.")
        sheet = sheet.where(keep)
    return sheet


def _find(sheet: Sheet, heading: str) -> str:
    for candidate in sheet.cells.columns:
        if is_called(candidate, heading):
            return candidate
    raise sheet.error(f"has no column {heading!r}, which wind.toml names. Its columns are {_listed(sheet.headings)}.")


def _listed(names: "list[str] | tuple[str, ...]") -> str:
    return ", ".join(repr(" ".join(name.split())[:60]) for name in names[:25]) + (
        " and more" if len(names) > 25 else ""
    )
