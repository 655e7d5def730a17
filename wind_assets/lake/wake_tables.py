"""The schemas of the optional `wakes` group."""

from dataclasses import replace

import pyarrow as pa

from wind_assets.lake import columns as shared
from wind_assets.lake.schema import FLAG, INTEGER, NUMBER, TEXT, TIME, Column, Schema


def _optional(**meanings: str) -> tuple[Column, ...]:
    return tuple(Column(name, NUMBER, meaning, nullable=True) for name, meaning in meanings.items())


_TURBINE = Column("turbine_id", TEXT, "The turbine, as in the table of turbines")
_STEP = Column("time", TIME, "The start of the step")
_SPEED = Column("wind_speed_ms", NUMBER, "Inflow speed at hub height", at_least=0)
_DIRECTION = Column("wind_direction_deg", NUMBER, "Where the inflow comes from", at_least=0, at_most=360)
_STEPS = replace(shared.N, meaning="Number of SCADA steps")
_LOSS = Column("loss_pct", NUMBER, "Mean wake loss, % of capacity")
_LOSS_MW = Column("wake_loss_mw", NUMBER, "What wakes cost with every turbine running")
_ABSENT = Column("absent_inputs", pa.list_(TEXT), "The inputs that the data lacks")

WAKE_SCHEMAS = (
    Schema(
        "turbines",
        "One row per turbine.",
        ("turbine_id",),
        (
            _TURBINE,
            Column("rated_mw", NUMBER, "Rated power", at_least=0),
            Column("east_m", NUMBER, "From the farm's centre"),
            Column("north_m", NUMBER, "From the farm's centre"),
            *_optional(
                latitude="Degrees north",
                longitude="Degrees east",
                hub_height_m="Above the ground",
                elevation_m="Of the ground",
            ),
        ),
    ),
    Schema(
        "scada",
        "One row per turbine and step. A value that is absent, impossible, frozen or in conflict is missing.",
        ("turbine_id", "time"),
        (
            _TURBINE,
            _STEP,
            *_optional(
                power_mw="Active power",
                wind_speed_ms="At the nacelle",
                wind_direction_deg="Where the wind comes from",
                wind_speed_std_ms="Within the step",
                wind_direction_std_deg="Within the step",
                turbulence="Turbulence intensity, as a share",
                temperature_c="Of the air",
                pressure_hpa="Of the air",
                humidity="Relative, as a share",
                air_density_kgm3="Where the file gives it",
                set_point_mw="The turbine's",
                farm_set_point_mw="The farm's",
                capability_mw="The most that the turbine could give in enough wind",
            ),
        ),
    ),
    Schema(
        "farm_inflow",
        "One row per step that has wind: the inflow from the upstream turbines, and the farm's state.",
        ("time",),
        (
            _STEP,
            _SPEED,
            _DIRECTION,
            *_optional(
                power_mw="The farm's power, if 90% of its turbines report",
                free_power_mw="The power of the healthy turbines in free wind, scaled to the farm's capacity",
                turbulence="Standard deviation of speed over its mean",
                direction_variance="Variance of the direction's sine plus that of its cosine",
                air_density_kgm3="Air density",
                set_point_mw="The farm's set point",
                capability_mw="The sum of the turbines' capabilities",
            ),
            Column("stopped_turbines", INTEGER, "Giving no power above 4.5 m/s, or with no capability", at_least=0),
            Column("curtailed", FLAG, "A set point or a capability is below rated power"),
        ),
    ),
    Schema(
        "farm_hourly",
        "One row per hour, stamped at its end. It is also written as the fleet folder `_fleet/`.",
        ("time",),
        (
            Column("time", TIME, "The hour"),
            *_optional(power_mw="Power"),
            *shared.WIND[:2],
            Column("marked_curtailed", FLAG, "A step of the hour was curtailed"),
        ),
    ),
    Schema(
        "farm_models",
        "One row per model of the farm's present power, scored on the test days.",
        ("model",),
        (
            Column(
                "model", TEXT, "The model", choices=("farm", "all_inputs_now", "speed_and_direction", "persistence")
            ),
            _STEPS,
            shared.MAE,
            shared.RMSE,
            shared.R2,
            *_optional(coverage_68="Share of steps in the 68% interval", coverage_95="And in the 95% interval"),
            _ABSENT,
            shared.POWER_KIND,
            shared.VERSION,
        ),
    ),
    Schema(
        "farm_power",
        "One row per step that has wind: what the farm should have produced, given its inflow and its state.",
        ("time",),
        (
            _STEP,
            Column("part", TEXT, "What its day was used for", choices=("training", "validation", "test")),
            *_optional(actual_mw="What it produced"),
            Column("expected_mw", NUMBER, "The farm model's estimate"),
            *(
                Column(f"{end}_{percent}_mw", NUMBER, f"The {end} end of its {percent}% interval")
                for percent in (68, 95)
                for end in ("low", "high")
            ),
            Column("wake_free_mw", NUMBER, "The single-turbine model, scaled to the farm's capacity"),
            _LOSS_MW,
        ),
        ("low_95_mw", "low_68_mw", "expected_mw", "high_68_mw", "high_95_mw"),
    ),
    Schema(
        "wake_losses",
        "One row per bin of 1 m/s and sector of 10 degrees that the data has, named by its centre.",
        ("wind_speed_ms", "wind_direction_deg"),
        (
            _SPEED,
            _DIRECTION,
            _LOSS,
            *_optional(measured_loss_pct="The same without models, from steps with no turbine stopped or curtailed"),
            _STEPS,
            shared.POWER_KIND,
        ),
    ),
    Schema(
        "wake_energy",
        "One row: the energy lost to wakes in a year whose wind is like the data's.",
        ("first_time",),
        (
            Column("first_time", TIME, "The first step"),
            Column("last_time", TIME, "The last step"),
            _STEPS,
            Column("wake_free_mwh", NUMBER, "Yearly energy without wakes"),
            Column("lost_mwh", NUMBER, "Yearly energy lost"),
            Column("energy_loss_pct", NUMBER, "That, as % of the energy without wakes"),
            _LOSS,
            _ABSENT,
            shared.POWER_KIND,
        ),
    ),
    Schema(
        "wake_forecasts",
        "One row per hour after the newest weather run, up to 48. Empty without a weather forecast.",
        ("horizon_h",),
        (
            Column("issue_time", TIME, "When the newest run was known"),
            Column("valid_time", TIME, "The hour forecast"),
            shared.HORIZON,
            _SPEED,
            _DIRECTION,
            Column("mapped", FLAG, "The site mapping was applied, which takes ten days of earlier runs"),
            Column("power_mw", NUMBER, "With no set point, and as many turbines stopped as is usual", at_least=0),
            _LOSS_MW,
            *_optional(set_point_mw="The what-if", what_if_mw="Power under that set point"),
            replace(shared.TRAINED_UNTIL, meaning="The newest SCADA step. If it is after the issue time, set `now`"),
            shared.POWER_KIND,
        ),
    ),
)
