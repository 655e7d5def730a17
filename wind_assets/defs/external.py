"""What a fleet's assets read and no step of the same run makes: its files, and what earlier runs left in the lake."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dagster as dg

from wind_assets.core.files import digest_of, stamp_of
from wind_assets.defs.deployment import Deployment, Names
from wind_assets.defs.internals import DATA_VERSION_TAG
from wind_assets.defs.project import Project
from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet
from wind_assets.reading.layout import PAPER_FOLDER, Layout, files_in, own_and_shared
from wind_assets.settings import beside_settings, settings_file


@dataclass(frozen=True)
class _Part:
    """A part of the fleet folder, whose data version changes when its files do."""

    description: str
    files: Callable[[Project], list[Path] | None]
    """None where this project knows nothing of the part, which must not pass for its files having gone."""
    version_of: Callable[[Iterable[Path]], str] = stamp_of
    group: str = "fleet_folder"


def _farms_file(project: Project) -> list[Path]:
    layout = Layout(project.folder)
    return [layout.farms_file] if layout.farms_file else list(layout.paper_files.values())


def _observation_files(project: Project) -> list[Path]:
    layout = Layout(project.folder)
    if layout.farms_file is None:
        return list(layout.paper_files.values())
    return layout.files_under("observations") + layout.files_under(PAPER_FOLDER) + layout.fleet_files


def _settings_file(project: Project) -> list[Path] | None:
    if project.data is None or project.data.is_file():  # as for `wakes`, in a lake that may have a fleet too
        return None
    path = settings_file(project.data)
    return [path] if path else []


def _own_and_shared(part: str, project: Project) -> list[Path] | None:
    folder = project.given_folder
    return None if folder is None else [path for paths in own_and_shared(folder, part).values() for path in paths]


def _turbine_files(project: Project) -> list[Path] | None:
    wakes = project.settings.wakes
    if wakes.scada is None:
        return None
    named = (*wakes.scada_paths, wakes.turbines, *wakes.weather)
    return [path for path in files_in(beside_settings(project.data, path) for path in named if path) if path.exists()]


_FLEET_PARTS = {
    "farms_file": _Part("`farms.csv`: the farms and their capacities.", _farms_file),
    "observation_files": _Part("`observations/`: each farm's power and wind.", _observation_files),
    "weather_files": _Part("`nwp/`: weather forecasts.", lambda project: Layout(project.folder).files_under("nwp")),
    "availability_files": _Part(
        "`availability/`: commissioning plans, maintenance and grid limits.",
        lambda project: Layout(project.folder).files_under("availability"),
    ),
    "reference_files": _Part(
        "`reference/`: somebody else's power forecasts.",
        lambda project: Layout(project.folder).files_under("reference"),
    ),
    "vendor_files": _Part(
        "`vendors/`: bought power forecasts.", lambda project: Layout(project.folder).files_under("vendors")
    ),
    "power_curve_files": _Part(
        "`power_curves/`: the farms' power curves.", lambda project: Layout(project.folder).files_under("power_curves")
    ),
}
_PARTS = {
    **_FLEET_PARTS,
    "price_files": _Part("`prices.csv` or `prices/`: the market's prices.", partial(_own_and_shared, "prices")),
    "settings_file": _Part("`wind.toml`: settings, and rules for reading files.", _settings_file, digest_of),
    "long_term_files": _Part(
        "`long_term.csv` or `long_term/`: years of wind.", partial(_own_and_shared, "long_term"), group="energy"
    ),
    "turbine_files": _Part("The SCADA, turbines and weather that `[wakes]` names.", _turbine_files, group="wakes"),
}
FILE_ASSETS = tuple(_PARTS)
FLEET_FILES = (*(name for name in _FLEET_PARTS if name != "reference_files"), "settings_file")
"""A fleet is read whole, since a farm's plan bears on its power, and the other farms tell what time it is."""
EARLIER = {
    "earlier_fleet": Fleet.TABLES,
    "earlier_forecasts": ("forecasts", "replaced_forecasts", "portfolio_forecasts", "intraday_forecasts"),
    "earlier_scores": ("metrics", "live_scores"),
}
"""Tables as earlier runs left them, which a step reads before this run writes them. A direct edge would be a cycle."""
EXTERNAL_ASSETS = (*FILE_ASSETS, *EARLIER)


def file_versions(project: Project, names: Iterable[str] = FILE_ASSETS) -> dict[str, str]:
    """Without the parts that cannot be listed. The run that reads those says why."""
    versions = {}
    for name in names:
        part = _PARTS[name]
        if name in _FLEET_PARTS and not project.has_folder:
            continue
        with suppress(InputError, OSError):
            paths = part.files(project)
            if paths is not None:
                versions[name] = part.version_of(paths)
    return versions


def changed_files(instance: dg.DagsterInstance, project: Project) -> list[dg.AssetObservation]:
    """An observation of each part that has changed since Dagster last saw it."""
    key = Names(project.name).key
    return [
        dg.AssetObservation(key(name), tags={DATA_VERSION_TAG: version})
        for name, version in file_versions(project).items()
        if version != _last_seen(instance, key(name))
    ]


def _last_seen(instance: dg.DagsterInstance, key: dg.AssetKey) -> str | None:
    records = instance.fetch_observations(key, limit=1).records
    observation = records[0].asset_observation if records else None
    return observation.tags.get(DATA_VERSION_TAG) if observation else None


def external_assets(deployment: Deployment) -> list[dg.AssetsDefinition]:
    names = deployment.names
    parts = {name: part for name, part in _PARTS.items() if deployment.edge(name) == names.key(name)}
    earlier = [
        dg.AssetSpec(
            names.key(name),
            description=f"The tables {', '.join(tables)}, as earlier runs left them.",
            group_name=names.own("earlier_runs"),
            kinds={"parquet"},
        )
        for name, tables in EARLIER.items()
    ]

    def observe(context: dg.AssetExecutionContext):  # type: ignore[no-untyped-def] # Dagster reads no generator's
        for name, version in file_versions(deployment.project_in(context)).items():
            if names.key(name) in context.selected_asset_keys:
                yield dg.ObserveResult(asset_key=names.key(name), data_version=dg.DataVersion(version))

    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        files = dg.multi_observable_source_asset(
            name=names.own("observe_files"),
            specs=[
                dg.AssetSpec(
                    names.key(name), description=part.description, group_name=names.own(part.group), kinds={"file"}
                )
                for name, part in parts.items()
            ],
            can_subset=True,
            required_resource_keys={names.own("project")},
        )(observe)
    return [files, dg.AssetsDefinition(specs=earlier)]
