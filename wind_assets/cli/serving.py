"""`forecast`, `rollback` and `ui`."""

import argparse

from wind_assets.cli.options import Commands, places, print_simulated_share, project_of, run_job


def add_commands(commands: Commands) -> None:
    forecast = commands.add_parser("forecast", parents=[places()], help="forecast the next 48 hours of every farm")
    forecast.add_argument("--at", dest="now", metavar="TIME", help="the issue time (default: the newest data)")
    forecast.set_defaults(command=_forecast)

    rollback = commands.add_parser("rollback", parents=[places()], help="serve a farm with its previous champion")
    rollback.add_argument("farm", metavar="FARM")
    rollback.add_argument("--to", metavar="VERSION", help="any model_version that the lake still has")
    rollback.set_defaults(command=_rollback)

    ui = commands.add_parser("ui", parents=[places()], help="serve the Dagster and MLflow UIs on loopback")
    ui.add_argument("--port", type=int, default=3000, help="Dagster's port (default: 3000)")
    ui.add_argument("--mlflow-port", type=int, default=5000, metavar="PORT", help="MLflow's port (default: 5000)")
    ui.add_argument("--automate", action="store_true", help="switch on the schedules and sensors")
    ui.set_defaults(command=_ui)


def _forecast(options: argparse.Namespace) -> None:
    project = project_of(options)
    run_job("forecast", project, check=lambda: project.lake.require("champions"))
    farms = project.fleet.farms
    simulated = " simulated" if (farms["power_kind"] == "simulated").any() else ""
    plural = "s" if len(farms) > 1 else ""
    print(f"Forecasts for {len(farms)}{simulated} farm{plural} are in {project.lake.root / 'forecasts'}.")
    print_simulated_share(project)


def _rollback(options: argparse.Namespace) -> None:
    from wind_assets.defs.rollback import roll_back_farm

    version = roll_back_farm(project_of(options), options.farm, options.to)
    print(f"{options.farm} is served by {version} from the next forecast on.")


def _ui(options: argparse.Namespace) -> int:
    from wind_assets.defs.ui import serve

    return serve(project_of(options), options.port, options.mlflow_port, automate=options.automate)
