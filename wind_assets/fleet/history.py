"""One farm's data as hourly arrays, and views that hide what a model must not see."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Flags, Floats, Ints, fill, known_mean
from wind_assets.core.hours import HOUR_S
from wind_assets.core.runtime import lazy
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.fine import FineReadings
from wind_assets.fleet.plan import Plan
from wind_assets.fleet.wind import SPREAD, sea_roughness_m

WEATHER = ("u", "v", "speed", "shear", "lead_h")
ENSEMBLE_SPREAD = "ensemble_spread_ms"
"""The part of a weighed farm's `SPREAD` that lies within its ensembles."""
SITE = "\0site"
"""The name of `History.site_runs`, which no provider can have."""
_WIND_READINGS = ("u", "v", "speed", "shear", "roughness")
_HOUR_SPAN = 2**24  # wider than any range of hours, so that two hours pack into one sortable key
LONG_AGO = -(2**22)
FAR_AHEAD = 2**22
_STALE_AFTER_H = 60
_MOST_CONCENTRATION = 0.95


@dataclass(frozen=True)
class WeatherRuns:
    """One provider's forecasts, sorted by the hour from which they were known, so that `between` copies nothing."""

    name: str
    valid_hour: Ints
    known_hour: Ints
    values: Floats
    """One row per forecast: u, v, speed and shear as in `History`, the lead time in hours, and then its `extras`."""
    extras: tuple[str, ...] = ()
    """Those of `EXTRA_SERIES` that it has."""
    log_weight: float = 0.0

    @lazy
    def _index(self) -> tuple[Ints, Ints]:
        """The rows by valid hour and then by known hour, and those two hours as one ascending key."""
        order = np.argsort(self.valid_hour, kind="stable")
        return order.astype(np.int32), (self.valid_hour * _HOUR_SPAN + self.known_hour)[order]

    def extra(self, name: str) -> Floats:
        return self.values[:, len(WEATHER) + self.extras.index(name)]

    def newest_rows(self, issue_hours: Ints, valid_hours: Ints) -> tuple[Ints, Flags]:
        """The row of the newest forecast for each valid hour that was known at the issue hour, and if there is one."""
        order, keys = self._index
        places = np.searchsorted(keys, valid_hours * _HOUR_SPAN + issue_hours, side="right") - 1
        rows = order[places].astype(np.intp)
        return rows, (places >= 0) & (self.valid_hour[rows] == valid_hours)

    def rows_later(self, rows: Ints, offset_h: int) -> Ints:
        """The rows of the same runs so many hours on. Where a run has no such hour, its own row stands in."""
        later = (rows + offset_h).clip(0, len(self.values) - 1)
        is_same_run = self.known_hour[later] == self.known_hour[rows]
        return np.where(is_same_run & (self.valid_hour[later] == self.valid_hour[rows] + offset_h), later, rows)

    def newest(self, issue_hours: Ints, valid_hours: Ints, columns: Sequence[int]) -> Floats:
        """Columns by hours: the newest forecast for each valid hour that was known at the issue hour, or NaN."""
        rows, is_known = self.newest_rows(issue_hours, valid_hours)
        values = np.stack([self.values[:, column][rows] for column in columns])
        np.copyto(values, np.nan, where=~is_known)
        return values

    def with_speed(self, speed_ms: Floats, log_weight: float) -> "WeatherRuns":
        """The same runs at other speeds, from the same directions. Their only extra is their spread, or NaN."""
        spread_ms = self.extra(SPREAD) if SPREAD in self.extras else np.full(len(speed_ms), np.nan)
        values = np.column_stack([self.values[:, : len(WEATHER)], spread_ms])
        values[:, :2] *= (speed_ms / np.maximum(values[:, 2], 1e-9))[:, None]
        values[:, 2] = speed_ms
        runs = replace(self, values=values, extras=(SPREAD,), log_weight=log_weight)
        vars(runs)["_index"] = self._index
        return runs

    def between(self, start_hour: int, end_hour: int) -> "WeatherRuns":
        return self.where(slice(*np.searchsorted(self.known_hour, [start_hour, end_hour])))

    def where(self, kept: Flags | slice) -> "WeatherRuns":
        return replace(
            self, valid_hour=self.valid_hour[kept], known_hour=self.known_hour[kept], values=self.values[kept]
        )


