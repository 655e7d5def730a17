"""Running jobs from the command line, on the same Dagster instance that the UI shows."""

import logging
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg
from sqlalchemy.exc import DatabaseError

from wind_assets.core.files import write_atomically
from wind_assets.defs.internals import instance_at
from wind_assets.defs.project import Project
from wind_assets.lake.reserve import draw_on_reserve
from wind_assets.operation.healing import move_aside

log = logging.getLogger(__name__)

_CONFIG_OF_FORMAT_1 = """\
retention:
  schedule:
    purge_after_days: 30
  sensor:
    purge_after_days: 7
telemetry:
  enabled: false
python_logs:
  managed_python_loggers: [wind_assets]
  python_log_level: INFO
"""
INSTANCE_CONFIG = f"""\
{_CONFIG_OF_FORMAT_1}\
concurrency:
  runs:
    tag_concurrency_limits:
      - key: wind_assets/trains
        limit: 1
run_monitoring:
  enabled: true
  max_runtime_seconds: 86400
"""


def dagster_home(project: Project) -> Path:
    """`DAGSTER_HOME`, or else a folder in the lake. It is created, and its configuration is the user's to edit."""
    home = Path(os.environ.get("DAGSTER_HOME") or project.lake.root / "_dagster").resolve()
    if not home.exists():
        # Built aside, because a kill while its databases are being created would leave them broken for good.
        draft = home.with_name(f".{home.name}.new")
        shutil.rmtree(draft, ignore_errors=True)
        write_atomically(draft / "dagster.yaml", lambda path: path.write_text(INSTANCE_CONFIG))
        instance_at(draft).dispose()
        draft.rename(home)
    config = home / "dagster.yaml"
    if not config.exists() or config.read_bytes() == _CONFIG_OF_FORMAT_1.encode():
        write_atomically(config, lambda path: path.write_text(INSTANCE_CONFIG))
    return home


def open_instance(project: Project) -> dg.DagsterInstance:
    with project.lake.lock("dagster"):
        return instance_at(dagster_home(project))


def execute(
    job: dg.JobDefinition,
    project: Project,
    tags: Mapping[str, str],
    config: Mapping[str, Any],
    *,
    is_retry: bool = False,
) -> None:
    """Run a job in this process, for every farm. An error in an asset or a resource is raised as it is."""
    draw_on_reserve(project.lake)
    quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    try:
        with open_instance(project) as instance:
            job.execute_in_process(run_config={**config, **quiet}, instance=instance, tags=tags)
    except DatabaseError as error:  # Dagster's own, as on a full disk
        if _is_damage(error.orig) and not os.environ.get("DAGSTER_HOME") and not is_retry:
            _start_history_again(project)
            return execute(job, project, tags, config, is_retry=True)
        raise OSError(f"{project.lake.root}: Dagster cannot record the run: {error.orig}.") from error
    except dg.DagsterUserCodeExecutionError as error:
        raise error.user_exception from None


def _is_damage(error: BaseException | None) -> bool:
    return any(words in str(error) for words in ("malformed", "not a database"))


def _start_history_again(project: Project) -> None:
    """The lake's own instance holds only the history of runs, which no forecast needs. Its configuration stays."""
    with project.lake.lock("dagster"):
        home = dagster_home(project)
        kept = move_aside(project.lake, home, "dagster")
        shutil.copy(kept / "dagster.yaml", dagster_home(project))
    log.warning("Dagster's database was damaged, so its history starts again. The old one is in %s", kept)
