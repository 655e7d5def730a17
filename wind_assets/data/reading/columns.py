"""A sheet's columns by quantity, and its rows by a filter."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from wind_assets.data.reading.formats import open_sheet
from wind_assets.data.reading.headings import Heading, Vocabulary, plain
from wind_assets.data.reading.places import Place
from wind_assets.data.reading.sheet import Sheet
from wind_assets.settings.file_rules import FileRule


@dataclass(frozen=True)
class Columns:
    sheet: Sheet
    headings: tuple[Heading, ...]
    vocabulary: Vocabulary

    @classmethod
    def open(
        cls, path: Path, names: Mapping[str, str], rule: FileRule, place: Place | None = None, *, grows: bool = False
    ) -> Self:
        """The rows of a file that `rule` keeps, under the headings that it maps or that match `names`.

        A file that `grows` is read without a half-written last line. Any other is refused if that line lacks cells.
        """
        mapped = {str(quantity): heading for quantity, heading in rule.columns.items()}
        vocabulary = Vocabulary(names, mapped, tuple(rule.where), rule.ignore)
        sheet = _keep_rows(open_sheet(path, vocabulary, rule, place), rule.where)
        if grows:
            sheet = replace(sheet, cut_line=sheet.cut_line or sheet.doubtful_line)
            sheet = sheet.where(sheet.cells.index != sheet.cut_line) if sheet.cut_line else sheet
        elif sheet.cut_line:
            raise sheet.cut_off(sheet.cut_line)
        for heading in mapped.values():
            _find(sheet, heading)
        understood = (vocabulary.understand(heading) for heading in sheet.cells.columns)
        return cls(sheet, tuple(heading for heading in understood if heading), vocabulary)

    @property
    def mapped(self) -> Mapping[str, str]:
        return self.vocabulary.mapped

    @property
    def advice(self) -> str:
        return (
            f"Its columns are {_listed(self.sheet.headings)}. Other names can be mapped under [[files]] in wind.toml."
        )

    def all(self, *quantities: str) -> list[Heading]:
        return [heading for heading in self.headings if heading.quantity in quantities]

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
        if plain(candidate) == plain(heading):
            return candidate
    raise sheet.error(f"has no column {heading!r}, which wind.toml names. Its columns are {_listed(sheet.headings)}.")


def _listed(names: "list[str] | tuple[str, ...]") -> str:
    return ", ".join(repr(name[:40]) for name in names[:25]) + (" and more" if len(names) > 25 else "")