def log_freshness(lead_h: Floats) -> Floats:
    """How much less a forecast counts for its age, so that a provider that is late yields to one that is not."""
    return np.asarray(-2 * np.log1p((lead_h / _STALE_AFTER_H) ** 2))


def _weighted(
    series: Sequence[WeatherRuns], issue_hours: Ints, valid_hours: Ints, names: Sequence[str]
) -> dict[str, Floats]:
    """The weighted mean of those that are present. Its spread has theirs within them and that between them."""
    if len(series) == 1 and set(names) <= set(WEATHER):
        return dict(
            zip(names, series[0].newest(issue_hours, valid_hours, list(map(WEATHER.index, names))), strict=True)
        )
    wanted = list(dict.fromkeys(["speed", "lead_h", *(SPREAD if one == ENSEMBLE_SPREAD else one for one in names)]))
    columns = [(*WEATHER, SPREAD).index(name) for name in wanted]
    stacked = np.stack([runs.newest(issue_hours, valid_hours, columns) for runs in series], axis=1)
    values = dict(zip(wanted, stacked, strict=True))
    weights = np.exp((log_freshness(values["lead_h"]).T + [runs.log_weight for runs in series]).T)

    def mean(of: Floats) -> Floats:
        total = np.where(np.isfinite(of), weights, 0).sum(axis=0)
        return np.asarray(np.nansum(weights * of, axis=0) / np.where(total > 0, total, np.nan))

    means = {name: mean(values[name]) for name in names if name in WEATHER}
    if ENSEMBLE_SPREAD in names:
        means[ENSEMBLE_SPREAD] = np.sqrt(mean(fill(values[SPREAD], 0) ** 2))
    if SPREAD in names:
        concentration = mean(weights / np.nansum(weights, axis=0))
        between = mean((values["speed"] - mean(values["speed"])) ** 2)
        between /= np.where(concentration < _MOST_CONCENTRATION, 1 - concentration, np.nan)
        within = mean(values[SPREAD] ** 2)
        means[SPREAD] = np.sqrt(fill(fill(between + within, between), within))
    return means


