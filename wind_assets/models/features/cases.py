"""Cases are the one input of every forecaster: a row for each issue time and horizon. All their columns are here.

Power is a share of the available capacity, except in `CAPACITIES`, which are shares of the nameplate.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.fleet.history import History
from wind_assets.models.quantiles import QUANTILES
from wind_assets.models.site.curves import CurveInputs
from wind_assets.models.site.site import Site
from wind_assets.models.site.weighing import weighed
from wind_assets.models.site.windows import ForecastWind

Cases = pd.DataFrame
FACTS = {
    "farm_id": "The farm",
    "issue_hour": "Nothing known later is used",
    "horizon_h": "Hours from then to the valid time",
    "task": "One of `TASKS`",
    "basis": "What that task may use",
    "regime": "That to which it belongs most, or `NO_REGIME`",
    "last_power": "The latest reading, however old",
    "speed_ms": "The forecast wind to show and to bound storms by: a lone provider's own, or several weighed",
    "anchor": "A first guess, which forecasters correct",
    "error_floor": "The least scale of the anchor's error",
    "width": "How much wider than usual its errors are expected to be, by those of the farm's latest weeks",
    "context": "Its place in `contexts_of`, from which sequence models get their windows",
}
OUTCOMES = {
    "actual": "What then happened",
    "held_out": "It may guide choices, but must not be fitted",
    "misleading": "An outage or a frozen sensor at the valid time; only in cases to adapt on",
}
"""Only in cases to learn from."""
LATENTS = tuple(f"latent_{place}" for place in range(8))
MEMBERSHIP = "membership_"
"""Where a model has regimes: the weather's latent vector, and a column with this prefix for each regime."""
AVAILABLE = tuple(f"available_{round(100 * level):02d}" for level in QUANTILES)
CAPACITIES = {
    **dict.fromkeys(AVAILABLE, "A quantile of the turbines that will run at the valid time"),
    "ceiling": "The most that the plan allows then",
    "metered_power": "The latest reading",
}
"""Only in cases to forecast."""
FINE = "fine_"
"""The prefix of what the readings within the hour say, at a farm that has them. No member uses these."""
OWN_POWER = "own_power"
REFERENCE_POWER = "reference_power"
ADVICE = {OWN_POWER: "The median of the farm's own trees", REFERENCE_POWER: "Somebody else's forecast, if it may join"}
"""What the ensemble may hand over to, or NaN. Its members do not use it."""
INPUTS = {
    # From the readings up to the latest power
    "x_power": "latest power",
    "x_power_change_1": "latest change in power",
    "x_power_change_2": "change in power 2 hours back",
    "x_power_change_3": "change in power 3 hours back",
    "x_power_over_6h": "power against its 6-hour mean",
    "x_power_over_24h": "power against its 24-hour mean",
    "x_headroom": "power against its 24-hour peak",
    "x_power_unrest_3h": "unrest of power over 3 hours",
    "x_power_unrest_12h": "unrest of power over 12 hours",
    "x_speed_ms": "latest wind speed",
    "x_speed_change_1_ms": "latest change in wind speed",
    "x_speed_change_2_ms": "change in wind speed 2 hours back",
    "x_speed_change_3_ms": "change in wind speed 3 hours back",
    "x_speed_over_6h_ms": "wind speed against its 6-hour mean",
    "x_speed_over_24h_ms": "wind speed against its 24-hour mean",
    "x_speed_unrest_ms": "unrest of the wind",
    "x_speed_ahead_ms": "trend of the wind",
    "x_direction_sin": "wind direction, east to west",
    "x_direction_cos": "wind direction, north to south",
    "x_turn_1_rad": "latest turn of the wind",
    "x_turn_2_rad": "turn of the wind 2 hours back",
    "x_u_change_ms": "change in the eastward wind",
    "x_v_change_ms": "change in the northward wind",
    "x_shear": "shear",
    "x_shear_change": "change in shear",
    "x_shortfall": "gap to the power curve",
    "x_shortfall_6h": "gap to the power curve over 6 hours",
    "x_shortfall_24h": "gap to the power curve over 24 hours",
    "x_curve_above": "slope of the power curve just above",
    "x_curve_below": "slope of the power curve just below",
    "x_curve_ahead": "power if the wind's trend goes on",
    # From the neighbours' readings
    "x_neighbour_lead": "change that the neighbours foretell",
    "x_neighbour_power_change": "neighbours' latest change in power",
    "x_neighbour_earlier_power_change": "neighbours' earlier change in power",
    "x_neighbour_power_gap": "neighbours' lead in power",
    "x_neighbour_speed_change_ms": "neighbours' change in wind speed",
    "x_neighbour_speed_gap_ms": "neighbours' lead in wind speed",
    # From the weather forecast around the valid time
    "x_expected_power": "power that the weather expects",
    "x_expected_slope": "slope of the power curve at the forecast wind",
    "x_site_effect": "the site's departure from the fleet's curve",
    "x_forecast_speed_ms": "forecast wind speed",
    "x_forecast_1h_before_ms": "forecast wind 1 h before",
    "x_forecast_2h_before_ms": "forecast wind 2 h before",
    "x_forecast_4h_before_ms": "forecast wind 4 h before",
    "x_forecast_1h_after_ms": "forecast wind 1 h after",
    "x_forecast_2h_after_ms": "forecast wind 2 h after",
    "x_forecast_4h_after_ms": "forecast wind 4 h after",
    "x_forecast_unrest_ms": "unrest of the forecast wind",
    "x_forecast_direction_sin": "forecast direction, east to west",
    "x_forecast_direction_cos": "forecast direction, north to south",
    "x_forecast_swing_ms": "swing of the forecast wind",
    "x_forecast_shear": "forecast shear",
    "x_lead_h": "the weather run's lead time",
    "x_neighbour_forecast_gap_ms": "neighbours' forecast wind against this farm's",
    # From readings and weather together
    "x_forecast_error": "the weather's latest error",
    "x_forecast_error_6h": "the weather's error over 6 hours",
    "x_forecast_error_24h": "the weather's error over 24 hours",
    "x_latest_shift": "what the latest weeks add to the power curve",
    "x_reading_effect_ms": "what readings add to the site's wind forecast",
    # From the clock and the site
    "x_reach_h": "hours since the latest reading",
    "x_hour": "hour of the day",
    "x_hour_sin": "morning or evening",
    "x_hour_cos": "day or night",
    "x_local_days": "days of the farm's own data",
    "x_affinity": "closeness of the closest neighbour",
    "x_at_sea": "sea or land",
    "x_knows_turbine": "whether the turbine is known",
    # The weather against the readings
    "x_expected_rise": "rise in power that the weather expects",
    "x_expected_step": "step in power that the weather expects",
    "x_forecast_rise_ms": "rise in wind that the weather expects",
}
"""What forecasters learn from, in the words that the report uses. One that a case cannot use is NaN."""


