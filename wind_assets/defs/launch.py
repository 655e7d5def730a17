"""Running jobs from the command line, on the same Dagster instance that the UI shows."""

import os
from pathlib import Path

import dagster as dg

from wind_assets.defs.resources import Project
from wind_assets.defs.tables import register_farms
from wind_assets.files import write_atomically

INSTANCE_CONFIG = """\
telemetry:
  enabled: false
python_logs:
  managed_python_loggers: [wind_assets]
  python_log_level: INFO
"""


def dagster_home(project: Project) -> Path:
    """`DAGSTER_HOME`, or else a folder in the lake. It is created, and its configuration is the user's to edit."""
    home = Path(os.environ.get("DAGSTER_HOME") or project.lake.root / "_dagster").resolve()
    if not (config := home / "dagster.yaml").exists():
        write_atomically(config, lambda draft: draft.write_text(INSTANCE_CONFIG))
    return home


def open_instance(project: Project) -> dg.DagsterInstance:
    with project.lake.lock("dagster"):
        return dg.DagsterInstance.from_config(str(dagster_home(project)))


def execute(definitions: dg.Definitions, job_name: str, project: Project) -> None:
    """Run a job in this process, for every farm. An error in an asset is raised as it is."""
    job = definitions.resolve_job_def(job_name)
    with open_instance(project) as instance:
        keys = register_farms(instance, project.fleet.farms)
        tags = {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]}
        job.execute_in_process(
            run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            instance=instance,
            tags=tags if job.partitions_def else None,
        )
