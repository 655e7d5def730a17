"""Market files. A name in one stays text, whatever a spreadsheet would make of it."""

from functools import partial
from pathlib import Path

import pandas as pd

from wind_assets.core.files import safe_name, write_atomically
from wind_assets.errors import InputError
from wind_assets.lake.store import Lake
from wind_assets.operation.record import issued_at
from wind_assets.products.market_day import TABLES, day_table
from wind_assets.products.outlook import local_zone, whole_days
from wind_assets.settings.sections import MarketSettings

_NAMES = [*TABLES, "missing_farms"]
_FOLDERS = {"farm_id": "farms", "portfolio": "portfolios"}


def as_csv(table: pd.DataFrame) -> str:
    """An apostrophe keeps a name that starts like a formula from being run."""
    names = {
        name: table[name].astype("str").replace(r"^(\s*[=+\-@])", r"'\1", regex=True) for name in table.filter(_NAMES)
    }
    return table.assign(**{str(name): text for name, text in names.items()}).to_csv(index=False, lineterminator="\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    writers = {".csv": _write_csv, ".xlsx": _write_workbook}
    if path.suffix.lower() not in writers or path.is_dir():
        raise InputError(f"{path}: name a file that ends in .csv or .xlsx.")
    write_atomically(path, partial(writers[path.suffix.lower()], table))


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    path.write_text(as_csv(table), encoding="utf-8")


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    from xlsxwriter import Workbook

    with Workbook(path) as workbook:
        sheet = workbook.add_worksheet("Forecast")
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        sheet.write_row(0, 0, list(table.columns), workbook.add_format({"bold": True}))
        for place, row in enumerate(table.astype(object).where(table.notna(), None).to_numpy().tolist(), 1):
            sheet.write_row(place, 0, row)
        sheet.freeze_panes(1, 0)
        sheet.autofit()


def write_market_files(folder: Path, lake: Lake, farms: pd.DataFrame, settings: MarketSettings) -> list[Path]:
    """Of the latest forecast. A day's file stays as it is once that day has begun."""
    zone = local_zone(settings.timezone, farms)
    paths = []
    for column, table in TABLES.items():
        for name, forecast in issued_at(lake, table).groupby(column):
            after_issue = forecast["issue_time"].min() + pd.Timedelta(seconds=1)
            for day in whole_days(after_issue, forecast["valid_time"].max(), zone):
                paths.append(folder / str(day) / _FOLDERS[column] / f"{safe_name(str(name))}.{settings.file_format}")
                write_table(day_table(forecast, day, zone, settings.step), paths[-1])
    return paths
