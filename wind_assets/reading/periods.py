"""Times that are written as a day and the number of a period in it, such as settlement period 1 or hour ending 25."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.reading.sheet import Sheet
from wind_assets.reading.stamps import read_times

_LENGTHS_MIN = (60, 30, 15, 10, 5)
_HOUR = pd.Timedelta(hours=1)
_LAST_CHANGE_HOUR = 4


def period_length_min(numbers: Floats, *, is_settlement: bool) -> int | None:
    """From the highest number, which a whole day shows. A settlement period is half an hour, if that fits."""
    highest = np.nanmax(numbers, initial=0)
    if is_settlement and highest <= 50:
        return 30
    fits = (length for length in _LENGTHS_MIN if highest * length / 60 in (23, 24, 25))
    return next(fits, None)


@dataclass(frozen=True)
class NumberedPeriods:
    """A column that numbers the periods of a day."""

    sheet: Sheet
    heading: str
    days: pd.DatetimeIndex
    numbers: Floats
    """From 1 in each day."""
    length_min: int

    def ends(self, zone: tzinfo | None, series: Ints, blank: Flags) -> pd.DatetimeIndex:
        """In UTC. Periods count from the local midnight, so a day on which clocks change has fewer or more."""
        self.sheet.refuse(self.heading, np.isnan(self.numbers) & ~blank, "is no period, but the row has values.")
        midnights, next_midnights = (
            days.tz_localize(zone or UTC, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward").tz_convert(
                UTC
            )
            for days in (self.days, self.days + 24 * _HOUR)
        )
        ends = pd.Series(midnights + pd.to_timedelta(self.numbers * self.length_min, "min"))
        hours = self._clock_hours(np.asarray((next_midnights - midnights) / _HOUR), series)
        by_clock = ~np.isnan(hours) & self.days.notna()
        is_outside = ((ends > next_midnights) | (self.numbers < 1)).to_numpy() & ~by_clock
        problem = f"is not a period of its day in {zone or UTC}. Is that the file's timezone?"
        self.sheet.refuse(self.heading, is_outside & ~blank, problem)
        if by_clock.any():
            rows = self.sheet.where(by_clock)
            clock = self.days[by_clock] + pd.to_timedelta(hours[by_clock], "h")
            rows = replace(rows, cells=rows.cells.assign(**{self.heading: clock}))
            ends[by_clock] = read_times(
                rows, self.heading, lambda _: zone, None, series[by_clock], blank[by_clock], are_ends=True
            )
        return pd.DatetimeIndex(ends.mask(is_outside)).as_unit("us")

    def _clock_hours(self, day_lengths_h: Floats, series: Ints) -> Floats:
        """The hour that a row ends by the clock, or NaN on a day whose hours are counted as they pass.

        By the clock, spring skips a number and autumn repeats one, or calls it 25 where it falls.
        """
        if self.length_min != 60:
            return np.full(len(self.numbers), np.nan)
        hours = self.numbers.copy()
        changing = pd.DataFrame({"series": series, "day": self.days})[day_lengths_h != 24]
        for places in changing.groupby(["series", "day"]).groups.values():
            numbers = pd.Series(hours[places])
            beside = np.fmax(numbers.shift(1), numbers.shift(-1))
            repeats = np.fmin(numbers.shift(1), numbers.shift(-1))
            numbers = numbers.mask((numbers == 25) & (beside <= _LAST_CHANGE_HOUR), repeats)
            if day_lengths_h[places[0]] > 24:
                is_by_clock = numbers.duplicated().any() or numbers.max() == 24
            else:
                early = set(range(2, int(min(numbers.max(), _LAST_CHANGE_HOUR)) + 1)) if numbers.min() == 1 else set()
                is_by_clock = numbers.max() == 24 or bool(early - set(numbers))
            hours[places] = numbers if is_by_clock else np.nan
        return np.where(hours <= 24, hours, np.nan)
