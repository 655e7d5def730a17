"""What a farm's own data says about it: its curves, its neighbours and its climate, each shrunk towards the fleet's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.arrays import Floats, Ints
from wind_assets.data.history import History
from wind_assets.data.quality import misleading_hours
from wind_assets.models.curves import FleetCurve, SiteCurve, robust_ridge_step
from wind_assets.models.rules import FeatureRules
from wind_assets.models.signals import Outlook, Readings, neighbour_news
from wind_assets.models.site_wind.choice import SiteWind
from wind_assets.storable import Storable

_N_NEIGHBOURS = 4
_MIN_SHARED_HOURS = 48
_MAX_HOURS = 2 * 8760
_MAX_FITTED_HOURS = 3_607
_DAYS_WORTH_THE_FLEET_MEAN = 90
_LEAD_PRIOR_SD = 0.05


@dataclass(frozen=True)
class FleetPrior(Storable):
    """What is assumed of a farm before it has any data."""

    measured_curve: FleetCurve
    forecast_curve: FleetCurve
    mean_power: float
    rules: FeatureRules

    @classmethod
    def fit(cls, pool: Sequence[History]) -> Self:
        rules = FeatureRules()
        power, sound_power, speed_ms, forecast_ms = [], [], [], []
        for farm in pool:
            hours = fitting_hours(farm)
            power.append(farm.at("power", hours))
            sound_power.append(_sound_power(farm, hours))
            speed_ms.append(farm.with_best_wind().at("speed", hours))
            forecast_ms.append(Outlook(farm, hours - 1, hours, rules.smoothing_h).smooth_speed_ms)
        return cls(
            measured_curve=FleetCurve.fit(np.concatenate(speed_ms), np.concatenate(sound_power)),
            forecast_curve=FleetCurve.fit(np.concatenate(forecast_ms), np.concatenate(sound_power)),
            mean_power=float(np.concatenate(power).mean()),
            rules=rules,
        )


@dataclass(frozen=True)
class Site(Storable):
    local_days: float
    mean_power: float
    affinity: dict[str, float]
    """The neighbours, by farm id, and how closely their changes in power follow this farm's."""
    measured_curve: SiteCurve
    forecast_curve: SiteCurve
    lead_weights: Floats
    """Turn the neighbours' news into this farm's next change in power."""
    wind: SiteWind
    rules: FeatureRules

    @classmethod
    def fit(cls, prior: FleetPrior, farm: History, others: Mapping[str, History], wind: SiteWind | None = None) -> Self:
        """`wind` has been applied to `farm` already."""
        hours, power = fitting_hours(farm), farm.at("power", farm.power_hours[-_MAX_HOURS:])
        local_days = len(power) / 24
        sound = _sound_power(farm, hours)
        affinity = _closest(farm, hours, others)
        neighbours = [others[farm_id] for farm_id in affinity]
        readings = Readings(farm.with_best_wind(), hours)
        outlook = Outlook(farm, hours - 1, hours, prior.rules.smoothing_h)
        measured_curve = SiteCurve.fit(prior.measured_curve, readings.wind(), sound)
        forecast_curve = SiteCurve.fit(prior.forecast_curve, outlook.wind(outlook.nearby_speeds_ms(neighbours)), sound)
        mean_power = (power.sum() / 24 + _DAYS_WORTH_THE_FLEET_MEAN * prior.mean_power) / (
            local_days + _DAYS_WORTH_THE_FLEET_MEAN
        )
        lead_weights = _fit_lead(readings, [neighbour_news(readings, other) for other in neighbours])
        return cls(
            local_days=local_days,
            mean_power=float(mean_power),
            affinity=affinity,
            measured_curve=measured_curve,
            forecast_curve=forecast_curve,
            lead_weights=lead_weights,
            wind=wind or SiteWind(),
            rules=prior.rules,
        )

    def with_wind_filled(self, farm: History) -> History:
        """The farm with its best wind, and where even that has no speed, the one that the power curve implies."""
        farm = farm.with_best_wind()
        speed_ms = farm.readings["speed"].copy()
        absent = np.isnan(speed_ms) & np.isfinite(farm.readings["power"])
        if not absent.any():
            return farm
        speed_ms[absent] = self.measured_curve.speed_for(farm.readings["power"][absent])
        return replace(farm, readings=farm.readings | {"speed": speed_ms})

    def lead(self, readings: Readings, news: Sequence[Mapping[str, Floats]]) -> Floats:
        """The part of the next hour's change in power that the neighbours foretell."""
        return np.asarray(_lead_terms(readings, news) @ self.lead_weights)


