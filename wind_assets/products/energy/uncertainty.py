"""How far a mean annual energy may be out, as measured on windows that are held out of the fleet's own records."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.parallel import parallel_map
from wind_assets.products.energy.curve import GOLDEN
from wind_assets.products.energy.potential import Potential
from wind_assets.products.energy.transfer import Teachers, expected_loss
from wind_assets.products.energy.wind import months_of

WINDOW_DAYS = (0, 30, 90, 365)
_USUAL_ERRORS = {True: (0.12, 0.052, 0.04, 0.023), False: (0.2, 0.119, 0.096, 0.05)}
"""Standard deviations by `WINDOW_DAYS`, with neighbours and without. docs/energy.md says where they come from."""
_USUAL_DOUBT_OF_LOSSES = 0.02
_FARMS_WORTH_THE_USUAL = 4
_LEAST_ERROR = 0.01
_SCALES = (0.7, 2.5)
_DAYS_OF_THE_MONTHS = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DOUBT_OF_A_CAMPAIGN = 0.07
_MOST_FARMS = 8
_WINDOWS_OF_A_LENGTH = 24
_LEAST_OTHER_DAYS = 300
_USUAL_VARIATION = 0.07
_YEARS_WORTH_THE_USUAL = 3


class Doubt(NamedTuple):
    """Independent standard deviations, as shares of the mean."""

    record: float
    long_term: float
    years: float
    losses: float

    @property
    def total(self) -> float:
        return float(np.linalg.norm(self))


def held_out_errors(teachers: Teachers, potentials: Mapping[str, Potential], *, with_neighbours: bool) -> pd.DataFrame:
    """A row for each window: how far what it gave was from the farm's other hours, in all and in their potential."""
    finished = {name: _finished_hours(potentials[name]) for name in teachers.pool}
    long_enough = [name for name, hours in finished.items() if len(hours) >= 24 * (_LEAST_OTHER_DAYS + WINDOW_DAYS[1])]
    farm_ids = [name for name in long_enough if potentials[name].has_neighbours or not with_neighbours]
    farm_ids = sorted(farm_ids, key=lambda name: -len(finished[name]))[:_MOST_FARMS]

    def errors_of(held_out: tuple[str, int, int]) -> tuple[str, int, float, float, float]:
        farm_id, days, start_hour = held_out
        whole = potentials[farm_id]
        others = finished[farm_id][::5]
        others = others[(others < start_hour) | (others >= start_hour + 24 * days)]
        window = whole.farm.between(start_hour, start_hour + 24 * days)
        found = teachers.potential(window, whole.wind, with_neighbours=with_neighbours)
        peers = potentials if found.has_neighbours else teachers.alone
        loss = expected_loss(found, [peers[name] for name in teachers.of_farm(farm_id, whole.wind)])
        potential = found.at(others).mean()
        error = np.log(potential * (1 - loss) / max(whole.farm.at("power", others).mean(), 1e-3))
        return farm_id, days, error, np.log(potential / whole.at(others).mean()), found.scatter

    rows = parallel_map(errors_of, _windows({name: finished[name] for name in farm_ids}), workers="local threads")
    return pd.DataFrame(rows, columns=["farm_id", "days", "error", "of_potential", "scatter"]).dropna(subset="error")


def _finished_hours(potential: Potential) -> Ints:
    hours = potential.farm.hours
    is_known = np.isfinite(potential.operation.power + potential.wind.speed_ms.at(hours))
    return np.asarray(hours[is_known & (potential.losses()["not_yet_built"] == 0)])


def _windows(hours: Mapping[str, Ints]) -> Iterator[tuple[str, int, int]]:
    """The farms take turns, and the starts are spread evenly over their records, and so over the seasons."""
    for days in WINDOW_DAYS:
        farm_ids = [name for name, own in hours.items() if len(own) >= 24 * (days + _LEAST_OTHER_DAYS)]
        n_windows = min(_WINDOWS_OF_A_LENGTH, 8 * len(farm_ids)) if days else len(farm_ids)
        for number in range(n_windows):
            farm_id = farm_ids[number % len(farm_ids)]
            own = hours[farm_id]
            yield farm_id, days, int(own[int((number + 1) * GOLDEN % 1 * (len(own) - 24 * days))])


