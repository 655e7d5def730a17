"""Market files. A name in one stays text, whatever a spreadsheet would make of it."""

import io
import logging
from pathlib import Path

import pandas as pd

from wind_assets.core.files import safe_name, write_atomically
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.products.market.day import gate_time
from wind_assets.products.market.desk import Bid, Desk
from wind_assets.products.market.doubts import doubts_about
from wind_assets.products.outlook import whole_days
from wind_assets.reading.zones import zone_named

log = logging.getLogger(__name__)

_NAMES = ["farm_id", "portfolio", "missing_farms"]


def market_table(bid: Bid) -> pd.DataFrame:
    """With a market file's columns, and local times."""
    first = bid.iloc[0]
    zone = zone_named(first["timezone"])
    times = {name: [time.tz_convert(zone).isoformat() for time in bid[name]] for name in ("start", "end", "issue_time")}
    whose = ["farm_id"] if first["kind"] == "farm" else ["portfolio", "missing_farms"]
    table = bid.assign(**times).rename(columns={"name": whose[0]})
    of_the_step = ["start", "end", "power_mw", "energy_mwh", *QUANTILE_NAMES, "mean_mw", "interpolated", "issue_time"]
    return table[[*of_the_step, *whose, "power_kind", "bid_mw", "basis", "weather_age_h"]]


def file_content(desk: Desk, bid: Bid, file_format: str) -> bytes:
    if file_format == "ess":
        from wind_assets.products.market.schedule import schedule_document

        return schedule_document(bid, desk.lake, desk.market.ess)
    table = market_table(bid)
    return _as_workbook(table) if file_format == "xlsx" else _as_csv(table).encode()


def write_file(path: Path, content: bytes) -> None:
    write_atomically(path, lambda draft: draft.write_bytes(content))


def _as_csv(table: pd.DataFrame) -> str:
    """An apostrophe keeps a name that starts like a formula from being run."""
    names = {
        name: table[name].astype("str").replace(r"^(\s*[=+\-@])", r"'\1", regex=True) for name in table.filter(_NAMES)
    }
    return table.assign(**{str(name): text for name, text in names.items()}).to_csv(index=False, lineterminator="\n")


def _as_workbook(table: pd.DataFrame) -> bytes:
    from xlsxwriter import Workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as workbook:
        sheet = workbook.add_worksheet("Forecast")
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        sheet.write_row(0, 0, list(table.columns), workbook.add_format({"bold": True}))
        for place, row in enumerate(table.astype(object).where(table.notna(), None).to_numpy().tolist(), 1):
            sheet.write_row(place, 0, row)
        sheet.freeze_panes(1, 0)
        sheet.autofit()
    return content.getvalue()


def write_market_files(folder: Path, desk: Desk, latest: pd.DataFrame, now: pd.Timestamp) -> list[Path]:
    """For the whole days of the `latest` forecasts. A day's file stays as it is once its gate has closed."""
    market = desk.market
    after_issue = latest["issue_time"].min() + pd.Timedelta(seconds=1)
    paths = []
    for subject in desk.subjects:
        zone = desk.zone(subject)
        for ahead, day in enumerate(whole_days(after_issue, latest["valid_time"].max(), zone)):
            path = folder / str(day) / f"{subject.kind}s" / f"{safe_name(subject.name)}.{market.suffix}"
            is_closed = now > gate_time(day, zone, market) and path.exists()
            bid = None if is_closed else desk.day_ahead(subject, day)
            if bid is not None:
                is_told = subject.kind == "portfolio" and not ahead
                for doubt in doubts_about(bid, now, desk.issued.settings) if is_told else ():
                    log.warning("%s", doubt)
                write_file(path, file_content(desk, bid, market.file_format))
                paths.append(path)
    return paths
