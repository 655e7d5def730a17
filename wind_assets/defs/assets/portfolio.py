"""What is made from all farms' forecasts together, for people to act on."""

import logging

import dagster as dg
import pandas as pd

from wind_assets.core.files import digest_of
from wind_assets.core.hours import hour_of
from wind_assets.defs.project import Project
from wind_assets.defs.runs import keeps_issued
from wind_assets.defs.steps import Table, Written, asset
from wind_assets.defs.versions import ALWAYS, retrain_policy, until_due
from wind_assets.defs.webhook import mended_by
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.operation.alerts import Alerts, with_advice
from wind_assets.operation.healing import follow_record
from wind_assets.operation.runs import RunRecord
from wind_assets.service.champions import serving_versions
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_OF_THE_PATHS = ["forecasts", "error_correlations", "farms", "settings_file"]


def _until_due_or_joined(context: dg.AssetExecutionContext, project: Project) -> str | None:
    known = set(project.lake.read_or_empty("error_correlations", ["farm_id"])["farm_id"])
    is_whole = known >= set(project.lake.read_or_empty("farms", ["farm_id"])["farm_id"])
    return until_due(context, project) if is_whole else None


def _keeps_totals(context: dg.AssetExecutionContext, project: Project, run: RunRecord) -> bool:
    """They follow the farms' rows, and so are taken again if a later run adds a farm or finds them stale."""

    def reason_to_replace() -> str | None:
        is_same = keeps_issued(context.run) and not run.written.get("forecasts")
        return None if is_same and project.issued(run).stored_totals() is not None else "the forecasts have changed"

    return not run.settled("totals", reason_to_replace)


@asset(group="portfolio", skip_if=_until_due_or_joined, costly=True)
def error_correlations(project: Project, fleet: PreparedFleet, champions: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.products.estimation import correlation_table, learn_dependence, past_scores

    weights = project.lake.weights
    farms = fleet.histories
    last_hour = hour_of(fleet.now)
    # A champion that fails is reported by `forecasts`, and its farm borrows.
    scores = past_scores(farms, serving_versions(champions), weights, last_hour, settings.issue_hour).value
    dependence, shared_days = learn_dependence(fleet.farms, farms, scores, last_hour)
    return Table(correlation_table(dependence, shared_days).assign(model_version=dependence.save(weights)))


@asset(group="portfolio", also_reads=_OF_THE_PATHS, waits_for_training=False)
def scenarios(project: Project, run: RunRecord) -> Table:
    paths = project.issued(run).latest_paths()
    return Table(paths.tables(), {"issue_time": str(paths.hours["issue_time"].iloc[0])})


@asset(group="portfolio", also_reads=_OF_THE_PATHS, waits_for_training=False)
def portfolio_forecasts(context: dg.AssetExecutionContext, project: Project, run: RunRecord) -> Table:
    follow_record(project.lake, "portfolio_forecasts")
    return Table(project.issued(run).totals(), only_missing=_keeps_totals(context, project, run))


@asset(group="portfolio", also_reads=[*_OF_THE_PATHS, "earlier_forecasts"], waits_for_training=False)
def outlooks(context: dg.AssetExecutionContext, project: Project, run: RunRecord) -> Table:
    follow_record(project.lake, "outlooks")
    return Table(project.issued(run).outlooks(), only_missing=_keeps_totals(context, project, run))


@asset(
    group="portfolio",
    kind="html",
    also_reads=[
        *("forecasts", "portfolio_forecasts", "outlooks", "intraday_forecasts"),
        *("farms", "observations", "fine_observations", "earlier_scores"),
    ],
    waits_for_training=False,
)
def forecast_view(context: dg.AssetExecutionContext, project: Project, run: RunRecord, settings: Settings) -> Written:
    """The top of the report: the latest forecasts, to explore."""
    from wind_assets.report.page import write_view
    from wind_assets.report.view import View

    lake = project.lake
    findings = run.findings
    kept = run.kept_table("observations")
    observations = lake.read("observations") if kept is None else kept
    settled = {*findings, *mended_by(project, context.run.job_name)}
    troubles = [(alert.subject, alert.text) for alert in Alerts(lake).current() if alert.kind not in settled]
    troubles += [(name, with_advice(kind, text)) for kind, found in findings.items() for name, text in found.items()]
    view = View(lake, project.issued(run).farms, observations, troubles, settings, run.kept_table("fine_observations"))
    path = write_view(lake, view)
    if retrain_policy(context) == ALWAYS:
        log.info("The forecasts are ready, and can be seen in %s", path.with_name("index.html"))
    return Written({"path": dg.MetadataValue.path(path)}, digest_of([path]))
