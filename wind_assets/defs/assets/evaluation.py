"""The backtest, the published study and the report."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import dagster as dg
import pandas as pd

from wind_assets.core.files import digest_of
from wind_assets.defs.metadata import markdown, plot
from wind_assets.defs.project import FLEET_TABLES, Project
from wind_assets.defs.steps import Table, Written, asset
from wind_assets.defs.tracking import Tracking, points
from wind_assets.fleet.fleet import with_power_kind
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.regimes.periods import NO_WIND
from wind_assets.settings import Settings

if TYPE_CHECKING:
    from wind_assets.products.paths import Paths

_REPORTED = [
    *FLEET_TABLES,
    *(
        "reference_forecasts",
        "availability",
        "data_quality",
        "farm_profiles",
        "source_farms",
        "regime_search",
        "regimes",
    ),
    *("regimes_met", "portfolio_metrics", "imbalance_costs", "imbalance_backtest"),
    *(
        "source_models",
        "forecast_view",
        "live_scores",
        "backtest",
        "replay",
        "metrics",
        "leaderboard",
        "site_wind_scores",
    ),
    *("backtest_models", "farm_models", "farm_power", "wake_losses", "wake_energy"),
]


@asset(group="evaluation", also_reads=["reference_forecasts"])
def backtest_models(project: Project, tracking: Tracking, fleet: PreparedFleet, settings: Settings) -> Table:
    from wind_assets.evaluation.backtest import fit_at_cutoff
    from wind_assets.evaluation.joint import dependences_at_cutoff

    fleet = project.with_references(fleet).as_advised(settings)
    with tracking:
        table = fit_at_cutoff(fleet, settings, project.lake.weights)
        if len(table):
            dependences = dependences_at_cutoff(fleet, table, settings, project.lake.weights)
            versions = {days: dependence.save(project.lake.weights) for days, dependence in dependences.items()}
            table["dependence_version"] = table["local_days"].map(versions)
    return Table(table, {"cutoff": str(table["cutoff"].iloc[0]) if len(table) else "none"})


@asset(group="evaluation", also_reads=["reference_forecasts"])
def backtest(project: Project, fleet: PreparedFleet, backtest_models: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.evaluation.backtest import run_backtest
    from wind_assets.evaluation.protocol import bidding_hour

    farms = project.with_references(fleet).histories
    issue_hour = bidding_hour(settings, fleet.farms)
    pieces = run_backtest(farms, backtest_models, project.lake.weights, issue_hour, settings.horizon_h)
    return Table(with_power_kind(piece, fleet.farms) for piece in pieces)


@asset(group="evaluation", also_reads=["reference_forecasts"])
def intraday_backtest(project: Project, fleet: PreparedFleet, backtest_models: pd.DataFrame) -> Table:
    from wind_assets.evaluation.intraday import run_intraday_backtest

    pieces = run_intraday_backtest(project.with_references(fleet).histories, backtest_models, project.lake.weights)
    return Table(with_power_kind(piece, fleet.farms) for piece in pieces)


@asset(group="evaluation", also_reads=["reference_forecasts"])
def replay(project: Project, fleet: PreparedFleet, backtest_models: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.evaluation.replay import run_replay

    pieces = run_replay(project.with_references(fleet), backtest_models, settings, project.lake.weights)
    return Table(with_power_kind(piece, fleet.farms) for piece in pieces)


@asset(group="evaluation", also_reads=["backtest"])
def metrics(project: Project, tracking: Tracking, farms: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.evaluation.scores import score_backtest
    from wind_assets.evaluation.summary import summarise

    values = ["mae_pct", "pinball_pct", "coverage_90", "skill"]
    with tracking:
        by_farm = (project.lake.read("backtest", [("farm_id", "=", farm_id)]) for farm_id in sorted(farms["farm_id"]))
        scores = [score_backtest(rows, farms, settings.seed) for rows in by_farm]
        table = with_power_kind(pd.concat(scores, ignore_index=True), farms)
        if table.empty:
            return Table(table, {"scores": summarise(table)})
        means = table.groupby(["model", "local_days", "horizon_h"], as_index=False)[values].mean()
        tracking.log(points(means, values, "{model}/{local_days}_days/", step="horizon_h"))
    youngest = means[means["local_days"] == means["local_days"].min()]
    by_horizon = plot(youngest, "horizon_h", "mae_pct", by="model", style="-")
    return Table(table, {"scores": dg.MetadataValue.md(summarise(table)), "fewest_local_days": by_horizon})


def _by_budget(
    project: Project, farms: pd.DataFrame, fits: pd.DataFrame, make: "Callable[[Iterator[Paths]], pd.DataFrame]"
) -> Table:
    from wind_assets.evaluation.joint import daily_paths
    from wind_assets.products.dependence import Dependence

    def table(days: int, version: str | None) -> pd.DataFrame:
        rows = project.lake.read("backtest", [("local_days", "=", days), ("model", "in", ["ensemble", "persistence"])])
        dependence = Dependence.load(project.lake.weights, version) if isinstance(version, str) else Dependence()
        return make(daily_paths(rows, farms, dependence, project.settings)).assign(local_days=days)

    budgets = fits.drop_duplicates("local_days").to_dict("records")
    return Table(table(fit["local_days"], fit["dependence_version"]) for fit in budgets)


@asset(group="evaluation", also_reads=["backtest", "settings_file"])
def portfolio_backtest(project: Project, farms: pd.DataFrame, backtest_models: pd.DataFrame) -> Table:
    from wind_assets.evaluation.joint import backtest_totals, tested_portfolios

    portfolios = tested_portfolios(farms, backtest_models)
    return _by_budget(project, farms, backtest_models, lambda days: backtest_totals(days, portfolios))


@asset(group="evaluation", also_reads=["backtest"])
def outlook_backtest(
    project: Project, fleet: PreparedFleet, backtest_models: pd.DataFrame, settings: Settings
) -> Table:
    from wind_assets.evaluation.joint import backtest_outlooks, tested_portfolios

    portfolios = tested_portfolios(fleet.farms, backtest_models)
    return _by_budget(
        project, fleet.farms, backtest_models, lambda days: backtest_outlooks(days, portfolios, fleet, settings)
    )


@asset(group="evaluation")
def portfolio_metrics(portfolio_backtest: pd.DataFrame, outlook_backtest: pd.DataFrame) -> Table:
    from wind_assets.evaluation.joint import score_joint

    table = score_joint(portfolio_backtest, outlook_backtest)
    return Table(table, {"portfolios": markdown(table[table["kind"] == "portfolio"])} if len(table) else {})


@asset(group="evaluation", also_reads=["backtest"])
def leaderboard(project: Project, tracking: Tracking, farms: pd.DataFrame, backtest_models: pd.DataFrame) -> Table:
    from wind_assets.evaluation.leaderboard import rank_models, search_trials

    if backtest_models["training_s"].isna().all():
        return Table(pd.DataFrame(), {"note": "No challenger took part in the backtest."})
    with tracking:
        table = rank_models(project.lake.read("backtest"), farms, backtest_models)
        trials = search_trials(backtest_models, project.lake.weights)
        tracking.log(points(trials, trials.columns.drop("trial"), "transformer_search/", step="trial"))
        tracking.log(points(table, ["rank", "mae_pct", "training_s"], "{model}/{local_days}_days/", step="horizon_h"))
    return Table(table, {"transformer_search": markdown(trials)})


@asset(group="evaluation")
def site_wind_scores(fleet: PreparedFleet, backtest_models: pd.DataFrame) -> Table:
    from wind_assets.evaluation.site_wind import score_site_winds

    table = score_site_winds(fleet, backtest_models)
    if table.empty:
        return Table(table)
    means = table.groupby(["method", "horizon_h"], as_index=False)[["rmse_ms"]].mean()
    return Table(table, {"rmse": plot(means, "horizon_h", "rmse_ms", by="method")})


@asset(group="evaluation")
def study_sources(
    project: Project,
    tracking: Tracking,
    fleet: PreparedFleet,
    source_farms: pd.DataFrame,
    regime_search: pd.DataFrame,
    settings: Settings,
) -> Table:
    from wind_assets.evaluation.scores import weighted_mean
    from wind_assets.evaluation.study import experiment
    from wind_assets.regimes.search import winning_cell
    from wind_assets.regimes.selection import farms_where

    weights = project.lake.weights
    if regime_search.empty:
        return Table(pd.DataFrame(), {"note": NO_WIND})
    sources = farms_where(source_farms, "selected", fleet.histories)
    with tracking:
        results = experiment.study_sources(sources, winning_cell(regime_search), settings)
        table = pd.concat(scores.assign(model_version=library.save(weights)) for library, scores in results)
        by_regime = weighted_mean(table, "mae_pct", ["split", "model", "regime"]).reset_index(name="mae_pct")
        tracking.log(points(by_regime, ["mae_pct"], "hindcast/{split}/{model}/", step="regime"))
    overall = weighted_mean(table, "mae_pct", ["split", "model"]).unstack().reset_index()
    return Table(with_power_kind(table, fleet.farms).assign(hindcast=True), {"hindcast_mae_pct": markdown(overall)})


@asset(group="evaluation")
def study(
    project: Project,
    tracking: Tracking,
    fleet: PreparedFleet,
    source_farms: pd.DataFrame,
    regime_search: pd.DataFrame,
    study_sources: pd.DataFrame,
    settings: Settings,
) -> Table:
    from wind_assets.evaluation.study.experiment import load_libraries, study_targets
    from wind_assets.evaluation.study.tables import by_fraction, headline, paper_tables
    from wind_assets.regimes.selection import farms_where

    if study_sources.empty:
        project.lake.write_document("study.md", f"# The published study\n\n{NO_WIND}\n")
        return Table(pd.DataFrame(), {"note": NO_WIND})
    targets = farms_where(source_farms, "is_target", fleet.histories)
    with tracking:
        scores = study_targets(targets, load_libraries(study_sources, project.lake.weights), settings.study)
        table = with_power_kind(scores, fleet.farms).assign(hindcast=True)
        tracking.log(points(by_fraction(table), ["mae_pct"], "hindcast/{split}/{model}/", step="percent"))
    path = project.lake.write_document("study.md", paper_tables(table, study_sources, regime_search))
    return Table(table, {"scores": dg.MetadataValue.md(headline(table)), "paper_tables": dg.MetadataValue.path(path)})


@asset(group="evaluation", kind="html", also_reads=_REPORTED)
def report(project: Project) -> Written:
    """One HTML page for analysts, which opens offline. `forecast_view` keeps its top up to date."""
    from wind_assets.report.page import write_report

    path = write_report(project.lake, project.stored_fleet())
    return Written({"path": dg.MetadataValue.path(path)}, digest_of([path]))
