"""Fitting every method of forecasting a site's wind, and choosing among them on its latest data."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, fill, known_mean, places_within
from wind_assets.fleet.history import SITE, WEATHER, History, WeatherRuns
from wind_assets.fleet.staleness import Seen
from wind_assets.models.site.wind.cases import BAND_ENDS_H, Method, WindCases, Winds
from wind_assets.models.site.wind.dynamic import Autoregression, FourDVar, LatestReading
from wind_assets.models.site.wind.linear import Corrected, LeastSquares, Raw
from wind_assets.models.site.wind.nonlinear import KernelRegression, MappingNetwork
from wind_assets.storable import Storable

_LEAST_STD_MS = 0.05
MEAN = "mean"
BLEND = "blend"
MIN_WIND_HOURS = 10 * 24
_MAX_HOURS = 2 * 8760
_MAX_PROVIDERS = 8
_HOURS_TO_JUDGE = 72
_LEAST_SKILL_SHARE = 0.4
"""Of the best provider's correlation with the measured wind."""
_VALIDATION_SHARE = 0.25
_MIN_GAIN = 0.005
_LONGEST_RUN_H = 120
_STORM_FROM_MS = 24
_STORM_TAKES_OVER_MS = 1


def _normal(distance: Floats, std: float) -> Floats:
    return np.asarray(np.exp(-0.5 * np.minimum((distance / std) ** 2, 900)) / (std * np.sqrt(2 * np.pi)))


@dataclass(frozen=True)
class Dressing(Storable):
    """A distribution of wind speed around a method's forecast, made of kernels and the site's climate."""

    climate_mean_ms: float
    climate_std_ms: float
    bias_ms: float
    std_ms: float
    trust: float
    """The kernels' share of the density. Climatology has the rest."""

    @classmethod
    def fit(cls, members_ms: Floats, measured_ms: Floats, climate_ms: Floats) -> Self:
        """The width and the trust with the least ignorance on these cases."""
        errors_ms = known_mean(members_ms) - measured_ms
        climate_std_ms = max(float(np.nanstd(climate_ms)), _LEAST_STD_MS)
        std_ms = max(float(np.nanstd(errors_ms)), _LEAST_STD_MS)
        start = cls(float(np.nanmean(climate_ms)), climate_std_ms, float(errors_ms.mean()), std_ms, 1)
        candidates = (
            replace(start, std_ms=std_ms * factor, trust=trust)
            for factor in (0.7, 0.85, 1)
            for trust in (0.02, 0.3, 0.6, 0.8, 0.9, 0.96, 0.99)
        )
        return min(candidates, key=lambda one: one.ignorance(members_ms, measured_ms))

    def ignorance(self, members_ms: Floats, measured_ms: Floats) -> float:
        """In bits, relative to climatology: below 0 is better than it."""
        climate = _normal(measured_ms - self.climate_mean_ms, self.climate_std_ms)
        kernels = known_mean(_normal(members_ms - self.bias_ms - measured_ms[:, None], self.std_ms))
        return float(-np.log2(self.trust * kernels / climate + 1 - self.trust).mean())


