"""A fleet's place in a Dagster deployment: what its things are called there, and where its data is."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import dagster as dg

from wind_assets.defs.project import Project
from wind_assets.errors import InputError
from wind_assets.settings import merged

FLEET_TAG = "wind_assets/fleet"
"""On each step of a fleet, and on the runs of a named one."""
INPUTS = {
    "farms": "farms_file",
    "observations": "observation_files",
    "weather_forecasts": "weather_files",
    "availability": "availability_files",
    "references": "reference_files",
    "vendors": "vendor_files",
}
"""The arguments of `Fleet.from_frames`, each with the part of a fleet folder that it stands for."""


@dataclass(frozen=True)
class Names:
    """What a fleet's things are called in Dagster. Those of the fleet with no name have no prefix."""

    fleet: str | None = None

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.fleet, asset] if self.fleet else asset)

    def own(self, name: str) -> str:
        """Of a job, step, group, schedule, sensor, resource or set of partitions."""
        return f"{self.fleet}_{name}" if self.fleet else name

    def plain(self, name: str) -> str | None:
        """The reverse of `own`. None for a name that is not this fleet's."""
        return name.removeprefix(self.own("")) if name.startswith(self.own("")) else None

    @property
    def step_tags(self) -> dict[str, str]:
        return {FLEET_TAG: self.fleet or ""}


@dataclass(frozen=True)
class Deployment:
    """What one fleet's definitions are built from."""

    names: Names = field(default_factory=Names)
    data: str | None = None
    lake: str | None = None
    inputs: Mapping[str, dg.AssetKey] = field(default_factory=dict)
    """The user's assets that stand in place of a fleet folder, by the arguments of `Fleet.from_frames`."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    given: Project | None = None
    """A command's own project, which has read its input already."""

    def __post_init__(self) -> None:
        name = self.names.fleet
        if name is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", str(name)):
            raise InputError(f"A fleet cannot be named {name!r}. Dagster allows letters, digits and underscores.")
        for unknown in sorted(self.inputs.keys() - INPUTS.keys()):
            raise InputError(f"{name}: `inputs` cannot have {unknown!r}. It takes {', '.join(INPUTS)}.")
        for missing in sorted({"farms", "observations"} - self.inputs.keys()) if self.inputs else ():
            raise InputError(f"{name}: `inputs` needs an asset for {missing!r} too.")

    def project(self, data: str | None = None, lake: str | None = None, **settings: Any) -> Project:
        """With what a run's config changes. Only the fleet with no name takes its folders from the environment."""
        if self.given:
            return self.given
        locate = Project.at if self.names.fleet else Project.locate
        project = locate(data or self.data, lake or self.lake, merged(self.settings, settings))
        return replace(project, name=self.names.fleet, is_fed=bool(self.inputs))

    def edge(self, asset: str) -> dg.AssetKey | None:
        """The key of one of our assets, or of the user's that stands for it. None if the fleet has no such part."""
        if not self.inputs or asset not in (*INPUTS.values(), "power_curve_files"):
            return self.names.key(asset)
        return next((key for argument, key in self.inputs.items() if INPUTS[argument] == asset), None)

    def project_in(self, context: Any) -> Project:
        """Of a step's context, or a resource's."""
        project: Project = getattr(context.resources, self.names.own("project"))
        return project
