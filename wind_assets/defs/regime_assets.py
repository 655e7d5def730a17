"""Source farms, and the regimes learned from all their data."""

import logging
from typing import Any

import dagster as dg
import pandas as pd

from wind_assets.defs.plots import plot
from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.tables import FLEET, Table, markdown, publish, stored_fleet, table_asset, until_refresh
from wind_assets.defs.tracking import points, track
from wind_assets.regimes.periods import NO_WIND

log = logging.getLogger(__name__)


def _without_wind(context: dg.AssetExecutionContext) -> Table:
    log.info("%s: %s", context.asset_key.path[-1], NO_WIND)
    return publish(context, pd.DataFrame(), note=NO_WIND)


@table_asset("regimes", deps=FLEET, rests=until_refresh)
def farm_profiles(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    from wind_assets.regimes.profiles import profile_farms

    table = profile_farms(stored_fleet(context, project).histories.values())
    return publish(context, table, mean_capacity_factor=float(table["capacity_factor"].mean()))


@table_asset("regimes", rests=until_refresh)
def source_farms(
    context: dg.AssetExecutionContext, project: ProjectResource, farms: pd.DataFrame, farm_profiles: pd.DataFrame
) -> Table:
    from wind_assets.regimes.selection import select_sources

    table = select_sources(farms, farm_profiles, project.settings.selection, project.settings.seed)
    sources = table.loc[table["selected"], "farm_id"].tolist()
    return publish(context, table, sources=sources, map=plot(table, "map_x", "map_y", by="group", style="o"))


@table_asset("regimes", deps=FLEET, rests=until_refresh)
def periods(context: dg.AssetExecutionContext, project: ProjectResource, source_farms: pd.DataFrame) -> Table:
    from wind_assets.regimes.periods import cut_periods
    from wind_assets.regimes.selection import farms_where

    sources = farms_where(source_farms, "selected", stored_fleet(context, project).histories)
    table = cut_periods(sources.values(), project.settings.regimes.period_lengths_h)
    if table.empty:
        return _without_wind(context)
    return publish(context, table, by_length=markdown(table["period_h"].value_counts().reset_index()))


@table_asset("regimes", deps=FLEET, rests=until_refresh)
def vae(context: dg.AssetExecutionContext, project: ProjectResource, periods: pd.DataFrame) -> Table:
    from wind_assets.regimes.vae import train_encoders

    settings = project.settings
    encoders, table = train_encoders(stored_fleet(context, project).histories, periods, settings.regimes, settings.seed)
    if not encoders:
        return _without_wind(context)
    versions = {period_h: encoder.save(project.lake.weights) for period_h, encoder in encoders.items()}
    curves = points(table, ["reconstruction_loss", "kl_loss", "held_out_loss", "beta"], "p{period_h}/", step="epoch")
    return publish(
        context,
        table.assign(model_version=table["period_h"].map(versions)),
        loss=plot(table, "epoch", "held_out_loss", by="period_h"),
        **track(context, project, curves),
    )


@table_asset("regimes", deps=FLEET, rests=until_refresh)
def regime_search(
    context: dg.AssetExecutionContext, project: ProjectResource, periods: pd.DataFrame, vae: pd.DataFrame
) -> Table:
    from wind_assets.regimes.q_score import Q_WEIGHTS
    from wind_assets.regimes.search import search_regimes, winning_cell
    from wind_assets.regimes.vae import load_encoders

    if vae.empty:
        return _without_wind(context)
    encoders, settings = load_encoders(vae, project.lake.weights), project.settings
    table = search_regimes(stored_fleet(context, project).histories, periods, encoders, settings.regimes, settings.seed)
    winner: dict[str, Any] = dict(zip(("period_h", "n_regimes"), winning_cell(table), strict=True))
    grid = points(table, ["q", *Q_WEIGHTS], "p{period_h}/", step="n_regimes")
    q_plot = plot(table, "n_regimes", "q", by="period_h")
    return publish(
        context, table, **winner, q=float(table["q"].max()), grid=q_plot, **track(context, project, grid, **winner)
    )


@table_asset("regimes", deps=FLEET, rests=until_refresh)
def regimes(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    periods: pd.DataFrame,
    vae: pd.DataFrame,
    regime_search: pd.DataFrame,
) -> Table:
    from wind_assets.regimes.search import map_regimes, winning_cell
    from wind_assets.regimes.vae import load_encoders

    if regime_search.empty:
        return _without_wind(context)
    (period_h, n_regimes), settings = winning_cell(regime_search), project.settings
    histories, encoder = stored_fleet(context, project).histories, load_encoders(vae, project.lake.weights)[period_h]
    regime_map, table = map_regimes(histories, periods, encoder, n_regimes, settings.regimes, settings.seed)
    return publish(
        context,
        table.assign(model_version=regime_map.save(project.lake.weights)),
        n_regimes=len(regime_map.centroids),
        mean_wind=plot(table, "u_mean_ms", "v_mean_ms", by="regime", style="."),
    )
