"""A fleet's energy assessment, as the tables of the group `energy`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.parallel import parallel_map
from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError
from wind_assets.fleet.design import WHOLE_FLEET
from wind_assets.fleet.fleet import Fleet, with_power_kind
from wind_assets.lake.tables import SCHEMAS
from wind_assets.products.energy.checks import Drift, drift_of, refuse_short, refuse_unrelated
from wind_assets.products.energy.potential import Potential
from wind_assets.products.energy.transfer import Teachers, expected_loss
from wind_assets.products.energy.uncertainty import Climate, Doubt, Errors, doubt_of, held_out_errors
from wind_assets.products.energy.wind import N_REGIMES, LongTermWind, months_of

YEARS = (1, 10, 20)
_EXCEEDED_PCT = (50, 75, 90, 99)
_YEAR_H = 8766
_MONTH_DAYS = _YEAR_H / 24 / 12
_MET_AFTER_H = 24
_ENOUGH_YEARS = 5


class _Expected(NamedTuple):
    """A finished farm's energy, once its usual losses are taken off."""

    loss: float
    climate: Climate
    monthly: "pd.Series[float]"
    """Shares of the nameplate, by `months_of`."""
    by_regime: Floats
    """Shares of the energy."""


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """The long-term energy and the losses of a fleet's farms. Each table is worked out when it is first asked for.

    They have the columns of the lake's tables of the same names. It is no bankable assessment.
    """

    _fleet: Fleet
    _winds: Mapping[str, LongTermWind]
    refused: Mapping[str, str]
    """The farms that could not be assessed, and why."""
    _errors: dict[bool, Errors] = field(default_factory=dict, init=False)

    @lazy
    def warnings(self) -> dict[str, str]:
        """What casts doubt on the long-term wind or on a farm's record."""
        found = {wind.origin: drift.words for wind, drift in self._drifts.items() if drift}
        for farm_id, one in self._potentials.items():
            n_years = self._expected[farm_id].climate.n_years
            if n_years < _ENOUGH_YEARS:
                found[f"{one.wind.origin}: years"] = f"{one.wind.origin}: has only {n_years:.1f} years of wind."
            if one.operation.has_unstated_ceiling:
                found[farm_id] = (
                    f"{farm_id}: its power never nears its nameplate, so it is taken to be part-built or held back. "
                    "State that in availability/, or correct its capacity."
                )
        return found

    @lazy
    def energy_yield(self) -> pd.DataFrame:
        return self._table("energy_yield", (self._yield_of(name, years) for name in self._winds for years in YEARS))

    @lazy
    def monthly_yield(self) -> pd.DataFrame:
        return self._table("monthly_yield", map(self._months_of, self._winds))

    @lazy
    def energy_losses(self) -> pd.DataFrame:
        return self._table("energy_losses", map(self._losses_of, self._winds))

    @lazy
    def yield_regimes(self) -> pd.DataFrame:
        return self._table("yield_regimes", map(self._regimes_of, self._winds))

    @lazy
    def yield_outlook(self) -> pd.DataFrame:
        return self._table("yield_outlook", map(self._outlook_of, self._winds))

    def __repr__(self) -> str:
        return f"<Assessment of {', '.join(self._winds)}>"

    def _table(self, name: str, parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return SCHEMAS[name].conformed(with_power_kind(pd.concat(parts, ignore_index=True), self._fleet.farms))

    @lazy
    def _teachers(self) -> Teachers:
        return Teachers.of({farm_id: self._fleet.histories[farm_id] for farm_id in self._winds}, self._winds)

    @lazy
    def _potentials(self) -> dict[str, Potential]:
        teachers = self._teachers
        taught = parallel_map(
            lambda one: teachers.potential(one.farm, one.wind), teachers.alone.values(), workers="local threads"
        )
        return dict(zip(teachers.alone, taught, strict=True))

    @lazy
    def _drifts(self) -> dict[LongTermWind, Drift | None]:
        pool = [self._teachers.alone[name] for name in self._teachers.pool]
        winds = dict.fromkeys(self._winds.values())
        return {wind: drift_of(wind, [one for one in pool if one.wind is wind]) for wind in winds}

    @lazy
    def _expected(self) -> dict[str, _Expected]:
        found = {}
        for farm_id, one in self._potentials.items():
            peers = self._potentials if one.has_neighbours else self._teachers.alone
            loss = expected_loss(one, [peers[name] for name in self._teachers.of_farm(farm_id, one.wind)])
            hours = one.wind.hours
            power = (1 - loss) * one.at(hours)
            months = pd.Series(power).groupby(months_of(hours)).agg(["mean", "count"])
            regimes = one.wind.regimes.values
            known = np.isfinite(regimes + power)
            energy = np.bincount(regimes[known].astype(int), power[known], N_REGIMES)
            monthly = months.loc[months["count"] >= 24 * 7, "mean"]
            found[farm_id] = _Expected(loss, Climate.of(hours, power), monthly, energy / energy.sum())
        return found

    def _errors_with(self, *, neighbours: bool) -> Errors:
        if neighbours not in self._errors:
            held_out = held_out_errors(self._teachers, self._potentials, with_neighbours=neighbours)
            self._errors[neighbours] = Errors.of(held_out, with_neighbours=neighbours)
        return self._errors[neighbours]

    def _doubt(self, farm_id: str, years: int, further_days: float = 0) -> Doubt:
        one = self._potentials[farm_id]
        drift = self._drifts[one.wind]
        errors = self._errors_with(neighbours=one.has_neighbours)
        climate = self._expected[farm_id].climate
        return doubt_of(one, errors, climate, years, drift.doubt if drift else 0, further_days)

    def _exceeded_mwh(self, farm_id: str, doubt: Doubt, percent: float) -> float:
        mean_mwh = _YEAR_H * self._expected[farm_id].climate.mean * self._potentials[farm_id].farm.capacity_mw
        return float(mean_mwh * np.exp(-ndtri(percent / 100) * doubt.total))

    def _yield_of(self, farm_id: str, years: int) -> pd.DataFrame:
        one, expected = self._potentials[farm_id], self._expected[farm_id]
        doubt = self._doubt(farm_id, years)
        regimes = self._regimes_of(farm_id)
        has_power = one.days > 0 and not one.is_from_campaign
        row: dict[str, Any] = {f"p{pct}_mwh": self._exceeded_mwh(farm_id, doubt, pct) for pct in _EXCEEDED_PCT}
        row |= {f"{part}_pct": 100 * share for part, share in (doubt._asdict() | {"uncertainty": doubt.total}).items()}
        row |= {
            "capacity_factor": expected.climate.mean,
            "expected_loss_pct": 100 * expected.loss,
            "basis": "power" if has_power else "campaign" if one.days else "design",
            "record_days": one.days,
            "has_neighbours": one.has_neighbours,
            "n_teachers": len(self._teachers.of_farm(farm_id, one.wind)),
            "n_held_out_farms": self._errors_with(neighbours=one.has_neighbours).n_farms,
            "long_term_years": expected.climate.n_years,
            "met_share": min(regimes.loc[regimes["is_met"], "energy_share"].sum(), 1),
        }
        return pd.DataFrame([row]).assign(farm_id=farm_id, years=years)

    def _outlook_of(self, farm_id: str) -> pd.DataFrame:
        rows = [
            (years, months, self._exceeded_mwh(farm_id, self._doubt(farm_id, years, months * _MONTH_DAYS), 90))
            for years in YEARS
            for months in range(13)
        ]
        return pd.DataFrame(rows, columns=["years", "further_months", "p90_mwh"]).assign(farm_id=farm_id)

    def _regimes_of(self, farm_id: str) -> pd.DataFrame:
        one = self._potentials[farm_id]
        met = one.wind.regimes.at(one.farm.hours[np.isfinite(one.normal)])
        hours = np.bincount(met[np.isfinite(met)].astype(int), minlength=N_REGIMES)
        table = pd.DataFrame({"regime": range(N_REGIMES), "energy_share": self._expected[farm_id].by_regime})
        weather = table["regime"].map(one.wind.regime_in_words)
        table = table.assign(farm_id=farm_id, weather=weather, hours=hours, is_met=hours >= _MET_AFTER_H)
        return table[table["energy_share"] > 0]

    def _months_of(self, farm_id: str) -> pd.DataFrame:
        one = self._potentials[farm_id]
        metered = self._by_month(one, {"potential_mwh": one.in_record, "metered_mwh": one.operation.power})
        expected_mw = (one.farm.capacity_mw * self._expected[farm_id].monthly).rename("expected_mw")
        table = pd.concat([expected_mw, metered], axis=1).sort_index()
        return table.assign(farm_id=farm_id, month=_first_instants(table.index.to_numpy()))

    def _losses_of(self, farm_id: str) -> pd.DataFrame:
        one = self._potentials[farm_id]
        months = self._by_month(one, one.losses())
        table = months.assign(month=_first_instants(months.index.to_numpy()))
        table = table.melt("month", var_name="cause", value_name="lost_mwh").sort_values("month", kind="stable")
        return table.assign(farm_id=farm_id)

    def _by_month(self, one: Potential, shares: Mapping[str, Floats]) -> pd.DataFrame:
        """MWh, over the hours that have both a reading and a potential."""
        known = np.isfinite(one.in_record + one.operation.power)
        return one.farm.capacity_mw * pd.DataFrame(shares)[known].groupby(months_of(one.farm.hours[known])).sum()


def _first_instants(months: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(months.astype(int).astype("datetime64[M]").astype("datetime64[us]"), tz="UTC")


def assess(fleet: Fleet, long_term: pd.DataFrame) -> Assessment:
    """From the rows of `long_term_wind`. It is an error if no farm can be assessed."""
    series = dict(_series(long_term))
    winds, refused = {}, {}
    for farm_id, farm in fleet.histories.items():
        wind = series.get(farm_id, series.get(WHOLE_FLEET))
        try:
            if wind is None:
                raise InputError(f"{farm_id}: has no long-term wind. Add long_term.csv or long_term/{farm_id}.csv.")
            refuse_short(wind)
            refuse_unrelated(farm, wind)
            winds[farm_id] = wind
        except InputError as error:
            refused[farm_id] = str(error)
    # A farm with no power cannot show that a wind is wrong, so it goes by the farms that can.
    is_shown = {name: bool(np.isfinite(farm.readings["power"]).any()) for name, farm in fleet.histories.items()}
    for farm_id in [name for name, wind in winds.items() if not is_shown[name] and wind is series.get(WHOLE_FLEET)]:
        sharing = [name for name in fleet.histories if is_shown[name] and name not in series]
        if sharing and set(sharing) <= refused.keys():
            refused[farm_id] = f"{farm_id}: its long-term wind suits none of the farms that have power."
            del winds[farm_id]
    if not winds:
        raise InputError("\n".join(dict.fromkeys(refused.values())))
    return Assessment(fleet, winds, refused)


def _series(long_term: pd.DataFrame) -> Iterator[tuple[str, LongTermWind]]:
    for name, rows in long_term.groupby("farm_id", observed=True):
        yield str(name), LongTermWind.of(rows, str(rows["origin"].iloc[0]))