def fitting_hours(farm: History) -> Ints:
    """Of a long history, an even sample is as good as all of it for so few weights."""
    hours = farm.power_hours[-_MAX_HOURS:]
    return np.take(hours, np.linspace(0, len(hours) - 1, min(len(hours), _MAX_FITTED_HOURS)).round().astype(int))


def _sound_power(farm: History, hours: Ints) -> Floats:
    """Power at some hours, missing where it would teach a wrong curve."""
    recent = farm.between(hours.min(initial=farm.first_hour + len(farm.hours)))
    return recent.without_power(misleading_hours(recent)).at("power", hours)


def _closest(farm: History, hours: Ints, others: Mapping[str, History]) -> dict[str, float]:
    farm_ids, spans = [farm_id for farm_id in others if farm_id != farm.farm_id], np.stack([hours - 3, hours])
    power = (history.at("power", spans) for history in (farm, *map(others.__getitem__, farm_ids)))
    changes = np.stack([after - before for before, after in power])
    affinity = _correlations(changes[0], changes[1:])
    closest = np.argsort(-affinity, kind="stable")[:_N_NEIGHBOURS]
    return {farm_ids[place]: float(affinity[place]) for place in closest if affinity[place] > 0}


def _correlations(series: Floats, rows: Floats) -> Floats:
    """Pearson's, over the hours that a row shares with the series. 0 where those are too few, or either is constant."""
    shared = np.isfinite(rows) & np.isfinite(series)
    rows, series = np.where(shared, rows, 0), np.nan_to_num(series)
    n_hours, sums, squares = (shared @ np.column_stack([np.ones_like(series), series, series**2])).T
    row_sums = rows.sum(axis=1)
    covariance = n_hours * (rows @ series) - row_sums * sums
    variances = np.stack([n_hours * squares - sums**2, n_hours * np.einsum("ij,ij->i", rows, rows) - row_sums**2])
    defined = (n_hours >= _MIN_SHARED_HOURS) & (variances > 1e-9).all(axis=0)
    return np.where(defined, covariance / np.sqrt(np.where(defined, variances.prod(axis=0), 1)), 0)


def _responsiveness(readings: Readings) -> Floats:
    power = readings.power[:, 0].clip(0, 1)
    return np.asarray(0.2 + 1.6 * np.sqrt(power * (1 - power)))


def _lead_terms(readings: Readings, news: Sequence[Mapping[str, Floats]]) -> Floats:
    """Each piece of news, also by wind direction, since a neighbour leads only while it is upwind."""
    angle_rad, responsiveness = readings.direction_rad[:, 0], _responsiveness(readings)
    terms = [
        values * (0.1 if name.endswith("_ms") else 1) * responsiveness * side
        for neighbour in news
        for name, values in neighbour.items()
        for side in (1, 0.7 * np.sin(angle_rad), 0.7 * np.cos(angle_rad))
    ]
    return np.nan_to_num(np.array(terms).reshape(len(terms), len(angle_rad)).T)


def _fit_lead(readings: Readings, news: Sequence[Mapping[str, Floats]]) -> Floats:
    change = readings.history.at("power", readings.hours + 1) - readings.power[:, 0]
    known, terms = np.isfinite(change), _lead_terms(readings, news)
    # The farm's own momentum is fitted too and then dropped, so that neighbours get no credit for it.
    momentum = np.nan_to_num(np.column_stack([np.diff(readings.power[:, :3]), 0.1 * np.diff(readings.speed_ms[:, :2])]))
    prior_sd = np.concatenate([np.full(terms.shape[1], _LEAD_PRIOR_SD), np.full(momentum.shape[1], 0.3)])
    design = (np.column_stack([terms, momentum]) / _responsiveness(readings)[:, None])[known]
    change = (change / _responsiveness(readings))[known]
    weights: Floats = np.zeros(len(prior_sd))
    for _ in range(5 if known.any() else 0):
        weights = robust_ridge_step(design, change - design @ weights, weights, prior_sd, redundancy=1.5)
    return weights[: terms.shape[1]]
