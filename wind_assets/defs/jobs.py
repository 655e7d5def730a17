"""A fleet's jobs. Each names its assets one by one, and so never runs anybody else's."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from wind_assets.defs.deployment import FLEET_TAG, Deployment
from wind_assets.defs.runs import ISSUED_TAG, KEEP, TRAINS_TAG
from wind_assets.defs.steps import Step
from wind_assets.defs.versions import RETRAIN_TAG, WHEN_DUE
from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet

_STUDY = {"study_sources", "study"}
_BACKTEST = {"backtest_models", "backtest", "metrics", "leaderboard", "site_wind_scores"}
_BACKTEST |= {"portfolio_backtest", "outlook_backtest", "portfolio_metrics", "intraday_backtest", "imbalance_backtest"}
_INTRADAY = {"intraday_forecasts", "forecast_view"}
_HOURLY = {"forecasts", "scenarios", "portfolio_forecasts", "outlooks", "bids", "market_files", *_INTRADAY}
_NEW_FARM = {*Fleet.TABLES, "site_wind", "target_models", "champions", *_HOURLY}
_TRAINS = {TRAINS_TAG: "true"}
_KEEPS_ISSUED = {ISSUED_TAG: KEEP}


def jobs_of(deployment: Deployment, steps: Sequence[Step]) -> list[Any]:
    present = {step.name for step in steps}
    wakes = {step.name for step in steps if step.options.group == "wakes"}
    energy = {step.name for step in steps if step.options.group == "energy"}
    core = present - wakes - energy - {"replay", "issue_times"}
    rows = {
        "pipeline": (core - _STUDY, "Every core table.", _TRAINS),
        "pipeline_with_study": (core, "The core tables and the paper's study.", _TRAINS),
        "replay_service": (
            {"replay", "imbalance_backtest", "report"},
            "Walks the backtest's test period as the service would have lived it.",
            _TRAINS,
        ),
        "nightly": (
            core - _STUDY - _BACKTEST,
            "Retrains what has changed.",
            {RETRAIN_TAG: WHEN_DUE} | _TRAINS | _KEEPS_ISSUED,
        ),
        "new_farm": (_NEW_FARM, "From a farm's data to its first forecast.", _TRAINS | _KEEPS_ISSUED),
        "forecast": (
            _HOURLY,
            "The forecast of every farm and portfolio.",
            {"dagster/priority": "10"} | _KEEPS_ISSUED,
        ),
        "intraday": (_INTRADAY, "The next six hours by the quarter hour.", {"dagster/priority": "10"} | _KEEPS_ISSUED),
        "backfill": ({"issue_times"}, "Issues the hours that were missed.", {}),
        "energy": (energy, "From years of wind to annual energy and past losses.", _TRAINS),
        "wakes": (wakes | {"report"}, "From turbine SCADA to wake losses.", _TRAINS),
    }
    names = deployment.names
    fleet_tag = {FLEET_TAG: names.fleet} if names.fleet else {}
    jobs = [
        dg.define_asset_job(
            names.own(name),
            dg.AssetSelection.assets(*map(names.key, sorted(assets))),
            description=description,
            tags=tags | fleet_tag,
        )
        for name, (assets, description, tags) in rows.items()
        if assets <= present
    ]
    return jobs if deployment.inputs else [*jobs, _fetch_weather(deployment, fleet_tag)]


def _fetch_weather(deployment: Deployment, tags: dict[str, str]) -> dg.JobDefinition:
    own = deployment.names.own

    @dg.op(
        name=own("download_forecasts"),
        out={},  # an output would need an IO manager
        required_resource_keys={own("project")},
        tags=deployment.names.step_tags,
    )
    def download_forecasts(context: dg.OpExecutionContext):  # type: ignore[no-untyped-def] # None would be an output
        from wind_assets.download.weather import download_weather

        project = deployment.project_in(context)
        if project.remote:
            raise InputError("Weather is fetched into a local fleet folder, and this one is a URL.")
        download_weather(project.folder, ["forecast"], project.settings)

    @dg.job(name=own("fetch_weather"), tags=tags)
    def fetch_weather() -> None:
        """Each farm's current weather forecast, from Open-Meteo into the fleet folder."""
        download_forecasts()

    return fetch_weather
