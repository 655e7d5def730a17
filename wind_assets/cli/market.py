"""The command `export`, which writes a day's bid as a market file."""

import argparse
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from wind_assets.cli.options import Commands, project_of
from wind_assets.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from wind_assets.products.market.desk import Bid, Desk
    from wind_assets.products.market.standing import Subject

_FORMATS = {".csv": "csv", ".xlsx": "xlsx", ".xml": "ess"}


def add_commands(commands: Commands) -> None:
    export = commands.add_parser("export", help="the bid for a local day, as a market file")
    export.add_argument("--lake", metavar="DIR", help="(default: WIND_LAKE, or data_lake)")
    export.add_argument(
        "--data", metavar="DIR", help="for its wind.toml (default: WIND_DATA, or as the lake last saw it)"
    )
    whose = export.add_mutually_exclusive_group()
    whose.add_argument("--farm", metavar="FARM")
    whose.add_argument("--portfolio", metavar="NAME", help="(default: all, the whole fleet)")
    when = export.add_mutually_exclusive_group()
    when.add_argument("--day", type=_day, metavar="DATE", help="(default: the day after the newest forecast's)")
    when.add_argument("--rest-of-day", action="store_true", help="today's remaining steps, from the newest forecast")
    export.add_argument("--as-of", metavar="TIME", help="the bid as it stood then, in UTC unless it has an offset")
    export.add_argument("--strict", action="store_true", help="refuse a bid that is stale, or lacks weather or a farm")
    export.add_argument("--timezone", metavar="ZONE", help="(default: market.timezone, or the farms' own, or UTC)")
    export.add_argument("--step", choices=["15min", "30min", "1h"], help="(default: market.step, or 1h)")
    export.add_argument("--format", choices=list(_FORMATS.values()), help="(default: by the name of --out, or csv)")
    export.add_argument("--out", type=Path, metavar="FILE", help="a .csv, .xlsx or .xml file (default: print it)")
    export.set_defaults(command=_export)


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1900 < day.year < 2200:
        raise argparse.ArgumentTypeError(f"{text} is not a date such as 2026-03-29")
    return day


def _format_of(out: Path | None, asked: str | None) -> str:
    named = out and _FORMATS.get(out.suffix.lower())
    if out and (out.is_dir() or not (named or asked)):
        raise InputError(f"{out}: name a file that ends in .csv or .xlsx, or in .xml for a schedule document.")
    if named and asked and named != asked:
        raise InputError(f"{out}: its name says {named}, and --format says {asked}.")
    if asked == "xlsx" and not out:
        raise InputError("A workbook cannot be printed. Name its file with --out.")
    return asked or named or "csv"


def _export(options: argparse.Namespace) -> None:
    import pandas as pd

    from wind_assets.core.hours import wall_clock
    from wind_assets.fleet.design import WHOLE_FLEET
    from wind_assets.products.market.doubts import doubts_about, too_late
    from wind_assets.products.market.files import file_content, write_file
    from wind_assets.products.market.standing import Subject
    from wind_assets.settings.sections import parse_moment

    out = options.out and options.out.expanduser()
    file_format = _format_of(out, options.format)
    moment = parse_moment(options.as_of, "--as-of")
    as_of = pd.Timestamp(moment) if moment else None
    desk = _desk_of(options)
    settings = desk.issued.settings
    now = as_of or pd.Timestamp(settings.now or wall_clock())
    is_of_farm = options.farm is not None
    subject = Subject("farm", options.farm) if is_of_farm else Subject("portfolio", options.portfolio or WHOLE_FLEET)
    bid = _bid_of(options, desk, subject, now, as_of)

    doubts = ([] if as_of else too_late(bid, now)) + doubts_about(bid, now, settings)
    if doubts and options.strict:
        raise InputError(" ".join([*doubts, "Nothing was written, because of --strict."]))
    content = file_content(desk, bid, file_format)
    if out:
        write_file(out, content)
    else:
        sys.stdout.write(content.decode())
    has_begun = not options.rest_of_day and bid["start"].iloc[0] < now < bid["end"].iloc[-1]
    begun = ["That day has begun, and this is its day-ahead bid. --rest-of-day gives the newest forecast."] * has_begun
    wrote = f"Wrote {len(bid)} steps of {bid['day'].iloc[0]} in {desk.zone(subject)} to {out or 'standard output'}."
    print(*(f"Warning: {doubt}" for doubt in doubts), *sorted(desk.remarks), *begun, wrote, sep="\n", file=sys.stderr)


def _desk_of(options: argparse.Namespace) -> "Desk":
    from wind_assets.operation.last_good import LastGood
    from wind_assets.products.issued import Issued
    from wind_assets.products.market.desk import Desk
    from wind_assets.settings import load_settings

    project = project_of(options)
    lake = project.lake
    lake.require("forecasts")
    _ = project.fetched
    settings = project.settings if project.data else LastGood(lake).settings({}) or load_settings()
    flags = {name: getattr(options, name) for name in ("timezone", "step") if getattr(options, name)}
    farms = LastGood(lake).farms().fillna({"timezone": "UTC"})
    return Desk(Issued.latest_in(lake, farms, settings), settings.market.model_copy(update=flags))


def _bid_of(
    options: argparse.Namespace, desk: "Desk", subject: "Subject", now: "pd.Timestamp", as_of: "pd.Timestamp | None"
) -> "Bid":
    from wind_assets.products.market.day import local_day

    zone = desk.zone(subject)
    standing = desk.standing(as_of)
    newest = standing.newest(subject).rows["issue_time"].iloc[0]
    if options.rest_of_day:
        intraday = standing.intraday(subject, newest)
        newest = newest if intraday is None else intraday["issue_time"].iloc[0]
        # A lake that lies far behind the clock is replaying old data, and its day is that of its newest forecast.
        start = now if as_of or newest < now < newest + timedelta(days=1) else newest
        day, bid = local_day(start, zone), desk.rest_of_day(subject, start, as_of)
    else:
        day = options.day or local_day(as_of or newest, zone) + timedelta(days=1)
        bid = desk.day_ahead(subject, day, as_of)
    if bid is None:
        raise desk.no_forecast(subject, day, as_of)
    return bid
