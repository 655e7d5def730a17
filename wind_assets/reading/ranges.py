"""Times that are written as a range, such as `2024-01-15 14:00-15:00`."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats

_CLOCK = r"\d\d?:\d\d(?::\d\d)?"
_DATE = r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}"
_OWN_ZONE = r"(?: ?[AaPp][Mm])?(?: ?\([^)]*\)|Z|[+-]\d\d:?\d\d| [A-Z]{3,4})?"
_DASHES = "-\u2013\u2014"  # not a raw string, since pyarrow's patterns have no such escape
_RANGE = (
    rf"^(?P<start>.{{6,40}}?[ T]{_CLOCK}{_OWN_ZONE})(?P<joint> ?[{_DASHES}/] ?| to | bis )"
    rf"(?P<end>(?:{_DATE}[ T])?{_CLOCK}(?: ?[AaPp][Mm])?)(?:Z|[+-]\d\d:?\d\d)? ?\(?(?P<label>[A-Za-z][^)]*)?\)?$"
)
_SAMPLED_ROWS = 50
_DAY_S = 86_400
_LATEST_OFFSET_S = 12 * 3600


@dataclass(frozen=True)
class Ranges:
    """A column of time ranges, split into their starts and ends."""

    starts: "pd.Series[str]"
    step_s: Floats
    label: str | None
    """A zone that every range ends in."""

    @classmethod
    def of(cls, cells: "pd.Series[str]") -> Self | None:
        """None where the cells are single times. It takes the column to tell `01:00-02:00` from an offset."""
        if not pd.api.types.is_string_dtype(cells) or not _are_ranges(cells.head(_SAMPLED_ROWS).str.extract(_RANGE)):
            return None
        parts = cells.str.extract(_RANGE)
        starts = parts["start"].fillna(cells)
        labels = parts.loc[parts["start"].notna(), "label"]
        if labels.notna().all() and labels.nunique() > 1:
            lacks_zone = parts["start"].str.contains(r"\d$").fillna(False).astype(bool)
            starts = starts.mask(lacks_zone, starts + " " + parts["label"])
        label = labels.iloc[0] if labels.notna().all() and labels.nunique() == 1 else None
        return cls(starts=starts, step_s=step_between(parts["start"], parts["end"]), label=label)


def step_between(starts: "pd.Series[str]", ends: "pd.Series[str]") -> Floats:
    """By the clock, and so less than a day."""
    step_s = (_clock_s(ends) - _clock_s(starts)) % _DAY_S
    step_s = 60 * np.ceil(step_s / 60)  # an end may be written as 14:59:59
    step_s = np.where(step_s % 300 == 240, step_s + 60, step_s)  # or as 14:59
    return np.where(step_s > 0, step_s, np.nan)


def _clock_s(cells: "pd.Series[str]") -> Floats:
    fields = cells.astype("str").str.extract(r"(\d\d?):(\d\d)(?::(\d\d))?").astype(float).fillna({2: 0})
    halves = cells.astype("str").str.extract(r"(?i)\d ?([ap])m")[0].str.lower()
    fields[0] = fields[0].mask(halves.notna(), fields[0] % 12 + 12 * (halves == "p"))
    return np.asarray(fields.to_numpy() @ [3600, 60, 1])


def _are_ranges(parts: pd.DataFrame) -> bool:
    parts = parts.dropna(subset="start")
    if parts.empty:
        return False
    may_be_offset = (parts["joint"] == "-") & parts["end"].str.fullmatch(r"\d\d:\d\d")
    ends_s = _clock_s(parts["end"])
    if not may_be_offset.all() or ends_s.max() > _LATEST_OFFSET_S:
        return True
    lengths_s = (ends_s - _clock_s(parts["start"])) % _DAY_S
    return len(set(ends_s)) > 2 or (len(set(ends_s)) == 2 and len(set(lengths_s)) == 1)
