"""The `wind-assets` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from wind_assets.errors import InputError
from wind_assets.garbage import collect_seldom

if TYPE_CHECKING:
    from wind_assets.defs.project import Project

_EXTRAS = ("study", "challengers")
_SETTING_FLAGS = ("profile", "preset", "cutoff", "local_days", "seed", "since", "now")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    collect_seldom()
    logger, progress = logging.getLogger("wind_assets"), logging.StreamHandler(sys.stderr)
    progress.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    logger.addHandler(progress)
    logger.setLevel(logging.INFO)
    try:
        return int(options.command(options) or 0)
    except InputError as error:
        print(f"wind-assets: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # a reader such as `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"wind-assets: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        logger.removeHandler(progress)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="wind-assets", description="Power forecasts for new wind farms.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    places = argparse.ArgumentParser(add_help=False)
    places.add_argument("--data", metavar="DIR", help="the fleet folder (default: WIND_DATA, or a simulated fleet)")
    places.add_argument("--lake", metavar="DIR", help="where tables are written (default: WIND_LAKE, or data_lake)")

    run = commands.add_parser("run", parents=[places], help="train, backtest and forecast")
    run.add_argument("--profile", choices=["quick", "full"], help="a small grid (default), or the paper's")
    run.add_argument("--cutoff", metavar="TIME", help="the backtest learns before this time and is scored after it")
    run.add_argument(
        "--local-days", metavar="N,N", help="days of a target's own data in the backtest (default: 14,146)"
    )
    run.add_argument(
        "--with",
        dest="extras",
        type=_extras,
        default=[],
        metavar="NAMES",
        help="study: the paper's experiment; challengers: other models, and a leaderboard",
    )
    run.add_argument("--preset", choices=["paper"], help="the paper's sources, targets and years, for its data set")
    run.add_argument("--seed", metavar="N", help="seeds everything that is random (default: 42)")
    run.add_argument("--now", metavar="TIME", help="use nothing later than this (default: the newest observation)")
    run.set_defaults(command=_run)

    forecast = commands.add_parser("forecast", parents=[places], help="forecast the next 48 hours of every farm")
    forecast.add_argument("--at", dest="now", metavar="TIME", help="the issue time (default: the newest observation)")
    forecast.set_defaults(command=_forecast)

    nightly = commands.add_parser("nightly", parents=[places], help="retrain what has changed, as the schedule does")
    nightly.add_argument("--now", metavar="TIME", help="use nothing later than this (default: the newest observation)")
    nightly.add_argument("--profile", choices=["quick", "full"], help="as for run")
    nightly.set_defaults(command=_nightly)

    rollback = commands.add_parser("rollback", parents=[places], help="serve a farm with its previous champion")
    rollback.add_argument("farm", metavar="FARM")
    rollback.add_argument("--to", metavar="VERSION", help="any model_version that the lake still has")
    rollback.set_defaults(command=_rollback)

    wakes = commands.add_parser("wakes", help="from turbine SCADA to a farm power model and its wake losses")
    wakes.add_argument("--scada", type=Path, metavar="FILE", help="a row for each turbine and step of 1 to 10 minutes")
    wakes.add_argument("--turbines", type=Path, metavar="FILE", help="each turbine's position and rated power")
    wakes.add_argument("--lake", metavar="DIR", help="as for run")
    wakes.add_argument("--weather", type=Path, nargs="+", metavar="FILE", help="a provider's runs, to forecast from")
    wakes.add_argument("--set-point-mw", metavar="N", help="a what-if for that forecast")
    wakes.add_argument("--now", metavar="TIME", help="use nothing later than this")
    wakes.add_argument("--config", type=Path, metavar="FILE", help="a wind.toml with [wakes] and [[files]] rules")
    wakes.set_defaults(command=_wakes)

    read = commands.add_parser("read", help="print a file as the clean hourly table that the pipeline would use")
    read.add_argument("file", type=Path, metavar="FILE")
    read.add_argument(
        "--capacity-mw", type=_positive, metavar="N", help="checks power, and converts shares of capacity"
    )
    read.add_argument("--timezone", metavar="ZONE", help="of times without an offset (default: UTC)")
    read.add_argument("--config", type=Path, metavar="FILE", help="a wind.toml with [[files]] rules")
    for flag in ("--latitude", "--longitude"):
        read.add_argument(flag, type=float, metavar="DEGREES", help="picks the nearest cell of a grid")
    read.set_defaults(command=_read)

    download = commands.add_parser("download", help="fetch public data into a fleet folder")
    download.add_argument(
        "kinds",
        nargs="+",
        choices=["paper", "history", "forecast"],
        help="the paper's data set from figshare; each farm's ERA5 history or current forecast from Open-Meteo",
    )
    download.add_argument("--data", metavar="DIR", help="the fleet folder (default: WIND_DATA)")
    download.add_argument("--since", metavar="TIME", help="where history starts (default: a farm's first reading)")
    download.set_defaults(command=_download)

    ui = commands.add_parser("ui", parents=[places], help="serve the Dagster and MLflow UIs on loopback")
    ui.add_argument("--port", type=int, default=3000, help="Dagster's port (default: 3000)")
    ui.add_argument("--mlflow-port", type=int, default=5000, metavar="PORT", help="MLflow's port (default: 5000)")
    ui.add_argument("--automate", action="store_true", help="switch on the schedules and sensors")
    ui.set_defaults(command=_ui)

    simulate = commands.add_parser("simulate", help="write a simulated fleet folder")
    simulate.add_argument(
        "--data", metavar="DIR", default="simulated_fleet", help="a new folder (default: simulated_fleet)"
    )
    for flag, default in (("farms", 8), ("targets", 2), ("days", 110), ("providers", 1), ("seed", 42)):
        simulate.add_argument(f"--{flag}", type=_count, default=default, metavar="N", help=f"default: {default}")
    simulate.set_defaults(command=_simulate)
    return parser


def _extras(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    if unknown := set(names) - set(_EXTRAS):
        raise argparse.ArgumentTypeError(f"{', '.join(sorted(unknown))} is not one of: {', '.join(_EXTRAS)}")
    return names


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text} is not a whole number from 0 up")
    return int(text)


def _positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a number above 0")
    return float(text)


def _overrides(options: argparse.Namespace) -> dict[str, Any]:
    from wind_assets.settings.sections import Challenger

    flags = {name: value for name in _SETTING_FLAGS if (value := getattr(options, name, None)) is not None}
    challenged = "challengers" in getattr(options, "extras", ())
    return flags | ({"models": {"challengers": get_args(Challenger)}} if challenged else {})


def _project(options: argparse.Namespace) -> "Project":
    from wind_assets.defs.project import Project

    return Project.locate(options.data, options.lake, _overrides(options))


def _execute(job_name: str, project: "Project") -> None:
    """Check the input before anything touches the lake, run the job, and call the webhook if either fails."""
    from wind_assets.definitions import build_definitions
    from wind_assets.defs.automation import call_webhook
    from wind_assets.defs.launch import execute

    settings = project.settings
    try:
        if job_name == "forecast":
            project.lake.require("champions")
        elif job_name == "wakes":
            project.export  # noqa: B018 - reading is the check
        else:
            project.check(backtest=job_name != "nightly")
        execute(build_definitions(project), job_name, project)
    except Exception as error:
        call_webhook(settings, job_name, None, str(error))
        raise


def _run(options: argparse.Namespace) -> None:
    project = _project(options)
    _execute("pipeline_with_study" if "study" in options.extras else "pipeline", project)

    from wind_assets.data.inventory import ended_farms
    from wind_assets.evaluation.missing_inputs import missing_inputs
    from wind_assets.evaluation.reference import compare_with_references
    from wind_assets.evaluation.study.tables import headline
    from wind_assets.evaluation.summary import summarise, summarise_inputs, summarise_references

    lake = project.lake
    print(summarise(lake.read("metrics")))
    if len(comparison := compare_with_references(lake)):
        print(f"\n{summarise_references(comparison)}")
    if "study" in options.extras:
        print(f"\n{headline(lake.read('study'))}\n\nThe paper's tables: {lake.root / 'report' / 'study.md'}")
    print()
    _print_outputs(project)
    farms = project.fleet.histories.values()
    print(f"\n{summarise_inputs(missing_inputs(farms, lake.read('source_models')['task']), ended_farms(farms))}")


def _nightly(options: argparse.Namespace) -> None:
    _execute("nightly", project := _project(options))
    _print_outputs(project)


def _print_outputs(project: "Project") -> None:
    latest = project.lake.read("champions").groupby("farm_id").last()
    if n_kept := int((~latest["promoted"]).sum()):
        print(f"{n_kept} of {len(latest)} farms keep an earlier model. The table `champions` says why.")
    print(f"Report: {project.lake.root / 'report' / 'index.html'}")
    print(f"Tables: {project.lake.root}/<table>/, such as forecasts and metrics. Browse them with `wind-assets ui`.")


def _forecast(options: argparse.Namespace) -> None:
    _execute("forecast", project := _project(options))
    farms = project.fleet.farms
    simulated = " simulated" if (farms["power_kind"] == "simulated").any() else ""
    print(f"Forecasts for {len(farms)}{simulated} farms are in {project.lake.root / 'forecasts'}.")


def _rollback(options: argparse.Namespace) -> None:
    import pandas as pd

    from wind_assets.defs.registry import mirror_champions
    from wind_assets.models.champions import roll_back, with_decisions

    project = _project(options)
    lake, now = project.lake, pd.Timestamp(project.settings.now or pd.Timestamp.now("UTC"))
    lake.require("champions")  # an untrained lake is refused before it is touched
    with lake.lock("training", "Waiting for the run that is training in this lake"):
        champions = lake.read("champions")
        decision = roll_back(champions, options.farm, options.to, lake.weights)
        lake.write("champions", champions := with_decisions(champions, [decision], now))
        mirror_champions(project, champions)
    print(f"{options.farm} is served by {decision['model_version']} from the next forecast on.")


def _wakes(options: argparse.Namespace) -> None:
    from wind_assets.defs.project import Project
    from wind_assets.evaluation.summary import summarise_wakes

    given = {name: path.absolute() for name in ("scada", "turbines") if (path := getattr(options, name))}
    weather = {"weather": [path.absolute() for path in options.weather]} if options.weather else {}
    what_if = {"set_point_mw": options.set_point_mw} if options.set_point_mw else {}
    overrides = _overrides(options) | {"wakes": given | weather | what_if}
    project = Project.locate(str(_config(options) or ""), options.lake, overrides)
    if what_if and not project.settings.wakes.weather:
        raise InputError("--set-point-mw is a what-if for a forecast, and so needs --weather.")
    _execute("wakes", project)
    lake = project.lake
    print(summarise_wakes(*map(lake.read, ("farm_models", "wake_energy", "farm_power"))))
    print(
        f"\nReport: {lake.root / 'report' / 'index.html'}\nThe hourly series, as a fleet folder: {lake.exported_fleet}"
    )


def _config(options: argparse.Namespace) -> Path | None:
    if options.config and not options.config.is_file():
        raise InputError(f"{options.config}: no such file.")
    return options.config and Path(options.config)


def _read(options: argparse.Namespace) -> None:
    from wind_assets.data.folder import read_file
    from wind_assets.data.reading.places import Place
    from wind_assets.data.reading.samples import FarmFacts
    from wind_assets.data.reading.series import MARKS
    from wind_assets.settings import load_settings

    place = None if None in (options.latitude, options.longitude) else Place(options.latitude, options.longitude)
    facts = FarmFacts(options.capacity_mw, options.timezone, place)
    table = read_file(options.file, facts, load_settings(_config(options)).files)
    for mark in MARKS:
        if mark in table and (n_hours := table.pop(mark).sum()):
            print(f"{options.file}: {n_hours} hours are flagged {mark}", file=sys.stderr)
    (table.round(dict.fromkeys(table.select_dtypes(float), 9))).to_csv(
        sys.stdout, index=False, date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.10g"
    )


def _download(options: argparse.Namespace) -> None:
    from wind_assets.data.download.figshare import download_paper
    from wind_assets.data.download.http import Fetcher
    from wind_assets.data.download.weather import download_weather
    from wind_assets.settings import load_settings

    if not (data := options.data or os.environ.get("WIND_DATA")):
        raise InputError("Name the fleet folder with --data or WIND_DATA.")
    folder = Path(data).expanduser()
    settings = load_settings(folder, _overrides(options))
    paths = download_paper(folder, Fetcher(settings.download)) if "paper" in options.kinds else []
    if weather := set(options.kinds) - {"paper"}:
        paths += download_weather(folder, weather, settings)
    print("\n".join(map(str, paths)) or "Nothing new to fetch.")


def _ui(options: argparse.Namespace) -> int:
    from wind_assets.defs.ui import serve

    return serve(_project(options), options.port, options.mlflow_port, automate=options.automate)


def _simulate(options: argparse.Namespace) -> None:
    from wind_assets.data.simulate import Simulation, write_simulated_fleet

    simulation = Simulation(options.farms, options.targets, options.days, options.providers, options.seed)
    write_simulated_fleet(Path(options.data), simulation)
    print(f"Wrote {options.farms} simulated farms with {options.days} days each to {options.data}.")
