"""Source farms, and the regimes learned from all their data."""

import logging

import pandas as pd

from wind_assets.defs.metadata import markdown, plot
from wind_assets.defs.project import Project
from wind_assets.defs.steps import Table, asset
from wind_assets.defs.tracking import Tracking, points
from wind_assets.defs.versions import until_due
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.regimes.periods import NO_WIND
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

regime_asset = asset(group="regimes", skip_if=until_due, costly=True)


def _without_wind(name: str) -> Table:
    log.info("%s: %s", name, NO_WIND)
    return Table(pd.DataFrame(), {"note": NO_WIND})


@regime_asset
def farm_profiles(fleet: PreparedFleet) -> Table:
    from wind_assets.regimes.profiles import profile_farms

    table = profile_farms(fleet.histories.values())
    if "capacity_factor" not in table:
        return Table(table, {"note": "No farm has a day of power yet."})
    return Table(table, {"mean_capacity_factor": float(table["capacity_factor"].mean())})


@regime_asset
def source_farms(farms: pd.DataFrame, farm_profiles: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.regimes.selection import select_sources, with_umap

    table = with_umap(select_sources(farms, farm_profiles, settings.selection), farm_profiles, settings.seed)
    sources = table.loc[table["selected"], "farm_id"].tolist()
    return Table(table, {"sources": sources, "map": plot(table, "map_x", "map_y", by="group", style="o")})


@regime_asset
def periods(fleet: PreparedFleet, source_farms: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.regimes.periods import cut_periods
    from wind_assets.regimes.selection import farms_where

    sources = farms_where(source_farms, "selected", fleet.histories)
    table = cut_periods(sources.values(), settings.regimes.period_lengths_h)
    if table.empty:
        return _without_wind("periods")
    return Table(table, {"by_length": markdown(table["period_h"].value_counts().reset_index())})


@regime_asset
def vae(project: Project, tracking: Tracking, fleet: PreparedFleet, periods: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.regimes.vae import train_encoders

    with tracking:
        encoders, table = train_encoders(fleet.histories, periods, settings.regimes, settings.seed)
        curves = ["reconstruction_loss", "kl_loss", "held_out_loss", "beta"]
        tracking.log(points(table, curves, "p{period_h}/", step="epoch"))
    if not encoders:
        return _without_wind("vae")
    versions = {period_h: encoder.save(project.lake.weights) for period_h, encoder in encoders.items()}
    table["model_version"] = table["period_h"].map(versions)
    return Table(table, {"loss": plot(table, "epoch", "held_out_loss", by="period_h")})


@regime_asset
def regime_search(
    project: Project,
    tracking: Tracking,
    fleet: PreparedFleet,
    periods: pd.DataFrame,
    vae: pd.DataFrame,
    settings: Settings,
) -> Table:
    from wind_assets.regimes.encoder import load_encoders
    from wind_assets.regimes.q_score import Q_WEIGHTS
    from wind_assets.regimes.search import search_regimes, winning_cell

    if vae.empty:
        return _without_wind("regime_search")
    with tracking:
        encoders = load_encoders(vae, project.lake.weights)
        table = search_regimes(fleet.histories, periods, encoders, settings.regimes, settings.seed)
        period_h, n_regimes = winning_cell(table)
        winner = {"period_h": period_h, "n_regimes": n_regimes}
        tracking.log(points(table, ["q", "forecast_mae_pct", *Q_WEIGHTS], "p{period_h}/", step="n_regimes"), **winner)
    return Table(
        table,
        {
            **winner,
            "q": float(table.loc[table["selected"], "q"].item()),
            "grid": plot(table, "n_regimes", "q", by="period_h"),
        },
    )


@regime_asset
def regimes(
    project: Project,
    fleet: PreparedFleet,
    periods: pd.DataFrame,
    vae: pd.DataFrame,
    regime_search: pd.DataFrame,
    settings: Settings,
) -> Table:
    from wind_assets.regimes.encoder import load_encoders
    from wind_assets.regimes.search import map_regimes, winning_cell

    if regime_search.empty:
        return _without_wind("regimes")
    period_h, n_regimes = winning_cell(regime_search)
    encoder = load_encoders(vae, project.lake.weights)[period_h]
    regime_map, table = map_regimes(fleet.histories, periods, encoder, n_regimes, settings.regimes, settings.seed)
    table["model_version"] = regime_map.save(project.lake.weights)
    mean_wind = plot(table, "u_mean_ms", "v_mean_ms", by="regime", style=".")
    return Table(table, {"n_regimes": len(regime_map.centroids), "mean_wind": mean_wind})
