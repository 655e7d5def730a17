"""The forecasts, and how they turn out."""

from collections.abc import Collection
from contextlib import suppress
from datetime import timedelta
from typing import TYPE_CHECKING

import dagster as dg
import pandas as pd

from wind_assets.core.hours import hour_of
from wind_assets.defs.deployment import Deployment
from wind_assets.defs.issue_times import mark_issued
from wind_assets.defs.lifecycle import LAST_CHECK
from wind_assets.defs.metadata import markdown
from wind_assets.defs.order import LAST
from wind_assets.defs.project import FLEET_TABLES, Project
from wind_assets.defs.runs import keeps_issued
from wind_assets.defs.steps import Table, asset
from wind_assets.errors import Findings, LakeError
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.lake.store import WEEK
from wind_assets.operation.alerts import Alerts
from wind_assets.operation.delays import misstated_delays, note_sightings, sightings_of
from wind_assets.operation.healing import damaged_tables, mend_record
from wind_assets.operation.live_scores import latest_scores, poor_scores, recent_skill
from wind_assets.operation.record import first_issued, lake_time, stamped, without_hindsight
from wind_assets.operation.runs import FARMS_ARE_FORECAST, FARMS_ARE_LISTED, FILES_ARE_READ, RunRecord
from wind_assets.operation.status import note_feeds
from wind_assets.reading.folder import shared_files
from wind_assets.service.champions import serving_versions
from wind_assets.settings import Settings

if TYPE_CHECKING:
    from wind_assets.service.issuing import Issue

_HOURLY = dg.FreshnessPolicy.time_window(warn_window=timedelta(minutes=90), fail_window=timedelta(hours=3))
_DAY = pd.Timedelta(days=1)
_SHOWN = ["farm_id", "time", "power_mw"]
_FRESH = "inputs_are_fresh"
_PUNCTUAL = "delays_are_as_stated"
_OF_THE_PRESENT = (_FRESH, "feeds_are_true", "farms_are_running")


@asset(group="serving", also_reads=["earlier_forecasts"])
def recalibrations(project: Project, fleet: PreparedFleet, settings: Settings) -> Table:
    from wind_assets.service.recalibration import REMEMBERED, recalibrate, without_repeats

    lake = project.lake
    now = fleet.now.floor("h")
    weeks = [week for week in lake.weeks("forecasts") if week + WEEK > now - REMEMBERED]
    parts = [without_repeats(without_hindsight(first_issued(lake, [week])), settings.issue_hour) for week in weeks]
    issued = without_repeats(
        pd.concat([lake.read_weeks("forecasts", []), *parts], ignore_index=True), settings.issue_hour
    )
    table = recalibrate(lake.read_or_empty("recalibrations"), issued, fleet.histories, now)
    tonight = table.loc[table["recalibrated_at"] == now, ["farm_id", "task", "n", "level_05", "level_50", "level_95"]]
    return Table(table, {"tonight": markdown(tonight)})


@asset(
    group="serving",
    # Straight from the fleet folder, so that a forecast has the newest readings and rewrites no other table.
    # The fleet's tables tell whether the files have lost anything.
    also_reads=["reference_files", "reference_forecasts", "recalibrations", *FLEET_TABLES],
    also_writes=["explanations", "replaced_forecasts"],
    waits_for_training=False,
    freshness=_HOURLY,
    warns={
        _FRESH: "Every farm has recent readings, and recent runs from each of its weather providers.",
        _PUNCTUAL: "Each farm's power readings come about as late as its `reading_delay_h` says.",
        "weather_is_familiar": "No farm's latest wind is far from every known regime.",
        "champions_serve": "No other model has had to stand in for a farm's champion.",
        "nothing_is_set_aside": "No file has rows from the future or a half-written last line, and none has shrunk.",
        FARMS_ARE_LISTED: "Every farm that has a champion and files is in `farms.csv`.",
        "feeds_are_true": "No provider's latest runs and no farm's latest readings have had to be set aside as untrue.",
        "farms_are_running": "No farm stands still or has lost half its capacity, unless its plan or a mark says why.",
        "tables_are_whole": "No table has been found damaged and is still to be made again.",
    },
)
def forecasts(
    context: dg.AssetExecutionContext,
    project: Project,
    run: RunRecord,
    recent_files: Fleet,
    source_models: pd.DataFrame,
    champions: pd.DataFrame,
) -> Table:
    from wind_assets.service.input_checks import unstated_outages

    lake = project.lake
    source_version = source_models["model_version"].iloc[0]
    fleet, issued = hourly_issue(project, recent_files, source_version, champions)
    issue_hour = hour_of(fleet.now)
    run.note({FARMS_ARE_FORECAST: issued.faults})

    only_missing = keeps_issued(context.run)
    n_withdrawn = mend_record(lake, fleet.now, project.settings, is_routine=only_missing)
    latest_time = lake_time(lake, fleet.now, project.settings)
    is_backfill = hour_of(latest_time) > issue_hour
    table = stamped(issued.forecasts, latest_time)
    sightings = {} if is_backfill else sightings_of(lake, recent_files, issue_hour)

    def note_inputs() -> None:
        explanations = issued.explanations.assign(created_at=table["created_at"].iloc[0])
        lake.write("explanations", explanations, only_missing=only_missing)
        if not is_backfill:
            note_feeds(lake, fleet.histories, issue_hour)
            note_sightings(lake, sightings)
        keep_for_view(run, recent_files, fleet.now)
        mark_issued(context.instance, project, [issue_hour])

    return Table(
        table,
        metadata={
            "issue_time": str(table["issue_time"].iloc[0]),
            "basis": markdown(table["basis"].value_counts().reset_index()),
            "withdrawn_future_rows": n_withdrawn,
        },
        findings={
            _FRESH: _missing_inputs(project, fleet, table),
            _PUNCTUAL: misstated_delays(sightings, recent_files, fleet.now),
            "weather_is_familiar": _unfamiliar_weather(project, fleet, source_version),
            "champions_serve": issued.fallbacks,
            "nothing_is_set_aside": recent_files.set_aside,
            FARMS_ARE_LISTED: _unlisted_farms(project, serving_versions(champions).keys() - fleet.keys()),
            "feeds_are_true": fleet.untrue_feeds,
            "farms_are_running": unstated_outages(fleet),
            "tables_are_whole": damaged_tables(lake),
        },
        raises_no_alert=[_PUNCTUAL, "weather_is_familiar", *(_OF_THE_PRESENT if is_backfill else ())],
        only_missing=only_missing,
        once_written=note_inputs,
    )


