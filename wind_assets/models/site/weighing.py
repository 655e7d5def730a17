"""Making one wind of all the series that a farm has: its providers, their heights and cells, and their spread.

Each provider is first brought to the level of the others, so that any of them can be absent. The farm's power then
decides how much each counts, and how each is shifted. It needs no measured wind.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from wind_assets.core.arrays import Flags, Floats, Ints, fill, known_mean
from wind_assets.fleet.history import SITE, WEATHER, History, WeatherRuns, log_freshness
from wind_assets.fleet.wind import COMPASS_SPEEDS, SHEAR_EXPONENT, SPREAD, direction_rad
from wind_assets.models.site.curves import CurveInputs, FleetCurve, SiteCurve, Term, robust_ridge_step, terrain_terms
from wind_assets.storable import Storable

_U, _V, _SPEED, _LEAD = map(WEATHER.index, ("u", "v", "speed", "lead_h"))
_STEPS = 8
_HOURS_PER_INDEPENDENT_ERROR = 6
_HOURS_WORTH_THE_PRIOR = 48
_USUAL_CORRELATION = 0.7
_LOG_WEIGHT_SD = 0.7
_STRANGER_LOG_WEIGHT = -4.0
"""Of a provider that nothing is known of, beside those that have proved themselves. Alone, it has all the weight."""
_SITE_LOG_WEIGHT = 3.0
"""A forecast that was fitted to the site's measured wind is better than any provider that it was made from."""
_STAND_IN_LOG_WEIGHT = -2.5
"""How far below the most trusted provider another may be, and still stand in for it."""
_ABSENT_SHARE = 0.3
"""The share of a fit's hours in which the most trusted provider is hidden."""
_SHIFTS_FADE_MS = (16, 22)
"""Power is flat there and so teaches nothing, and a storm must not be talked down."""
_USUAL_DISAGREEMENT = 0.08
_DISAGREEMENT_SHARES = np.linspace(0, 0.9, 19)
_USUAL_DISAGREEMENT_SHARE = 0.2


@dataclass(frozen=True)
class Trust(Storable):
    """How far one provider counts at a site, and how its wind is corrected first."""

    log_weight: float = 0.0
    gain: float = 1.0
    """Brings it to the level of the others."""
    shifts: dict[str, float] = field(default_factory=dict)
    """The weight of each of its `_terms`."""