@dataclass(frozen=True)
class History:
    """One farm's readings, weather forecasts and plan, as arrays by hour.

    `readings` holds `power` (a share of capacity), `u`, `v` and `speed` at 100 m, `shear` (the speed at 10 m over
    that at 100 m) and `roughness`, one value an hour from `first_hour` on, with NaN for what is missing or out of
    range. A speed may come without `u` and `v`. Marks that its files have, such as `marked_curtailed`,
    are there too, as 1.
    """

    farm_id: str
    capacity_mw: float
    first_hour: int
    readings: dict[str, Floats]
    providers: tuple[WeatherRuns, ...] = ()
    site_runs: WeatherRuns | None = None
    """One forecast for the site, made from the providers', which then stands in for them."""
    weighed: tuple[WeatherRuns, ...] = field(default=(), kw_only=True)
    """All of those as a site has corrected them, each with its weight. Their mean then stands in for both."""
    reference: WeatherRuns | None = None
    """Somebody else's forecast of the farm's power. Its one value is a share of capacity."""
    design: FarmDesign = field(default_factory=FarmDesign)
    plan: Plan = field(default_factory=Plan)
    reading_delay_h: int = 0
    """A reading is known so long after its hour."""
    wind_lag_h: int = 0
    """And one of the wind so much later again, as a reanalysis is."""
    fine: FineReadings | None = field(default=None, kw_only=True)
    """Its power within the hours, always as a share of the nameplate."""
    vendors: tuple[WeatherRuns, ...] = field(default=(), kw_only=True)
    """Bought forecasts, each like the `reference`."""

    @property
    def hours(self) -> Ints:
        return self.first_hour + np.arange(len(self.readings["power"]))

    @lazy
    def power_hours(self) -> Ints:
        return self.hours[np.isfinite(self.readings["power"])]

    @property
    def complete_hours(self) -> Ints:
        """The hours that have both power and wind."""
        return self.hours[np.isfinite(self.readings["power"] + self.readings["speed"])]

    @property
    def longest_lead_h(self) -> float:
        return max((runs.values[:, WEATHER.index("lead_h")].max(initial=0) for runs in self.providers), default=0)

    def forecast_share(self, hours: Ints) -> float:
        """The share of these hours that had a weather forecast an hour ahead."""
        return float(np.isfinite(self.weather(hours - 1, hours, ["speed"])["speed"]).mean()) if len(hours) else 0.0

    def at(self, reading: str, hours: Ints) -> Floats:
        """A reading at any array of hours, NaN outside the history."""
        return np.asarray(self._padded[reading].take(hours - (self.first_hour - 1), mode="clip"))

    @lazy
    def _padded(self) -> dict[str, Floats]:
        return {name: np.concatenate([[np.nan], values, [np.nan]]) for name, values in self.readings.items()}

    def last_power_hour(self, issue_hours: Ints) -> Ints:
        """The hour of the latest power reading that is known at each issue hour; long ago where there is none."""
        known = np.concatenate([[LONG_AGO], self.power_hours])
        return np.asarray(known[np.searchsorted(known, issue_hours - self.reading_delay_h, side="right") - 1])

    def known_at(self, reading: str, issue_hours: Ints, hours: Ints) -> Floats:
        """As `at`, but NaN where the reading has not arrived by the issue hour."""
        delay_h = self.reading_delay_h + self.wind_lag_h * (reading in _WIND_READINGS)
        return np.where(hours + delay_h <= issue_hours, self.at(reading, hours), np.nan)

    def weather(self, issue_hours: Ints, valid_hours: Ints, names: Sequence[str] = WEATHER) -> dict[str, Floats]:
        """The mean over providers of the newest forecast known at the issue hour. A silent provider is left out.

        Once the farm is weighed, `SPREAD` and `ENSEMBLE_SPREAD` may be among the names.
        """
        if self.weighed:
            return _weighted(self.weighed, issue_hours, valid_hours, names)
        if not self.providers:
            return {name: np.full(np.broadcast(issue_hours, valid_hours).shape, np.nan) for name in names}
        columns = [WEATHER.index(name) for name in names]
        newest = [
            runs.newest(issue_hours, valid_hours, columns)
            for runs in ([self.site_runs] if self.site_runs else self.providers)
        ]
        return dict(zip(names, newest[0] if len(newest) == 1 else known_mean(np.stack(newest), axis=0), strict=True))

    def between(self, start_hour: int = LONG_AGO, end_hour: int = FAR_AHEAD) -> Self:
        """The readings of, and the runs that arrived in, the hours from `start_hour` up to `end_hour`, without it."""
        kept = slice(max(start_hour - self.first_hour, 0), max(end_hour - self.first_hour, 0))
        providers = (runs.between(start_hour, end_hour) for runs in self.providers)
        weighed = (runs.between(start_hour, end_hour) for runs in self.weighed)
        vendors = (runs.between(start_hour, end_hour) for runs in self.vendors)
        return replace(
            self,
            first_hour=max(start_hour, self.first_hour),
            readings={name: values[kept] for name, values in self.readings.items()},
            providers=tuple(runs for runs in providers if len(runs.values)),
            site_runs=None,
            weighed=tuple(runs for runs in weighed if len(runs.values)),
            plan=self.plan.known_before(end_hour),
            reference=self.reference and self.reference.between(start_hour, end_hour),
            vendors=tuple(runs for runs in vendors if len(runs.values)),
            fine=self.fine and self.fine.between((start_hour - 1) * HOUR_S, (end_hour - 1) * HOUR_S),
        )

    def known_before(self, end_hour: int) -> Self:
        """What had arrived before an hour."""
        hours = self.hours[self.hours < end_hour - self.reading_delay_h]
        readings = {name: self.known_at(name, np.array(end_hour - 1), hours) for name in self.readings}
        fine = self.fine and self.fine.known_at((end_hour - 1) * HOUR_S)
        return replace(self.between(end_hour=end_hour), readings=readings, fine=fine)

    def is_start_of(self, later: Self, hour: int) -> bool:
        """Whether a later history has the same power readings, providers and runs as this one had at an hour."""

        def kept(farm: History) -> list[tuple[str, bytes]]:
            power_hours = farm.power_hours[farm.power_hours <= hour - self.reading_delay_h]
            runs = ((one.name, one.between(LONG_AGO, hour + 1).valid_hour.tobytes()) for one in farm.providers)
            return [("", power_hours.tobytes()), *runs]

        return kept(self) == kept(later)

    def arriving_within(self, delay_h: int) -> Self:
        """Without the kinds of reading that come later than that, and so cannot stand beside those that do not."""
        if self.reading_delay_h + self.wind_lag_h <= delay_h:
            return self
        late = _WIND_READINGS if self.reading_delay_h <= delay_h else self.readings
        return replace(self, readings=self.readings | {name: np.full(len(self.hours), np.nan) for name in late})

    def with_timely_wind(self) -> Self:
        """The best wind that is known as soon as the power beside it."""
        return self.arriving_within(self.reading_delay_h).with_best_wind()

    def reference_power(self, issue_hours: Ints, valid_hours: Ints) -> Floats:
        """The newest reference forecast known at each issue hour, or NaN."""
        if self.reference is None or not len(self.reference.values):
            return np.full(len(valid_hours), np.nan)
        return np.asarray(self.reference.newest(issue_hours, valid_hours, [0])[0])

    def with_best_wind(self) -> Self:
        """Beside each power reading, whatever was not measured of the wind comes from that hour's own forecast.

        What neither gives stays missing: the direction, or the whole wind.
        """
        unmeasured = np.isnan(self.readings["u"]) & np.isfinite(self.readings["power"])
        if not (self.providers and unmeasured.any()):
            return self
        forecast = self.weather(self.hours[unmeasured], self.hours[unmeasured])
        speed_ms = fill(self.readings["speed"][unmeasured], forecast["speed"])
        speed_up = speed_ms / np.maximum(forecast["speed"], 1e-9)
        best = {
            "speed": speed_ms,
            "u": speed_up * forecast["u"],
            "v": speed_up * forecast["v"],
            "shear": forecast["shear"],
            "roughness": fill(self.readings["roughness"][unmeasured], sea_roughness_m(speed_ms)),
        }
        readings = {name: self.readings[name].copy() for name in best}
        for name, values in best.items():
            readings[name][unmeasured] = values
        return replace(self, readings=self.readings | readings)

    def with_wind_vectors_only(self) -> Self:
        """Without the speeds, measured or forecast, that have no direction."""
        lone = np.isnan(self.readings["u"])
        readings = {name: np.where(lone, np.nan, self.readings[name]) for name in ("speed", "shear")}
        providers = []
        for runs in self.providers:
            has_direction = np.isfinite(runs.values[:, WEATHER.index("u")])
            if has_direction.any():
                providers.append(runs if has_direction.all() else runs.where(has_direction))
        return replace(self, readings=self.readings | readings, providers=tuple(providers))

    def digest(self) -> str:
        digest = hashlib.sha256(str(self.first_hour).encode())
        feeds = filter(None, [*self.providers, self.reference, *self.vendors])
        for values in [
            *self.readings.values(),
            *(part for runs in feeds for part in (runs.values, runs.known_hour)),
        ]:
            digest.update(np.nan_to_num(values, nan=-1e9).tobytes())
        if self.reading_delay_h or self.wind_lag_h:
            digest.update(repr((self.reading_delay_h, self.wind_lag_h)).encode())
        for gain in self.design.log_gains().items():
            digest.update(repr(gain).encode())
        for statement in self.plan.statements:
            digest.update(repr(statement).encode())
        return digest.hexdigest()[:16]

    def with_capacity(self, capacity_mw: float) -> Self:
        """The same farm, with its power, its plan and others' forecasts as shares of another nameplate."""
        factor = self.capacity_mw / capacity_mw
        readings = self.readings | {"power": factor * self.readings["power"]}
        reference = self.reference and replace(self.reference, values=factor * self.reference.values)
        plan = self.plan.scaled(factor)
        fine = self.fine and replace(self.fine, power=factor * self.fine.power)
        vendors = tuple(replace(runs, values=factor * runs.values) for runs in self.vendors)
        scaled = replace(self, readings=readings, plan=plan, reference=reference, fine=fine, vendors=vendors)
        return replace(scaled, capacity_mw=capacity_mw)

    def without_power(self, hidden: Flags) -> Self:
        """The same history with the power of the flagged hours missing. An hour that is running goes with the last."""
        fine = self.fine
        if fine and len(hidden):
            fine = fine.where(~hidden.take(fine.hours - self.first_hour, mode="clip"))
        power = np.where(hidden, np.nan, self.readings["power"])
        return replace(self, readings=self.readings | {"power": power}, fine=fine)
