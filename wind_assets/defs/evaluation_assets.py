"""The backtest and the published study."""

import dagster as dg
import pandas as pd

from wind_assets.defs.plots import plot
from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.tables import (
    FLEET,
    Table,
    markdown,
    publish,
    stored_fleet,
    table_asset,
    with_power_kind,
)
from wind_assets.defs.tracking import points, track


@table_asset("evaluation", deps=FLEET)
def backtest_models(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    from wind_assets.evaluation.backtest import fit_at_cutoff

    table = fit_at_cutoff(stored_fleet(context, project), project.settings, project.lake.weights)
    return publish(context, table, cutoff=str(table["cutoff"].iloc[0]) if len(table) else "none")


@table_asset("evaluation", deps=[*FLEET, "reference_forecasts"])
def backtest(context: dg.AssetExecutionContext, project: ProjectResource, backtest_models: pd.DataFrame) -> Table:
    from wind_assets.evaluation.backtest import run_backtest

    fleet = stored_fleet(context, project)
    pieces = run_backtest(fleet.histories, backtest_models, project.lake.weights)
    return publish(context, (with_power_kind(piece, fleet.farms) for piece in pieces))


@table_asset("evaluation", deps=["backtest"])
def metrics(context: dg.AssetExecutionContext, project: ProjectResource, farms: pd.DataFrame) -> Table:
    from wind_assets.evaluation.scores import score_backtest
    from wind_assets.evaluation.summary import summarise

    by_farm = (project.lake.read("backtest", [("farm_id", "=", farm_id)]) for farm_id in sorted(farms["farm_id"]))
    scores = pd.concat((score_backtest(rows, farms, project.settings.seed) for rows in by_farm), ignore_index=True)
    table = with_power_kind(scores, farms)
    if table.empty:
        return publish(context, table, scores=summarise(table))
    values = ["mae_pct", "pinball_pct", "coverage_90", "skill"]
    means = table.groupby(["model", "local_days", "horizon_h"], as_index=False)[values].mean()
    return publish(
        context,
        table,
        scores=dg.MetadataValue.md(summarise(table)),
        fewest_local_days=plot(
            means[means["local_days"] == means["local_days"].min()], "horizon_h", "mae_pct", "model", "-"
        ),
        **track(context, project, points(means, values, "{model}/{local_days}_days/", step="horizon_h")),
    )


@table_asset("evaluation", deps=["backtest"])
def leaderboard(
    context: dg.AssetExecutionContext, project: ProjectResource, farms: pd.DataFrame, backtest_models: pd.DataFrame
) -> Table:
    from wind_assets.evaluation.leaderboard import rank_models, search_trials

    if backtest_models["training_s"].isna().all():
        return publish(context, pd.DataFrame())
    table = rank_models(project.lake.read("backtest"), farms, backtest_models)
    trials = search_trials(backtest_models, project.lake.weights)
    metrics = points(trials, trials.columns.drop("trial"), "transformer_search/", step="trial")
    metrics += points(table, ["rank", "mae_pct", "training_s"], "{model}/{local_days}_days/", step="horizon_h")
    return publish(context, table, transformer_search=markdown(trials), **track(context, project, metrics))


@table_asset("evaluation", deps=FLEET)
def site_wind_scores(
    context: dg.AssetExecutionContext, project: ProjectResource, backtest_models: pd.DataFrame
) -> Table:
    from wind_assets.evaluation.site_wind import score_site_winds

    table = score_site_winds(stored_fleet(context, project), backtest_models)
    if table.empty:
        return publish(context, table)
    means = table.groupby(["method", "horizon_h"], as_index=False)[["rmse_ms"]].mean()
    return publish(context, table, rmse=plot(means, "horizon_h", "rmse_ms", by="method"))


@table_asset("evaluation", deps=FLEET)
def study_sources(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    source_farms: pd.DataFrame,
    regime_search: pd.DataFrame,
    regimes: pd.DataFrame,
) -> Table:
    from wind_assets.evaluation.scores import weighted_mean
    from wind_assets.evaluation.study import experiment
    from wind_assets.regimes.clustering import load_regime_map
    from wind_assets.regimes.periods import NO_WIND
    from wind_assets.regimes.search import winning_cell
    from wind_assets.regimes.selection import farms_where

    fleet = stored_fleet(context, project)
    sources = farms_where(source_farms, "selected", fleet.histories)
    if (regime_map := load_regime_map(regimes, project.lake.weights)) is None:
        return publish(context, pd.DataFrame(), note=NO_WIND)
    results = experiment.study_sources(sources, regime_map, winning_cell(regime_search)[1], project.settings)
    table = pd.concat(scores.assign(model_version=library.save(project.lake.weights)) for library, scores in results)
    by_regime = weighted_mean(table, "mae_pct", ["split", "model", "regime"]).reset_index(name="mae_pct")
    return publish(
        context,
        with_power_kind(table, fleet.farms).assign(hindcast=True),
        hindcast_mae_pct=markdown(weighted_mean(table, "mae_pct", ["split", "model"]).unstack().reset_index()),
        **track(context, project, points(by_regime, ["mae_pct"], "hindcast/{split}/{model}/", step="regime")),
    )


@table_asset("evaluation", deps=FLEET)
def study(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    source_farms: pd.DataFrame,
    regime_search: pd.DataFrame,
    study_sources: pd.DataFrame,
) -> Table:
    from wind_assets.evaluation.study.experiment import load_libraries, study_targets
    from wind_assets.evaluation.study.tables import by_fraction, headline, paper_tables
    from wind_assets.regimes.periods import NO_WIND
    from wind_assets.regimes.selection import farms_where

    if study_sources.empty:
        project.lake.write_document("study.md", f"# The published study\n\n{NO_WIND}\n")
        return publish(context, pd.DataFrame(), note=NO_WIND)
    fleet = stored_fleet(context, project)
    targets = farms_where(source_farms, "is_target", fleet.histories)
    scores = study_targets(targets, load_libraries(study_sources, project.lake.weights), project.settings.study)
    table = with_power_kind(scores, fleet.farms).assign(hindcast=True)
    path = project.lake.write_document("study.md", paper_tables(table, study_sources, regime_search))
    curves = points(by_fraction(table), ["mae_pct"], "hindcast/{split}/{model}/", step="percent")
    return publish(
        context,
        table,
        scores=dg.MetadataValue.md(headline(table)),
        paper_tables=dg.MetadataValue.path(path),
        **track(context, project, curves),
    )
