"""What the commands share: their common flags, and the project and settings that those describe."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from wind_assets.errors import InputError, PartialRunError

if TYPE_CHECKING:
    from wind_assets.defs.project import Project

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
_SETTING_FLAGS = ("profile", "preset", "cutoff", "local_days", "issue_hour", "seed", "since", "now")


def places() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--data", metavar="DIR", help="the fleet folder or its URL (default: WIND_DATA, or simulated)")
    parser.add_argument("--lake", metavar="DIR", help="where tables are written (default: WIND_LAKE, or data_lake)")
    return parser


def overrides_of(options: argparse.Namespace) -> dict[str, Any]:
    flags = {name: getattr(options, name, None) for name in _SETTING_FLAGS}
    accepted = {"operation": {"accept_shorter_history": True}} if getattr(options, "accept_shorter", False) else {}
    return {name: value for name, value in flags.items() if value is not None} | accepted


def project_of(options: argparse.Namespace, **overrides: Any) -> "Project":
    from wind_assets.defs.project import Project

    return Project.locate(options.data, options.lake, overrides_of(options) | overrides)


def run_job(
    name: str,
    project: "Project",
    check: Callable[[], object],
    tags: Mapping[str, str] | None = None,
    config: Mapping[str, Any] | None = None,
) -> None:
    """Check the input before anything touches the lake, run the job, and call the webhook if either fails."""
    from wind_assets.definitions import build_definitions
    from wind_assets.defs.launch import execute
    from wind_assets.defs.webhook import report_failure

    try:
        _ = project.fetched, project.settings
        check()
        execute(build_definitions(project).resolve_job_def(name), project, tags or {}, config or {})
    except PartialRunError:  # its causes have alerts of their own
        raise
    except Exception as error:
        report_failure(project, name, None, str(error))
        raise


def count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text} is not a whole number from 0 up")
    return int(text)


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a number above 0")
    return float(text)


def config_file(options: argparse.Namespace) -> Path | None:
    if options.config and not options.config.is_file():
        raise InputError(f"{options.config}: no such file.")
    return options.config and Path(options.config)


def print_simulated_share(project: "Project") -> None:
    from wind_assets.evaluation.summary import summarise_simulated

    issue_time = project.recent_fleet.issue_time().floor("h")
    forecasts = project.lake.read_latest("forecasts", issue_time)
    sentence = summarise_simulated(forecasts[forecasts["issue_time"] == issue_time])
    if sentence:
        print(sentence)
