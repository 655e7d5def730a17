"""Several farms' observations in one file: long, with a column that names the farm, or wide, with columns for each."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Ints
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import SERIES_NAMES
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.qualifiers import FARM_HEADING, OF_SERIES
from wind_assets.reading.samples import FarmFacts, Samples, samples_of
from wind_assets.reading.units import plain
from wind_assets.settings.file_rules import FileRule

_NAMES = SERIES_NAMES | {"farm_id": FARM_HEADING}


@dataclass(frozen=True)
class SharedFile:
    """An opened file that holds several farms, from which each one's samples can be taken."""

    columns: Columns
    rows: dict[str, Ints] | None
    """In a long file, the positions of the rows under each plain name."""

    @classmethod
    def open(cls, path: Path, farm_ids: Sequence[str], rule: FileRule) -> Self:
        columns = Columns.open(path, _NAMES, rule, grows=True, owners=tuple(farm_ids), qualifiers=OF_SERIES)
        heading = columns.one("farm_id")
        if heading is None:
            return cls(columns, None)
        codes, names = pd.factorize(columns.sheet.cells[heading.text].astype("str").fillna(""))
        groups = pd.Series(codes).groupby(names.map(plain)[codes]).indices
        return cls(columns, {str(name): np.asarray(positions) for name, positions in groups.items()})

    @property
    def path(self) -> Path:
        return self.columns.sheet.path

    def has(self, farm_id: str) -> bool:
        if self.rows is not None:
            return plain(farm_id) in self.rows
        return any(heading.owner == farm_id for heading in self.columns.headings)

    def samples_of(self, farm_id: str, farm: FarmFacts) -> Samples:
        """A column that names no farm, such as one mast's wind, serves those that have none of their own."""
        columns = self.columns
        sheet = columns.sheet
        interpretation = copy.deepcopy(columns.interpretation)
        interpretation.note("farm", "name", repr(farm_id), Origin.HEADING if self.rows is None else Origin.DATA)
        interpretation.used |= {one.text for one in columns.headings if one.owner or one.quantity == "farm_id"}
        if self.rows is not None:
            sheet = replace(sheet, cells=sheet.cells.iloc[self.rows[plain(farm_id)]])
        own = [heading for heading in columns.headings if heading.owner == farm_id]
        taken = {heading.quantity for heading in own} | (
            {"power", "energy", "share", "counter"} if self.rows is None else set()
        )
        common = [heading for heading in columns.headings if heading.owner is None and heading.quantity not in taken]
        return samples_of(replace(columns, sheet=sheet, headings=(*own, *common), interpretation=interpretation), farm)
