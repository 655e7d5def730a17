"""What an owner has stated of a farm's capacity, and from when each statement was known."""

import math
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill

TURBINES = "turbines"
EXPORT_LIMIT = "export_limit"
QUARTERS_H = np.array([-0.875, -0.625, -0.375, -0.125])
"""The middles of the quarters of the hour that ends at a stamp."""


class Statement(NamedTuple):
    """One row of a plan: a level of capacity over a span. Times are hours since 1970, or infinite if absent."""

    kind: str
    start_h: float
    end_h: float
    known_h: float
    level: float
    """A share of the nameplate."""


@dataclass(frozen=True)
class Plan:
    """An owner's statements about a farm's turbines and its export limit."""

    statements: tuple[Statement, ...] = ()

    @classmethod
    def of(cls, rows: pd.DataFrame, capacity_mw: float) -> Self:
        """From a farm's rows of the table `availability_plans`."""

        def in_hours(moment: pd.Timestamp, absent_h: float) -> float:
            return absent_h if pd.isna(moment) else moment.timestamp() / 3600

        statements = (
            Statement(
                kind=row["kind"],
                start_h=in_hours(row["start"], -np.inf),
                end_h=in_hours(row["end"], np.inf),
                known_h=in_hours(row["known_time"], -np.inf),
                level=min(row["available_mw"] / capacity_mw, 1.0),
            )
            for row in rows.to_dict("records")
        )
        return cls(tuple(statements))

    def ceiling(self, issue_hours: Ints, valid_hours: Ints) -> Floats:
        """The most that the farm can deliver, by all that was stated."""
        stated = (self.stated(kind, issue_hours, valid_hours) for kind in (TURBINES, EXPORT_LIMIT))
        return fill(np.fmin(*stated), 1)

    def stated(self, kind: str, issue_hours: Ints, valid_hours: Ints) -> Floats:
        """The level in each valid hour as it was known at the issue hour, or NaN where no statement covers it."""
        if not any(one.kind == kind for one in self.statements):
            return np.full(len(valid_hours), np.nan)
        levels = self.levels(kind, issue_hours, valid_hours[:, None] + QUARTERS_H)
        return np.where(np.isnan(levels).all(axis=1), np.nan, fill(levels, 1).mean(axis=1))

    def levels(self, kind: str, issue_h: Ints | Floats, moments_h: Floats) -> Floats:
        """The same at single moments, which ascend in a row for each issue time."""
        # Of those that start together, the lowest goes last and so holds.
        statements = sorted(
            (one for one in self.statements if one.kind == kind), key=lambda one: (one.start_h, -one.level)
        )
        open_ended = np.full(moments_h.shape, np.nan)
        lowest = np.full(moments_h.shape, np.nan)
        for _, group in groupby(statements, key=lambda one: one.start_h):
            versions = list(group)
            for one in versions:
                replaced_h = min((other.known_h for other in versions if other.known_h > one.known_h), default=np.inf)
                is_current = (one.known_h <= issue_h) & (issue_h < replaced_h)
                rows = np.flatnonzero(is_current & (one.start_h <= moments_h[:, -1]) & (moments_h[:, 0] < one.end_h))
                holds = (one.start_h <= moments_h[rows]) & (moments_h[rows] < one.end_h)
                if one.end_h == np.inf:
                    open_ended[rows] = np.where(holds, one.level, open_ended[rows])
                else:
                    lowest[rows] = np.fmin(lowest[rows], np.where(holds, one.level, np.nan))
        return np.asarray(np.fmin(open_ended, lowest))

    @property
    def late_hours(self) -> set[int]:
        """The hours from which statements were known whose start had passed by then."""
        return {math.ceil(one.known_h) for one in self.statements if one.known_h > one.start_h}

    def open_ended(self) -> Self:
        return replace(self, statements=tuple(one for one in self.statements if one.end_h == np.inf))

    def known_before(self, hour: int) -> Self:
        return replace(self, statements=tuple(one for one in self.statements if one.known_h < hour))

    def scaled(self, factor: float) -> Self:
        return replace(self, statements=tuple(one._replace(level=factor * one.level) for one in self.statements))
