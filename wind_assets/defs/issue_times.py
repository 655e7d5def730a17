"""Issue times as Dagster's time partitions, so that the UI shows which hours have their forecasts."""

from collections.abc import Iterable
from contextlib import suppress

import dagster as dg
import pandas as pd

from wind_assets.core.hours import time_of
from wind_assets.defs.deployment import Deployment, Names
from wind_assets.defs.project import Project
from wind_assets.errors import InputError
from wind_assets.operation.record import first_issue_time

ISSUE_TIMES = "issue_times"
KEY_FORMAT = "%Y-%m-%d-%H:%M"
_UNTIL_A_FIRST_FORECAST = pd.Timestamp("2024-01-01", tz="UTC")


def hourly_partitions(deployment: Deployment) -> dg.HourlyPartitionsDefinition:
    """From the lake's first forecast to the present hour, since no earlier hour was missed."""
    first = _UNTIL_A_FIRST_FORECAST
    with suppress(InputError, OSError):  # the definitions must load for a run to report it
        first = first_issue_time(deployment.project().lake) or first
    return dg.HourlyPartitionsDefinition(f"{first:{KEY_FORMAT}}", timezone="UTC", fmt=KEY_FORMAT, end_offset=1)


def mark_issued(instance: dg.DagsterInstance, project: Project, hours: Iterable[int]) -> None:
    """As events of no run, since the hourly runs are pruned and their partitions must stay filled."""
    key = Names(project.name).key(ISSUE_TIMES)
    for hour in hours:
        instance.report_runless_asset_event(dg.AssetMaterialization(key, partition=f"{time_of(hour):{KEY_FORMAT}}"))