@dataclass(frozen=True)
class SiteWind(Storable):
    """A farm's fitted wind methods, and the best for each band of horizons. With none, it is the providers' mean."""

    shared = True

    providers: tuple[str, ...] = ()
    methods: dict[str, Method] = field(default_factory=dict)
    best: tuple[str, ...] = ()
    """For each band of lead times."""
    best_without_readings: tuple[str, ...] = ()
    dressings: dict[str, tuple[Dressing | None, ...]] = field(default_factory=dict)
    seen: Seen | None = None

    @classmethod
    def fit(cls, farm: History, earlier: Self | None = None) -> Self:
        """Methods compete on the latest quarter of the farm's wind readings, and are then fitted on all of them.

        An `earlier` fit stands while little has been added to those.
        """
        if len(farm.providers) < 2:
            return cls()
        hours = covered_hours(farm)
        providers = _telling_providers(farm, hours)[:_MAX_PROVIDERS] if len(hours) >= MIN_WIND_HOURS else ()
        if len(providers) < 2:
            return cls()
        if earlier and earlier.providers == providers and earlier.seen and earlier.seen.is_nearly_all_of(farm):
            return earlier
        split = int((1 - _VALIDATION_SHARE) * len(hours))
        trial = _fit_methods(farm, providers, hours[:split])
        cases = WindCases.sampled(farm, providers, hours[split:])
        winds_ms = {name: forecast(trial, name, cases) for name in trial}
        errors: dict[str, Any] = {
            name: np.bincount(cases.bands, (speed_of(wind_ms) - np.abs(cases.measured_ms)) ** 2, len(BAND_ENDS_H))
            for name, wind_ms in winds_ms.items()
        }
        blind = {name: error for name, error in errors.items() if not trial[name].uses_readings}
        dressings = {name: dress(cases, wind_ms, farm.at("speed", hours)) for name, wind_ms in winds_ms.items()}
        return cls(
            providers=providers,
            methods=_fit_methods(farm, providers, hours),
            best=_winners(errors),
            best_without_readings=_winners(blind),
            dressings=dressings,
            seen=Seen.of(farm, "speed"),
        )

    def refitted(self, farm: History, hours: Ints) -> Self:
        """The same choice of methods, fitted on these hours alone, so that it can describe others honestly."""
        hours = np.intersect1d(hours, covered_hours(farm)) if self.methods else hours[:0]
        if len(hours) < MIN_WIND_HOURS:
            return type(self)()
        chosen = {*self.best, *self.best_without_readings}
        return replace(self, methods=_fit_methods(farm, self.providers, hours, chosen))

    def applied_to(self, farm: History) -> History:
        """The farm with a site forecast at each run's arrival, by the best methods that need no readings."""
        farm = replace(farm, site_runs=None, weighed=()) if farm.site_runs or farm.weighed else farm
        if not (self.methods and farm.providers):
            return farm
        issue_hours, valid_hours = _arrivals(farm)
        mean = farm.weather(issue_hours, valid_hours)
        cases = WindCases(farm, self.providers, issue_hours, valid_hours - issue_hours)
        wind_ms = self._by_band(self.best_without_readings, cases)
        vector_ms = np.where(np.isnan(mean["u"]), complex(np.nan, np.nan), wind_ms)
        site = {"u": vector_ms.real, "v": vector_ms.imag, "speed": np.abs(wind_ms)}
        # Where only a provider that is new since the fit has a forecast, that passes through.
        values = np.column_stack(
            [np.where(np.isnan(wind_ms), mean[name], site.get(name, mean[name])) for name in WEATHER]
        )
        rows = np.isfinite(values[:, WEATHER.index("speed")])
        return replace(farm, site_runs=WeatherRuns(SITE, valid_hours[rows], issue_hours[rows], values[rows]))

    def reading_effect_ms(self, farm: History, issue_hours: Ints, horizons_h: Ints) -> Floats:
        """How far the best method of all departs from the best that needs no readings."""
        effect_ms = np.zeros(len(issue_hours))
        if self.methods:
            cases = WindCases(farm, self.providers, issue_hours, horizons_h)
            differs = np.not_equal(self.best, self.best_without_readings)[cases.bands]
            with_ms = np.abs(self._by_band(self.best, cases.where(differs)))
            without_ms = np.abs(self._by_band(self.best_without_readings, cases.where(differs)))
            effect_ms[differs] = fill(with_ms - without_ms, 0)
        return effect_ms

    def _by_band(self, names: tuple[str, ...], cases: WindCases) -> Winds:
        wind_ms = np.full(len(cases.bands), np.nan, complex)
        for name in set(names):
            rows = np.isin(cases.bands, np.flatnonzero(np.equal(names, name)))
            if rows.any():
                own = cases.where(rows)
                members_ms = forecast(self.methods, name, own)
                speed_ms = _true_to_storms(speed_of(members_ms), speed_of(Raw()(own)))
                wind_ms[rows] = speed_ms * np.exp(1j * np.angle(np.nansum(members_ms, axis=1)))
        return wind_ms


def _telling_providers(farm: History, hours: Ints) -> tuple[str, ...]:
    """The names of the providers that follow the measured wind, or that are too new to judge."""
    speeds_ms = {runs.name: runs.newest(hours - 1, hours, [WEATHER.index("speed")])[0] for runs in farm.providers}
    measured_ms = pd.Series(farm.at("speed", hours))
    with np.errstate(invalid="ignore", divide="ignore"):  # a steady wind has no correlation
        skills = pd.DataFrame(speeds_ms).apply(measured_ms.corr, min_periods=_HOURS_TO_JUDGE)
    return tuple(skills.index[~(skills < _LEAST_SKILL_SHARE * skills.max())])


