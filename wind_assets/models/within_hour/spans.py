"""The hours and the quarter hours that are forecast from a farm's newest readings, and what holds in each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.core.hours import HOUR_S, QUARTER_S
from wind_assets.fleet.availability import AT_LIMIT
from wind_assets.fleet.history import History
from wind_assets.fleet.plan import EXPORT_LIMIT, QUARTERS_H, TURBINES
from wind_assets.models.features.cases import Cases
from wind_assets.models.quantiles import MEDIAN
from wind_assets.models.storms import CutOut
from wind_assets.models.within_hour.latest import latest_of, newest_power
from wind_assets.models.within_hour.nowcast import Fade, Latest, Nowcast, widened

N_QUARTERS = 24
N_HOURS = 7
"""So many hours cover the quarters of an issue at any time within the first."""
HOURS_FADE = Fade(6.5, 9.5)
_HOURS_SPREAD_FADE = Fade(0, 3)
"""The ensemble knows more of the weather's doubt than the readings do, and so takes the spread over sooner."""
_QUARTERS_FADE = Fade(3, 6)
_SAME_LEVEL = 0.02


def hour_inputs(farm: History, neighbours: Mapping[str, History], cases: Cases) -> Latest:
    """For each case of a farm that has fine readings."""
    hours, positions = np.unique(cases["issue_hour"], return_inverse=True)
    latest = latest_of([farm], neighbours, HOUR_S * hours)[farm.farm_id]
    return of_hours(farm, {name: values[positions] for name, values in latest.items()}, cases)


def of_hours(farm: History, latest: Latest, cases: Cases) -> Latest:
    """From what the readings say at each case's issue hour."""
    issue_hours = cases["issue_hour"].to_numpy()
    moments_h = (issue_hours + cases["horizon_h"].to_numpy())[:, None] + QUARTERS_H
    return {
        **latest,
        **_bounds(farm, latest, 1.0 * issue_hours, moments_h, cases["speed_ms"].to_numpy(float)),
        "surprise": latest["power"] - farm.at("power", farm.last_power_hour(issue_hours)),
        "weather_step": cases["x_expected_step"].to_numpy(float),
    }


def corrected_hours(nowcast: Nowcast, latest: Latest, hourly: Floats) -> Floats:
    return nowcast.predict(latest, hourly, HOURS_FADE, _HOURS_SPREAD_FADE)


@dataclass(frozen=True)
class Quarters:
    """One farm's `N_QUARTERS` after each of some issue times, one below another."""

    issue_s: Ints
    end_s: Ints
    hours: Ints
    """The place of each one's hour among the hourly forecasts that were given."""
    interpolated: Floats
    """The hourly quantiles, within the plan for each quarter."""
    latest: Latest

    @classmethod
    def of(cls, farm: History, latest: Latest | None, issue_s: Ints, hourly: Floats, speed_ms: Floats) -> Self:
        """`hourly` is issues by `N_HOURS` by quantiles, from the last whole hour. `latest` is by issue."""
        issue_hours = (issue_s // HOUR_S).repeat(N_HOURS)
        stated = farm.plan.stated(TURBINES, issue_hours, issue_hours + np.tile(1 + np.arange(N_HOURS), len(issue_s)))
        shares = hourly / np.where(stated > 0, stated, 1).reshape(-1, N_HOURS, 1)
        first = 4 * N_HOURS * np.arange(len(issue_s)) + issue_s % HOUR_S // QUARTER_S
        places = (first[:, None] + np.arange(N_QUARTERS)).ravel()
        end_s = (issue_s[:, None] + QUARTER_S * np.arange(1, N_QUARTERS + 1)).ravel()

        if latest and farm.fine:
            latest = {**latest, "surprise": latest["power"] - newest_power(farm.fine, issue_s // HOUR_S * HOUR_S)[1]}
        else:
            latest = {"power": np.full(len(issue_s), np.nan), "age_h": np.zeros(len(issue_s))}
        latest = {name: values.repeat(N_QUARTERS) for name, values in latest.items()}
        issue_s = issue_s.repeat(N_QUARTERS)
        moments_h = (end_s[:, None] - QUARTER_S / 2) / HOUR_S
        bounds = _bounds(farm, latest, issue_s / HOUR_S, moments_h, speed_ms.ravel()[places // 4])
        interpolated = (_in_quarters(shares)[places] * bounds["turbines"][:, None]).clip(0, bounds["ceiling"][:, None])
        medians = interpolated[:, MEDIAN].reshape(-1, N_QUARTERS)
        step = {"weather_step": (medians - medians[:, :1]).ravel()}
        return cls(issue_s, end_s, places // 4, interpolated, latest | bounds | step)

    @property
    def base(self) -> Floats:
        return widened(self.latest, self.interpolated)

    def forecast(self, nowcast: Nowcast | None) -> Floats:
        """Quantiles, as shares of the nameplate."""
        if nowcast is None or "surprise" not in self.latest:
            return self.interpolated
        return nowcast.predict(self.latest, self.base, _QUARTERS_FADE, _QUARTERS_FADE)


def _in_quarters(hourly: Floats) -> Floats:
    """A straight line through each hour, which keeps its mean and passes neither of its neighbours."""
    steps = np.diff(hourly, axis=1)
    before = np.concatenate([steps[:, :1], steps], axis=1)
    after = np.concatenate([steps, steps[:, -1:]], axis=1)
    slopes = 2 * (before * after).clip(0) / np.where(before * after > 0, before + after, 1)
    slopes = np.sign(slopes) * np.minimum(np.abs(slopes), 2 * np.minimum(hourly, 1 - hourly).clip(0))
    quarters = hourly[:, :, None] + slopes[:, :, None] * (QUARTERS_H + 0.5)[:, None]
    return np.sort(quarters.reshape(-1, hourly.shape[-1]))


def _bounds(farm: History, latest: Latest, issue_h: Floats, moments_h: Floats, speed_ms: Floats) -> dict[str, Floats]:
    """The newest reading `holds` for a span unless turbines stop or start before it, or a limit that bound it lifts."""
    read_h = (issue_h - latest["age_h"])[:, None]
    turbines, limit, turbines_then, limit_then = (
        fill(farm.plan.levels(kind, issue_h, moments), 1).mean(axis=1)
        for moments in (moments_h, read_h)
        for kind in (TURBINES, EXPORT_LIMIT)
    )
    is_released = (limit > limit_then + _SAME_LEVEL) & (latest["power"] >= AT_LIMIT * limit_then)
    cut_out = CutOut.stated(farm.design) or CutOut()
    return {
        "lead_h": moments_h.mean(axis=1) - issue_h,
        "turbines": turbines,
        "ceiling": np.minimum(turbines, limit),
        "holds": 1.0 * ((np.abs(turbines - turbines_then) <= _SAME_LEVEL) & ~is_released),
        "is_stormy": 1.0 * (cut_out.running(speed_ms)[:, 0] < 1),
    }
