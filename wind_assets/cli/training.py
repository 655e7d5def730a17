"""The commands that train: `run` and `nightly`."""

import argparse
from typing import TYPE_CHECKING

from wind_assets.cli.options import Commands, places, print_simulated_share, project_of, run_job

if TYPE_CHECKING:
    from wind_assets.defs.project import Project

_EXTRAS = ("study", "challengers", "replay")


def add_commands(commands: Commands) -> None:
    run = commands.add_parser("run", parents=[places()], help="train, backtest and forecast")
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
        help="study: the paper's experiment; challengers: other models, and a leaderboard; "
        "replay: the test period as the service would have lived it",
    )
    run.add_argument("--issue-hour", metavar="H", help="when the backtest's day-ahead forecasts are issued, in UTC")
    run.add_argument("--preset", choices=["paper"], help="the paper's sources, targets and years, for its data set")
    run.add_argument("--seed", metavar="N", help="seeds everything that is random (default: 42)")
    run.add_argument("--now", metavar="TIME", help="use nothing later than this (default: the newest data)")
    run.set_defaults(command=_run)

    nightly = commands.add_parser("nightly", parents=[places()], help="retrain what has changed, as the schedule does")
    nightly.add_argument("--now", metavar="TIME", help="use nothing later than this (default: the newest data)")
    nightly.add_argument("--profile", choices=["quick", "full"], help="as for run")
    nightly.set_defaults(command=_nightly)

    for command in (run, nightly):
        command.add_argument(
            "--accept-shorter-history",
            dest="accept_shorter",
            action="store_true",
            help="take files that have shrunk as they are, and drop what only the lake still holds",
        )


def _extras(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    unknown = set(names) - set(_EXTRAS)
    if unknown:
        raise argparse.ArgumentTypeError(f"{', '.join(sorted(unknown))} is not one of: {', '.join(_EXTRAS)}")
    return names


def _run(options: argparse.Namespace) -> None:
    from wind_assets.defs.versions import ALWAYS, RETRAIN_TAG
    from wind_assets.evaluation.protocol import plan_cold_start
    from wind_assets.evaluation.replay import compare_with_frozen
    from wind_assets.evaluation.statement import summarise_costs
    from wind_assets.evaluation.summary import summarise_replay
    from wind_assets.models.ensemble import default_challengers

    challenged = {"models": {"challengers": default_challengers()}} if "challengers" in options.extras else {}
    project = project_of(options, **challenged)
    with_study = "study" in options.extras

    def check() -> None:
        project.refuse_stand_ins()
        _check(project)
        plan_cold_start(project.intake().fleet, project.settings)

    run_job("pipeline_with_study" if with_study else "pipeline", project, check, {RETRAIN_TAG: ALWAYS})
    if "replay" in options.extras:
        run_job("replay_service", project, check=lambda: None)
    _print_scores(project, with_study=with_study)
    if "replay" in options.extras:
        print(summarise_replay(compare_with_frozen(project.lake)), end="\n\n")
    if costs := summarise_costs(project.lake):
        print(costs, end="\n\n")
    _print_outputs(project)
    _print_missing_inputs(project)


def _nightly(options: argparse.Namespace) -> None:
    project = project_of(options)
    run_job("nightly", project, check=lambda: _check(project))
    _print_outputs(project)


def _check(project: "Project") -> None:
    from wind_assets.models.ensemble import check_forecasters

    check_forecasters(project.settings.models)
    project.check_sources()
    _ = project.references, project.recent_fleet.issue_time()  # each is refused as it is read
    if not project.in_service:
        project.prices_of(project.recent_fleet.farms)


def _print_scores(project: "Project", *, with_study: bool) -> None:
    from wind_assets.evaluation.reference import compare_with_references
    from wind_assets.evaluation.study.tables import headline
    from wind_assets.evaluation.summary import summarise, summarise_references

    lake = project.lake
    print(summarise(lake.read("metrics")), end="\n\n")
    comparison = compare_with_references(lake)
    if len(comparison):
        print(summarise_references(comparison), end="\n\n")
    if with_study:
        print(headline(lake.read("study")), end="\n\n")
        print(f"The paper's tables: {lake.root / 'report' / 'study.md'}", end="\n\n")


def _print_missing_inputs(project: "Project") -> None:
    from wind_assets.evaluation.summary import missing_inputs, summarise_inputs, summarise_reach
    from wind_assets.fleet.feeds import ended_farms

    farms = project.stored_fleet().histories.values()
    tasks = project.lake.read("source_models").query("simulated_share != 1")["task"]
    missing = missing_inputs(farms, tasks)
    print(f"\n{summarise_inputs(missing, ended_farms(farms))}")
    reach = summarise_reach(farms, project.settings.horizon_h)
    if reach:
        print(f"\n{reach}")


def _print_outputs(project: "Project") -> None:
    print_simulated_share(project)
    latest = project.lake.read("champions").groupby("farm_id").last()
    latest = latest[latest.index.isin(project.recent_fleet.farms["farm_id"])]
    n_kept = int((~latest["promoted"]).sum())
    if n_kept:
        print(f"{n_kept} of {len(latest)} farms keep an earlier model. The table `champions` says why.")
    print(f"Report: {project.lake.root / 'report' / 'index.html'}")
    print(f"Tables: {project.lake.root}/<table>/, such as forecasts and metrics. Browse them with `wind-assets ui`.")
