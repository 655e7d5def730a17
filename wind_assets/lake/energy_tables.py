"""The schemas of the energy assessment: the long-term wind, the yield that follows from it, and past losses."""

from wind_assets.lake import columns as shared
from wind_assets.lake.schema import FLAG, INTEGER, NUMBER, TEXT, TIME, Column, Schema

CAUSES = ("not_yet_built", "stated_outage", "unstated_outage", "curtailment", "storm", "unexplained")
_YEARS = Column("years", INTEGER, "The mean is over so many coming years: 1, 10 or 20", at_least=1)
_MONTH = Column("month", TIME, "Its first instant")
_DOUBTS = {
    "uncertainty": "The standard deviation in all, % of P50. The next four add up to it as squares",
    "record": "From the farm's short record",
    "long_term": "From the long-term wind's length, and any step or trend in it",
    "years": "From the variation between years",
    "losses": "From the losses to come",
}
ENERGY_SCHEMAS = (
    Schema(
        "long_term_wind",
        "One row per series and hour of `long_term.csv` or `long_term/`.",
        ("farm_id", "time"),
        (
            Column("farm_id", TEXT, "The farm, or `all` for the series that serves the rest"),
            Column("time", TIME, "The end of the hour"),
            Column("wind_speed_ms", NUMBER, "At 100 m", at_least=0),
            Column("wind_direction_deg", NUMBER, "Where it comes from", nullable=True),
            Column("origin", TEXT, "Its file or folder"),
        ),
    ),
    Schema(
        "energy_yield",
        "One row per farm and span of years: the finished farm's mean annual energy, after its expected losses.",
        ("farm_id", "years"),
        (
            shared.FARM,
            _YEARS,
            *(
                Column(f"p{pct}_mwh", NUMBER, f"Is exceeded with probability {pct}%", at_least=0)
                for pct in (50, 75, 90, 99)
            ),
            *(Column(f"{name}_pct", NUMBER, meaning, at_least=0) for name, meaning in _DOUBTS.items()),
            Column("capacity_factor", NUMBER, "P50 as a share of the nameplate", at_least=0, at_most=1),
            Column(
                "expected_loss_pct", NUMBER, "What outages, curtailment and storms are expected to take", at_least=0
            ),
            Column("basis", TEXT, "The best that the farm has", choices=("power", "campaign", "design")),
            Column("record_days", NUMBER, "The days of normal running, or of a campaign, that it rests on", at_least=0),
            Column("has_neighbours", FLAG, "Other farms' power of the same hours was used"),
            Column("n_teachers", INTEGER, "The real farms that it learned from; with 0, simulated ones", at_least=0),
            Column("n_held_out_farms", INTEGER, "The farms that its uncertainty was measured on", at_least=0),
            Column("long_term_years", NUMBER, "The length of its long-term wind", at_least=0),
            Column("met_share", NUMBER, "Of its energy, in the regimes that it has met", at_least=0, at_most=1),
            shared.POWER_KIND,
        ),
        ("p99_mwh", "p90_mwh", "p75_mwh", "p50_mwh"),
    ),
    Schema(
        "yield_regimes",
        "One row per farm and regime of its long-term wind. `energy_yield` writes it.",
        ("farm_id", "regime"),
        (
            shared.FARM,
            Column("regime", INTEGER, "By strength and direction. These are not the forecasts' regimes", at_least=0),
            Column("weather", TEXT, "The regime in words"),
            Column("energy_share", NUMBER, "Of the farm's long-term energy", at_least=0, at_most=1),
            Column("hours", INTEGER, "Of the farm's record", at_least=0),
            Column("is_met", FLAG, "Those are a day or more"),
        ),
    ),
    Schema(
        "yield_outlook",
        "One row per farm, span of years and further month of record. `energy_yield` writes it.",
        ("farm_id", "years", "further_months"),
        (
            shared.FARM,
            _YEARS,
            Column("further_months", INTEGER, "From 0 to 12", at_least=0),
            Column("p90_mwh", NUMBER, "What P90 would be then, if P50 stayed as it is", at_least=0),
        ),
    ),
    Schema(
        "monthly_yield",
        "One row per farm and past month.",
        ("farm_id", "month"),
        (
            shared.FARM,
            _MONTH,
            Column(
                "expected_mw",
                NUMBER,
                "The mean power that its wind would have given the finished farm; missing with under a week of wind",
                nullable=True,
                at_least=0,
            ),
            Column("potential_mwh", NUMBER, "With no loss, over the hours that have a reading", nullable=True),
            Column("metered_mwh", NUMBER, "What those hours made", nullable=True),
            shared.POWER_KIND,
        ),
    ),
    Schema(
        "energy_losses",
        "One row per farm, month with readings, and cause. They add up to `potential_mwh` less `metered_mwh`.",
        ("farm_id", "month", "cause"),
        (
            shared.FARM,
            _MONTH,
            Column("cause", TEXT, "Why it was lost", choices=CAUSES),
            Column("lost_mwh", NUMBER, "Below 0 where the farm made more than its potential"),
            shared.POWER_KIND,
        ),
    ),
)