def _true_to_storms(site_ms: Floats, providers_ms: Floats) -> Floats:
    """The site's speed, raised to the providers' mean in a storm, which a fitted method would underestimate."""
    share = ((providers_ms - _STORM_FROM_MS) / _STORM_TAKES_OVER_MS).clip(0, 1)
    return np.asarray(site_ms + fill(share * (providers_ms - site_ms), 0).clip(min=0))


def covered_hours(farm: History) -> Ints:
    """The latest hours that have both a wind reading and a forecast."""
    hours = farm.hours[np.isfinite(farm.readings["speed"])][-_MAX_HOURS:]
    return hours[np.isfinite(farm.weather(hours - 1, hours, ["speed"])["speed"])]


def speed_of(members_ms: Winds) -> Floats:
    return known_mean(np.abs(members_ms))


def forecast(methods: dict[str, Method], name: str, cases: WindCases) -> Winds:
    """A method's members, with the blend or else the mean standing in wherever it has nothing to go on."""
    members_ms = methods[name](cases)
    silent = np.isnan(members_ms).all(axis=1, keepdims=True)
    return np.where(silent, methods.get(BLEND, Raw())(cases), members_ms) if silent.any() else members_ms


def dress(cases: WindCases, members_ms: Winds, climate_ms: Floats) -> tuple[Dressing | None, ...]:
    bands = (cases.bands == band for band in range(len(BAND_ENDS_H)))
    measured_ms = np.abs(cases.measured_ms)
    return tuple(
        Dressing.fit(np.abs(members_ms[rows]), measured_ms[rows], climate_ms) if rows.any() else None for rows in bands
    )


def plain_methods(providers: tuple[str, ...]) -> dict[str, Method]:
    """Those that need no fitting."""
    unfitted: dict[str, Method] = {MEAN: Raw(), "persistence": LatestReading()}
    return unfitted | {_label(name): Raw(place) for place, name in enumerate(providers)}


def _label(provider: str) -> str:
    taken = (MEAN, BLEND, "persistence", "kernel_dressing", "grnn", "mapping_network", "ar12", "4dvar")
    return f"{provider} (provider)" if provider in taken else provider


def _fit_methods(
    farm: History, providers: tuple[str, ...], hours: Ints, only: Collection[str] | None = None
) -> dict[str, Method]:
    cases = WindCases.sampled(farm, providers, hours)
    blend = LeastSquares.fit(cases)
    dynamics = Autoregression.fit(np.where(np.isin(farm.hours, hours), farm.readings["speed"], np.nan))
    fits: dict[str, Callable[[], Method]] = {
        **{f"{name}, corrected": partial(Corrected, blend, place) for place, name in enumerate(providers)},
        "kernel_dressing": lambda: Corrected(blend),
        "grnn": lambda: KernelRegression.fit(cases),
        "mapping_network": lambda: MappingNetwork.fit(cases, blend),
        "ar12": lambda: dynamics,
        "4dvar": lambda: FourDVar.fit(cases, blend, dynamics),
    }
    fitted = {name: fit() for name, fit in fits.items() if only is None or name in only}
    return {BLEND: blend} | plain_methods(providers) | fitted


def _winners(squared_errors: dict[str, Floats]) -> tuple[str, ...]:
    """The blend keeps a band unless another method is clearly better."""
    handicaps = np.array([1 if name == BLEND else 1 + _MIN_GAIN for name in squared_errors])
    ranks = handicaps[:, None] * np.stack(list(squared_errors.values()))
    return tuple(list(squared_errors)[winner] for winner in ranks.argmin(axis=0))


def _arrivals(farm: History) -> tuple[Ints, Ints]:
    """Each hour at which a run became known, with each valid hour that some run known by then reaches."""
    known = np.concatenate([runs.known_hour for runs in farm.providers])
    valid = np.concatenate([runs.valid_hour for runs in farm.providers])
    arrivals, positions = np.unique(known, return_inverse=True)
    reach = arrivals.copy()
    np.maximum.at(reach, positions, valid)
    counts = np.minimum(np.maximum.accumulate(reach) - arrivals, _LONGEST_RUN_H) + 1
    issue_hours = np.repeat(arrivals, counts)
    return issue_hours, issue_hours + places_within(issue_hours)
