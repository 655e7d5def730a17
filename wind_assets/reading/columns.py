"""A sheet's columns by quantity, and its rows by a filter."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.reading.formats import open_sheet
from wind_assets.reading.headings import Heading, Vocabulary, is_called
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.notes import conventions_of, note_on, noted_multiplier, noted_units, unused_notes
from wind_assets.reading.places import Place
from wind_assets.reading.qualifiers import OF_ANY_FILE, qualifiers_in
from wind_assets.reading.reshaping import long_form, units_column
from wind_assets.reading.sheet import Sheet, as_text, first_texts, listed
from wind_assets.reading.units import FAMILIES, Unit, has_duration, plain, unit_in, unknown_unit_in
from wind_assets.settings.file_rules import FileRule


@dataclass(frozen=True)
class Columns:
    """A sheet together with the meaning of each of its headings."""

    sheet: Sheet
    headings: tuple[Heading, ...]
    vocabulary: Vocabulary
    rule: FileRule
    interpretation: Interpretation
    qualifiers: Mapping[str, list[str]]
    """By kind, the headings of the columns that say what the others mean."""
    wanted_statuses: Mapping[str, str | tuple[str, ...]]
    """The part of the rule's `where` that waits for `in_force`, as an old revision must not pass for a void one."""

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
        qualifiers: tuple[str, ...] = OF_ANY_FILE,
        content: bytes | None = None,
    ) -> Self:
        """The rows of a file that `rule` keeps, under the headings that it maps or that match `names`.

        A file that `grows` is read without a half-written last line. Any other is refused if that line lacks cells.
        """
        # An index with no name is found without a rule.
        mapped = {str(quantity): heading for quantity, heading in rule.columns.items() if heading.strip()}
        vocabulary = Vocabulary(names, mapped, tuple(rule.where), rule.ignore, owners, qualifiers)
        sheet = open_sheet(path, vocabulary, rule, place, content)
        if grows:
            sheet = replace(sheet, cut_line=sheet.cut_line or sheet.doubtful_line)
            sheet = sheet.where(sheet.cells.index != sheet.cut_line) if sheet.cut_line else sheet
        elif sheet.cut_line:
            raise sheet.cut_off(sheet.cut_line)
        interpretation = Interpretation(path, {}, _idle_settings(sheet, vocabulary, rule))
        statuses = qualifiers_in(sheet, vocabulary).get("status", []) if "revision" in names else []
        waiting = {name: kept for name, kept in rule.where.items() if _find(sheet, name) in statuses}
        sheet = keep_rows(sheet, {name: kept for name, kept in rule.where.items() if name not in waiting})
        as_written = tuple(sheet.cells.columns)
        sheet = long_form(sheet, vocabulary, interpretation)
        for heading in mapped.values():
            if not any(is_called(one, heading) for one in as_written):
                _find(sheet, heading)
        understood = (vocabulary.understand(heading) for heading in sheet.cells.columns)
        headings = tuple(heading for heading in understood if heading and heading.quantity in names)
        return cls(sheet, headings, vocabulary, rule, interpretation, qualifiers_in(sheet, vocabulary), waiting)

    @property
    def mapped(self) -> Mapping[str, str]:
        return self.vocabulary.mapped

    @property
    def advice(self) -> str:
        return f"Its columns are {listed(self.sheet.headings)}. Other names can be mapped under [[files]] in wind.toml."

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
                f"{listed([heading.text for heading in candidates])} could each be the {candidates[0].quantity}. "
                "Choose one with `columns` under [[files]] in wind.toml."
            )
        return candidates[0] if candidates else None

    def choose(self, heading: Heading, quantity: str | None = None) -> None:
        self.interpretation.used.add(heading.text)
        origin = Origin.RULE if heading.quantity in self.mapped else Origin.HEADING
        self.interpretation.note(quantity or heading.quantity, "column", repr(" ".join(heading.text.split())), origin)

    def choose_qualifier(self, heading: str, quantity: str, remark: str | None = None) -> None:
        self.interpretation.used.add(heading)
        self.interpretation.note(quantity, "column", repr(heading) + (f", {remark}" if remark else ""), Origin.DATA)

    def unsettled(self, kind: str) -> list[str]:
        """The qualifiers of a kind by which the rule has not already chosen rows."""
        return [one for one in self.qualifiers.get(kind, ()) if not any(is_called(one, key) for key in self.rule.where)]

    def account(self) -> Interpretation:
        """Once the file is read: its interpretation, with every column, note and sheet that played no part."""
        read_as = self.interpretation
        served = (*self.rule.where, *self.mapped.values())
        columns = [one for one in self.sheet.headings if one.strip() and one not in read_as.used]
        noted = {aspect for one in read_as.choices.values() for aspect in one if one[aspect].origin == Origin.NOTE}
        unused = {
            "columns": [one for one in columns if not any(is_called(one, name) for name in served)],
            "notes": unused_notes(self.sheet.notes, noted),
            "parts": list(self.sheet.unused_parts),
        }
        for aspect, names in unused.items():
            if names:
                read_as.note("unused", aspect, listed(names, most=500), Origin.UNUSED)
        return read_as

    def setting(self, key: str) -> Any:
        """The rule's value, which is hereby put to use."""
        self.interpretation.idle_settings.pop(key, None)
        return getattr(self.rule, key)

    def unit(self, heading: Heading, known: Collection[str], key: str | None, assumed: str | None) -> Unit | None:
        """Choose this column, and find its unit: its cells' own, the rule's under `key`, or what else the file says."""
        self.choose(heading)
        set_text = self.setting(key) if key else None
        advice = f" Give its unit with `{key}` in wind.toml." if key else ""
        if key and not set_text and (multiplier := noted_multiplier(self.sheet.notes)):
            raise self.sheet.error(f"its note {multiplier!r} could multiply or divide {heading.text!r}.{advice}")
        stated = unit_in(heading.own_text) or (Unit(heading.unit) if heading.unit else None)
        own = (
            self._row_units(units_column(heading.text), stated)
            if units_column(heading.text) in self.sheet.cells
            else None
        )
        beside = None if set_text else self._unit_beside(heading, known, stated, advice)
        noted = unit_in(note_on(self.sheet.notes, heading.text))
        offers = {
            Origin.DATA: own if own and (own.name == "percent" or not set_text) else None,
            Origin.RULE: set_text and (unit_in(set_text) or Unit(set_text)),
            Origin.HEADING: stated,
            Origin.COLUMN: beside,
            Origin.NOTE: noted if noted and noted.name in known else None,
            Origin.FORMAT: unit_in(conventions_of(self.sheet).units.get(plain(heading.text), "")),
        }
        origin, unit = next(((origin, unit) for origin, unit in offers.items() if unit), (None, None))
        if not (origin and unit):
            origin, unit = self._unstated_unit(heading, known, assumed, advice)
        if unit:
            self._check(heading, unit, known, advice)
            self.interpretation.note(heading.quantity, "unit", str(unit), origin)
        return unit

    def _row_units(self, column: str, default: Unit | None) -> Unit | None:
        """As the commonest of them, with each row's scale where they differ."""
        codes, texts = pd.factorize(as_text(self.sheet.cells[column]))
        units = [(unit_in(text) or Unit(text)) if text else default for text in texts]
        usual = units[np.bincount(codes, texts[codes] != "").argmax()] if len(codes) else None
        if usual is None or len(set(filter(None, units))) == 1:
            return usual
        family = next((family for family in FAMILIES if usual.name in family), {usual.name: 1.0})
        scales = np.array([family.get(one.name, np.nan) * one.scale if one else family[usual.name] for one in units])
        problem = f"does not go with the other rows' {usual}. Put the rows of each unit in a file of their own."
        heading = column.partition("\0")[0]
        self.sheet.refuse(
            heading, np.isnan(scales)[codes] & (as_text(self.sheet.cells[heading]) != "").to_numpy(), problem
        )
        return Unit(usual.name, scales[codes] / family[usual.name])

    def _unit_beside(self, heading: Heading, known: Collection[str], stated: Unit | None, advice: str) -> Unit | None:
        """From the next column of units that suits this quantity."""
        places = {text: place for place, text in enumerate(self.sheet.cells.columns)}
        own = places.get(heading.text, 0)
        for column in sorted(self.qualifiers.get("unit", ()), key=lambda one: (places[one] - own) % len(places)):
            texts = as_text(self.sheet.cells[column]).unique()
            if any((unit_in(text) or Unit("")).name in known for text in texts):
                unit = self._row_units(column, stated)
                if stated and str(unit) != str(stated):
                    raise self.sheet.error(f"{heading.text!r} says {stated}, but {column!r} says {unit}.{advice}")
                self.interpretation.used.add(column)
                return unit
        return None

    def _unstated_unit(
        self, heading: Heading, known: Collection[str], assumed: str | None, advice: str
    ) -> tuple[Origin, Unit | None]:
        """A default never stands in for a unit that the file gives and that is not known."""
        beside = (text for one in self.qualifiers.get("unit", ()) for text in first_texts(self.sheet.cells[one]))
        said = [note_on(self.sheet.notes, key) for key in ("unit", "units")]
        unknown = unknown_unit_in(heading.own_text)
        noted = sorted((unit for unit in noted_units(self.sheet.notes) if unit.name in known), key=str)
        if advice and not noted:
            unknown = unknown or next((text for text in chain(beside, said) if text and not unit_in(text)), None)
        if unknown:
            raise self.sheet.error(f"{heading.text!r} is in {unknown!r}, which is no known unit.{advice}")
        if len(noted) > 1:
            raise self.sheet.error(f"its notes name {listed(noted)}, and {heading.text!r} could be in either.{advice}")
        return (Origin.NOTE, noted[0]) if noted else (Origin.ASSUMED, Unit(assumed) if assumed else None)

    def factor(self, heading: Heading, factors: Mapping[str, float], key: str | None, assumed: str) -> float | Floats:
        """What turns a column's numbers into the project's unit."""
        unit = self.unit(heading, factors, key, assumed)
        assert unit
        return factors[unit.name] * unit.scale

    def _check(self, heading: Heading, unit: Unit, known: Collection[str], advice: str) -> None:
        if unit.name not in known:
            names = ", ".join(str(Unit(name)) for name in known)
            raise self.sheet.error(f"{heading.text!r} cannot be in {unit.name!r}. Known: {names}.{advice}")
        if np.ndim(unit.scale) == 0 and np.isnan(unit.scale):
            raise self.sheet.error(
                f"{heading.text!r} has a number beside its unit, which could multiply or divide it. Only a fraction, "
                f"such as 0.1 m/s, is understood.{advice}"
            )