@dataclass(frozen=True)
class Errors:
    """The standard deviations that a record of each of `WINDOW_DAYS` leaves."""

    record: Floats
    losses: Floats
    n_farms: int
    """Those that they were measured on. The usual errors count as four more."""
    scatter: float
    """That of the usual window. A farm with more is less sure, in proportion."""

    @classmethod
    def of(cls, held_out: pd.DataFrame, *, with_neighbours: bool) -> Self:
        by_days = held_out["days"]
        scatter = float(held_out["scatter"].median())
        scales = _scale(held_out["scatter"].to_numpy(float), scatter)
        n_farms = held_out.groupby("days")["farm_id"].nunique().reindex(WINDOW_DAYS, fill_value=0).to_numpy()

        def variance(errors: "pd.Series[float]", usual: Floats | float) -> Floats:
            measured = (
                ((errors / scales) ** 2).groupby(by_days).mean().reindex(WINDOW_DAYS, fill_value=0).to_numpy(float)
            )
            return np.asarray(
                (n_farms * measured + _FARMS_WORTH_THE_USUAL * usual**2) / (n_farms + _FARMS_WORTH_THE_USUAL)
            )

        # A longer record cannot tell less.
        total = np.maximum.accumulate(variance(held_out["error"], np.array(_USUAL_ERRORS[with_neighbours]))[::-1])[::-1]
        losses = np.minimum(variance(held_out["error"] - held_out["of_potential"], _USUAL_DOUBT_OF_LOSSES), total)
        return cls(np.sqrt(np.maximum(total - losses, _LEAST_ERROR**2)), np.sqrt(losses), int(n_farms.max()), scatter)

    def after(self, days: float, scatter: float) -> tuple[float, float]:
        """Of the record and of the losses. Beyond a year, the first goes on falling with the fourth root of time."""
        place, places = np.log(days + 5), np.log(np.array(WINDOW_DAYS) + 5)
        scale = float(_scale(np.array(scatter), self.scatter))
        record, losses = (scale * float(np.interp(place, places, one)) for one in (self.record, self.losses))
        return max(record * min(WINDOW_DAYS[-1] / max(days, 1), 1) ** 0.25, _LEAST_ERROR), losses


def _scale(scatter: Floats, usual: float) -> Floats:
    return np.asarray(np.nan_to_num(scatter / usual, nan=1)).clip(*_SCALES)


@dataclass(frozen=True)
class Climate:
    """A farm's mean power over the long-term wind's years, and how those differ."""

    mean: float
    variation: float
    """The standard deviation of a year's energy, as a share of the mean."""
    n_years: float

    @classmethod
    def of(cls, hours: Ints, power: Floats) -> Self:
        """Each month of the calendar counts by its length, however many of its hours are missing."""
        known = np.isfinite(power)
        months = months_of(hours[known])
        usual = pd.Series(power[known]).groupby(months % 12).transform("mean")
        mean = float(np.average(usual.groupby(months % 12).first(), weights=_DAYS_OF_THE_MONTHS))
        years = (power[known] - usual).groupby((months - months[0]) // 12).agg(["mean", "size"])
        anomalies = years.loc[years["size"] >= 6000, "mean"] / max(mean, 1e-9)
        variance = (anomalies**2).sum() + _YEARS_WORTH_THE_USUAL * _USUAL_VARIATION**2
        return cls(
            mean, float(np.sqrt(variance / (max(len(anomalies) - 1, 0) + _YEARS_WORTH_THE_USUAL))), known.sum() / 8766
        )


def doubt_of(
    potential: Potential, errors: Errors, climate: Climate, years: int, drift: float = 0, further_days: float = 0
) -> Doubt:
    """Of the mean over so many coming `years`. `drift` is what a step or a trend in the wind could do to the energy."""
    record, losses = errors.after(potential.days + further_days, potential.scatter)
    return Doubt(
        record=float(np.hypot(record, _DOUBT_OF_A_CAMPAIGN * potential.is_from_campaign)),
        long_term=float(np.hypot(climate.variation / np.sqrt(climate.n_years), drift)),
        years=climate.variation / years**0.5,
        losses=losses,
    )
