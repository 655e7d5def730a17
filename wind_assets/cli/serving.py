"""The commands of a lake in service: `forecast`, `explain`, `status`, `rollback` and `ui`."""

import argparse

from wind_assets.cli.options import Commands, places, print_simulated_share, project_of, run_job
from wind_assets.errors import InputError, counted


def add_commands(commands: Commands) -> None:
    forecast = commands.add_parser(
        "forecast", parents=[places()], help="forecast every farm, 48 hours ahead unless horizon_h is set"
    )
    forecast.add_argument("--at", dest="now", metavar="TIME", help="the issue time (default: the newest data)")
    forecast.add_argument("--since", dest="first", metavar="TIME", help="issue the missed hours from this time on")
    forecast.add_argument("--until", dest="last", metavar="TIME", help="and up to this one (default: the newest data)")
    forecast.add_argument("--intraday", action="store_true", help="only the next six hours, by the quarter hour")
    forecast.set_defaults(command=_forecast)

    status = commands.add_parser("status", help="each farm's latest forecast, and whatever needs a person")
    status.add_argument("--lake", metavar="DIR", help="(default: WIND_LAKE, or data_lake)")
    status.add_argument("--data", help=argparse.SUPPRESS)  # so that one set of flags serves every command
    status.set_defaults(command=_status)

    explain = commands.add_parser("explain", parents=[places()], help="what a farm's forecast was made from")
    explain.add_argument("farm", metavar="FARM")
    explain.add_argument("--at", metavar="TIME", help="the latest forecast by this time (default: the latest of all)")
    explain.add_argument("--for", dest="valid", metavar="TIME", help="only the hour that ends at this time")
    explain.set_defaults(command=_explain)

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
    from wind_assets.defs.runs import ISSUED_TAG, REPLACE
    from wind_assets.fleet.intraday import intraday_time

    if options.first or options.last:
        return _backfill(options)
    project = project_of(options)
    job = "intraday" if options.intraday else "forecast"
    run_job(job, project, check=lambda: project.lake.require("champions"), tags={ISSUED_TAG: REPLACE})
    now = intraday_time(project.recent_fleet)
    if options.intraday or now.minute:
        print(f"Quarter hours from {now:%Y-%m-%d %H:%M} UTC are in {project.lake.root / 'intraday_forecasts'}.")
    if options.intraday:
        return None
    farms = project.recent_fleet.farms
    simulated = " simulated" if (farms["power_kind"] == "simulated").any() else ""
    plural = "s" if len(farms) > 1 else ""
    issued = f"issued for {project.recent_fleet.issue_time():%Y-%m-%d %H}:00 UTC"
    print(f"Forecasts for {len(farms)}{simulated} farm{plural}, {issued}, are in {project.lake.root / 'forecasts'}.")
    return print_simulated_share(project)


def _backfill(options: argparse.Namespace) -> None:
    from wind_assets.defs.assets.backfill import asked_hours
    from wind_assets.products.backfill import missing_hours

    if options.now or not options.first:
        raise InputError("Give either --at, or --since with or without --until.")
    if options.intraday:
        raise InputError("Missed quarter hours are not backfilled. Give --intraday one time, with --at.")
    project = project_of(options)
    lake = project.lake
    lake.require("champions")
    _ = project.fetched
    hours = asked_hours(project, options.first, options.last)
    n_missing = len(missing_hours(lake, "forecasts", hours))
    span = {"since": options.first, "until": options.last or project.recent_fleet.issue_time().isoformat()}
    run_job("backfill", project, check=lambda: None, config={"ops": {"issue_times": {"config": span}}})
    print(f"Issued {counted(n_missing, 'missed hour')} of {len(hours):,}. They are in {lake.root / 'forecasts'}.")


def _status(options: argparse.Namespace) -> int:
    from wind_assets.operation.last_good import LastGood
    from wind_assets.operation.status import status_of
    from wind_assets.settings import load_settings

    lake = project_of(options).lake
    status = status_of(lake, LastGood(lake).settings({}) or load_settings())
    print(status.farms.to_markdown(index=False, tablefmt="simple", disable_numparse=True))
    print("Ages are those at the latest forecast.\n")
    print("\n".join(status.problems) or "No open alerts.")
    return 1 if status.problems else 0


def _explain(options: argparse.Namespace) -> None:
    from wind_assets.operation.explanation import explanation_in, in_words
    from wind_assets.settings.sections import parse_moment

    at, valid_time = parse_moment(options.at, "--at"), parse_moment(options.valid, "--for")
    print(in_words(explanation_in(project_of(options).lake, options.farm, at, valid_time)))


def _rollback(options: argparse.Namespace) -> None:
    from wind_assets.defs.rollback import roll_back_farm

    version = roll_back_farm(project_of(options), options.farm, options.to)
    print(f"{options.farm} is served by {version} from the next forecast on.")


def _ui(options: argparse.Namespace) -> int:
    from wind_assets.defs.ui import serve

    return serve(project_of(options), options.port, options.mlflow_port, automate=options.automate)
