"""The command `wakes`, which models a farm's wake losses from its turbines' SCADA."""

import argparse
from pathlib import Path

from wind_assets.cli.options import Commands, config_file, overrides_of, run_job
from wind_assets.errors import InputError


def add_commands(commands: Commands) -> None:
    wakes = commands.add_parser("wakes", help="from turbine SCADA to a farm power model and its wake losses")
    wakes.add_argument(
        "--scada",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="steps of 1 to 10 minutes, in one file, several or a folder",
    )
    wakes.add_argument("--turbines", type=Path, metavar="FILE", help="each turbine's position and rated power")
    wakes.add_argument("--lake", metavar="DIR", help="as for run")
    wakes.add_argument("--weather", type=Path, nargs="+", metavar="FILE", help="a provider's runs, to forecast from")
    wakes.add_argument("--set-point-mw", metavar="N", help="a what-if for that forecast")
    wakes.add_argument("--now", metavar="TIME", help="use nothing later than this")
    wakes.add_argument("--config", type=Path, metavar="FILE", help="a wind.toml with [wakes] and [[files]] rules")
    wakes.set_defaults(command=_wakes)


def _wakes(options: argparse.Namespace) -> None:
    from wind_assets.defs.project import Project
    from wind_assets.evaluation.summary import summarise_wakes

    lists = {"scada": options.scada, "weather": options.weather}
    given = {name: [path.absolute() for path in paths] for name, paths in lists.items() if paths}
    turbines = {"turbines": options.turbines.absolute()} if options.turbines else {}
    what_if = {"set_point_mw": options.set_point_mw} if options.set_point_mw else {}
    overrides = overrides_of(options) | {"wakes": given | turbines | what_if}
    project = Project.locate(str(config_file(options) or ""), options.lake, overrides)
    if what_if and not project.settings.wakes.weather:
        raise InputError("--set-point-mw is a what-if for a forecast, and so needs --weather.")
    run_job("wakes", project, check=lambda: project.export)
    lake = project.lake
    print(summarise_wakes(*map(lake.read, ("farm_models", "wake_energy", "farm_power"))))
    print(
        f"\nReport: {lake.root / 'report' / 'index.html'}\nThe hourly series, as a fleet folder: {lake.exported_fleet}"
    )