@dataclass(frozen=True, eq=False)
class FarmContext:
    """All that a farm's cases are described from: its site, its history and its neighbours' histories."""

    site: Site
    farm: History
    """With the site's wind applied, and its series weighed."""
    neighbours: Sequence[History]

    @classmethod
    def of(cls, site: Site, farm: History, fleet: Mapping[str, History]) -> Self:
        # A neighbour that has left the fleet is silent, like one whose feed is down or later than this farm's.
        neighbours = (fleet.get(farm_id) or farm.between(0, 0) for farm_id in site.affinity)
        timely = (site.rules.usable(one).arriving_within(farm.reading_delay_h) for one in neighbours)
        return cls(site, weighed(farm, site.weighing), [weighed(one, site.weighing, is_own=False) for one in timely])

    def forecast_wind(self, issue_hours: Ints, valid_hours: Ints) -> ForecastWind:
        return ForecastWind(self.farm, issue_hours, valid_hours, self.site.rules.bell)

    def curve_inputs(self, issue_hours: Ints, valid_hours: Ints) -> CurveInputs:
        forecast = self.forecast_wind(issue_hours, valid_hours)
        return forecast.curve_inputs(forecast.nearby_speeds_ms(self.neighbours))

    def expected_power(self, issue_hours: Ints, valid_hours: Ints) -> Floats:
        """The site's power curve at the weather forecast that was known at each issue hour."""
        curve = self.site.forecast_curve
        return curve.at_speed(curve.effective_speed_ms(self.curve_inputs(issue_hours, valid_hours)))

    def anchor(self, latest_power: Floats, reach_h: Floats, expected_power: Floats) -> Floats:
        """The latest reading, fading with reach into the weather's expectation, or more slowly into the farm's mean."""
        rules = self.site.rules
        beside_weather = np.exp(-reach_h / rules.weather_memory_h)
        alone = np.exp((1 - reach_h) / rules.mean_memory_h)
        memory = np.nan_to_num(np.where(np.isfinite(expected_power), beside_weather, alone))
        anchor = memory * np.nan_to_num(latest_power) + (1 - memory) * fill(expected_power, self.site.mean_power)
        return np.asarray(anchor).clip(0, 1)