@dataclass(frozen=True)
class Weighing(Storable):
    """The trust in each of a site's providers, and how far their disagreement foretells the error."""

    providers: dict[str, Trust] = field(default_factory=dict)
    usual_disagreement: float = _USUAL_DISAGREEMENT
    """In the units of `_relative`."""
    disagreement_share: float = _USUAL_DISAGREEMENT_SHARE
    """The share of the error's variance that grows with the disagreement."""

    @classmethod
    def mean_of(cls, sites: Iterable[Self]) -> Self:
        """What the pool's sites say of each provider by name, which is where a new farm starts."""
        weighed = list(sites)
        trusts = defaultdict(list)
        for site in weighed:
            for name, trust in site.providers.items():
                trusts[name].append(trust)
        providers = {
            name: Trust(
                log_weight=max(float(np.mean([one.log_weight for one in own])), _STRANGER_LOG_WEIGHT),
                gain=float(np.mean([one.gain for one in own])),
                shifts=(pd.DataFrame([one.shifts for one in own]).sum() / (len(own) + 1)).to_dict(),  # type: ignore[arg-type]
            )
            for name, own in trusts.items()
            if name != SITE
        }
        weighed = [site for site in weighed if site.usual_disagreement != _USUAL_DISAGREEMENT]  # it has met some
        usual = [site.usual_disagreement for site in weighed] or [_USUAL_DISAGREEMENT]
        shares = [_USUAL_DISAGREEMENT_SHARE, *(site.disagreement_share for site in weighed)]
        return cls(providers, float(np.mean(usual)), float(np.mean(shares)))

    def fitted(self, farm: History, hours: Ints, power: Floats, curve: FleetCurve, bell: Mapping[int, float]) -> Self:
        """A site's own weighing, starting from this one. `bell` smooths a forecast over the hours around its own."""
        issue_hours = _issue_hours(farm, hours)
        samples = [_Sample.of(runs, farm, issue_hours, hours, bell) for runs in _series_of(farm)]
        start = self.before_power(farm)
        speeds_ms = np.column_stack([sample.speed_ms for sample in samples])
        known = np.isfinite(power) & np.isfinite(speeds_ms).any(axis=1)
        if not known.any():
            return start
        skills = [_correlation(curve(speed_ms), power) for speed_ms in speeds_ms.T]
        trusts = [
            replace(trust, log_weight=trust.log_weight + 3 * np.log(skill / max(skills)))
            for trust, skill in zip(start.providers.values(), skills, strict=True)
        ]
        samples = _with_absences([one.where(known) for one in samples], trusts)
        trusts, expected = _most_probable(trusts, samples, hours[known], power[known], curve)
        site = replace(start, providers=dict(zip(start.providers, _centred(trusts), strict=True)))
        weather = site.applied_to(farm).weather(issue_hours[known], hours[known], ["speed", "lead_h", SPREAD])
        return site._with_widths(_relative(weather), power[known], expected)

    def before_power(self, farm: History) -> Self:
        """What the runs alone show: each provider's level, and whether it has anything in common with the others."""
        series = _series_of(farm)
        hours = np.unique(np.concatenate([runs.valid_hour for runs in series]))
        hours = hours[hours <= max(int(runs.known_hour.max(initial=0)) for runs in series) + 48]
        hours = hours[:: len(hours) // 4_000 * 2 + 1]
        speeds_ms = np.column_stack([runs.newest(hours - 1, hours, [_SPEED])[0] for runs in series])
        n_hours = np.isfinite(speeds_ms).sum(axis=0)
        evidence = n_hours / (n_hours + _HOURS_WORTH_THE_PRIOR)
        trusts = [self.providers.get(runs.name, Trust(_SITE_LOG_WEIGHT * (runs.name == SITE))) for runs in series]
        log_weights = np.array([trust.log_weight for trust in trusts])
        if len(series) > 1:
            pairs = np.array([[_correlation(one, other) for one in speeds_ms.T] for other in speeds_ms.T])
            agreement = (pairs - np.eye(len(series))).max(axis=1)
            is_stranger = np.array([runs.name not in self.providers for runs in series])
            log_weights += is_stranger * (3 * np.log(agreement / agreement.max()) + 2 * np.log(evidence + 0.05))
        gains = np.array([trust.gain for trust in trusts])
        levelled = gains
        for _ in range(3):
            consensus_ms = np.nansum(_shares(log_weights, speeds_ms) * levelled * speeds_ms, axis=1, keepdims=True)
            ratios = ((consensus_ms * np.isfinite(speeds_ms)).sum(axis=0) + 1) / (np.nansum(speeds_ms, axis=0) + 1)
            levelled = gains ** (1 - evidence) * ratios**evidence
        providers = zip(series, trusts, log_weights.tolist(), levelled.tolist(), strict=True)
        return replace(
            self, providers={runs.name: Trust(weight, gain, trust.shifts) for runs, trust, weight, gain in providers}
        )

    def _with_widths(self, disagreement: Floats, power: Floats, expected: Floats) -> Self:
        known = np.isfinite(disagreement)
        if not known.any():
            return self
        squares = np.append(disagreement[known] ** 2, np.full(12, self.usual_disagreement**2))
        site = replace(self, usual_disagreement=float(np.sqrt(squares.mean())))
        errors = (np.abs(power - expected) / (0.15 + np.sqrt(expected * (1 - expected))))[known]

        def surprise(share: float) -> float:
            widths = replace(site, disagreement_share=share)._width(disagreement[known])
            loss = np.log((errors / widths).mean() + 1e-9) + np.log(widths).mean()
            return float(len(errors) / _HOURS_PER_INDEPENDENT_ERROR * loss + 8 * (share - self.disagreement_share) ** 2)

        return replace(site, disagreement_share=float(min(_DISAGREEMENT_SHARES, key=surprise)))

    def width(self, farm: History, issue_hours: Ints, valid_hours: Ints) -> Floats | float:
        """How much wider than usual the errors will be, by how far a weighed farm's series disagree."""
        if len(farm.weighed) < 2 and not any(SPREAD in runs.extras for runs in farm.providers):
            return 1.0
        return fill(self._width(_relative(farm.weather(issue_hours, valid_hours, ["speed", "lead_h", SPREAD]))), 1)

    def _width(self, disagreement: Floats) -> Floats:
        ratio = np.minimum(disagreement / self.usual_disagreement, 4)
        return np.asarray(np.sqrt(1 + self.disagreement_share * (ratio**2 - 1)))

    def applied_to(self, farm: History, *, is_own: bool = True) -> History:
        """The farm with its series weighed. A neighbour's are weighed alike, but not shifted as this site's are."""
        series = _series_of(farm)
        if len(series) < (1 if is_own else 2):
            return replace(farm, weighed=()) if farm.weighed else farm

        def corrected(runs: WeatherRuns) -> WeatherRuns:
            trust = self.providers.get(runs.name, Trust(_STRANGER_LOG_WEIGHT))
            speed_ms = runs.values[:, _SPEED]
            if is_own:
                speed_ms = _at_hub(runs, farm)
                terms = _terms(runs, speed_ms, np.arange(len(speed_ms))) if trust.shifts else {}
                shift_ms = sum(trust.shifts.get(name, 0) * term.values_ms for name, term in terms.items())
                speed_ms = speed_ms + np.interp(speed_ms, _SHIFTS_FADE_MS, [1, 0]) * shift_ms
            return runs.with_speed(trust.gain * speed_ms.clip(0), trust.log_weight)

        return replace(farm, weighed=tuple(map(corrected, series)))


def weighed(farm: History, weighing: Weighing | None, *, is_own: bool = True) -> History:
    return weighing.applied_to(farm, is_own=is_own) if weighing else farm


def _series_of(farm: History) -> list[WeatherRuns]:
    return [runs for runs in (*farm.providers, farm.site_runs) if runs and len(runs.values)]


def _issue_hours(farm: History, hours: Ints) -> Ints:
    """Up to a day ahead, as far as the runs reach."""
    earlier = hours - 1 - 7 * hours % 24
    return np.where(np.isfinite(farm.weather(earlier, hours, ["speed"])["speed"]), earlier, hours - 1)


def _at_hub(runs: WeatherRuns, farm: History) -> Floats:
    """The speed at 100 m that would give the forecast speed at the hub under the usual shear, which curves assume."""
    speed_ms = runs.values[:, _SPEED]
    return speed_ms * farm.design.shear_gain(runs.extra(SHEAR_EXPONENT)) if SHEAR_EXPONENT in runs.extras else speed_ms


def _terms(runs: WeatherRuns, speeds_ms: Floats, rows: Ints) -> dict[str, Term]:
    """For some rows of a provider, what may be added to its speed: from its own timing, cells, heights and biases."""
    speed_ms = speeds_ms[rows]
    before_ms, after_ms = (speeds_ms[runs.rows_later(rows, offset_h)] for offset_h in (-2, 2))
    terms = {
        "hours early": Term((after_ms - before_ms) / 4, 0.5),
        "smoothing": Term((after_ms + before_ms) / 2 - speed_ms, 0.25),
        "speed": Term(speed_ms - 7, 0.06),
    }
    day = np.exp(2j * np.pi * np.arange(24) / 24)[runs.valid_hour[rows] % 24]
    heading = np.nan_to_num(-runs.values[rows, _V] - 1j * runs.values[rows, _U])
    heading /= np.maximum(np.abs(heading), 1e-9)
    for name, wave in {"day": day, "direction": heading, "axis": heading**2}.items():
        terms[f"{name} sin"], terms[f"{name} cos"] = (Term(speed_ms * part, 0.05) for part in (wave.imag, wave.real))
    for name in COMPASS_SPEEDS:
        if name in runs.extras:
            terms[name] = Term(fill(runs.extra(name)[rows] - runs.values[rows, _SPEED], 0), 0.25)
    if SHEAR_EXPONENT in runs.extras:
        terms["shear"] = Term(speed_ms * fill(runs.extra(SHEAR_EXPONENT)[rows] - 0.15, 0), 0.2)
    return terms


class _Sample(NamedTuple):
    """One provider at the hours of a fit. Its speed is NaN where it has no forecast."""

    speed_ms: Floats
    lead_h: Floats
    vector_ms: Floats
    terms_ms: Floats
    prior_sd: dict[str, float]

    @classmethod
    def of(cls, runs: WeatherRuns, farm: History, issue_hours: Ints, hours: Ints, bell: Mapping[int, float]) -> Self:
        rows, is_known = runs.newest_rows(issue_hours, hours)
        hub_ms = _at_hub(runs, farm)
        speed_ms = np.zeros(len(rows))
        terms_ms = np.zeros(1)
        for offset_h, share in bell.items():
            around = runs.rows_later(rows, offset_h)
            terms = _terms(runs, hub_ms, around)
            speed_ms = speed_ms + share * hub_ms[around]
            terms_ms = terms_ms + share * np.column_stack([term.values_ms for term in terms.values()])
        values = runs.values[rows]
        prior_sd = {name: term.prior_sd for name, term in terms.items()}
        return cls(np.where(is_known, speed_ms, np.nan), values[:, _LEAD], values[:, [_U, _V]], terms_ms, prior_sd)

    def where(self, kept: Flags) -> Self:
        return type(self)(
            self.speed_ms[kept], self.lead_h[kept], self.vector_ms[kept], self.terms_ms[kept], self.prior_sd
        )


def _with_absences(samples: Sequence[_Sample], trusts: Sequence[Trust]) -> list[_Sample]:
    """The samples, with the most trusted provider hidden in some hours, so that the others learn to stand alone."""
    log_weights = np.array([trust.log_weight for trust in trusts])
    best = int(log_weights.argmax())
    can_stand_in = (log_weights > log_weights[best] + _STAND_IN_LOG_WEIGHT) & (np.arange(len(trusts)) != best)
    is_covered = np.isfinite(np.column_stack([one.speed_ms for one in samples])[:, can_stand_in]).any(axis=1)
    is_absent = is_covered & (np.random.default_rng(0).random(is_covered.size) < _ABSENT_SHARE)
    thinned = samples[best]._replace(speed_ms=np.where(is_absent, np.nan, samples[best].speed_ms))
    return [*samples[:best], thinned, *samples[best + 1 :]]


def _most_probable(
    trusts: Sequence[Trust], samples: Sequence[_Sample], hours: Ints, power: Floats, fleet: FleetCurve
) -> tuple[list[Trust], Floats]:
    """By Gauss-Newton steps, with the power that they expect. A curve beside them takes what all have in common."""
    pairs = list(zip(trusts, samples, strict=True))
    start = [np.array([trust.log_weight for trust in trusts])]
    start += [np.array([trust.shifts.get(name, 0.0) for name in sample.prior_sd]) for trust, sample in pairs]
    prior_sd = np.array([*[_LOG_WEIGHT_SD] * len(pairs), *(sd for one in samples for sd in one.prior_sd.values())])
    freshness = log_freshness(np.column_stack([sample.lead_h for sample in samples]))
    steps: Floats = np.zeros(len(prior_sd))
    curve = None
    for _ in range(_STEPS + 1):
        log_weights, *shifts = np.split(np.concatenate(start) + steps, np.cumsum([len(one) for one in start[:-1]]))
        speeds_ms = np.column_stack(
            [trust.gain * (one.speed_ms + one.terms_ms @ own) for (trust, one), own in zip(pairs, shifts, strict=True)]
        )
        shares = _shares(log_weights + freshness, speeds_ms)
        speed_ms = np.nansum(shares * speeds_ms, axis=1)
        u_ms, v_ms = sum(shares[:, place] * np.nan_to_num(one.vector_ms.T) for place, one in enumerate(samples))  # type: ignore[misc]
        wind = CurveInputs.of(speed_ms, terrain_terms(speed_ms, direction_rad(u_ms, v_ms), hours))
        curve = curve or SiteCurve.fit(fleet, wind, power)
        effective_ms = curve.effective_speed_ms(wind)
        expected = curve.at_speed(effective_ms)
        moves_ms = [shares * fill(speeds_ms - speed_ms[:, None], 0)]
        moves_ms += [trust.gain * shares[:, [place]] * one.terms_ms for place, (trust, one) in enumerate(pairs)]
        slope = curve.at_speed(effective_ms + 0.5) - curve.at_speed(effective_ms - 0.5)
        both = robust_ridge_step(
            np.hstack([slope[:, None] * np.hstack(moves_ms), curve.sensitivities(wind)]),
            power - expected,
            np.append(steps, curve.weights),
            np.append(prior_sd, curve.prior_sd(wind)),
            _HOURS_PER_INDEPENDENT_ERROR,
        )
        steps, curve = both[: len(steps)], replace(curve, weights=both[len(steps) :])
    fitted = [
        Trust(weight, trust.gain, dict(zip(sample.prior_sd, own.tolist(), strict=True)))
        for (trust, sample), weight, own in zip(pairs, log_weights.tolist(), shifts, strict=True)
    ]
    return fitted, expected


def _centred(trusts: Sequence[Trust]) -> list[Trust]:
    """With the best at 0, so that a stranger's weight means the same everywhere."""
    best = max(trust.log_weight for trust in trusts)
    return [replace(trust, log_weight=trust.log_weight - best) for trust in trusts]


def _shares(log_weights: Floats, speeds_ms: Floats) -> Floats:
    """Hours by providers, among those that are present."""
    is_present = np.isfinite(speeds_ms)
    return np.asarray(softmax(np.where(is_present, log_weights, -1e3), axis=1) * is_present)


def _correlation(one: Floats, other: Floats) -> float:
    """Over the hours that both have, drawn towards the usual where those are few. It is never quite 0."""
    shared = np.isfinite(one + other)
    one, other = (values[shared] - known_mean(values[shared]) for values in (one, other))
    seen = one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-9)
    trust = len(one) / (len(one) + _HOURS_WORTH_THE_PRIOR)
    return max(float(trust * seen + (1 - trust) * _USUAL_CORRELATION), 0.05)


def _relative(weather: Mapping[str, Floats]) -> Floats:
    """The series' disagreement, without the part that any stronger wind or longer lead has."""
    return np.asarray(weather[SPREAD] / ((weather["speed"] + 4) * (1 + weather["lead_h"].clip(0) / 100)))
