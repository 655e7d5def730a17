"""`new`, `read`, `download` and `simulate`, which deal with a fleet folder and no lake."""

import argparse
import io
import os
import shlex
import sys
from pathlib import Path

from wind_assets.cli.options import Commands, config_file, count, overrides_of, positive
from wind_assets.core.files import is_url
from wind_assets.errors import InputError, without_credentials


def add_commands(commands: Commands) -> None:
    new = commands.add_parser("new", help="add a new farm to a fleet folder, which is started if need be")
    new.add_argument("farm", metavar="FARM", help="its name")
    new.add_argument("--data", metavar="DIR", help="the fleet folder (default: WIND_DATA)")
    new.add_argument("--capacity-mw", type=float, required=True, metavar="N", help="of the whole farm")
    new.add_argument("--latitude", type=float, required=True, metavar="DEGREES", help="north")
    new.add_argument("--longitude", type=float, required=True, metavar="DEGREES", help="east")
    new.add_argument("--surface", choices=["sea", "land"], help="picks the weather's cell, and sets the prior")
    new.add_argument("--hub-height-m", type=float, metavar="N", help="this and the rest sharpen the first forecasts")
    new.add_argument("--rotor-diameter-m", type=float, metavar="N")
    new.add_argument("--turbine-mw", type=float, metavar="N", help="one turbine's rating")
    new.add_argument("--power-curve", type=Path, metavar="FILE", help="wind speed and power, of a turbine or the farm")
    new.set_defaults(command=_new)

    read = commands.add_parser("read", help="print a file as the clean table that the pipeline would use")
    read.add_argument("file", type=Path, metavar="FILE")
    read.add_argument("--capacity-mw", type=positive, metavar="N", help="checks power, and converts shares of capacity")
    read.add_argument("--timezone", metavar="ZONE", help="of times without an offset (default: UTC)")
    read.add_argument("--farm", metavar="FARM", help="picks one from a file that holds several")
    read.add_argument(
        "--as",
        dest="part",
        choices=["observations", "nwp", "reference", "vendors", "long_term", "prices", "availability", "farms"],
        help="the part of a fleet folder to read it as (default: the one that it lies in, or else a series)",
    )
    read.add_argument("--config", type=Path, metavar="FILE", help="a wind.toml with [[files]] rules")
    for flag in ("--latitude", "--longitude"):
        read.add_argument(flag, type=float, metavar="DEGREES", help="picks the nearest cell of a grid")
    read.set_defaults(command=_read)

    download = commands.add_parser("download", help="fetch public data into a fleet folder")
    download.add_argument(
        "kinds",
        nargs="+",
        choices=["paper", "history", "runs", "forecast", "long-term"],
        help="the paper's data set from figshare; from Open-Meteo, each farm's ERA5 history, its past or current "
        "forecasts, or 20 years of ERA5 for `yield`",
    )
    download.add_argument("--data", metavar="DIR", help="the fleet folder (default: WIND_DATA)")
    download.add_argument(
        "--since", metavar="TIME", help="where they start (default: a farm's first reading, or 20 years ago)"
    )
    download.set_defaults(command=_download)

    simulate = commands.add_parser("simulate", help="write a simulated fleet folder")
    simulate.add_argument(
        "--data", metavar="DIR", default="simulated_fleet", help="a new folder (default: simulated_fleet)"
    )
    for flag, default in (("farms", 8), ("targets", 2), ("days", 110), ("providers", 1), ("seed", 42)):
        simulate.add_argument(f"--{flag}", type=count, default=default, metavar="N", help=f"default: {default}")
    simulate.add_argument("--run-hours", type=count, default=60, metavar="N", help="of a weather run (default: 60)")
    simulate.add_argument("--ten-minute-farms", type=count, default=0, metavar="N", help="the last N (default: 0)")
    simulate.set_defaults(command=_simulate)


def _fleet_folder(options: argparse.Namespace) -> Path:
    data = options.data or os.environ.get("WIND_DATA")
    if not data:
        raise InputError("Name the fleet folder with --data or WIND_DATA.")
    return _local(data)


def _local(folder: str) -> Path:
    if is_url(folder):
        raise InputError(f"{without_credentials(folder)}: this command writes files, and so needs a local folder.")
    return Path(folder).expanduser()


def _new(options: argparse.Namespace) -> None:
    from wind_assets.fleet.design import RANGES
    from wind_assets.reading.new_farm import add_farm

    folder = _fleet_folder(options)
    given = {name: getattr(options, name) for name in ("capacity_mw", *RANGES, "surface")}
    facts = {name: value for name, value in given.items() if value is not None}
    paths = add_farm(folder, options.farm, facts, options.power_curve)
    data = f"--data {shlex.quote(str(folder))}"
    print("Wrote", ", ".join(map(str, paths)))
    print("Its power goes in observations/ once there is some. For a first forecast:")
    print(f"  wind-assets download forecast {data}\n  wind-assets run {data} --lake my_lake")


def _read(options: argparse.Namespace) -> None:
    from wind_assets.reading.folder import read_file
    from wind_assets.reading.interpretation import refuse_idle_settings
    from wind_assets.reading.layout import Layout
    from wind_assets.reading.places import Place
    from wind_assets.reading.samples import FarmFacts
    from wind_assets.reading.series import MARKS
    from wind_assets.settings import load_settings

    place = None if None in (options.latitude, options.longitude) else Place(options.latitude, options.longitude)
    facts = FarmFacts(options.capacity_mw, options.timezone, place)
    rules = load_settings(config_file(options)).files
    of_fleet = bool(options.config and Layout(options.config.absolute().parent).farms_file)
    table, interpretation = read_file(options.file, facts, rules, options.farm, options.part, are_fleet_rules=of_fleet)
    # A fleet's rules are judged on all of its files, when it is read.
    if rules and not of_fleet:
        refuse_idle_settings(rules, [interpretation])
    print(interpretation, file=sys.stderr)
    for mark in MARKS:
        n_hours = table.pop(mark).sum() if mark in table else 0
        if n_hours:
            print(f"{options.file}: {n_hours} hours are flagged {mark}", file=sys.stderr)
    rounded = table.round(dict.fromkeys(table.select_dtypes(float), 9))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # a farm's name may be in any script
    rounded.to_csv(sys.stdout, index=False, date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.10g")


def _download(options: argparse.Namespace) -> None:
    from wind_assets.download.figshare import download_paper
    from wind_assets.download.http import Fetcher
    from wind_assets.download.weather import download_weather
    from wind_assets.settings import load_settings

    folder = _fleet_folder(options)
    settings = load_settings(folder, overrides_of(options))
    paths = download_paper(folder, Fetcher(settings.download)) if "paper" in options.kinds else []
    weather = set(options.kinds) - {"paper"}
    if weather:
        paths += download_weather(folder, weather, settings, settings.since if options.since else None)
    print("\n".join(map(str, dict.fromkeys(paths))) or "Nothing new to fetch.")


def _simulate(options: argparse.Namespace) -> None:
    from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

    simulation = Simulation(
        options.farms,
        options.targets,
        options.days,
        options.providers,
        options.seed,
        run_length_h=options.run_hours,
        n_ten_minute_farms=options.ten_minute_farms,
    )
    write_simulated_fleet(_local(options.data), simulation)
    print(f"Wrote {options.farms} simulated farms with {options.days} days each to {options.data}.")
