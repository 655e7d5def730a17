"""The command `export`, which writes a day's forecast as a market file."""

import argparse
import sys
from datetime import date
from pathlib import Path

from wind_assets.cli.options import Commands, project_of


def add_commands(commands: Commands) -> None:
    export = commands.add_parser("export", help="the newest forecast for a local day, as a market file")
    export.add_argument("--lake", metavar="DIR", help="(default: WIND_LAKE, or data_lake)")
    export.add_argument(
        "--data", metavar="DIR", help="for its wind.toml (default: WIND_DATA, or as the lake last saw it)"
    )
    whose = export.add_mutually_exclusive_group()
    whose.add_argument("--farm", metavar="FARM")
    whose.add_argument("--portfolio", metavar="NAME", help="(default: all, the whole fleet)")
    export.add_argument("--day", type=_day, metavar="DATE", help="(default: the day after the newest forecast's)")
    export.add_argument("--timezone", metavar="ZONE", help="(default: market.timezone, or the farms' own, or UTC)")
    export.add_argument("--step", choices=["15min", "30min", "1h"], help="(default: market.step, or 1h)")
    export.add_argument("--out", type=Path, metavar="FILE", help="a .csv or .xlsx file (default: print CSV)")
    export.set_defaults(command=_export)


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1900 < day.year < 2200:
        raise argparse.ArgumentTypeError(f"{text} is not a date such as 2026-03-29")
    return day


def _export(options: argparse.Namespace) -> None:
    from wind_assets.fleet.design import WHOLE_FLEET
    from wind_assets.operation.last_good import LastGood
    from wind_assets.products.issued import Issued
    from wind_assets.products.market_day import Subject, day_table
    from wind_assets.products.market_files import as_csv, write_table
    from wind_assets.products.outlook import local_zone
    from wind_assets.products.paths import portfolios_of
    from wind_assets.settings import load_settings

    project = project_of(options)
    lake = project.lake
    lake.require("forecasts")
    _ = project.fetched
    settings = project.settings if project.data else LastGood(lake).settings({}) or load_settings()
    market = settings.market
    farms = LastGood(lake).farms().fillna({"timezone": "UTC"})
    if options.farm is None:
        issued = Issued.latest_in(lake, farms, settings)
        unwritten = None if issued.has_its_totals() else issued.totals()
        subject = Subject(lake, "portfolio", options.portfolio or WHOLE_FLEET, unwritten)
        farm_ids = portfolios_of(farms).get(subject.name, [])
    else:
        subject = Subject(lake, "farm_id", options.farm)
        farm_ids = [options.farm]
    zone = local_zone(options.timezone or market.timezone, farms[farms["farm_id"].isin(farm_ids)])
    forecast, day = subject.newest_for(options.day, zone)
    table = day_table(forecast, day, zone, options.step or market.step)
    if options.out:
        write_table(table, options.out.expanduser())
    else:
        sys.stdout.write(as_csv(table))
    print(f"Wrote {len(table)} steps of {day} in {zone} to {options.out or 'standard output'}.", file=sys.stderr)
