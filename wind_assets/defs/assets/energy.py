"""The optional `energy` group: from years of wind to each farm's annual energy and its past losses."""

from functools import partial

import dagster as dg

from wind_assets.core.files import digest_of
from wind_assets.defs.external import FLEET_FILES
from wind_assets.defs.metadata import markdown, read_as
from wind_assets.defs.project import Project
from wind_assets.defs.steps import Table, Written, asset
from wind_assets.reading.layout import own_and_shared

_OF_THE_FARMS = [name for name in FLEET_FILES if name not in ("weather_files", "vendor_files")]
_ASSESSED = "farms_are_assessed"
_SOUND = "assessment_is_sound"


def _without_long_term(context: dg.AssetExecutionContext, project: Project) -> str | None:
    """So that "Materialize all" works for a fleet that has none."""
    has_files = project.given_folder and own_and_shared(project.given_folder, "long_term")
    return None if has_files else "not made, as the fleet folder has no long_term.csv"


energy_asset = partial(asset, group="energy", skip_if=_without_long_term)
assessing = partial(energy_asset, also_reads=["long_term_wind", *_OF_THE_FARMS])


@energy_asset(also_reads=["long_term_files", *_OF_THE_FARMS])
def long_term_wind(project: Project) -> Table:
    table, interpretations = project.long_term
    return Table(table, read_as(interpretations))


@assessing(
    also_writes=["yield_regimes", "yield_outlook"],
    warns={
        _ASSESSED: "Every farm has a long-term wind that it follows.",
        _SOUND: "No long-term wind is short or has a step or a trend, and no farm stays far below its nameplate.",
    },
)
def energy_yield(project: Project) -> Table:
    assessment = project.stored_assessment()
    table = assessment.energy_yield

    def write_details() -> None:
        project.lake.write("yield_regimes", assessment.yield_regimes)
        project.lake.write("yield_outlook", assessment.yield_outlook)
        project.lake.state.write("yield", {"warnings": [*assessment.refused.values(), *assessment.warnings.values()]})

    return Table(
        table,
        metadata={"ten_years": markdown(table.loc[table["years"] == 10, ["farm_id", "p50_mwh", "p90_mwh", "basis"]])},
        findings={_ASSESSED: assessment.refused, _SOUND: assessment.warnings},
        raises_no_alert=[_ASSESSED, _SOUND],
        once_written=write_details,
    )


@assessing()
def monthly_yield(project: Project) -> Table:
    return Table(project.stored_assessment().monthly_yield)


@assessing()
def energy_losses(project: Project) -> Table:
    table = project.stored_assessment().energy_losses
    return Table(table, {"lost_mwh": markdown(table.groupby("cause", as_index=False)[["lost_mwh"]].sum())})


@energy_asset(kind="html", also_reads=["energy_yield", "monthly_yield", "energy_losses"])
def yield_report(project: Project) -> Written:
    """The report's section on annual energy and losses."""
    from wind_assets.report.page import write_energy

    path = write_energy(project.lake)
    return Written({"path": dg.MetadataValue.path(path)}, digest_of([path]))
