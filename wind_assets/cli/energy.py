"""The command `yield`, which gives each farm's annual energy and its past losses."""

import argparse

from wind_assets.cli.options import Commands, places, project_of, run_job
from wind_assets.errors import InputError


def add_commands(commands: Commands) -> None:
    energy = commands.add_parser("yield", parents=[places()], help="annual energy at P50 and P90, and past losses")
    energy.add_argument("--since", metavar="TIME", help="use no reading of a farm that is earlier than this")
    energy.add_argument("--now", metavar="TIME", help="use nothing later than this")
    energy.set_defaults(command=_yield)


def _yield(options: argparse.Namespace) -> None:
    from wind_assets.products.energy.assessment import assess
    from wind_assets.report.energy import NOT_BANKABLE, headline

    project = project_of(options)
    if project.data is None:
        raise InputError("Name the fleet folder with --data or WIND_DATA. It needs a long_term.csv.")
    run_job("energy", project, check=lambda: assess(project.fleet_for_yield, project.long_term[0]))
    table, sentence = headline(project.lake.read("energy_yield"))
    print(f"{sentence}\n\n{table.to_markdown(index=False, disable_numparse=True)}\n\n{NOT_BANKABLE}")
    print(f"Report: {project.lake.root / 'report' / 'index.html'}")
    refused = project.stored_assessment().refused
    if refused:
        raise InputError("\n".join([f"Finished, but without {', '.join(refused)}.", *dict.fromkeys(refused.values())]))