def _idle_settings(sheet: Sheet, vocabulary: Vocabulary, rule: FileRule) -> dict[str, str]:
    """Those that cannot apply, and those that have yet to. The rest only settle doubts, and may meet none."""
    quantities = (*vocabulary.names, *vocabulary.qualifiers)
    idle = {
        "counter": "the file has no energy",
        "power_unit": "the file has no power",
        "speed_unit": "the file has no wind",
        "height_m": "the file has no wind, or gives it at several heights",
        "stamp": "the file's times mark no intervals",
    }
    idle |= {} if sheet.is_of_workbook else {"sheet": "the file is not a workbook"}
    idle |= {
        f"columns.{name}": "this kind of file has no such quantity" for name in rule.columns if name not in quantities
    }
    absent = (name for name in rule.ignore if not any(is_called(heading, name) for heading in sheet.headings))
    return idle | {f"ignore = {name!r}": "the file has no such column" for name in absent}


def keep_rows(sheet: Sheet, where: Mapping[str, str | tuple[str, ...]]) -> Sheet:
    for heading, wanted in where.items():
        codes, values = pd.factorize(sheet.cells[_find(sheet, heading)].astype("str").fillna(""))
        choices = [plain(value) for value in ([wanted] if isinstance(wanted, str) else wanted)]
        keep = values.map(plain).isin(choices)[codes]
        if len(keep) and not keep.any():
            raise sheet.error(f"no row has {wanted!r} under {heading!r}. It has {listed(list(values))}.")
        sheet = sheet.where(keep)
    return sheet


def _find(sheet: Sheet, heading: str) -> str:
    for candidate in sheet.cells.columns:
        if is_called(candidate, heading):
            return candidate
    raise sheet.error(f"has no column {heading!r}, which wind.toml names. Its columns are {listed(sheet.headings)}.")
