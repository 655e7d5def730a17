"""What the reader made of a file, and where it got each part of that from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from wind_assets.errors import InputError
from wind_assets.settings.file_rules import FileRule


class Origin(StrEnum):
    """Where one of the reader's choices came from."""

    RULE = "wind.toml"
    FARM = "the farm"
    HEADING = "its heading"
    COLUMN = "a column of its own"
    NOTE = "a note in the file"
    FILE_NAME = "the file's name"
    FORMAT = "the kind of export"
    DATA = "the data"
    ASSUMED = "ASSUMED"
    UNUSED = "left out"


class Choice(NamedTuple):
    """One thing that the reader decided about a file, and on what ground."""

    value: str
    origin: Origin


@dataclass
class Interpretation:
    """The record of how one file was read. Each step of reading adds its choice."""

    path: Path
    choices: dict[str, dict[str, Choice]] = field(default_factory=dict)
    """By quantity, and then by an aspect such as `column`, `unit` or `zone`. `unused` has what was left out."""
    idle_settings: dict[str, str] = field(default_factory=dict)
    """The keys of its rule that have had nothing to apply to, each with the reason."""
    n_files: int = 1
    """`path` is the first of so many that were read alike."""
    used: set[str] = field(default_factory=set, compare=False)
    """While it is being read, the headings that have served so far."""

    def note(self, quantity: str, aspect: str, value: str, origin: Origin) -> None:
        self.choices.setdefault(quantity, {})[aspect] = Choice(value, origin)

    def describe(self, quantity: str) -> str:
        return "; ".join(f"{aspect} {value} ({origin})" for aspect, (value, origin) in self.choices[quantity].items())

    def __str__(self) -> str:
        width = max(map(len, self.choices), default=0)
        lines = (f"  {quantity:{width}}  {self.describe(quantity)}" for quantity in self.choices)
        return "\n".join([f"{self.path} is read as:", *lines])


def summary_of(interpretations: Iterable[Interpretation]) -> pd.DataFrame:
    """A row for each way in which a quantity was read, with the files that were read so. Assumptions come first."""
    alike: dict[tuple[str, str], list[Interpretation]] = {}
    for one in interpretations:
        for quantity in one.choices:
            alike.setdefault((quantity, one.describe(quantity)), []).append(one)
    rows = []
    for (quantity, text), (first, *others) in alike.items():
        n_more = sum(one.n_files for one in (first, *others)) - 1
        rows.append(
            (quantity, text, f"{first.path.parent.name}/{first.path.name}" + f" and {n_more} more" * (n_more > 0))
        )
    rows.sort(key=lambda row: Origin.ASSUMED not in row[1])
    return pd.DataFrame(rows, columns=["quantity", "read as", "files"])


def refuse_idle_settings(rules: Sequence[FileRule], read: Sequence[Interpretation]) -> None:
    """A rule may cover files of power and files of wind, so each of its keys has to apply to only one of them."""
    for rule in rules:
        matched = [one for one in read if rule.applies_to(one.path.absolute(), observations=True)]
        for key in sorted(rule.settings_given()):
            if matched and all(key in one.idle_settings for one in matched):
                raise InputError(
                    f"{matched[0].path}: `{key}` in wind.toml cannot apply, as {matched[0].idle_settings[key]}. "
                    "Correct it, remove it, or narrow its rule with `match`."
                )
