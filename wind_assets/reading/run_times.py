"""A weather run's or a forecast's two times, from whichever two of issue time, valid time and lead a file gives."""

import re
from dataclasses import replace

import pandas as pd

from wind_assets.core.arrays import Flags, Ints
from wind_assets.reading.columns import Columns
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.notes import lines_of
from wind_assets.reading.row_times import RowTimes, read_durations, read_moments, read_row_times
from wind_assets.reading.sheet import FramePath
from wind_assets.reading.units import apart

_PLACES_A_ROW = ("valid_time", "time", "start", "end", "hour", "period")
_DAY = r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)"
_NAMED_RUN = _DAY + r"(?:[-_./ t]{0,2}|/[a-z.]+[._]t)([012]\d)(?:[:h_-]?([0-5]\d)(?:[:_-]?00)?)?(?![\d])"
_NOTED_RUN = r"(?i)(?<![a-z])(?:issued?|init\w*|run|reference|base)[ _]?(?:time|at|on)?\W+(.*)"
_LONGEST_RUN = pd.Timedelta(days=46)


def read_run_times(
    columns: Columns, farm_zone: str | None, series: Ints, blank: Flags, *, is_forecast: bool | None
) -> tuple[pd.DatetimeIndex | None, RowTimes]:
    """Each row's issue time, if the file is a forecast, and its own time. `is_forecast` is None where nothing says."""
    leads = columns.all("lead")
    if is_forecast is None and leads:  # a bare step may only count the rows
        is_forecast = bool(columns.all("valid_time")) or apart(leads[0].text) != "step" or None
    if columns.all("issue_time"):
        issued = read_moments(columns, "issue_time", farm_zone, blank)
        if leads and not columns.all(*_PLACES_A_ROW):
            return issued, RowTimes(issued + read_durations(columns, "lead", blank), None)
        runs = pd.factorize(issued)[0]
        return issued, read_row_times(columns, farm_zone, runs * (series.max(initial=0) + 1) + series, blank)
    if not is_forecast:
        return None, read_row_times(columns, farm_zone, series, blank)
    lead = read_durations(columns, "lead", blank) if leads else None
    if lead is not None and not columns.all(*_PLACES_A_ROW, "date"):
        start = _start_outside_the_table(columns)
        if start:
            return pd.DatetimeIndex([start]).repeat(len(lead)), RowTimes(start + lead, None)
    own = read_row_times(columns, farm_zone, series, blank)
    if lead is not None and (lead > pd.Timedelta(0)).any():
        return _by_lead(columns, own, lead)
    start = _start_outside_the_table(columns)
    if start and not (start - pd.Timedelta(days=1) <= own.times.min() <= own.times.max() <= start + _LONGEST_RUN):
        raise columns.sheet.error(f"is named after {start:%Y-%m-%d %H:%M}, but its times are not those of a run then.")
    if start is None:
        return None, own
    return pd.DatetimeIndex([start]).repeat(len(own.times)), own


def _by_lead(columns: Columns, own: RowTimes, lead: pd.TimedeltaIndex) -> tuple[pd.DatetimeIndex, RowTimes]:
    """A plain `time` is the issue time if that makes fewer runs of the rows."""
    n_as_issued, n_as_valid = own.times.nunique(), (own.times - lead).nunique()
    if columns.all("valid_time") or "time" in columns.mapped or n_as_valid < n_as_issued:
        columns.interpretation.note("issue_time", "value", "the time less the lead", Origin.DATA)
        return own.times - lead, own
    if n_as_valid == n_as_issued:
        raise columns.sheet.error(
            "has a time and a lead, and the time could be either end of the lead. Map it as `issue_time` if it is "
            "the run's, or as `time` if the wind is for then."
        )
    columns.interpretation.note("issue_time", "value", "the time, to which the lead is added", Origin.DATA)
    return own.times, replace(own, times=own.times + lead)


def _start_outside_the_table(columns: Columns) -> pd.Timestamp | None:
    """In UTC unless it has an offset, as weather models' runs are named. It needs its hour."""
    path = columns.sheet.path
    noted = [found[1] for line in lines_of(columns.sheet.notes) if (found := re.search(_NOTED_RUN, line))]
    names = [] if isinstance(path, FramePath) else ["/".join(path.parts[-depth:]) for depth in (1, 2, 3)]
    for origin, text in [*((Origin.NOTE, one) for one in noted), *((Origin.FILE_NAME, one) for one in names)]:
        found = re.search(
            _NAMED_RUN + r"(?: ?(z|utc|[+-]\d\d:\d\d|(?:[cewm]es?[tz]|bst|[ecmp][sd]t)\b))?", text.lower()
        )
        if found and len(re.findall(_DAY, text)) == 1:
            year, month, day, hour, minute, zone = found.groups()
            offset = "Z" if zone in (None, "z", "utc") else zone
            start = pd.to_datetime(
                f"{year}-{month}-{day}T{hour}:{minute or '00'}{offset}", format="ISO8601", errors="coerce", utc=True
            )
            if pd.notna(start):
                columns.interpretation.note("issue_time", "value", "one for the whole file", origin)
                columns.interpretation.note("issue_time", "zone", "UTC", origin if zone else Origin.ASSUMED)
                return start.as_unit("us")
    return None