def hourly_issue(
    project: Project, files: Fleet, source_version: str, champions: pd.DataFrame
) -> "tuple[PreparedFleet, Issue]":
    from wind_assets.service.issuing import issue

    fleet = files.for_serving()
    if project.settings.models.use_reference:
        fleet = fleet.with_references(project.references[0])
    lake = project.lake
    levels = lake.read_or_empty("recalibrations")
    serving = serving_versions(champions)
    return fleet, issue(fleet, serving, source_version, lake.weights, levels, horizon_h=project.settings.horizon_h)


def keep_for_view(run: RunRecord, files: Fleet, now: pd.Timestamp) -> None:
    """The run's later steps see the farms and their readings as its first forecast did."""

    def keep() -> str:
        observations = files.observations
        run.keep_table("observations", observations.loc[observations["time"] > now - WEEK - _DAY, _SHOWN])
        run.keep_table("farms", files.farms)
        return now.floor("h").isoformat()

    run.settled("issue_time", keep)


def _missing_inputs(project: Project, fleet: PreparedFleet, table: pd.DataFrame) -> Findings:
    from wind_assets.service.input_checks import missing_feeds, old_data

    missed = [alert.subject for alert in Alerts(project.lake).current() if alert.kind == _FRESH]
    old = {} if project.is_simulated else old_data(fleet.now, project.settings)
    return {**old, **missing_feeds(fleet, table, missed)}


def _unfamiliar_weather(project: Project, fleet: PreparedFleet, source_version: str) -> Findings:
    from wind_assets.models.model import Model
    from wind_assets.service.input_checks import unfamiliar_weather

    with suppress(LakeError):  # `champions_serve` reports a lost model where it matters
        regime_map = Model.load(project.lake.weights, source_version).regime_map
        return unfamiliar_weather(fleet.histories, regime_map, hour_of(fleet.now))
    return {}


def _unlisted_farms(project: Project, farm_ids: Collection[str]) -> Findings:
    """A line that has dropped out of `farms.csv` would otherwise end a farm's forecasts in silence."""
    if not farm_ids or not project.can_be_listed:
        return {}
    layout = project.layout()
    known = [*project.recent_fleet.farms["farm_id"], *farm_ids]
    shared = shared_files(layout, known, project.settings, lambda *_: None, cached=False)
    return {
        farm_id: f"{farm_id}: has files but is not in farms.csv, so it gets no forecast. List it, or remove them."
        for farm_id in sorted(farm_ids)
        if layout.observations(farm_id) or layout.providers(farm_id) or any(farm_id in one.farm_ids for one in shared)
    }


def last_check(deployment: Deployment) -> dg.AssetChecksDefinition:
    names = deployment.names

    @dg.asset_check(
        asset=names.key("forecasts"),
        name=LAST_CHECK,
        op_tags=LAST | names.step_tags,
        required_resource_keys={names.own("project")},
    )
    def check(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
        """Fails the run if it had to do without a farm or a file. No other step waits for it."""
        project = deployment.project_in(context)
        run = RunRecord(project.lake, context.run.run_id)
        if FILES_ARE_READ not in run.findings and not project.is_fed:  # as in a run of this check alone
            run.note({FILES_ARE_READ: project.intake(only_recent=True).faults})
        run.raise_faults()
        return dg.AssetCheckResult(passed=True)

    return check


@asset(
    group="serving",
    also_reads=["forecasts", "reference_forecasts"],
    warns={
        "beats_persistence": "Over the latest 14 days, no band of horizons is well behind persistence or climatology.",
        "intervals_cover": "Over the latest 14 days, every farm's 90% interval covers 80% to 98% of outcomes.",
        "intervals_hold": "Over the latest 14 days, every farm's 90% interval covers at least 70% of outcomes.",
    },
)
def live_scores(project: Project, fleet: PreparedFleet) -> Table:
    from wind_assets.operation.live_scores import note_scored, score_forecasts, weeks_to_score, without_outcome

    lake = project.lake
    lake.require("forecasts")
    farms = project.with_references(fleet).histories
    weeks = weeks_to_score(lake, farms, project.settings.horizon_h)
    table = pd.DataFrame()
    for week in weeks:  # one at a time, as the whole record may be due
        lake.write("live_scores", table)
        lake.remove("live_scores", without_outcome(lake.read_weeks("live_scores", [week]), farms))
        table = score_forecasts(first_issued(lake, [week]), farms)
    latest = latest_scores(lake, table)
    skill = recent_skill(latest[latest["farm_id"].isin(farms)].reset_index(drop=True))
    return Table(
        table.reset_index(drop=True),
        metadata={"latest_14_days": markdown(skill)},
        findings=poor_scores(skill),
        raises_no_alert=["intervals_cover"],  # two weeks of one weather cross its bounds by chance
        once_written=lambda: note_scored(lake, weeks),
    )
