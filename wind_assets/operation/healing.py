"""What a lake mends by itself: tables that are damaged, and forecasts that were issued under a wrong date."""

import logging
import os
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from wind_assets.core.files import write_atomically
from wind_assets.core.hours import hour_of, time_of, wall_clock
from wind_assets.errors import Findings
from wind_assets.fleet.quarantine import possible_until
from wind_assets.lake.store import WEEK, Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.operation.record import issued_at
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_IRREPLACEABLE = ("champions", "source_models")
"""No forecast can go out without these, so their damage is an error, and they stay for somebody to restore."""
_CHECKED_PARTS = 3
_RECORD = ("explanations", "forecasts")
_ISSUED = (*_RECORD, "outlooks", "portfolio_forecasts", "bids")
_MARGIN = pd.Timedelta(days=2)
_TOLD_FOR = pd.Timedelta(days=1)


def set_aside_damaged(lake: Lake, *, is_training: bool = False) -> None:
    """Move files that were cut short to `_damaged/`, so that they stop nothing and the night makes them again."""
    for name in SCHEMAS.keys() - set(_IRREPLACEABLE[:1] if is_training else _IRREPLACEABLE):
        paths = sorted((lake.root / name).glob("*.parquet"))
        for path in paths if is_training else paths[-_CHECKED_PARTS:]:
            try:
                with pa.OSFile(str(path)) as file:
                    pq.read_metadata(file)
            except pa.ArrowInvalid:
                log.warning("%s is damaged, and is moved to %s", path, move_aside(lake, path, name))
            except OSError:  # which may pass, and which whoever reads it reports
                continue


def move_aside(lake: Lake, path: Path, name: str) -> Path:
    kept = lake.root / "_damaged" / f"{name}.{wall_clock():%Y%m%dT%H%M%S%f}.{path.name}"
    kept.parent.mkdir(exist_ok=True)
    with suppress(FileNotFoundError):  # another run was quicker
        path.rename(kept)
        os.utime(kept)
    return kept


def damaged_tables(lake: Lake) -> Findings:
    """Those that are still missing. Nothing brings a part of the record back, so that is told for a day."""
    findings = {}
    for path in sorted((lake.root / "_damaged").glob("*.parquet")):
        name = path.name.partition(".")[0]
        is_news = wall_clock() - pd.Timestamp(path.stat().st_mtime, unit="s", tz="UTC") < _TOLD_FOR
        if not lake.has(name) or (is_news and name in _ISSUED):
            findings[name] = f"The table {name} had a damaged file, which is now {path}."
    return findings


def mend_record(lake: Lake, now: pd.Timestamp, settings: Settings, *, is_routine: bool) -> int:
    """Withdraw the forecasts of misdated issue times, and count them. Bring back those whose time has since passed.

    They would pass for the latest, and keep the real ones from being issued. `_withdrawn/` keeps all their rows.
    """
    _bring_back(lake, now)
    later = lake.read_weeks(
        "forecasts",
        [week for week in lake.weeks("forecasts") if week + WEEK > now],
        ["issue_time", "created_at", "basis"],
        [("issue_time", ">", now)],
    )
    until = possible_until(settings) if is_routine else None
    misdated = [time for time, rows in later.groupby("issue_time") if _is_misdated(rows, now, until)]
    for issue_time in pd.DatetimeIndex(misdated):
        for table in _RECORD:
            _withdraw(lake, table, issue_time)
    return int(later["issue_time"].isin(misdated).sum())


def _is_misdated(issue: pd.DataFrame, now: pd.Timestamp, until: pd.Timestamp | None) -> bool:
    """One that had fresh readings when it was made was really issued then, and it is this run's clock that is slow."""
    issue_time = issue["issue_time"].iloc[0]
    if issue_time > now + _MARGIN and (issue["basis"] == "climatology").all():
        return True
    was_made_ahead = (issue["created_at"] < issue_time).any()
    had_readings = issue["basis"].isin(["full", "no_nwp"]).any()
    return bool(until and issue_time > until and (was_made_ahead or not had_readings))


def _bring_back(lake: Lake, now: pd.Timestamp) -> None:
    """Into hours that have had no other forecast. One that was made ahead of its time was a trial, and stays out."""
    for path in sorted(_withdrawn(lake).glob("*.forecasts.parquet")):
        hour = int(path.name.partition(".")[0])
        if hour < hour_of(now) and issued_at(lake, "forecasts", time_of(hour)).empty:
            forecasts = pd.read_parquet(path)
            if not (forecasts["created_at"] < forecasts["issue_time"]).any():
                for table in _RECORD:
                    _restore(lake, table, hour)


def follow_record(lake: Lake, table: str) -> None:
    """Withdraw a table's rows where the forecasts that they were made from are withdrawn, and bring them back too."""
    hours = {int(path.name.partition(".")[0]) for path in _withdrawn(lake).glob("*.parquet")}
    for hour in sorted(hours):
        if not _copy_of(lake, "forecasts", hour).exists():
            _restore(lake, table, hour)
        elif issued_at(lake, "forecasts", time_of(hour)).empty:
            _withdraw(lake, table, time_of(hour))


def _withdraw(lake: Lake, table: str, issue_time: pd.Timestamp) -> None:
    rows = issued_at(lake, table, issue_time)
    if len(rows):
        write_atomically(_copy_of(lake, table, hour_of(issue_time)), rows.to_parquet)
        lake.remove(table, rows)


def _restore(lake: Lake, table: str, hour: int) -> None:
    copy = _copy_of(lake, table, hour)
    if copy.exists():
        lake.write(table, pd.read_parquet(copy), only_missing=True)
        copy.unlink()


def _copy_of(lake: Lake, table: str, hour: int) -> Path:
    return _withdrawn(lake) / f"{hour}.{table}.parquet"


def _withdrawn(lake: Lake) -> Path:
    return lake.root / "_withdrawn"