class _CaseTable(pd.DataFrame):
    """Holds numbers and categories, and keeps its contexts beside them through any selection of rows."""

    _metadata = ["contexts"]  # noqa: RUF012 - pandas' own hook
    contexts: tuple[FarmContext, ...] = ()

    @property
    def _constructor(self) -> type["_CaseTable"]:
        return _CaseTable


def new_cases(context: FarmContext, facts: Mapping[str, Any], inputs: Mapping[str, Floats]) -> Cases:
    """From the `FACTS` that the context does not give, and the `INPUTS` without their prefix."""
    only_context = np.zeros(len(facts["issue_hour"]), int)
    farm_id = pd.Categorical.from_codes(only_context, pd.Index([context.farm.farm_id]))
    facts = {"farm_id": farm_id, "context": only_context, **facts}
    columns = {name: facts[name] for name in FACTS}
    columns |= {name: inputs[name.removeprefix("x_")].astype(np.float32) for name in INPUTS}
    return _with_contexts(pd.DataFrame(columns), [context])


def contexts_of(cases: Cases) -> tuple[FarmContext, ...]:
    if not isinstance(cases, _CaseTable):
        raise TypeError("These cases have lost their contexts. Join tables of cases with `joined`.")
    return cases.contexts


def joined(tables: Iterable[Cases]) -> Cases:
    parts = []
    contexts: list[FarmContext] = []
    for cases in tables:
        parts.append(cases.assign(context=cases["context"] + len(contexts)))
        contexts += contexts_of(cases)
    return _with_contexts(pd.concat(parts, ignore_index=True).astype({"farm_id": "category"}), contexts)


def with_columns(cases: Cases, columns: pd.DataFrame) -> Cases:
    """As `assign`, which is slow with many."""
    return _with_contexts(pd.concat([cases, columns], axis=1), contexts_of(cases))


def _with_contexts(table: pd.DataFrame, contexts: Iterable[FarmContext]) -> Cases:
    cases = _CaseTable(table)
    cases.contexts = tuple(contexts)
    return cases


def matrix_of(cases: Cases, names: Iterable[str], dtype: type = float) -> Floats:
    """Cases by these columns. For one farm's forecast, selecting them by name would take longer than the models do."""
    places = {name: place for place, name in enumerate(cases.columns.to_numpy())}
    return np.asarray(cases.take([places[name] for name in names], axis=1).to_numpy(dtype))


def by_task(cases: Cases) -> Iterator[tuple[str, Ints, Cases]]:
    """Each task's name, the positions of its cases, and those cases."""
    tasks = pd.Categorical(cases["task"].array)
    codes = np.unique(tasks.codes).tolist()
    for name, code in sorted((str(tasks.categories[code]), code) for code in codes):
        positions = np.flatnonzero(tasks.codes == code)
        is_unbroken = positions[-1] - positions[0] + 1 == len(positions)  # as in a forecast, and a slice is cheap
        rows = slice(positions[0], positions[-1] + 1) if is_unbroken else positions
        yield name, positions, cases if len(codes) == 1 else cases.iloc[rows]


def sample_tasks(cases: Cases, at_most: int, seed: int) -> Cases:
    """At most so many random cases of each task."""
    return cases.sample(frac=1, random_state=seed).groupby("task", observed=True).head(at_most)
